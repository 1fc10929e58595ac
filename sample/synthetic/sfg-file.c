/* A profile as a file: an archive of 64-bit numbers and counted texts, in the order below. The
 * reader trusts none of it, and checks all that drawing and running a trace rely on. */
#include <stdlib.h>
#include <string.h>

#include "sample/synthetic/sfg.h"
#include "util/alloc.h"
#include "util/formats/archive.h"

enum {
    TEXT_MAX = 1 << 17, /* the longest argument that Linux passes */
    WORDS_MAX = 1 << 16,
    SETTINGS_MAX = 1 << 10,
    COUNTERS_MAX = 1 << 12,
    FACTS_MAX = 64,
    LINKS_MAX = 1 << 28,
};

static const struct archive_format FORMAT = {"flow graph", 1};
/* For any count, and for any sum of counts: all are then exact as doubles. */
static const uint64_t COUNT_MAX = UINT64_C(1) << 52;

static void put_text(struct archive *archive, const char *text)
{
    archive_put(archive, strlen(text));
    archive_write(archive, text, strlen(text));
}

static void put_words(struct archive *archive, struct words words)
{
    archive_put(archive, words.count);
    for (size_t i = 0; i < words.count; i++)
        put_text(archive, words.word[i]);
}

#define PUT(archive, ...)                                                                          \
    put_numbers(archive, (const uint64_t[]){__VA_ARGS__}, COUNT_OF(((uint64_t[]){__VA_ARGS__})))

static void put_numbers(struct archive *archive, const uint64_t *number, size_t count)
{
    for (size_t i = 0; i < count; i++)
        archive_put(archive, number[i]);
}

static void put_run(struct archive *archive, const struct sfg *sfg)
{
    put_words(archive, sfg->command);
    put_words(archive, sfg->tables);
    PUT(archive, sfg->order, sfg->delay, sfg->length, sfg->loads, sfg->stores, sfg->branches,
        sfg->profiled, sfg->counter_count);
    for (size_t i = 0; i < sfg->counter_count; i++) {
        put_text(archive, sfg->counter[i].name);
        PUT(archive, sfg->counter[i].value);
    }
    PUT(archive, sfg->facts->count);
    for (size_t i = 0; i < sfg->facts->count; i++) {
        const struct statistic *fact = &sfg->facts->entry[i];
        put_text(archive, fact->name);
        put_text(archive, fact->description);
        PUT(archive, fact->format, (uint64_t)fact->constant);
    }
}

static void put_graph(struct archive *archive, const struct sfg *sfg)
{
    PUT(archive, sfg->site_count, sfg->insn_count);
    for (size_t i = 0; i < sfg->insn_count; i++)
        PUT(archive, sfg->insn[i].insn.word, sfg->insn[i].site);
    PUT(archive, sfg->edge_count, sfg->node_count);
    for (size_t i = 0; i < sfg->edge_count; i++) {
        const struct sfg_edge *edge = &sfg->edge[i];
        PUT(archive, edge->from, edge->to, edge->first_insn, edge->length);
    }
    PUT(archive, sfg->variant_count);
    for (size_t i = 0; i < sfg->variant_count; i++) {
        const struct sfg_variant *v = &sfg->variant[i];
        PUT(archive, v->edge, v->count, v->outcome, v->miss_recency, v->event_count);
        for (size_t e = v->first_event; e < v->first_event + v->event_count; e++)
            PUT(archive, sfg->event[e].position, sfg->event[e].bits);
    }
    PUT(archive, sfg->link_count);
    for (size_t i = 0; i < sfg->link_count; i++)
        PUT(archive, sfg->link[i].key - (i ? sfg->link[i - 1].key : 0), sfg->link[i].count);
}

struct archive *sfg_create_file(const char *path)
{
    return archive_create(path, &FORMAT);
}

void sfg_write(const struct sfg *sfg, struct archive *archive)
{
    put_run(archive, sfg);
    put_graph(archive, sfg);
    archive_finish(archive, 0);
}

