/* The registry: declarations and values. options/parse.c fills it from the user's words. */
#include "options/options.h"

#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/hashmap.h"
#include "util/number.h"
#include "util/text.h"

struct option_state {
    const struct option *option; /* first, for options_next() */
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
    struct option_state *setting;
    size_t count;
    struct hashmap index; /* by the hash of a name: the place of one option that has that hash */
    struct words configs;
    const char *program;
};

struct options *options_create(void)
{
    return xcalloc(1, sizeof(struct options));
}

struct options *options_copy(const struct options *options)
{
    struct options *copy = NEW(struct options, .program = options->program);
    for (size_t i = 0; i < options->count; i++) {
        const struct option_state *from = &options->setting[i];
        struct option_state *to = APPEND(copy->setting, copy->count);
        *to = *from;
        to->value = (struct words){0};
        to->request = from->request ? xstrdup(from->request) : NULL;
        to->overrider = from->overrider ? xstrdup(from->overrider) : NULL;
        for (size_t w = 0; w < from->value.count; w++)
            words_add(&to->value, xstrdup(from->value.word[w]));
    }
    hashmap_copy(&copy->index, &options->index);
    return copy;
}

static void forget_request(struct option_state *setting)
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
    hashmap_free(&options->index);
    words_free(&options->configs);
    free(options);
}

