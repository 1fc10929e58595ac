#include "tools/help.h"

#include <strings.h>

#include "options/listing.h"
#include "options/presets.h"
#include "tools/catalogue.h"
#include "util/alloc.h"
#include "util/text.h"
#include "util/wrap.h"

enum {
    EXAMPLES_SHOWN = 7,
    EXAMPLE_WIDTH = 50,
    TOPIC_WIDTH = SCREEN_COLUMNS / 2,
    OPTION_INDENT = 26,
    HEADINGS_MAX = 6,
    UNWRAPPED = INT_MAX,
};

static const char SYNTAX[] = "Counts may be written 10k, 5M, 2G or 1e9. Defaults are in brackets.";

/* A tool shows the first few whose option it has. */
static const struct example {
    const char *option, *value, *purpose;
} EXAMPLES[] = {
    {"machine", "u74", "a preset machine"},
    {"cache:dl1", "dl1:256:32:4:l", "a 32 KB data cache"},
    {"vs", "'-ruu:size 64'", "is the change faster?"},
    {"sample:error", "0.5%", "a narrower interval"},
    {"cores", "4", "threads on four cores"},
    {"html", "run.html", "a report page with charts"},
    {"bpred", "2lev", "another predictor"},
    {"iclass", NULL, "instructions by class"},
    {"refs", "inst", "instruction caches"},
    {"max:inst", "10M", "stop early"},
    {"json", "run.json", "results for scripts"},
};

/* A topic has the groups of options whose headings begin with one of its own. The first topic also
 * has every group that no other has. */
static const struct topic {
    const char *name, *purpose, *headings[HEADINGS_MAX];
} TOPICS[] = {
    {"general", "config files, limits, logs", {NULL}},
    {"regions", "the part to measure", {"The part of", "Regions"}},
    {"machines", "the presets", {"Preset"}},
    {"core",
     "widths, window and units",
     {"Fetch", "Instruction window", "Functional units", "Further limits", "Kind of pipeline"}},
    {"branches", "predictors", {"Branch"}},
    {"memory",
     "caches, TLBs, prefetchers",
     {"Memory", "Address translation", "The family of caches"}},
    {"energy", "energy and power", {"Energy"}},
    {"multicore", "threads on several cores", {"Several cores"}},
    {"sampling", "accuracy and warm-up", {"Sampling", "Warm-up", "-sample auto"}},
    {"policies", "SMARTS, SimPoint and more", {"-sample", "Statistical", "Flex"}},
    {"studies", "comparisons and sweeps", {"Comparing"}},
    {"batches", "job lists, Slurm, grading", {"Batches", "Grading"}},
    {"points", "live points", {"Live points"}},
    {"selection", "ROIperf and XPU-Point", {"ROIperf", "XPU-Point"}},
    {"programs", "files and checkpoints", {"The program's", "Files"}},
    {"reports",
     "JSON, profiles, traces",
     {"Results", "Profiles", "Pipeline views", "Histograms", "Basic-block"}},
};

const char *help_topic_at(size_t index)
{
    return index < COUNT_OF(TOPICS) ? TOPICS[index].name : NULL;
}

static const struct topic *topic_of(const char *heading)
{
    for (const struct topic *topic = TOPICS; topic < TOPICS + COUNT_OF(TOPICS); topic++)
        for (size_t i = 0; i < HEADINGS_MAX && topic->headings[i]; i++)
            if (starts_with(heading, topic->headings[i]))
                return topic;
    return TOPICS;
}

static bool has_topic(const struct options *options, const struct topic *topic)
{
    FOR_EACH_OPTION (option, options)
        if (topic_of(option_heading(options, option->name)) == topic)
            return true;
    return false;
}

/* The first screen */

static void print_usage(FILE *stream, const struct tool *tool)
{
    fprintf(stream, "usage: %s [options] program [arguments]\n", tool->name);
}

static void print_examples(FILE *stream, const struct tool *tool, const struct options *options)
{
    fprintf(stream, "\n  %-*s%s\n", EXAMPLE_WIDTH, SPRINTF("%s ./prog arguments", tool->name),
            "run it, or its .s or .c");
    size_t shown = 1;
    for (const struct example *e = EXAMPLES; e < EXAMPLES + COUNT_OF(EXAMPLES); e++) {
        /* SimpleScalar's tools do not sample unless they are asked to. */
        bool applies = !tool->mode || strcmp(e->option, "sample:error") != 0;
        if (!applies || !option_exists(options, e->option) || shown++ >= EXAMPLES_SHOWN)
            continue;
        struct phrase command = phrase("%s -%s%s%s ./prog", tool->name, e->option,
                                       e->value ? " " : "", e->value ? e->value : "");
        fprintf(stream, "  %-*s%s\n", EXAMPLE_WIDTH, command.text, e->purpose);
    }
}

