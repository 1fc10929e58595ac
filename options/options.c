/* The registry: declarations and values. options/parse.c fills it from the user's words. */
#include "options/options.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/number.h"
#include "util/text.h"

struct setting {
    const struct option *option; /* first, for options_next() */
    uint32_t hash;               /* of its name, to speed up the linear search */
    const char *heading;
    const char *initial;
    struct words value;
    bool given;
    bool by_preset;
    enum option_subject about;
    unsigned refused_without;
    struct need need_of_table;

    /* What the user last asked for, in canonical form, or null; and what has set it since. */
    char *request, *overrider;
    enum option_source request_source;
};

struct options {
    struct setting *setting;
    size_t count;
    struct words configs;
    const char *program;
};

struct options *options_create(void)
{
    return xcalloc(1, sizeof(struct options));
}

struct options *options_copy(const struct options *options)
{
    struct options *copy = options_create();
    copy->program = options->program;
    for (size_t i = 0; i < options->count; i++) {
        const struct setting *from = &options->setting[i];
        struct setting *to = APPEND(copy->setting, copy->count);
        *to = *from;
        to->value = (struct words){0};
        to->request = from->request ? xstrdup(from->request) : NULL;
        to->overrider = from->overrider ? xstrdup(from->overrider) : NULL;
        for (size_t w = 0; w < from->value.count; w++)
            *APPEND(to->value.word, to->value.count) = xstrdup(from->value.word[w]);
    }
    return copy;
}

static void forget_request(struct setting *setting)
{
    free(setting->request);
    free(setting->overrider);
    setting->request = setting->overrider = NULL;
}

void options_destroy(struct options *options)
{
    for (size_t i = 0; i < options->count; i++) {
        words_free(&options->setting[i].value);
        forget_request(&options->setting[i]);
    }
    free(options->setting);
    words_free(&options->configs);
    free(options);
}

void options_note_config(struct options *options, const char *path)
{
    *APPEND(options->configs.word, options->configs.count) = xstrdup(path);
}

const char *options_config_at(const struct options *options, size_t index)
{
    return index < options->configs.count ? options->configs.word[index] : NULL;
}

void options_note_program(struct options *options, const char *program)
{
    options->program = program;
}

const char *options_program(const struct options *options)
{
    return options->program;
}

static uint32_t hash_of(const char *name)
{
    uint32_t hash = 0;
    for (; *name; name++)
        hash = 31 * hash + (unsigned char)*name;
    return hash;
}

static struct setting *search(const struct options *options, const char *name)
{
    uint32_t hash = hash_of(name);
    for (size_t i = 0; i < options->count; i++)
        if (options->setting[i].hash == hash && strcmp(options->setting[i].option->name, name) == 0)
            return &options->setting[i];
    return NULL;
}

static struct setting *declared(const struct options *options, const char *name)
{
    struct setting *setting = search(options, name);
    if (!setting)
        panic("option -%s is used but not declared", name);
    return setting;
}

void options_declare_with(struct options *options, const char *heading, const struct option *table,
                          struct option common)
{
    for (; table && table->name; table++) {
        if (search(options, table->name))
            panic("option -%s is declared twice", table->name);
        *APPEND(options->setting, options->count) =
            (struct setting){.option = table,
                             .hash = hash_of(table->name),
                             .heading = heading,
                             .about = table->about == ABOUT_TABLE ? common.about : table->about,
                             .refused_without = table->refused_without | common.refused_without,
                             .need_of_table = common.needs[0]};
        options_set_default(options, table->name, table->initial);
    }
}

void options_declare(struct options *options, const char *heading, const struct option *table,
                     enum option_subject about)
{
    options_declare_with(options, heading, table, (struct option){.about = about});
}

void options_require(struct options *options, const char *name, struct need need)
{
    declared(options, name)->need_of_table = need;
}

void options_set_default(struct options *options, const char *name, const char *words)
{
    struct setting *setting = declared(options, name);
    words_free(&setting->value);
    setting->initial = words;
    if (!words && setting->option->kind == OPTION_FLAG)
        words = "false";
    if (words)
        setting->value = words_split(words, name);
}

