#include "study/unused.h"

#include <string.h>

const char *first_differing(const struct options *options, const struct option *table)
{
    for (; table->name; table++)
        if (option_changed(options, table->name))
            return table->name;
    return NULL;
}

bool is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(name, *names) != 0)
        names++;
    return *names != NULL;
}
