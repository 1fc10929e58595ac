/* A profile as a file: an archive of 64-bit numbers and counted texts, in the order below. The
 * reader trusts none of it, and checks all that drawing and running a trace rely on. */
#include "isa/vector/vector.h"
#include "sample/synthetic/statistical.h"
#include "util/formats/codec.h"

enum {
    COUNTERS_MAX = 1 << 12,
    LINKS_MAX = 1 << 28,
    VERSION_WITH_VECTORS = 2,
    VERSION_WITH_L0_BTB = 3,
    VERSION_WITH_RV32 = 4,
};

static const struct archive_format FORMAT = {"flow graph", VERSION_WITH_RV32};
/* For any count, and for any sum of counts: all are then exact as doubles. */
static const uint64_t COUNT_MAX = UINT64_C(1) << 52;

static void run_exchange(const struct codec *c, struct sfg *sfg)
{
    codec_words(c, &sfg->command, 1);
    codec_words(c, &sfg->tables, ' ');
    codec_require(c, sfg->command.count > 0 && sfg->tables.count > 0);
    FIELD(sfg->order, 0, SFG_ORDER_MAX);
    FIELD(sfg->delay, 0, DELAY_MAX);
    FIELD(sfg->length, 0, COUNT_MAX);
    FIELD(sfg->loads, 0, sfg->length);
    FIELD(sfg->stores, 0, sfg->length - sfg->loads);
    FIELD(sfg->branches, 0, sfg->length - sfg->loads - sfg->stores);
    FIELD(sfg->profiled, 0, sfg->length);
    if (archive_version(c->archive) >= VERSION_WITH_VECTORS) {
        FIELD(sfg->vector_insns, 0, sfg->length);
        FIELD(sfg->vector_elements, 0, sfg->vector_insns * VLEN_MAX);
    }
    size_t counters = codec_number(c, sfg->counter_count, 0, COUNTERS_MAX);
    FOR_ELEMENTS (counter, sfg->counter, sfg->counter_count, counters) {
        codec_string(c, &counter->name, 1, UINT8_MAX);
        FIELD(counter->value, 0, COUNT_MAX);
    }
    stats_exchange_constants(c, sfg->facts);
}

static void graph_exchange(const struct codec *c, struct sfg *sfg)
{
    BELOW(sfg->site_count, 1 << SITE_BITS);
    size_t insns = codec_below(c, sfg->insn_count, 1 << EDGE_BITS);
    codec_require(c, sfg->site_count <= insns);
    FOR_ELEMENTS (each, sfg->insn, sfg->insn_count, insns) {
        UINT32(each->insn.word);
        bool is_rv32 = archive_version(c->archive) >= VERSION_WITH_RV32 &&
                       codec_number(c, !c->reading && insn_needs_rv32(&each->insn), false, true);
        if (c->reading)
            each->insn = insn_decode_as(each->insn.word, is_rv32);
        FIELD(each->site, 0, sfg->site_count);
        codec_require(c, (each->site != 0) == accesses_memory(&each->insn));
    }
    size_t edges = codec_below(c, sfg->edge_count, 1 << EDGE_BITS);
    FIELD(sfg->node_count, 0, 2 * edges);
    FOR_ELEMENTS (edge, sfg->edge, sfg->edge_count, edges) {
        BELOW(edge->from, sfg->node_count);
        BELOW(edge->to, sfg->node_count);
        BELOW(edge->first_insn, insns);
        FIELD(edge->length, 1, min_u64(BLOCK_MAX, insns - edge->first_insn));
    }
}

static bool event_is_sound(uint8_t event)
{
    return event & EVENT_MISS || !(event & EVENT_LEVEL);
}

static void vector_exchange(const struct codec *c, struct sfg *sfg, const struct insn *insn,
                            struct sfg_vector *v)
{
    FIELD(v->setting.vl, 0, VLEN_MAX);
    FIELD(v->setting.vtype, 0, UINT8_MAX);
    FIELD(v->setting.vlenb, VLEN_MIN / 8, VLEN_MAX / 8);
    FIELD(v->lines, 0, accesses_memory(insn) ? WIDE_BYTES_MAX : 0);
    BELOW(v->principal, max_u64(v->lines, 1));
    codec_require(c,
                  vector_setting_is_sound(v->setting) && sfg->line_count >> EVENT_COUNT_BITS == 0);
    if (c->reading)
        v->first_line = (uint32_t)sfg->line_count;
    for (size_t i = v->first_line; i < v->first_line + v->lines; i++) {
        uint8_t *event =
            c->reading ? APPEND(sfg->line_event, sfg->line_count) : &sfg->line_event[i];
        codec_bytes(c, event, 1);
        codec_require(c, *event < EVENT_FETCH && event_is_sound(*event));
    }
}

