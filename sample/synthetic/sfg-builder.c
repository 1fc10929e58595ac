#include "sample/synthetic/sfg-builder.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/hashmap.h"
#include "util/random.h"

enum {
    ACCESS_TABLE_BITS = 12, /* so that few accesses within the horizon collide */
    STORES_KEPT = 128,      /* as many as the largest load/store queues hold */
};

/* An execution of a memory instruction. */
struct past_access {
    addr_t address;
    uint64_t number;
    uint32_t site, execution;
};

/* The bytes that an access spans. */
struct span {
    addr_t low, high;
    bool is_wide;
};

struct past_store {
    struct span span;
    struct past_access access;
};

/* Blocks, nodes and variants are known by 64-bit hashes. Each map gives an index plus one. */
struct sfg_builder {
    struct sfg *sfg;
    addr_t inner_mask, outer_mask;
    struct hashmap blocks, sites, nodes, edges, variants;
    struct hashmap links; /* counts, by key */
    uint32_t *executions; /* by site, less one */

    uint64_t history[SFG_ORDER_MAX + 1]; /* the latest block first */
    struct miss_history misses;
    uint64_t written_at[REG_COUNT];
    struct past_access recent[SFG_HORIZON]; /* by number */
    struct past_access store[1 << ACCESS_TABLE_BITS], inner[1 << ACCESS_TABLE_BITS],
        outer[1 << ACCESS_TABLE_BITS];
    struct past_store latest_store[STORES_KEPT]; /* a ring */
    uint64_t stores, wide_store_at;              /* the second is a number */
};

