/* Drawing a synthetic trace: a random walk through the reduced graph, which starts afresh from a
 * random node whenever it is stuck. */
#include "sample/synthetic/statistical.h"

#include <stdlib.h>

#include "sample/synthetic/reduced-graph.h"
#include "util/alloc.h"
#include "util/random.h"

/* Instructions are numbered from 1 here, so that zero is none. */
struct random_walk {
    const struct sfg *sfg;
    struct trace_entry *insn; /* instruction n is element n - 1 */
    struct random random;
    uint32_t number;        /* of the next instruction */
    uint32_t unbroken_from; /* the first since the walk last started afresh */
    uint32_t written_at[REG_COUNT];
    struct miss_history misses;
    uint32_t *latest;                        /* by site */
    uint32_t *previous;                      /* by number: the same site's execution before */
    size_t *first_link;                      /* by edge, with one more for the end */
    const struct sfg_link *link, *links_end; /* what is left of the current edge's */
};

static struct trace_entry *numbered(const struct random_walk *w, uint32_t number)
{
    return &w->insn[number - 1];
}

static const struct insn *code_of(const struct random_walk *w, uint32_t number)
{
    return &w->sfg->insn[numbered(w, number)->code].insn;
}

/* A value from a slot's histogram, or zero if it has none. Slots must be asked for in order. */
static uint32_t draw(struct random_walk *w, uint64_t slot)
{
    while (w->link < w->links_end && slot_of_link(w->link) < slot)
        w->link++;
    const struct sfg_link *link = w->link;
    uint64_t total = 0;
    for (; w->link < w->links_end && slot_of_link(w->link) == slot; w->link++)
        total += w->link->count;
    if (total == 0)
        return 0;
    for (uint64_t chosen = random_below(&w->random, total); chosen >= link->count; link++)
        chosen -= link->count;
    return value_of_link(link);
}

static bool within_reach(const struct random_walk *w, uint32_t number)
{
    return number > 0 && w->number - number < SFG_HORIZON;
}

/* Along an unbroken path the producer is whatever last wrote the register. From before a break,
 * only the distance is known; where that meets a store or a branch, the next with a result serves.
 * Vector registers need nothing here, as the pipeline follows those by their names.
 */
static uint16_t operand_distance(struct random_walk *w, unsigned reg, uint64_t slot)
{
    if (reg == REG_ZERO)
        return 0;
    uint32_t producer = w->written_at[reg];
    if (producer < w->unbroken_from) {
        uint32_t distance = within_reach(w, w->unbroken_from) ? draw(w, slot) : 0;
        if (distance <= w->number - w->unbroken_from || distance >= w->number)
            return 0;
        producer = w->number - distance;
        while (within_reach(w, producer) && code_of(w, producer)->rd == REG_SINK)
            producer--;
    }
    return within_reach(w, producer) ? (uint16_t)(w->number - producer) : 0;
}

/* The access that a link names, or zero. */
static uint32_t draw_access(struct random_walk *w, uint64_t slot)
{
    uint32_t value = draw(w, slot), number = w->latest[value >> AGE_BITS];
    for (unsigned age = value % (1u << AGE_BITS); age > 0 && within_reach(w, number); age--)
        number = w->previous[number];
    return within_reach(w, number) ? number : 0;
}

/* An access waits for an earlier one to its block only if that one missed to a deeper level, or
 * in the TLB. Otherwise it waits for whatever that one waited for. */
static uint32_t find_slower(const struct random_walk *w, uint32_t number, uint8_t event)
{
    while (within_reach(w, number)) {
        const struct trace_entry *earlier = numbered(w, number);
        if (event_depth(earlier->data) > event_depth(event) || earlier->data & EVENT_TLB_MISS)
            return number;
        if (!earlier->cause || earlier->data & EVENT_PREFETCH)
            break;
        number -= earlier->cause;
    }
    return 0;
}

