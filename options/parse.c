/* Reads options from command lines and config files, with SimpleScalar's syntax. */
#include <ctype.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>

#include "options/options.h"
#include "options/presets.h"
#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"
#include "util/number.h"
#include "util/text.h"

enum {
    CONFIG_SIZE_MAX = 1 << 20,
    CONFIG_DEPTH_MAX = 64,
    CONFIG_FILES_MAX = 4096, /* files that each include the next twice would never finish */
};

/* Where the words come from. */
struct parse_context {
    const char *prefix; /* for messages: "lab.cfg, line 3: ", or empty on the command line */
    const char *file;   /* null unless it is a config file */
    const char *label;  /* "-config lab.cfg" or "-machine u74"; null for what the user typed */
    struct stat identity;
    const struct parse_context *outer;
    unsigned *files_read;
    bool in_preset;                /* where options that this tool lacks are passed over */
    const struct preset *original; /* the preset of which the config file is a copy, or null */
    bool is_original_line;         /* that preset has this very line */
};

static void parse_lines(struct options *options, const char *text, const char *name,
                        struct parse_context here);

static void include_config(struct options *options, const char *name,
                           const struct parse_context *from)
{
    /* A name in a file is relative to that file. */
    const char *slash = from->file && name[0] != '/' ? strrchr(from->file, '/') : NULL;
    AUTO_FREE char *path =
        xprintf("%.*s%s", slash ? (int)(slash + 1 - from->file) : 0, slash ? from->file : "", name);
    AUTO_FREE char *text = file_read_text(path, "config file", CONFIG_SIZE_MAX);
    const char *label = SPRINTF("-config %s", path);
    struct parse_context here = {.file = path,
                                 .label = label,
                                 .outer = from,
                                 .files_read = from->files_read,
                                 .original = preset_copied_in(text)};
    stat(path, &here.identity);

    unsigned depth = 0;
    for (const struct parse_context *outer = from; outer; outer = outer->outer, depth++)
        if (outer->file && outer->identity.st_dev == here.identity.st_dev &&
            outer->identity.st_ino == here.identity.st_ino)
            fatal("%sconfig file %s includes itself; remove that -config", from->prefix, path);
    if (depth > CONFIG_DEPTH_MAX || ++*here.files_read > CONFIG_FILES_MAX)
        fatal("%sconfig files may nest %d deep, and number %d in all; merge some", from->prefix,
              CONFIG_DEPTH_MAX, CONFIG_FILES_MAX);

    options_note_config(options, path);
    parse_lines(options, text, path, here);
}

/* A preset is a whole machine, so any earlier preset is undone first. `replaces` says that
 * the user typed an earlier one. */
static void apply_preset(struct options *options, const char *name, bool replaces,
                         const struct parse_context *from)
{
    const struct preset *preset = presets;
    while (preset->name && strcasecmp(preset->name, name) != 0)
        preset++;
    if (!preset->name)
        fatal("%s-machine %s is not known; choose one of: %s; or give a file with -config",
              from->prefix, name, preset_names().text);
    if (++*from->files_read > CONFIG_FILES_MAX)
        fatal("presets and config files may number %d in all; use fewer", CONFIG_FILES_MAX);
    options_undo_preset(options);
    const char *label = from->in_preset ? from->label : SPRINTF("-machine %s", preset->name);
    parse_lines(
        options, preset->text, preset->name,
        (struct parse_context){.label = label, .files_read = from->files_read, .in_preset = true});
    options_store(options, "machine", 0, preset->name);
    if (replaces)
        options_note_source(options, "machine", SOURCE_PRESET, label);
    else if (!from->label)
        options_note_source(options, "machine", SOURCE_TYPED, NULL);
}

