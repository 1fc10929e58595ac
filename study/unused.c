#include "study/unused.h"

#include <string.h>

#include "util/number.h"
#include "util/text.h"

static bool is_word(const struct options *options, const struct option *option, size_t index,
                    const char *word)
{
    uint64_t count;
    if (option->kind == OPTION_COUNT && parse_count(word, 1000, &count))
        return count == option_count_at(options, option->name, index);
    return strcmp(word, option_text_at(options, option->name, index)) == 0;
}

/* -dumpconfig writes every default, lists too, and spells counts out. */
bool option_differs(const struct options *options, const struct option *option)
{
    if (!option_changed(options, option->name))
        return false;
    struct words initial = words_split(option->initial ? option->initial : "", option->name);
    bool same = initial.count == option_length(options, option->name);
    for (size_t i = 0; same && i < initial.count; i++)
        same = is_word(options, option, i, initial.word[i]);
    words_free(&initial);
    return !same;
}

const char *first_differing(const struct options *options, const struct option *table)
{
    for (; table->name; table++)
        if (option_differs(options, table))
            return table->name;
    return NULL;
}

bool is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(name, *names) != 0)
        names++;
    return *names != NULL;
}