void options_forget(struct options *options, const char *name)
{
    options_set_default(options, name, declared(options, name)->initial);
    declared(options, name)->given = false;
    forget_request(declared(options, name));
}

void options_move(struct options *options, const char *name, const char *earlier)
{
    struct setting *from = declared(options, name), *before = declared(options, earlier);
    if (from <= before)
        panic("option -%s does not come after -%s", name, earlier);
    struct setting moved = *from;
    moved.heading = before->heading;
    memmove(before + 2, before + 1, (size_t)(from - before - 1) * sizeof *from);
    before[1] = moved;
}

void options_store(struct options *options, const char *name, size_t index, const char *word)
{
    struct setting *setting = declared(options, name);
    struct words *value = &setting->value;
    if (index >= value->count) {
        *APPEND(value->word, value->count) = xstrdup(word);
    } else {
        free(value->word[index]);
        value->word[index] = xstrdup(word);
    }
    setting->given = true;
    setting->by_preset = false;
}

void options_note_preset(struct options *options, const char *name)
{
    declared(options, name)->by_preset = true;
}

void options_undo_preset(struct options *options)
{
    for (struct setting *s = options->setting; s < options->setting + options->count; s++) {
        if (s->by_preset) {
            options_set_default(options, s->option->name, s->initial);
            s->given = s->by_preset = false;
        }
    }
}

const struct option *const *options_next(const struct options *options,
                                         const struct option *const *previous)
{
    const struct setting *next = previous ? (const struct setting *)previous + 1 : options->setting;
    return next < options->setting + options->count ? &next->option : NULL;
}

const char *option_heading(const struct options *options, const char *name)
{
    return declared(options, name)->heading;
}

enum option_subject option_about(const struct options *options, const char *name)
{
    return declared(options, name)->about;
}

unsigned option_refused_without(const struct options *options, const char *name)
{
    return declared(options, name)->refused_without;
}

const struct option *options_find(const struct options *options, const char *name)
{
    const struct setting *setting = search(options, name);
    return setting ? setting->option : NULL;
}

bool option_exists(const struct options *options, const char *name)
{
    return search(options, name) != NULL;
}

bool option_given(const struct options *options, const char *name)
{
    return declared(options, name)->given;
}

/* A count has many spellings, such as 4M and 4000000. */
static bool same_value(const struct option *option, const char *a, const char *b)
{
    uint64_t kilo = option->kind == OPTION_BYTES ? 1024 : 1000, first, second;
    bool counts = option->kind == OPTION_COUNT || option->kind == OPTION_BYTES;
    if (counts && parse_count(a, kilo, &first) && parse_count(b, kilo, &second))
        return first == second;
    return strcmp(a, b) == 0;
}

bool option_changed(const struct options *options, const char *name)
{
    const struct setting *setting = declared(options, name);
    const char *initial = setting->initial;
    if (!initial && setting->option->kind == OPTION_FLAG)
        initial = "false";
    if (!setting->given || !initial)
        return setting->given;
    if (setting->value.count == 1)
        return !same_value(setting->option, setting->value.word[0], initial);
    struct words words = words_split(initial, name);
    bool same = words.count == setting->value.count;
    for (size_t i = 0; same && i < words.count; i++)
        same = same_value(setting->option, setting->value.word[i], words.word[i]);
    words_free(&words);
    return !same;
}

char *option_canonical(const struct options *options, const char *name)
{
    const struct setting *setting = declared(options, name);
    enum option_kind kind = setting->option->kind;
    char *text = xstrdup("");
    /* An option that repeats only ever grows, so its last word shows the change. */
    size_t first = setting->option->repeats ? max_u64(setting->value.count, 1) - 1 : 0;
    for (size_t i = first; i < setting->value.count; i++) {
        char *longer = kind == OPTION_COUNT || kind == OPTION_BYTES
                           ? xprintf("%s %" PRIu64, text, option_count_at(options, name, i))
                       : kind == OPTION_REAL || kind == OPTION_PERCENT
                           ? xprintf("%s %.17g", text, option_real(options, name))
                           : xprintf("%s %s", text, setting->value.word[i]);
        free(text);
        text = longer;
    }
    return text;
}