static void link_access(struct random_walk *w, uint32_t edge, unsigned position, uint32_t site)
{
    struct trace_entry *insn = numbered(w, w->number);
    uint32_t store = draw_access(w, link_slot(edge, position, LINK_STORE));
    insn->address = store ? numbered(w, store)->address : w->number;

    enum link_kind kind = link_kind_of(insn->data);
    uint32_t cause = draw_access(w, link_slot(edge, position, kind));
    if (kind != LINK_PREFETCH)
        cause = find_slower(w, cause, insn->data);
    insn->cause = cause ? (uint16_t)(w->number - cause) : 0;

    w->previous[w->number] = w->latest[site];
    w->latest[site] = w->number;
    miss_history_add(&w->misses, w->number, insn->data);
}

static void add_events(struct random_walk *w, const struct sfg_variant *variant, uint32_t length)
{
    struct trace_entry *block = numbered(w, w->number);
    for (unsigned i = 0; i < variant->event_count; i++) {
        struct sfg_event event = w->sfg->event[variant->first_event + i];
        if (event.bits & EVENT_FETCH)
            block[event.position].fetch = event.bits & ~EVENT_FETCH;
        else
            block[event.position].data = event.bits;
    }
    block[length - 1].outcome = variant->outcome;
}

static void add_block(struct random_walk *w, const struct sfg_variant *variant)
{
    const struct sfg_edge *edge = &w->sfg->edge[variant->edge];
    add_events(w, variant, edge->length);
    w->link = w->sfg->link + w->first_link[variant->edge];
    w->links_end = w->sfg->link + w->first_link[variant->edge + 1];
    uint32_t vector = variant->first_vector;
    for (unsigned position = 0; position < edge->length; position++, w->number++) {
        const struct sfg_insn *code = &w->sfg->insn[edge->first_insn + position];
        struct trace_entry *insn = numbered(w, w->number);
        insn->code = edge->first_insn + position;
        insn->vector = code->insn.unit == CLASS_VECTOR ? vector++ : 0;
        for (unsigned operand = 0; operand < LINK_OPERANDS; operand++)
            insn->distance[operand] = operand_distance(w, operand_register(&code->insn, operand),
                                                       link_slot(variant->edge, position, operand));
        if (code->site)
            link_access(w, variant->edge, position, code->site);
        w->written_at[code->insn.rd] = w->number;
    }
}

static size_t *index_links(const struct sfg *sfg)
{
    size_t *first = xcalloc(sfg->edge_count + 1, sizeof *first), link = 0;
    for (uint32_t edge = 0; edge <= sfg->edge_count; edge++) {
        while (link < sfg->link_count && slot_of_link(&sfg->link[link]) < link_slot(edge, 0, 0))
            link++;
        first[edge] = link;
    }
    return first;
}

static void walk_graph(struct random_walk *w, struct reduced_graph *graph)
{
    for (uint32_t edge; (edge = reduced_graph_draw_any_edge(graph)) != NO_EDGE;) {
        w->unbroken_from = w->number;
        do {
            add_block(
                w, reduced_graph_draw_variant(graph, edge, miss_recency_at(w->misses, w->number)));
            /* A graph of order 0 does not know what follows what. */
            edge = w->sfg->order ? reduced_graph_draw_edge(graph, w->sfg->edge[edge].to) : NO_EDGE;
        } while (edge != NO_EDGE);
    }
}

struct synthetic *synthetic_create(const struct sfg *sfg, const struct options *options,
                                   uint64_t seed)
{
    struct reduced_graph *graph =
        reduced_graph_create(sfg, option_count(options, "statistical:length"), seed);
    struct synthetic *trace =
        NEW(struct synthetic, .sfg = sfg, .length = reduced_graph_instructions(graph));
    trace->insn = xcalloc(trace->length + 1, sizeof *trace->insn);

    struct random_walk w = {.sfg = sfg,
                            .insn = trace->insn,
                            .random = random_stream(seed, "synthetic links"),
                            .number = 1,
                            .latest = xcalloc(sfg->site_count + 1, sizeof *w.latest),
                            .previous = xcalloc(trace->length + 1, sizeof *w.previous),
                            .first_link = index_links(sfg)};
    walk_graph(&w, graph);
    free(w.latest);
    free(w.previous);
    free(w.first_link);
    reduced_graph_destroy(graph);
    return trace;
}

void synthetic_destroy(struct synthetic *trace)
{
    free(trace->insn);
    free(trace);
}