static void require(const struct archive *archive, bool condition)
{
    if (!condition)
        archive_damaged(archive);
}

static uint64_t get_between(struct archive *archive, uint64_t least, uint64_t most)
{
    uint64_t number = archive_get(archive);
    require(archive, least <= number && number <= most);
    return number;
}

static uint64_t get_below(struct archive *archive, uint64_t limit)
{
    require(archive, limit > 0);
    return get_between(archive, 0, limit - 1);
}

/* Texts reach messages and reports, where they must not pass for other lines. So all characters are
 * `least` or above, and only a command may have any that it likes. */
static char *get_text(struct archive *archive, unsigned char least)
{
    size_t length = get_between(archive, 0, TEXT_MAX);
    char *text = xcalloc(length + 1, 1);
    archive_read(archive, text, length);
    for (size_t i = 0; i < length; i++)
        require(archive, (unsigned char)text[i] >= least);
    return text;
}

static void get_words(struct archive *archive, struct words *words, size_t most,
                      unsigned char least)
{
    for (size_t left = get_between(archive, 1, most); left > 0; left--)
        words_add(words, get_text(archive, least));
}

static void get_fact(struct archive *archive, struct stats *facts)
{
    char *name = get_text(archive, '!'), *description = get_text(archive, ' ');
    enum stat_format format = (enum stat_format)get_between(archive, 0, FORMAT_KILOBYTES);
    uint64_t value = get_between(archive, 0, COUNT_MAX);
    require(archive, sfg_is_fact(name) && !stats_find(facts, name));
    stats_constant(facts, name, description, format, (double)value);
    free(name);
    free(description);
}

static void get_run(struct archive *archive, struct sfg *sfg)
{
    get_words(archive, &sfg->command, WORDS_MAX, 1);
    get_words(archive, &sfg->tables, SETTINGS_MAX, ' ');
    sfg->order = (unsigned)get_between(archive, 0, SFG_ORDER_MAX);
    sfg->delay = (uint32_t)get_between(archive, 0, DELAY_MAX);
    sfg->length = get_between(archive, 0, COUNT_MAX);
    sfg->loads = get_between(archive, 0, sfg->length);
    sfg->stores = get_between(archive, 0, sfg->length - sfg->loads);
    sfg->branches = get_between(archive, 0, sfg->length - sfg->loads - sfg->stores);
    sfg->profiled = get_between(archive, 0, sfg->length);
    for (size_t left = get_between(archive, 0, COUNTERS_MAX); left > 0; left--) {
        struct sfg_counter *counter = APPEND(sfg->counter, sfg->counter_count);
        counter->name = get_text(archive, 1);
        counter->value = get_between(archive, 0, COUNT_MAX);
    }
    for (size_t left = get_between(archive, 0, FACTS_MAX); left > 0; left--)
        get_fact(archive, sfg->facts);
}

/* Arrays grow as their elements arrive, so a false count cannot claim much memory. */
static void get_code(struct archive *archive, struct sfg *sfg)
{
    sfg->site_count = get_below(archive, 1 << SITE_BITS);
    for (size_t left = get_below(archive, 1 << EDGE_BITS); left > 0; left--) {
        struct insn insn = insn_decode((uint32_t)get_between(archive, 0, UINT32_MAX));
        uint32_t site = (uint32_t)get_between(archive, 0, sfg->site_count);
        require(archive, (site != 0) == accesses_memory(&insn));
        *APPEND(sfg->insn, sfg->insn_count) = (struct sfg_insn){insn, site};
    }
    require(archive, sfg->site_count <= sfg->insn_count);
}