/* Options that courses have added to their own copies of SimpleScalar, and what to use instead. */
static const struct {
    const char *prefix, *advice;
} FOREIGN_OPTIONS[] = {
    {"cache:isbuffer", "-prefetcher:il1 next_line for a stream buffer, or leave it out for none"},
    {"cache:dsbuffer", "-prefetcher next_line and -prefetcher:degree N for a stream buffer, or "
                       "leave it out for none"},
    {"ghb:", "-prefetcher stride and -prefetcher:degree N, the nearest to a history buffer"},
    {"bpred:1lev", "-bpred bimod and -bpred:bimod N for one level of counters"},
    {"bpred:bimod2", "-bpred bimod and -bpred:bimod N, or add a predictor in models/"},
    {"bpred:modpercept", "-bpred perceptron and -bpred:perceptron"},
    {"bpred:hier", "-bpred comb or -bpred tage, or add a predictor in models/"},
    {"bpred:ddep", "-bpred perceptron or -bpred tage, or add a predictor in models/"},
    {"smt:", "one thread context: a program's threads take turns of -guest:quantum instructions"},
};

static _Noreturn void refuse_unknown(const struct options *options, const char *name,
                                     const struct parse_context *from)
{
    for (size_t i = 0; i < COUNT_OF(FOREIGN_OPTIONS); i++)
        if (starts_with(name, FOREIGN_OPTIONS[i].prefix))
            fatal("%s-%s is from a modified SimpleScalar; use %s", from->prefix, name,
                  FOREIGN_OPTIONS[i].advice);
    if (strcmp(name, "prefetcher:dl1") == 0)
        fatal("%sunknown option -%s; the first data level's is -prefetcher", from->prefix, name);
    const char *nearest = NULL;
    FOR_EACH_OPTION (option, options) {
        size_t length = strlen(option->name);
        if (length > 2 && strncmp(name, option->name, length) == 0 && name[length] &&
            (name[length] == '=' || (name[length] == ':' && strchr(name + length + 1, ':'))))
            fatal("%sunknown option -%s; put a blank between -%s and its value", from->prefix, name,
                  option->name);
        if (!nearest || edit_distance(name, option->name) < edit_distance(name, nearest))
            nearest = option->name;
    }
    fatal("%sunknown option -%s; the nearest is -%s, and --help all lists them", from->prefix, name,
          nearest ?: "h");
}

static bool parse_number(enum option_kind kind, const char *word, double *number)
{
    uint64_t count = 0;
    int64_t integer = 0;
    bool valid;
    switch (kind) {
    case OPTION_COUNT:
    case OPTION_BYTES:
        valid = parse_count(word, kind == OPTION_BYTES ? 1024 : 1000, &count);
        *number = (double)count;
        return valid;
    case OPTION_INTEGER:
        valid = parse_integer(word, &integer);
        *number = (double)integer;
        return valid;
    case OPTION_PERCENT:
        return parse_percent(word, number);
    default:
        return parse_real(word, number);
    }
}

static void check_number(const struct option *option, const char *word,
                         const struct parse_context *from)
{
    static const char *const wanted[] = {
        [OPTION_COUNT] = "a whole number from 0 to 2^64 - 1, such as 64, 10k, 5M or 1e9",
        [OPTION_BYTES] = "a number of bytes, such as 4096, 64k or 8M",
        [OPTION_INTEGER] = "a whole number",
        [OPTION_REAL] = "a number, such as 0.25",
        [OPTION_PERCENT] = "a percentage, such as 0.5 or 2%",
    };
    double number;
    if (!parse_number(option->kind, word, &number))
        fatal("%s-%s cannot be '%s'; give %s", from->prefix, option->name, word,
              wanted[option->kind]);
    bool unlimited = option->max == 0;
    if (unlimited && option->min != 0 && number < option->min)
        fatal("%s-%s cannot be %s; give %.15g or more", from->prefix, option->name, word,
              option->min);
    if (!unlimited && (number < option->min || number > option->max))
        fatal("%s-%s cannot be %s; give a value from %.15g to %.15g", from->prefix, option->name,
              word, option->min, option->max);
}

const char *option_name(const char *word)
{
    const char *name = after_dash(word);
    if (name && *name == '-')
        name++;
    return name && *name && !isdigit((unsigned char)*name) ? name : NULL;
}

