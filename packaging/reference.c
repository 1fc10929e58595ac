/* The option reference: all of sim-sample's options, then those in which each other tool differs.
 */

#include "options/listing.h"
#include "options/presets.h"
#include "packaging/manual.h"
#include "tools/catalogue.h"
#include "util/alloc.h"

/* A markup language. In its patterns, @ and a digit stand for that argument, escaped. */
struct markup {
    const char *section; /* title */
    const char *paragraph;
    const char *group;  /* heading */
    const char *option; /* name, what it takes, help */
    const char *option_with_default;
    const char *presets;
    const char *preset; /* name, summary */
    void (*escape)(char c);
};

static void escape_markdown(char c)
{
    if (strchr("\\|<*`[", c))
        putchar('\\');
    putchar(c);
}

static void escape_roff(char c)
{
    static const char *const escapes[] = {
        ['-'] = "\\-",   ['\\'] = "\\e",  ['\''] = "\\(aq", ['`'] = "\\(ga",
        ['"'] = "\\(dq", ['^'] = "\\(ha", ['~'] = "\\(ti",
    };
    size_t code = (unsigned char)c;
    if (code < COUNT_OF(escapes) && escapes[code])
        fputs(escapes[code], stdout);
    else
        putchar(c);
}

static const struct markup MARKDOWN = {
    .section = "\n## @1\n",
    .paragraph = "\n@1\n",
    .group = "\n### @1\n\n| option | takes | default | meaning |\n|---|---|---|---|\n",
    .option = "| `-@1` | @2 | | @3 |\n",
    .option_with_default = "| `-@1` | @2 | `@4` | @3 |\n",
    .presets = "\n## Presets\n\n| `-machine` | describes |\n|---|---|\n",
    .preset = "| `@1` | @2 |\n",
    .escape = escape_markdown,
};

static const struct markup ROFF = {
    .section = ".SH OPTIONS OF @1\n",
    .paragraph = ".PP\n\\&@1\n",
    .group = ".SS \"@1\"\n",
    .option = ".TP\n\\fB\\-@1\\fR \\fI@2\\fR\n\\&@3\n",
    .option_with_default = ".TP\n\\fB\\-@1\\fR \\fI@2\\fR\n\\&@3 [@4]\n",
    .presets = ".SH PRESETS\n",
    .preset = ".TP\n\\fB@1\\fR\n\\&@2\n",
    .escape = escape_roff,
};

#define PRINT(markup, part, ...) print(markup, (markup)->part, (const char *const[]){__VA_ARGS__})

static void print(const struct markup *markup, const char *pattern, const char *const *argument)
{
    for (; *pattern; pattern++) {
        if (*pattern != '@') {
            putchar(*pattern);
            continue;
        }
        for (const char *c = argument[*++pattern - '1']; *c; c++)
            markup->escape(*c);
    }
}

/* "up to 2 counts, 1 to 64", for the caller to free. */
static char *what_it_takes(const struct option *option)
{
    static const char *const kinds[] = {
        [OPTION_FLAG] = "flag",       [OPTION_COUNT] = "count", [OPTION_BYTES] = "size",
        [OPTION_INTEGER] = "integer", [OPTION_REAL] = "number", [OPTION_PERCENT] = "percentage",
        [OPTION_TEXT] = "word",       [OPTION_WORDS] = "text",
    };
    char *text = option->words > 1 ? xprintf("up to %u %ss", option->words, kinds[option->kind])
                                   : xstrdup(kinds[option->kind]);
    if (option->max != 0)
        xappend(&text, ", ", "%.15g to %.15g", option->min, option->max);
    else if (option->min != 0)
        xappend(&text, ", ", "%.15g or more", option->min);
    if (option->repeats)
        xappend(&text, ", ", "repeatable");
    return text;
}

static void print_option(const struct markup *markup, const struct options *options,
                         const struct option *option)
{
    AUTO_FREE char *takes = what_it_takes(option), *value = listed_value(options, option);
    if (value)
        PRINT(markup, option_with_default, option->name, takes, option->help, value);
    else
        PRINT(markup, option, option->name, takes, option->help);
}

/* Whether sim-sample has this very option, with the same default. */
static bool is_shared(const struct options *options, const struct options *main_options,
                      const struct option *option)
{
    if (!main_options || options_find(main_options, option->name) != option)
        return false;
    AUTO_FREE char *own = listed_value(options, option),
                   *other = listed_value(main_options, option);
    return own && other ? strcmp(own, other) == 0 : own == other;
}

/* With `main_options`, only the options in which the tool differs from them. */
static void print_tool(const struct markup *markup, const struct tool *tool,
                       const struct options *main_options)
{
    PRINT(markup, section, tool->name);
    PRINT(markup, paragraph, tool->purpose);
    if (main_options)
        PRINT(markup, paragraph, "Its --help all also lists the options that it shares.");
    struct options *options = tool_options(tool);
    const char *last_heading = "";
    FOR_EACH_OPTION (option, options) {
        const char *heading = option_heading(options, option->name);
        if (is_shared(options, main_options, option))
            continue;
        if (strcmp(heading, last_heading) != 0)
            PRINT(markup, group, heading);
        last_heading = heading;
        print_option(markup, options, option);
    }
    options_destroy(options);
}

static void print_reference(const struct markup *markup)
{
    const struct tool *main_tool = tool_named(NULL);
    print_tool(markup, main_tool, NULL);
    struct options *main_options = tool_options(main_tool);
    FOR_EACH_PLUGIN (tool, tool)
        if (*tool != main_tool)
            print_tool(markup, *tool, main_options);
    options_destroy(main_options);

    fputs(markup->presets, stdout);
    for (const struct preset *preset = presets; preset->name; preset++)
        PRINT(markup, preset, preset->name, preset_summary(preset).text);
}

void reference_as_markdown(void)
{
    print_reference(&MARKDOWN);
    putchar('\n');
}

void reference_as_roff(void)
{
    print_reference(&ROFF);
}