void options_note_config(struct options *options, const char *path)
{
    words_add(&options->configs, xstrdup(path));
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

static uint64_t kilo_of(const struct option *option)
{
    return option->kind == OPTION_BYTES ? 1024 : 1000;
}

static uint32_t hash_of(const char *name)
{
    uint32_t hash = 0;
    for (; *name; name++)
        hash = 31 * hash + (unsigned char)*name;
    return hash;
}

static struct option_state *search(const struct options *options, const char *name)
{
    const uint64_t *place = hashmap_find(&options->index, hash_of(name));
    if (!place)
        return NULL;
    if (strcmp(options->setting[*place].option->name, name) == 0)
        return &options->setting[*place];
    for (size_t i = 0; i < options->count; i++) /* two names have the same hash */
        if (strcmp(options->setting[i].option->name, name) == 0)
            return &options->setting[i];
    return NULL;
}

static void add_to_index(struct options *options, const struct option_state *setting)
{
    *hashmap_at(&options->index, hash_of(setting->option->name)) =
        (uint64_t)(setting - options->setting);
}

static struct option_state *declared(const struct options *options, const char *name)
{
    struct option_state *setting = search(options, name);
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
        *APPEND(options->setting, options->count) = (struct option_state){
            .option = table,
            .heading = heading,
            .about = table->about == ABOUT_TABLE ? common.about : table->about,
            .refused_without = table->refused_without | common.refused_without,
            .need_of_table = common.needs[0]};
        add_to_index(options, &options->setting[options->count - 1]);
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
    struct option_state *setting = declared(options, name);
    words_free(&setting->value);
    setting->initial = !words && setting->option->kind == OPTION_FLAG ? "false" : words;
    if (setting->initial)
        setting->value = words_split(setting->initial, name);
}

void options_forget(struct options *options, const char *name)
{
    options_set_default(options, name, declared(options, name)->initial);
    declared(options, name)->given = false;
    forget_request(declared(options, name));
}

void options_move(struct options *options, const char *name, const char *earlier)
{
    struct option_state *from = declared(options, name), *before = declared(options, earlier);
    if (from <= before)
        panic("option -%s does not come after -%s", name, earlier);
    struct option_state moved = *from;
    moved.heading = before->heading;
    memmove(before + 2, before + 1, (size_t)(from - before - 1) * sizeof *from);
    before[1] = moved;
    for (const struct option_state *setting = before + 1; setting <= from; setting++)
        add_to_index(options, setting);
}

void options_store(struct options *options, const char *name, size_t index, const char *word)
{
    struct option_state *setting = declared(options, name);
    struct words *value = &setting->value;
    if (index >= value->count) {
        words_add(value, xstrdup(word));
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
    for (struct option_state *s = options->setting; s < options->setting + options->count; s++) {
        if (s->by_preset) {
            options_set_default(options, s->option->name, s->initial);
            s->given = s->by_preset = false;
        }
    }
}

const struct option *const *options_next(const struct options *options,
                                         const struct option *const *previous)
{
    const struct option_state *next =
        previous ? (const struct option_state *)previous + 1 : options->setting;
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
    const struct option_state *setting = search(options, name);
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

/* One spelling for each value, so that 4M is 4000000. An option that repeats only ever grows, so
 * its last word shows any change. */
static char *canonical_form(const struct option *option, const struct words *value)
{
    char *text = xstrdup("");
    for (size_t i = option->repeats ? max_u64(value->count, 1) - 1 : 0; i < value->count; i++) {
        uint64_t count;
        double real;
        if ((option->kind == OPTION_COUNT || option->kind == OPTION_BYTES) &&
            parse_count(value->word[i], kilo_of(option), &count))
            xappend(&text, " ", "%" PRIu64, count);
        else if ((option->kind == OPTION_REAL || option->kind == OPTION_PERCENT) &&
                 parse_percent(value->word[i], &real))
            xappend(&text, " ", "%.15g", real);
        else
            xappend(&text, " ", "%s", value->word[i]);
    }
    return text;
}

char *option_canonical(const struct options *options, const char *name)
{
    const struct option_state *setting = declared(options, name);
    return canonical_form(setting->option, &setting->value);
}

static bool has_value(const struct options *options, const char *name, const char *canonical)
{
    AUTO_FREE char *value = option_canonical(options, name);
    return strcasecmp(value, canonical) == 0;
}

void options_imply(struct options *options, const char *name, const char *word)
{
    options_store(options, name, 0, word);
    declared(options, name)->given = false;
}

bool option_changed(const struct options *options, const char *name)
{
    const struct option_state *setting = declared(options, name);
    if (!setting->given || !setting->initial)
        return setting->given;
    struct words words = words_split(setting->initial, name);
    AUTO_FREE char *initial = canonical_form(setting->option, &words);
    words_free(&words);
    return !has_value(options, name, initial);
}

bool options_agree(const struct options *a, const struct options *b, const char *name)
{
    AUTO_FREE char *value = option_canonical(b, name);
    return has_value(a, name, value);
}

/* A user who types an option twice, or reads one config file after another, means the later value.
 * But a preset, or a file that replaces a typed value, overrides it unseen, which earns a note. */
void options_note_source(struct options *options, const char *name, enum option_source source,
                         const char *label)
{
    struct option_state *setting = declared(options, name);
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
    const struct option_state *setting = declared(options, name);
    return setting->request && setting->request_source >= SOURCE_FILE &&
           !option_overridden_by(options, name);
}

const char *option_overridden_by(const struct options *options, const char *name)
{
    const struct option_state *setting = declared(options, name);
    return setting->overrider && !has_value(options, name, setting->request) ? setting->overrider
                                                                             : NULL;
}

char *option_unmet_need(const struct options *options, const char *name, struct need *need)
{
    const struct option_state *setting = declared(options, name);
    char *reason = NULL;
    for (size_t i = 0; i <= NEEDS_MAX && !reason; i++) {
        *need = i ? setting->option->needs[i - 1] : setting->need_of_table;
        reason = need->unmet ? need->unmet(options, need) : NULL;
    }
    return reason;
}

bool option_takes_effect(const struct options *options, const char *name)
{
    struct need need;
    AUTO_FREE char *reason = option_unmet_need(options, name, &need);
    return !reason;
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

    uint64_t count = 0;
    if (word && !parse_count(word, kilo_of(declared(options, name)->option), &count))
        panic("option -%s is not a count", name);
    return count;
}

uint64_t option_count(const struct options *options, const char *name)
{
    return option_count_at(options, name, 0);
}

uint32_t option_u32_at(const struct options *options, const char *name, size_t index)
{
    return (uint32_t)option_count_at(options, name, index);
}

uint32_t option_u32(const struct options *options, const char *name)
{
    return option_u32_at(options, name, 0);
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

size_t option_choice(const struct options *options, const char *name, const char *choices)
{
    const char *word = option_text(options, name) ?: "(nothing)";
    struct words each = words_split(choices, name);
    AUTO_FREE char *list = NULL;
    size_t place = 0;
    for (; place < each.count && strcasecmp(word, each.word[place]) != 0; place++)
        xappend(&list, ", ", "%s", each.word[place]);
    if (place == each.count)
        fatal("-%s %s is not known; choose one of: %s", name, word, list);
    words_free(&each);
    return place;
}

bool option_is(const struct options *options, const char *name, const char *choice)
{
    if (!option_text(options, name))
        return false;
    option_choice(options, name, declared(options, name)->option->choices);
    return strcasecmp(option_text(options, name), choice) == 0;
}