static void print_topics(FILE *stream, const struct options *options)
{
    fputs("\nFor the options: --help TOPIC, --help OPTION or --help all. The topics are:\n",
          stream);
    int column = 0;
    for (const struct topic *topic = TOPICS; topic < TOPICS + COUNT_OF(TOPICS); topic++) {
        if (!has_topic(options, topic))
            continue;
        int gap = column > 0 ? TOPIC_WIDTH - column : 0;
        column += fprintf(stream, "%*s  %-10s %s", gap, "", topic->name, topic->purpose);
        if (column > TOPIC_WIDTH) {
            fputc('\n', stream);
            column = 0;
        }
    }
    if (column > 0)
        fputc('\n', stream);
}

static void print_overview(FILE *stream, const struct tool *tool, const struct options *options)
{
    print_usage(stream, tool);
    wrap_print(stream, "", tool->purpose, 0, SCREEN_COLUMNS);
    print_examples(stream, tool, options);
    print_topics(stream, options);
    if (!option_exists(options, "machine"))
        return;
    fputc('\n', stream);
    wrap_print(stream, "Presets:", preset_names().text, strlen("Presets: "), SCREEN_COLUMNS);
}

/* One subject */

/* A width of UNWRAPPED keeps the row on one line, however long its name and its text. */
static void print_row(FILE *stream, const char *name, const char *text, size_t indent, size_t width)
{
    if (width == UNWRAPPED)
        fprintf(stream, "%-*s %s\n", (int)indent - 1, name, text);
    else
        wrap_print(stream, name, text, indent, width);
}

static void print_presets(FILE *stream, size_t width)
{
    fputs("\nPresets for -machine\n", stream);
    for (const struct preset *preset = presets; preset->name; preset++)
        print_row(stream, SPRINTF("  %s", preset->name), preset_summary(preset).text,
                  OPTION_INDENT + 1, width);
}

/* A name stands for its own option and for those that extend it: "cache" has "cache:dl1". */
static bool is_named(const struct option *option, const char *name)
{
    size_t length = strlen(name);
    return strncmp(option->name, name, length) == 0 &&
           (option->name[length] == '\0' || option->name[length] == ':');
}

static _Noreturn void refuse_subject(const struct options *options, const char *subject)
{
    struct phrase names = {""};
    for (const struct topic *topic = TOPICS; topic < TOPICS + COUNT_OF(TOPICS); topic++)
        if (has_topic(options, topic))
            names = phrase("%s%s, ", names.text, topic->name);
    fatal("--help has no topic '%.200s'; give an option's name, or one of: %sall", subject,
          names.text);
}

/* Prints the options of a topic or a name under their headings; for null, all of them. */
static void print_options(FILE *stream, const struct options *options, const char *subject,
                          size_t width)
{
    const char *name = subject ? without_dashes(subject) : NULL;
    bool has_presets = false;
    const char *last_heading = NULL;
    FOR_EACH_OPTION (option, options) {
        const char *heading = option_heading(options, option->name);
        if (subject && !is_named(option, name) && strcasecmp(topic_of(heading)->name, subject) != 0)
            continue;
        if (!last_heading || strcmp(heading, last_heading) != 0) {
            fputs(last_heading ? "\n" : "", stream);
            wrap_print(stream, "", heading, 0, width);
        }
        last_heading = heading;
        AUTO_FREE char *value = listed_value(options, option);
        print_row(stream, SPRINTF("  -%s", option->name),
                  value ? SPRINTF("%s [%s]", option->help, value) : option->help, OPTION_INDENT,
                  width);
        has_presets |= strcmp(option->name, "machine") == 0;
    }
    if (!last_heading)
        refuse_subject(options, subject);
    if (has_presets)
        print_presets(stream, width);
}

void help_print_all(FILE *stream, const struct tool *tool)
{
    print_usage(stream, tool);
    fprintf(stream, "\n%s\n%s\n\n", tool->purpose, SYNTAX);
    struct options *defaults = tool_options(tool);
    print_options(stream, defaults, NULL, UNWRAPPED);
    options_destroy(defaults);
}

void help_print(FILE *stream, const struct tool *tool, char *const *subjects)
{
    struct options *defaults = tool_options(tool);
    if (!*subjects)
        print_overview(stream, tool, defaults);
    for (; *subjects; subjects++) {
        if (strcasecmp(*subjects, "all") == 0) {
            help_print_all(stream, tool);
            continue;
        }
        print_options(stream, defaults, *subjects, SCREEN_COLUMNS);
        fprintf(stream, "\n%s\n", SYNTAX);
    }
    options_destroy(defaults);
}
