/* The option registry. A module declares its options in a table and later reads them by name.
 * The registry owns the values, so a second design is a copy with a few more words parsed. */
#ifndef OPTIONS_OPTIONS_H
#define OPTIONS_OPTIONS_H

#include <stdio.h>

#include "util/base.h"

enum option_kind {
    OPTION_FLAG,    /* alone it means true; may be followed by true, false, yes, no, on, off... */
    OPTION_COUNT,   /* 64-bit unsigned: 12, 0x10, 010, 10k, 5M, 2G, 1e9 (k is 1,000) */
    OPTION_BYTES,   /* as a count, but k, M and G are powers of 1,024 */
    OPTION_INTEGER, /* signed */
    OPTION_REAL,
    OPTION_PERCENT, /* a real with an optional % sign; 1% reads as 1 */
    OPTION_TEXT,
    OPTION_WORDS, /* text that may itself begin with a dash, such as further options */
};

struct options;

/* A condition on other options, without which an option has no effect. options/needs.h has the
 * common ones, and tools/unused.h makes the notes. */
struct need {
    /* Null if the need is met. Otherwise the words that follow "-NAME has no effect", which say why
     * and what to do. The caller frees them. */
    char *(*unmet)(const struct options *options, const struct need *need);
    const char *option, *values; /* arguments for that function, if it takes any */
    const char *part; /* such as "the repeat interval", if the rest of the value still counts */
};

enum {
    NEEDS_MAX = 2 /* that an option can state itself */
};

struct option {
    const char *name; /* without the dash; null ends a table */
    enum option_kind kind;
    const char *initial; /* as it would be typed, words apart by spaces; null leaves it unset */
    const char *help;    /* must not contain the name of a stock statistic */
    double min, max;     /* for each number, checked as it is parsed; both zero: any */
    unsigned words;      /* a list takes up to this many; a short one keeps the rest. 0 means 1 */
    bool repeats;        /* each use adds to the earlier ones */
    bool transient;      /* about this run and not the design: -dumpconfig comments it out */
    bool tentative;      /* the default may be overruled, a given value not: so too, until given */
    struct need needs[NEEDS_MAX];
};

struct options *options_create(void);
struct options *options_copy(const struct options *options);
void options_destroy(struct options *options);

/* Every config file that has been read, in order and then null. A copy has none. */
void options_note_config(struct options *options, const char *path);
const char *options_config_at(const struct options *options, size_t index);

/* Options are listed in the order declared, under `heading`. Tables and default words are not
 * copied. */
void options_declare(struct options *options, const char *heading, const struct option *table);
/* The same for a table whose options have a need in common: as a rule, that the model or policy
 * which owns them is chosen. options_require() gives a declared option such a need. */
void options_declare_needing(struct options *options, const char *heading,
                             const struct option *table, struct need need);
void options_require(struct options *options, const char *name, struct need need);
void options_set_default(struct options *options, const char *name, const char *words);
/* As if the user had not given it. */
void options_forget(struct options *options, const char *name);
/* Lists an option straight after an earlier one, and under the same heading. */
void options_move(struct options *options, const char *name, const char *earlier);

/* Applies words up to the first that is not an option, and returns how many it used. -config FILE
 * and -machine NAME are applied where they stand. Any mistake is fatal. */
int options_parse(struct options *options, int count, char *const *words);
/* Applies options written as in a config file; `origin` names the text in messages. */
void options_parse_text(struct options *options, const char *text, const char *origin);

bool option_exists(const struct options *options, const char *name);

/* Reading an undeclared option is a bug, and panics. An unset one reads as false, 0 or null. */
bool option_given(const struct options *options, const char *name); /* by the user */
/* Given, and not as its default is written; -dumpconfig writes those too. */
bool option_changed(const struct options *options, const char *name);
size_t option_length(const struct options *options, const char *name);
bool option_flag(const struct options *options, const char *name);
uint64_t option_count(const struct options *options, const char *name); /* bytes too */
uint64_t option_count_at(const struct options *options, const char *name, size_t index);
double option_real(const struct options *options, const char *name); /* any kind of number */
const char *option_text(const struct options *options, const char *name);
const char *option_text_at(const struct options *options, const char *name, size_t index);

/* Which of the null-terminated `choices` the option names, in any case; fatal if none. */
size_t option_choice(const struct options *options, const char *name, const char *const *choices);

/* For listings: the declarations in order, and null after the last. */
const struct option *options_at(const struct options *options, size_t index, const char **heading);
const struct option *options_find(const struct options *options, const char *name); /* or null */

/* Whether the user typed the option, or a config file changed its value. A preset's lines do not
 * count, nor do those of a config file that repeat the value, as most of -dumpconfig's do. */
bool option_requested(const struct options *options, const char *name);
/* The preset or config file that replaced the user's value, as "-machine u74"; or null. */
const char *option_overridden_by(const struct options *options, const char *name);
/* The reason from the option's first need that is not met, or null. Sets `part` as in that need. */
char *option_unmet_need(const struct options *options, const char *name, const char **part);
/* Whether the option has the same value in both. */
bool options_agree(const struct options *a, const struct options *b, const char *name);

/* For the parser: stores a word that it has checked. */
void options_store(struct options *options, const char *name, size_t index, const char *word);
/* Notes that a preset stored that value; and returns all such options to their defaults. */
void options_note_preset(struct options *options, const char *name);
void options_undo_preset(struct options *options);

enum option_source {
    SOURCE_PRESET,
    SOURCE_FILE_UNCHANGED, /* a line of a config file that left the value as it was */
    SOURCE_FILE,
    SOURCE_TYPED, /* on the command line, or in -vs or -sweep */
};

/* For the parser: where the value just stored came from. `label` is as option_overridden_by() gives
 * it, and null for a typed option. */
void options_note_source(struct options *options, const char *name, enum option_source source,
                         const char *label);
/* The value in a form that is the same for all its spellings. The caller frees it. */
char *option_canonical(const struct options *options, const char *name);

#endif
