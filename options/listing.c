#include "options/listing.h"

#include <inttypes.h>

#include "util/alloc.h"
#include "util/text.h"

/* Words `first` to `first + count` of the option's value, as a config file would have them. */
static char *value_text(const struct options *options, const struct option *option, size_t first,
                        size_t count)
{
    char *text = NULL;
    size_t size = 0;
    FILE *stream = xmemstream(&text, &size);
    for (size_t i = first; i < first + count; i++) {
        if (i > first)
            fputc(' ', stream);
        if (option->kind == OPTION_COUNT)
            fprintf(stream, "%" PRIu64, option_count_at(options, option->name, i));
        else
            word_print(stream, option_text_at(options, option->name, i));
    }
    if (count == 0)
        fputs("<null>", stream);
    fclose(stream);
    return text;
}

/* Where a config file would not set it, the name is commented out. */
static const char *dash_of(const struct options *options, const struct option *option)
{
    bool inactive = option->transient || option_length(options, option->name) == 0 ||
                    (option->tentative && !option_given(options, option->name));
    return inactive ? "# -" : "-";
}

char *listed_value(const struct options *options, const struct option *option)
{
    size_t length = option_length(options, option->name);
    if (length == 0 || (option->kind == OPTION_FLAG && !option_flag(options, option->name)))
        return NULL;
    return value_text(options, option, 0, length);
}

void list_config(FILE *stream, const struct options *options)
{
    FOR_EACH_OPTION (option, options) {
        size_t length = option_length(options, option->name);
        size_t each = option->repeats ? min_u64(length, max_u64(option->words, 1)) : length;
        const char *name = SPRINTF("%s%s", dash_of(options, option), option->name);
        fprintf(stream, "# %s\n", option->help);
        size_t first = 0;
        do {
            AUTO_FREE char *value =
                value_text(options, option, first, min_u64(each, length - first));
            fprintf(stream, "%-22s %s \n", name, value);
            first += each;
        } while (first < length);
        fputc('\n', stream);
    }
}

void list_echo(FILE *stream, const struct options *options)
{
    FOR_EACH_OPTION (option, options) {
        const char *name = SPRINTF("%s%s", dash_of(options, option), option->name);
        AUTO_FREE char *value =
            value_text(options, option, 0, option_length(options, option->name));
        fprintf(stream, "%-16s %*s # %s\n", name, option->words > 1 ? 0 : 12, value, option->help);
    }
}