static bool has_value(const struct options *options, const char *name, const char *canonical)
{
    char *value = option_canonical(options, name);
    bool same = strcasecmp(value, canonical) == 0;
    free(value);
    return same;
}

bool options_agree(const struct options *a, const struct options *b, const char *name)
{
    char *value = option_canonical(b, name);
    bool same = has_value(a, name, value);
    free(value);
    return same;
}

/* A user who types an option twice, or reads one config file after another, means the later value.
 * But a preset, or a file that replaces a typed value, overrides it unseen, which earns a note. */
void options_note_source(struct options *options, const char *name, enum option_source source,
                         const char *label)
{
    struct setting *setting = declared(options, name);
    bool typed_before = setting->request && setting->request_source == SOURCE_TYPED;
    if (source == SOURCE_PRESET || (source != SOURCE_TYPED && typed_before)) {
        free(setting->overrider);
        setting->overrider = setting->request && !setting->option->repeats ? xstrdup(label) : NULL;
    } else if (source != SOURCE_FILE_UNCHANGED || !option_requested(options, name)) {
        forget_request(setting);
        setting->request = option_canonical(options, name);
        setting->request_source = source;
    }
}

bool option_requested(const struct options *options, const char *name)
{
    const struct setting *setting = declared(options, name);
    return setting->request && setting->request_source >= SOURCE_FILE &&
           !option_overridden_by(options, name);
}

const char *option_overridden_by(const struct options *options, const char *name)
{
    const struct setting *setting = declared(options, name);
    return setting->overrider && !has_value(options, name, setting->request) ? setting->overrider
                                                                             : NULL;
}

char *option_unmet_need(const struct options *options, const char *name, struct need *need)
{
    const struct setting *setting = declared(options, name);
    char *reason = NULL;
    for (size_t i = 0; i <= NEEDS_MAX && !reason; i++) {
        *need = i ? setting->option->needs[i - 1] : setting->need_of_table;
        reason = need->unmet ? need->unmet(options, need) : NULL;
    }
    return reason;
}

size_t option_length(const struct options *options, const char *name)
{
    return declared(options, name)->value.count;
}

const char *option_text_at(const struct options *options, const char *name, size_t index)
{
    const struct words *value = &declared(options, name)->value;
    return index < value->count ? value->word[index] : NULL;
}

const char *option_text(const struct options *options, const char *name)
{
    return option_text_at(options, name, 0);
}

bool option_flag(const struct options *options, const char *name)
{
    const char *word = option_text(options, name);
    bool flag = false;
    if (word && !parse_flag(word, &flag))
        panic("option -%s is not a flag", name);
    return flag;
}

uint64_t option_count_at(const struct options *options, const char *name, size_t index)
{
    const char *word = option_text_at(options, name, index);
    uint64_t kilo = declared(options, name)->option->kind == OPTION_BYTES ? 1024 : 1000;
    uint64_t count = 0;
    if (word && !parse_count(word, kilo, &count))
        panic("option -%s is not a count", name);
    return count;
}

uint64_t option_count(const struct options *options, const char *name)
{
    return option_count_at(options, name, 0);
}

double option_real(const struct options *options, const char *name)
{
    enum option_kind kind = declared(options, name)->option->kind;
    const char *word = option_text(options, name);
    if (!word || kind == OPTION_COUNT || kind == OPTION_BYTES)
        return (double)option_count(options, name);
    int64_t integer;
    if (kind == OPTION_INTEGER && parse_integer(word, &integer))
        return (double)integer;
    double real;
    if (!parse_percent(word, &real))
        panic("option -%s is not a number", name);
    return real;
}

size_t option_choice(const struct options *options, const char *name, const char *const *choices)
{
    const char *word = option_text(options, name);
    for (size_t i = 0; word && choices[i]; i++)
        if (strcasecmp(word, choices[i]) == 0)
            return i;
    char list[512] = "";
    for (size_t i = 0, used = 0; choices[i] && used < sizeof list; i++)
        used += (size_t)snprintf(list + used, sizeof list - used, i ? ", %s" : "%s", choices[i]);
    fatal("-%s %s is not known; choose one of: %s", name, word ? word : "(nothing)", list);
}