/* Returns how many of the words after the option's name were its value. */
static size_t take_value(struct options *options, const struct option *option, size_t count,
                         char *const *words, const struct parse_context *from)
{
    if (option->kind == OPTION_FLAG) {
        bool flag = true;
        bool spelled = count > 0 && parse_flag(words[0], &flag);
        options_store(options, option->name, 0, flag ? "true" : "false");
        return spelled;
    }
    bool numeric = option_takes_number(option);
    size_t first = option->repeats ? option_length(options, option->name) : 0;
    size_t taken = 0;
    for (; taken < count && taken < max_u64(option->words, 1); taken++) {
        const char *word = words[taken];
        if (option->kind != OPTION_WORDS && option_name(word))
            break;
        /* A short list of numbers may be followed by the program. */
        if (numeric && taken > 0 && !isdigit((unsigned char)*word) && *word != '-')
            break;
        if (numeric)
            check_number(option, word, from);
        AUTO_FREE char *whole =
            option->amend ? option->amend(option->name, option_text(options, option->name), word)
                          : NULL;
        options_store(options, option->name, first + taken, whole ? whole : word);
    }
    if (taken == 0)
        fatal("%s-%s needs a value after it: %s", from->prefix, option->name, option->help);
    return taken;
}

static void forget_superseded(struct options *options, const struct option *option)
{
    struct words names = words_split(option->supersedes, option->name);
    for (size_t i = 0; i < names.count; i++)
        if (option_exists(options, names.word[i]))
            options_forget(options, names.word[i]);
    words_free(&names);
}

/* Takes the option's value, keeps track of where that came from, and reads the file or preset that
 * it names. Returns how many words were the value. */
static size_t apply_option(struct options *options, const struct option *option, size_t count,
                           char *const *words, const struct parse_context *from)
{
    const char *name = option->name;
    bool asked_before = option_requested(options, name) || option_overridden_by(options, name);
    AUTO_FREE char *before = option_canonical(options, name);
    size_t taken = take_value(options, option, count, words, from);
    AUTO_FREE char *after = option_canonical(options, name);
    bool is_unchanged = from->is_original_line || strcmp(before, after) == 0;
    enum option_source source = from->in_preset ? SOURCE_PRESET
                                : !from->file   ? SOURCE_TYPED
                                : is_unchanged  ? SOURCE_FILE_UNCHANGED
                                                : SOURCE_FILE;
    if (from->in_preset)
        options_note_preset(options, name);
    if (option->supersedes)
        forget_superseded(options, option);
    if (strcmp(name, "machine") == 0)
        apply_preset(options, words[0], asked_before, from);
    else if (option->file == FILE_CONFIG)
        include_config(options, words[0], from);
    else
        options_note_source(options, name, source, from->label);
    return taken;
}

static size_t parse_words(struct options *options, size_t count, char *const *words,
                          const struct parse_context *from)
{
    size_t used = 0;
    for (const char *name; used < count && (name = option_name(words[used]));) {
        const struct option *option = options_find(options, name);
        if (!option && !from->in_preset)
            refuse_unknown(options, name, from);
        used++;
        if (!option) {
            while (used < count && !option_name(words[used]))
                used++;
            continue;
        }
        used += apply_option(options, option, count - used, words + used, from);
    }
    return used;
}

static void parse_lines(struct options *options, const char *text, const char *name,
                        struct parse_context here)
{
    char *copy = xstrdup(text), *rest = copy;
    for (unsigned number = 1; rest; number++) {
        const char *line = strsep(&rest, "\n");
        const char *where = here.file ? SPRINTF("%s, line %u", name, number) : name;
        here.prefix = SPRINTF("%s: ", where);
        here.is_original_line = here.original && preset_has_line(here.original, line);
        struct words words = words_split(line, where);
        size_t used = parse_words(options, words.count, words.word, &here);
        if (used < words.count)
            fatal("%s'%s' is not an option; options start with -, and comments with #", here.prefix,
                  words.word[used]);
        words_free(&words);
    }
    free(copy);
}

int options_parse(struct options *options, int count, char *const *words)
{
    unsigned files_read = 0;
    struct parse_context here = {.prefix = "", .files_read = &files_read};
    size_t used = parse_words(options, (size_t)count, words, &here);
    if (used < (size_t)count && strcmp(words[used], "--") == 0)
        used++;
    if (used < (size_t)count)
        options_note_program(options, words[used]);
    return (int)used;
}

void options_parse_text(struct options *options, const char *text, const char *origin)
{
    unsigned files_read = 0;
    parse_lines(options, text, origin, (struct parse_context){.files_read = &files_read});
}
