#include "sample/synthetic/sfg-builder.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/hashmap.h"
#include "util/random.h"

enum {
    TOUCH_BITS = 12 /* so few of the horizon's accesses share a place */
};

/* An execution of a memory instruction. */
struct touch {
    addr_t address;
    uint64_t number;
    uint32_t site, execution;
};

/* Blocks, nodes and variants are known by 64-bit hashes. Each map gives an index plus one. */
struct builder {
    struct sfg *sfg;
    addr_t inner_mask, outer_mask;
    struct hashmap blocks, sites, nodes, edges, variants;
    struct hashmap links; /* counts, by key */
    uint32_t *executions; /* by site, less one */

    uint64_t history[SFG_ORDER_MAX + 1]; /* the latest block first */
    struct miss_history misses;
    uint64_t written_at[REG_COUNT];
    struct touch recent[SFG_HORIZON]; /* by number */
    struct touch store[1 << TOUCH_BITS], inner[1 << TOUCH_BITS], outer[1 << TOUCH_BITS];
};

struct builder *builder_create(struct sfg *sfg, addr_t inner_mask, addr_t outer_mask)
{
    struct builder *b = xcalloc(1, sizeof *b);
    b->sfg = sfg;
    b->inner_mask = inner_mask;
    b->outer_mask = outer_mask;
    return b;
}

static ALWAYS_INLINE uint64_t hash_in(uint64_t hash, uint64_t value)
{
    return mix64(hash + GOLDEN_RATIO) ^ value;
}

static void check_room(size_t count, unsigned bits)
{
    if (count >= ((size_t)1 << bits) - 1)
        fatal("the program's flow graph is too large; lower -statistical:order or "
              "-statistical:profiled, or take a part of the run with -max:inst");
}

static uint32_t find_site(struct builder *b, addr_t pc)
{
    uint64_t *site = hashmap_at(&b->sites, pc);
    if (!*site) {
        check_room(b->sfg->site_count, SITE_BITS);
        *APPEND(b->executions, b->sfg->site_count) = 0;
        *site = b->sfg->site_count;
    }
    return (uint32_t)*site;
}

/* Its first instruction in the profile. Code that is rewritten becomes another block. */
static uint32_t find_block(struct builder *b, const struct block *block)
{
    struct sfg *sfg = b->sfg;
    uint64_t hash = block->count;
    for (unsigned i = 0; i < block->count; i++)
        hash = hash * 0x100000001b3 + block->insn[i].word;
    uint64_t *first = hashmap_at(&b->blocks, hash_in(hash, block->pc));
    if (*first)
        return (uint32_t)*first - 1;

    check_room(sfg->insn_count + block->count, EDGE_BITS);
    *first = sfg->insn_count + 1;
    addr_t pc = block->pc;
    for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
        uint32_t site = accesses_memory(insn) ? find_site(b, pc) : 0;
        *APPEND(sfg->insn, sfg->insn_count) = (struct sfg_insn){*insn, site};
        pc += insn->length;
    }
    return (uint32_t)*first - 1;
}

static uint64_t hash_blocks(const uint64_t *history, unsigned count)
{
    uint64_t hash = 0;
    for (unsigned i = 0; i < count; i++)
        hash = hash_in(hash, history[i]);
    return hash;
}

static uint32_t find_node(struct builder *b, const uint64_t *history)
{
    uint64_t *node = hashmap_at(&b->nodes, hash_blocks(history, b->sfg->order));
    if (!*node)
        *node = ++b->sfg->node_count;
    return (uint32_t)*node - 1;
}

/* The edge that the history has just taken. */
static uint32_t find_edge(struct builder *b, uint32_t first_insn, uint32_t length)
{
    struct sfg *sfg = b->sfg;
    uint64_t *edge = hashmap_at(&b->edges, hash_blocks(b->history, sfg->order + 1));
    if (!*edge) {
        check_room(sfg->edge_count, EDGE_BITS);
        uint32_t from = find_node(b, b->history + 1), to = find_node(b, b->history);
        *APPEND(sfg->edge, sfg->edge_count) = (struct sfg_edge){from, to, first_insn, length};
        *edge = sfg->edge_count;
    }
    return (uint32_t)*edge - 1;
}

static unsigned list_events(const struct block_instance *s, struct sfg_event *event)
{
    unsigned count = 0;
    for (unsigned place = 0; place < s->block->count; place++) {
        if (s->fetch[place])
            event[count++] = (struct sfg_event){(uint8_t)place, s->fetch[place] | EVENT_FETCH};
        if (s->data[place])
            event[count++] = (struct sfg_event){(uint8_t)place, s->data[place]};
    }
    return count;
}

static void count_variant(struct builder *b, const struct block_instance *s, uint32_t edge,
                          uint64_t weight)
{
    struct sfg *sfg = b->sfg;
    struct sfg_event event[2 * BLOCK_MAX];
    unsigned events = list_events(s, event);
    uint8_t miss_recency = miss_recency_at(b->misses, s->number);
    uint64_t hash =
        ((uint64_t)edge * OUTCOME_KINDS + s->outcome) * MISS_RECENCY_CLASSES + miss_recency;
    for (unsigned i = 0; i < events; i++)
        hash = hash_in(hash, (unsigned)event[i].place << 8 | event[i].bits);

    uint64_t *variant = hashmap_at(&b->variants, hash);
    if (!*variant) {
        check_room(sfg->variant_count, EDGE_BITS);
        check_room(sfg->event_count + events, EVENT_COUNT_BITS);
        *APPEND(sfg->variant, sfg->variant_count) =
            (struct sfg_variant){.edge = edge,
                                 .first_event = (uint32_t)sfg->event_count,
                                 .event_count = (uint16_t)events,
                                 .outcome = s->outcome,
                                 .miss_recency = miss_recency};
        for (unsigned i = 0; i < events; i++)
            *APPEND(sfg->event, sfg->event_count) = event[i];
        *variant = sfg->variant_count;
    }
    sfg->variant[*variant - 1].count += weight;
}