struct sfg_builder *sfg_builder_create(struct sfg *sfg, addr_t inner_mask, addr_t outer_mask)
{
    struct sfg_builder *b = xcalloc(1, sizeof *b);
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

static uint32_t find_site(struct sfg_builder *b, addr_t pc)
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
static uint32_t find_block(struct sfg_builder *b, const struct block *block)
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
    FOR_EACH_INSN (insn, pc, block) {
        uint32_t site = accesses_memory(insn) ? find_site(b, pc) : 0;
        *APPEND(sfg->insn, sfg->insn_count) = (struct sfg_insn){*insn, site};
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

static uint32_t find_node(struct sfg_builder *b, const uint64_t *history)
{
    uint64_t *node = hashmap_at(&b->nodes, hash_blocks(history, b->sfg->order));
    if (!*node)
        *node = ++b->sfg->node_count;
    return (uint32_t)*node - 1;
}

/* The edge that the history has just taken. */
static uint32_t find_edge(struct sfg_builder *b, uint32_t first_insn, uint32_t length)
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

static unsigned list_events(const struct block_instance *seen, struct sfg_event *event)
{
    unsigned count = 0;
    for (unsigned position = 0; position < seen->block->count; position++) {
        if (seen->fetch[position])
            event[count++] =
                (struct sfg_event){(uint8_t)position, seen->fetch[position] | EVENT_FETCH};
        if (seen->data[position])
            event[count++] = (struct sfg_event){(uint8_t)position, seen->data[position]};
    }
    return count;
}

static uint64_t hash_vector(uint64_t hash, const struct vector_instance *v)
{
    hash =
        hash_in(hash, (uint64_t)v->lines << 32 | (uint32_t)v->setting.vl << 8 | v->setting.vtype);
    for (unsigned i = 0; i < v->lines; i++)
        hash = v->event[i] ? hash_in(hash, i << 8 | v->event[i]) : hash;
    return hash;
}

static void add_vector(struct sfg *sfg, const struct vector_instance *v)
{
    check_room(sfg->vector_count, EVENT_COUNT_BITS);
    check_room(sfg->line_count + v->lines, EVENT_COUNT_BITS);
    *APPEND(sfg->vector, sfg->vector_count) =
        (struct sfg_vector){v->setting, v->lines, v->principal, (uint32_t)sfg->line_count};
    for (unsigned i = 0; i < v->lines; i++)
        *APPEND(sfg->line_event, sfg->line_count) = v->event[i];
}

static void count_variant(struct sfg_builder *b, const struct block_instance *seen, uint32_t edge,
                          uint64_t weight)
{
    struct sfg *sfg = b->sfg;
    struct sfg_event event[2 * BLOCK_MAX];
    unsigned events = list_events(seen, event);
    uint8_t miss_recency = miss_recency_at(b->misses, seen->number);
    uint64_t hash =
        ((uint64_t)edge * OUTCOME_KINDS + seen->outcome) * MISS_RECENCY_CLASSES + miss_recency;
    for (unsigned i = 0; i < events; i++)
        hash = hash_in(hash, (unsigned)event[i].position << 8 | event[i].bits);
    for (unsigned i = 0; i < seen->block->vectors; i++)
        hash = hash_vector(hash, &seen->vector[i]);

    uint64_t *variant = hashmap_at(&b->variants, hash);
    if (!*variant) {
        check_room(sfg->variant_count, EDGE_BITS);
        check_room(sfg->event_count + events, EVENT_COUNT_BITS);
        *APPEND(sfg->variant, sfg->variant_count) =
            (struct sfg_variant){.edge = edge,
                                 .first_event = (uint32_t)sfg->event_count,
                                 .first_vector = (uint32_t)sfg->vector_count,
                                 .event_count = (uint16_t)events,
                                 .outcome = seen->outcome,
                                 .miss_recency = miss_recency};
        for (unsigned i = 0; i < events; i++)
            *APPEND(sfg->event, sfg->event_count) = event[i];
        for (unsigned i = 0; i < seen->block->vectors; i++)
            add_vector(sfg, &seen->vector[i]);
        *variant = sfg->variant_count;
    }
    sfg->variant[*variant - 1].count += weight;
}

/* An instruction of the block being added. */
struct insn_instance {
    uint32_t edge;
    unsigned position;
    uint64_t number, weight;
};

static ALWAYS_INLINE void count_link(struct sfg_builder *b, struct insn_instance instance,
                                     unsigned kind, uint32_t value)
{
    if (instance.weight)
        *hashmap_at(&b->links, link_key(link_slot(instance.edge, instance.position, kind),
                                        value)) += instance.weight;
}

/* What the block itself produces needs no histogram: the registers tell. */
static void link_operands(struct sfg_builder *b, struct insn_instance instance,
                          const struct insn *insn)
{
    for (unsigned operand = 0; operand < LINK_OPERANDS; operand++) {
        unsigned reg = operand_register(insn, operand);
        uint64_t distance = instance.number - b->written_at[reg];
        if (reg != REG_ZERO && distance > instance.position)
            count_link(b, instance, operand, distance < SFG_HORIZON ? (uint32_t)distance : 0);
    }
    b->written_at[insn->rd] = instance.number;
}

/* A link's value for an earlier access, or zero if that is out of reach. */
static uint32_t link_value(const struct sfg_builder *b, const struct past_access *earlier,
                           uint64_t number)
{
    if (number - earlier->number >= SFG_HORIZON)
        return 0;
    uint32_t age = b->executions[earlier->site - 1] - earlier->execution;
    return age < 1u << AGE_BITS ? earlier->site << AGE_BITS | age : 0;
}

static struct past_access *last_access(struct past_access *table, addr_t address)
{
    return &table[address * GOLDEN_RATIO >> (64 - ACCESS_TABLE_BITS)];
}

static uint32_t link_to_last(const struct sfg_builder *b, struct past_access *table, addr_t address,
                             uint64_t number)
{
    const struct past_access *last = last_access(table, address);
    return last->address == address ? link_value(b, last, number) : 0;
}

static uint32_t link_to_cause(struct sfg_builder *b, const struct block_instance *seen,
                              struct insn_instance instance, addr_t address)
{
    enum link_kind kind = link_kind_of(seen->data[instance.position]);
    if (kind == LINK_BLOCK)
        return link_to_last(b, b->inner, address | b->inner_mask, instance.number);
    if (kind == LINK_OUTER_BLOCK)
        return link_to_last(b, b->outer, address | b->outer_mask, instance.number);
    uint64_t trigger = seen->prefetched_by[instance.position];
    const struct past_access *access = &b->recent[trigger % SFG_HORIZON];
    return access->number == trigger ? link_value(b, access, instance.number) : 0;
}

static void record_access(struct past_access *table, struct past_access access, addr_t address)
{
    access.address = address;
    *last_access(table, address) = access;
}

/* As in the pipeline, two scalar accesses meet only at the same address, but a wide one meets
 * whatever it overlaps. */
static uint32_t link_to_store(struct sfg_builder *b, struct span load, uint64_t number)
{
    bool may_overlap = load.is_wide || number - b->wide_store_at < SFG_HORIZON;
    for (uint64_t age = 1; may_overlap && age <= min_u64(b->stores, STORES_KEPT); age++) {
        const struct past_store *store = &b->latest_store[(b->stores - age) % STORES_KEPT];
        if (load.is_wide || store->span.is_wide
                ? store->span.low < load.high && load.low < store->span.high
                : store->span.low == load.low)
            return link_value(b, &store->access, number);
    }
    return load.is_wide ? 0 : link_to_last(b, b->store, load.low, number);
}

static void record_store(struct sfg_builder *b, struct past_access access, struct span span)
{
    b->latest_store[b->stores++ % STORES_KEPT] = (struct past_store){span, access};
    if (span.is_wide)
        b->wide_store_at = access.number;
    else
        record_access(b->store, access, span.low);
}

static void record_line(struct sfg_builder *b, struct past_access access, addr_t address)
{
    record_access(b->inner, access, address | b->inner_mask);
    record_access(b->outer, access, address | b->outer_mask);
}

/* `wide` is null for a scalar access. */
static void link_access(struct sfg_builder *b, const struct block_instance *seen,
                        struct insn_instance instance, const struct sfg_insn *code, addr_t address,
                        const struct vector_instance *wide)
{
    uint8_t event = seen->data[instance.position];
    struct span span = wide
                           ? (struct span){wide->low, wide->high, true}
                           : (struct span){address, address + insn_access_size(&code->insn), false};
    address = wide && wide->lines > 0 ? wide->line[wide->principal] : address;
    if (code->insn.flags & INSN_LOAD)
        count_link(b, instance, LINK_STORE, link_to_store(b, span, instance.number));
    count_link(b, instance, link_kind_of(event), link_to_cause(b, seen, instance, address));

    struct past_access access = {address, instance.number, code->site,
                                 ++b->executions[code->site - 1]};
    b->recent[instance.number % SFG_HORIZON] = access;
    if (code->insn.flags & INSN_STORE)
        record_store(b, access, span);
    if (!wide)
        record_line(b, access, address);
    for (unsigned i = 0; wide && i < wide->lines; i++)
        record_line(b, access, wide->line[i]);
    miss_history_add(&b->misses, instance.number, event);
}

void sfg_builder_add(struct sfg_builder *b, const struct block_instance *seen, uint64_t weight)
{
    uint32_t first = find_block(b, seen->block);
    for (unsigned i = SFG_ORDER_MAX; i > 0; i--)
        b->history[i] = b->history[i - 1];
    b->history[0] = 2 * ((uint64_t)first + 1) + seen->taken;

    struct insn_instance instance = {.number = seen->number, .weight = weight};
    if (weight) {
        instance.edge = find_edge(b, first, seen->block->count);
        count_variant(b, seen, instance.edge, weight);
        b->sfg->profiled += seen->block->count;
    }
    const uint64_t *ref = seen->ref;
    size_t vectors = 0;
    for (; instance.position < seen->block->count; instance.position++, instance.number++) {
        const struct sfg_insn *code = &b->sfg->insn[first + instance.position];
        link_operands(b, instance, &code->insn);
        const struct vector_instance *vector =
            code->insn.unit == CLASS_VECTOR ? &seen->vector[vectors++] : NULL;
        if (code->site)
            link_access(b, seen, instance, code, *ref++ >> 1, vector);
    }
}

/* A histogram that says nothing but "none" is left out. */
static void collect_links(struct sfg *sfg, const struct hashmap *links)
{
    AUTO_FREE struct key_value *sorted = hashmap_sorted(links);
    for (size_t i = 0; i < links->count; i++) {
        struct sfg_link link = {sorted[i].key, sorted[i].value};
        bool more = i + 1 < links->count && sorted[i + 1].key >> VALUE_BITS == slot_of_link(&link);
        if (value_of_link(&link) || more)
            *APPEND(sfg->link, sfg->link_count) = link;
    }
}

void sfg_builder_finish(struct sfg_builder *b)
{
    collect_links(b->sfg, &b->links);
    struct hashmap *maps[] = {&b->blocks, &b->sites, &b->nodes, &b->edges, &b->variants, &b->links};
    for (size_t i = 0; i < COUNT_OF(maps); i++)
        hashmap_free(maps[i]);
    free(b->executions);
    free(b);
}
