/* A chip, built from a line of options. */
#ifndef TESTS_SUPPORT_CHIPS_H
#define TESTS_SUPPORT_CHIPS_H

#include <stdio.h>
#include <string.h>

#include "core/chip/directory.h"
#include "tests/support/unit.h"
#include "util/random.h"

static inline struct chip *chip_with(const char *text)
{
    struct options *options = options_create();
    machine_declare_options(options);
    static const struct option cores[] = {{"cores", OPTION_COUNT, "1", .help = ""}, {0}};
    options_declare(options, "", cores, ABOUT_MACHINE);
    chip_declare_options(options);
    options_parse_text(options, text, "the test");
    struct chip *chip = chip_create(options, 1);
    options_destroy(options);
    return chip;
}

#define assert_stat(chip, name, expected) assert_int_equal(stats_now((chip)->stats, name), expected)

/* Each line has alternatives apart by '|'. Adds one of each line's to `text`. */
static inline void choose_options(struct random *random, const char *const *lines, size_t count,
                                  char *text, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        const char *line = lines[i];
        uint64_t choices = 1;
        for (const char *c = line; *c; c++)
            choices += *c == '|';
        for (uint64_t skip = random_below(random, choices); skip; skip--)
            line += strcspn(line, "|") + 1;
        size_t used = strlen(text);
        snprintf(text + used, size - used, " %.*s", (int)strcspn(line, "|"), line);
    }
}

#endif