static void get_edges(struct archive *archive, struct sfg *sfg)
{
    size_t left = get_below(archive, 1 << EDGE_BITS);
    sfg->node_count = get_between(archive, 0, 2 * left);
    for (; left > 0; left--) {
        struct sfg_edge *edge = APPEND(sfg->edge, sfg->edge_count);
        edge->from = (uint32_t)get_below(archive, sfg->node_count);
        edge->to = (uint32_t)get_below(archive, sfg->node_count);
        edge->first_insn = (uint32_t)get_below(archive, sfg->insn_count);
        edge->length = (uint32_t)get_between(
            archive, 1, min_u64(BLOCK_MAX, sfg->insn_count - edge->first_insn));
    }
}

static void get_event(struct archive *archive, struct sfg *sfg, const struct sfg_edge *edge)
{
    struct sfg_event *event = APPEND(sfg->event, sfg->event_count);
    event->position = (uint8_t)get_below(archive, edge->length);
    event->bits = (uint8_t)get_between(archive, 1, UINT8_MAX);
    require(archive,
            event->bits & EVENT_FETCH || sfg->insn[edge->first_insn + event->position].site);
    require(archive, event->bits & EVENT_MISS || !(event->bits & EVENT_LEVEL));
}

static void get_variants(struct archive *archive, struct sfg *sfg)
{
    uint64_t room = COUNT_MAX;
    for (size_t left = get_between(archive, sfg->length > 0, 1 << EDGE_BITS); left > 0; left--) {
        struct sfg_variant *v = APPEND(sfg->variant, sfg->variant_count);
        v->edge = (uint32_t)get_below(archive, sfg->edge_count);
        const struct sfg_edge *edge = &sfg->edge[v->edge];
        v->count = get_between(archive, 1, room);
        room -= v->count;
        v->outcome = (uint8_t)get_below(archive, OUTCOME_KINDS);
        uint8_t flags = sfg->insn[edge->first_insn + edge->length - 1].insn.flags;
        require(archive, flags & INSN_CONTROL || v->outcome == 0);
        v->miss_recency = (uint8_t)get_below(archive, MISS_RECENCY_CLASSES);
        v->event_count = (uint16_t)get_between(archive, 0, 2 * (uint64_t)edge->length);
        require(archive, sfg->event_count >> EVENT_COUNT_BITS == 0);
        v->first_event = (uint32_t)sfg->event_count;
        for (unsigned i = 0; i < v->event_count; i++)
            get_event(archive, sfg, edge);
    }
}

static bool link_is_sound(const struct sfg *sfg, const struct sfg_link *link)
{
    uint64_t slot = slot_of_link(link), edge = slot >> KIND_BITS >> POSITION_BITS;
    unsigned kind = slot % (1u << KIND_BITS),
             position = (slot >> KIND_BITS) % (1u << POSITION_BITS);
    uint32_t value = value_of_link(link);
    return edge < sfg->edge_count && position < sfg->edge[edge].length && kind < LINK_KINDS &&
           (kind < LINK_OPERANDS ? value < SFG_HORIZON : value >> AGE_BITS <= sfg->site_count);
}

static void get_links(struct archive *archive, struct sfg *sfg)
{
    struct sfg_link last = {0};
    uint64_t room = COUNT_MAX;
    for (size_t left = get_between(archive, 0, LINKS_MAX); left > 0; left--) {
        struct sfg_link link = {
            .key = last.key + get_between(archive, sfg->link_count > 0, UINT64_MAX - last.key)};
        if (slot_of_link(&link) != slot_of_link(&last))
            room = COUNT_MAX;
        link.count = get_between(archive, 1, room);
        room -= link.count;
        require(archive, link_is_sound(sfg, &link));
        *APPEND(sfg->link, sfg->link_count) = last = link;
    }
}

struct sfg *sfg_read(const char *path)
{
    struct archive *archive = archive_open(path, &FORMAT);
    struct sfg *sfg = xcalloc(1, sizeof *sfg);
    sfg->facts = stats_create();
    get_run(archive, sfg);
    get_code(archive, sfg);
    get_edges(archive, sfg);
    get_variants(archive, sfg);
    get_links(archive, sfg);
    char more;
    require(archive, archive_read_some(archive, &more, 1) == 0);
    archive_close(archive);
    return sfg;
}