/* An instruction of the block being added. */
struct subject {
    uint32_t edge;
    unsigned place;
    uint64_t number, weight;
};

static ALWAYS_INLINE void count_link(struct builder *b, struct subject subject, unsigned kind,
                                     uint32_t value)
{
    if (subject.weight)
        *hashmap_at(&b->links, link_key(link_slot(subject.edge, subject.place, kind), value)) +=
            subject.weight;
}

/* What the block itself produces needs no histogram: the registers tell. */
static void link_operands(struct builder *b, struct subject subject, const struct insn *insn)
{
    for (unsigned operand = 0; operand < LINK_OPERANDS; operand++) {
        unsigned reg = operand_register(insn, operand);
        uint64_t distance = subject.number - b->written_at[reg];
        if (reg != REG_ZERO && distance > subject.place)
            count_link(b, subject, operand, distance < SFG_HORIZON ? (uint32_t)distance : 0);
    }
    b->written_at[insn->rd] = subject.number;
}

/* A link's value for an earlier access, or zero if that is out of reach. */
static uint32_t name_touch(const struct builder *b, const struct touch *earlier, uint64_t number)
{
    if (number - earlier->number >= SFG_HORIZON)
        return 0;
    uint32_t age = b->executions[earlier->site - 1] - earlier->execution;
    return age < 1u << AGE_BITS ? earlier->site << AGE_BITS | age : 0;
}

static struct touch *touch_at(struct touch *table, addr_t address)
{
    return &table[address * GOLDEN_RATIO >> (64 - TOUCH_BITS)];
}

static uint32_t name_last(const struct builder *b, struct touch *table, addr_t address,
                          uint64_t number)
{
    const struct touch *last = touch_at(table, address);
    return last->address == address ? name_touch(b, last, number) : 0;
}

static uint32_t name_cause(struct builder *b, const struct block_instance *s,
                           struct subject subject, addr_t address)
{
    enum link_kind kind = link_kind_of(s->data[subject.place]);
    if (kind == LINK_BLOCK)
        return name_last(b, b->inner, address | b->inner_mask, subject.number);
    if (kind == LINK_OUTER_BLOCK)
        return name_last(b, b->outer, address | b->outer_mask, subject.number);
    uint64_t trigger = s->prefetched_by[subject.place];
    const struct touch *touch = &b->recent[trigger % SFG_HORIZON];
    return touch->number == trigger ? name_touch(b, touch, subject.number) : 0;
}

static void note_touch(struct touch *table, struct touch touch, addr_t address)
{
    touch.address = address;
    *touch_at(table, address) = touch;
}

static void link_access(struct builder *b, const struct block_instance *s, struct subject subject,
                        const struct sfg_insn *code, addr_t address)
{
    uint8_t event = s->data[subject.place];
    if (code->insn.flags & INSN_LOAD)
        count_link(b, subject, LINK_STORE, name_last(b, b->store, address, subject.number));
    count_link(b, subject, link_kind_of(event), name_cause(b, s, subject, address));

    struct touch touch = {address, subject.number, code->site, ++b->executions[code->site - 1]};
    b->recent[subject.number % SFG_HORIZON] = touch;
    if (code->insn.flags & INSN_STORE)
        note_touch(b->store, touch, address);
    note_touch(b->inner, touch, address | b->inner_mask);
    note_touch(b->outer, touch, address | b->outer_mask);
    miss_history_add(&b->misses, subject.number, event);
}

void builder_add(struct builder *b, const struct block_instance *s, uint64_t weight)
{
    uint32_t first = find_block(b, s->block);
    for (unsigned i = SFG_ORDER_MAX; i > 0; i--)
        b->history[i] = b->history[i - 1];
    b->history[0] = 2 * ((uint64_t)first + 1) + s->taken;

    struct subject subject = {.number = s->number, .weight = weight};
    if (weight) {
        subject.edge = find_edge(b, first, s->block->count);
        count_variant(b, s, subject.edge, weight);
        b->sfg->profiled += s->block->count;
    }
    const uint64_t *ref = s->ref;
    for (; subject.place < s->block->count; subject.place++, subject.number++) {
        const struct sfg_insn *code = &b->sfg->insn[first + subject.place];
        link_operands(b, subject, &code->insn);
        if (code->site)
            link_access(b, s, subject, code, *ref++ >> 1);
    }
}

/* A histogram that says nothing but "none" is left out. */
static void collect_links(struct sfg *sfg, const struct hashmap *links)
{
    struct key_value *sorted = hashmap_sorted(links);
    for (size_t i = 0; i < links->count; i++) {
        struct sfg_link link = {sorted[i].key, sorted[i].value};
        bool more = i + 1 < links->count && sorted[i + 1].key >> VALUE_BITS == slot_of_link(&link);
        if (value_of_link(&link) || more)
            *APPEND(sfg->link, sfg->link_count) = link;
    }
    free(sorted);
}

void builder_finish(struct builder *b)
{
    collect_links(b->sfg, &b->links);
    struct hashmap *maps[] = {&b->blocks, &b->sites, &b->nodes, &b->edges, &b->variants, &b->links};
    for (size_t i = 0; i < COUNT_OF(maps); i++)
        hashmap_free(maps[i]);
    free(b->executions);
    free(b);
}
