#include "options/needs.h"

#include <strings.h>

#include "util/alloc.h"

static int first_length(const char *list)
{
    return (int)strcspn(list, " ");
}

bool list_has(const char *list, const char *word)
{
    for (; *list; list += first_length(list), list += *list == ' ')
        if ((size_t)first_length(list) == strlen(word) &&
            strncasecmp(list, word, strlen(word)) == 0)
            return true;
    return false;
}

bool option_in_use(const struct options *options, const char *name)
{
    const struct option *option = options_find(options, name);
    if (!option || option_length(options, name) == 0)
        return false;
    if (option->kind == OPTION_FLAG)
        return option_flag(options, name);
    return !option_takes_number(option) || option_real(options, name) != 0;
}

bool any_option_given(const struct options *options, const struct option *table)
{
    for (; table->name; table++)
        if (option_given(options, table->name))
            return true;
    return false;
}

bool any_option_changed(const struct options *options, const struct option *table)
{
    for (; table->name; table++)
        if (option_changed(options, table->name))
            return true;
    return false;
}

char *needs_one_of(const struct options *options, const struct need *need)
{
    const char *value = option_text(options, need->option);
    if (list_has(need->values, value))
        return NULL;
    return xprintf("under -%s %s; add -%s %.*s", need->option, value, need->option,
                   first_length(need->values), need->values);
}

char *needs_none_of(const struct options *options, const struct need *need)
{
    const char *value = option_text(options, need->option);
    return list_has(need->values, value) ? xprintf("when -%s is %s", need->option, value) : NULL;
}

char *needs_any_option(const struct options *options, const struct need *need)
{
    FOR_EACH_OPTION (option, options)
        if (list_has(need->values, option->name) && option_in_use(options, option->name))
            return NULL;
    int length = first_length(need->values);
    return need->refuses
               ? xprintf("without -%.*s; add -%.*s", length, need->values, length, need->values)
               : xprintf("without -%.*s", length, need->values);
}

char *needs_absence(const struct options *options, const struct need *need)
{
    return option_in_use(options, need->option) ? xprintf("when -%s is given", need->option) : NULL;
}

char *needs_either(const struct options *options, const struct need *need)
{
    if (!list_has("none", option_text(options, need->option)) ||
        !list_has("none", option_text(options, need->values)))
        return NULL;
    return xprintf("when -%s and -%s are none, as %s", need->option, need->values,
                   need->consequence);
}

char *needs_chip(const struct options *options, const struct need *need)
{
    (void)need;
    return option_ruling_out(options, RUN_ONE_CORE) ? NULL : xstrdup("on one core; add -cores N");
}

const struct option *option_ruling_out(const struct options *options, unsigned features)
{
    const struct option *last = NULL;
    FOR_EACH_OPTION (option, options)
        if ((option->rules_out & features && option_changed(options, option->name)) ||
            (option->value_rules_out && option->value_rules_out(options) & features))
            last = option;
    return last;
}

const struct option *option_requiring(const struct options *options, unsigned features)
{
    FOR_EACH_OPTION (option, options)
        if (option->refused_without & features && option_changed(options, option->name))
            return option;
    return NULL;
}
