/* The common needs of options (struct need, in options/options.h), and the features of a run that
 * its options leave it. A list of values or names is written with a blank between each two. */
#ifndef OPTIONS_NEEDS_H
#define OPTIONS_NEEDS_H

#include "options/options.h"

/* Whether the word is in such a list, in any case. */
bool list_has(const char *list, const char *word);

/* An option must have one of some values, or none of them. */
#define NEEDS_VALUE(name, list)                                                                    \
    {                                                                                              \
        .unmet = needs_one_of, .option = (name), .values = (list)                                  \
    }
#define NEEDS_OTHER_VALUE(name, list)                                                              \
    {                                                                                              \
        .unmet = needs_none_of, .option = (name), .values = (list)                                 \
    }
/* One of some options must be in use: a flag that is true, a number other than zero, or any word.
 */
#define NEEDS_OPTION(list)                                                                         \
    {                                                                                              \
        .unmet = needs_any_option, .values = (list)                                                \
    }
/* The same, and the run is refused otherwise. */
#define REQUIRES_OPTION(list)                                                                      \
    {                                                                                              \
        .unmet = needs_any_option, .values = (list), .refuses = true                               \
    }
/* Two options must not both be none, which has this consequence. */
#define NEEDS_EITHER(first, second, why)                                                           \
    {                                                                                              \
        .unmet = needs_either, .option = (first), .values = (second), .consequence = (why)         \
    }
/* Some option must call for a chip, or the run is refused. */
#define REQUIRES_CHIP                                                                              \
    {                                                                                              \
        .unmet = needs_chip, .refuses = true                                                       \
    }
/* An option must not be in use. */
#define NEEDS_ABSENCE(name)                                                                        \
    {                                                                                              \
        .unmet = needs_absence, .option = (name)                                                   \
    }

char *needs_one_of(const struct options *options, const struct need *need);
char *needs_none_of(const struct options *options, const struct need *need);
char *needs_any_option(const struct options *options, const struct need *need);
char *needs_absence(const struct options *options, const struct need *need);
char *needs_either(const struct options *options, const struct need *need);

char *needs_chip(const struct options *options, const struct need *need);

/* An option that rules out one of these features (enum run_feature), or null. */
const struct option *option_ruling_out(const struct options *options, unsigned features);
/* The first changed option that is refused without one of them, or null. */
const struct option *option_requiring(const struct options *options, unsigned features);

/* Whether the user gave any option of the table; and whether one has another value than its
 * default. */
bool any_option_given(const struct options *options, const struct option *table);
bool any_option_changed(const struct options *options, const struct option *table);

/* False also if this tool has no such option. */
bool option_in_use(const struct options *options, const char *name);

#endif