static void vectors_exchange(const struct codec *c, struct sfg *sfg, struct sfg_variant *v)
{
    const struct sfg_edge *edge = &sfg->edge[v->edge];
    codec_require(c, sfg->vector_count >> EVENT_COUNT_BITS == 0);
    if (c->reading)
        v->first_vector = (uint32_t)sfg->vector_count;
    for (size_t i = 0, n = v->first_vector; i < edge->length; i++) {
        const struct insn *insn = &sfg->insn[edge->first_insn + i].insn;
        if (insn->unit != CLASS_VECTOR)
            continue;
        codec_require(c, archive_version(c->archive) >= VERSION_WITH_VECTORS);
        vector_exchange(c, sfg, insn,
                        c->reading ? APPEND(sfg->vector, sfg->vector_count) : &sfg->vector[n++]);
    }
}

static void events_exchange(const struct codec *c, struct sfg *sfg, struct sfg_variant *v)
{
    const struct sfg_edge *edge = &sfg->edge[v->edge];
    FIELD(v->event_count, 0, 2 * edge->length);
    codec_require(c, sfg->event_count >> EVENT_COUNT_BITS == 0);
    if (c->reading)
        v->first_event = (uint32_t)sfg->event_count;
    for (size_t i = v->first_event; i < v->first_event + v->event_count; i++) {
        struct sfg_event *event =
            c->reading ? APPEND(sfg->event, sfg->event_count) : &sfg->event[i];
        BELOW(event->position, edge->length);
        FIELD(event->bits, 1, UINT8_MAX);
        codec_require(c, event->bits & EVENT_FETCH ||
                             sfg->insn[edge->first_insn + event->position].site);
        codec_require(c, event_is_sound(event->bits));
    }
}

static void variants_exchange(const struct codec *c, struct sfg *sfg)
{
    uint64_t total = 0;
    size_t variants = codec_number(c, sfg->variant_count, sfg->length > 0, 1 << EDGE_BITS);
    FOR_ELEMENTS (v, sfg->variant, sfg->variant_count, variants) {
        BELOW(v->edge, sfg->edge_count);
        total += FIELD(v->count, 1, COUNT_MAX);
        BELOW(v->outcome, OUTCOME_KINDS);
        BELOW(v->miss_recency, MISS_RECENCY_CLASSES);
        const struct sfg_edge *edge = &sfg->edge[v->edge];
        uint8_t flags = sfg->insn[edge->first_insn + edge->length - 1].insn.flags;
        codec_require(c, total <= COUNT_MAX && (flags & INSN_CONTROL || v->outcome == 0));
        events_exchange(c, sfg, v);
        vectors_exchange(c, sfg, v);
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

static void links_exchange(const struct codec *c, struct sfg *sfg)
{
    struct sfg_link last = {0};
    uint64_t in_slot = 0;
    size_t links = codec_number(c, sfg->link_count, 0, LINKS_MAX);
    FOR_ELEMENTS (link, sfg->link, sfg->link_count, links) {
        link->key = last.key + codec_number(c, link->key - last.key, 0, UINT64_MAX - last.key);
        FIELD(link->count, 1, COUNT_MAX);
        in_slot = link->count + (slot_of_link(link) == slot_of_link(&last) ? in_slot : 0);
        codec_require(c, (link_index == 0 || link->key > last.key) && in_slot <= COUNT_MAX &&
                             link_is_sound(sfg, link));
        last = *link;
    }
}

static void sfg_exchange(const struct codec *c, struct sfg *sfg)
{
    run_exchange(c, sfg);
    graph_exchange(c, sfg);
    variants_exchange(c, sfg);
    links_exchange(c, sfg);
}

struct archive *sfg_create_file(const struct options *options)
{
    const char *path = option_text(options, "statistical:write");
    return path && !option_flag(options, "q") ? archive_create(path, &FORMAT) : NULL;
}

void sfg_save(struct sfg *sfg, struct archive *file, const struct sim *sim)
{
    if (file && sim_interrupted(sim)) {
        archive_close(file);
        warn(sim->launch.warnings, "the profile is incomplete, and was not saved");
    } else if (file) {
        sfg_exchange(&(struct codec){.archive = file}, sfg);
        archive_finish(file, 0);
    }
}

struct sfg *sfg_read(const char *path)
{
    struct codec codec = {.archive = archive_open(path, &FORMAT), .reading = true};
    struct sfg *sfg = NEW(struct sfg, .facts = stats_create());
    sfg_exchange(&codec, sfg);
    char more;
    codec_require(&codec, archive_read_some(codec.archive, &more, 1) == 0);
    archive_close(codec.archive);
    return sfg;
}
