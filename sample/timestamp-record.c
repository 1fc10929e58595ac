/* The record is a list in order of time, so nothing has to be sorted, and recording writes memory
 * in sequence. A small direct-mapped filter keeps most repeated accesses out of the list. When the
 * list has grown enough it is *thinned*: a scan from its end keeps the latest uses of each line. */
#include "sample/timestamp-record.h"

#include <stdlib.h>

#include "core/chip/directory.h"
#include "mem/hierarchy.h"
#include "models/replacement.h"
#include "util/alloc.h"
#include "util/hashmap.h"
#include "warm/warm.h"

enum {
    /* Some sets get fewer lines than others, so a record needs this many times the caches'. */
    SPARE = 2,
    LINES_MAX = 1 << 22,
    USES_FOR_REUSE = 16,
    /* An access that the filter hides does not move its line up the list. To keep that error
     * small, the filter has a small share of the lines, and is emptied after so many times its
     * size have missed it. */
    FILTER_MAX = 1024,
    LINES_PER_FILTER_SLOT = 64,
    FILTER_LIFE = 8,
    LINES_PER_GAP = 256, /* see is_worth_keeping() */
    AGE_PER_GAP = 8,
    GROWTH = 3, /* of the list, from one thinning to the next */
    LIST_MIN = 1 << 16,
    CORE_SHIFT = 56, /* in a key, above any relocated address */
    LOOK_AHEAD = 16, /* accesses, for the host's prefetches */
};

/* What thinning has kept of a line so far. It is a value of a hash table, which starts as zero. */
union kept_uses {
    struct {
        uint32_t age; /* of the earliest, in accesses kept */
        uint16_t count;
        bool written;
    };
    uint64_t value;
};

/* A slot is a reference (isa/trace.h) to a line's first byte, or a block's PC, with the core. All
 * cores share the slots, so a core's next access to a line is recorded if another has used it. */
struct filter {
    uint64_t data[FILTER_MAX], code[FILTER_MAX], block[2 * FILTER_MAX];
    size_t slots;  /* that are used of the first two; a power of two */
    size_t missed; /* since it was emptied */
};

struct timestamps {
    struct timestamps_shape shape;
    unsigned line_bits;
    struct filter filter;

    struct recorded_access *access;
    size_t count, capacity;
    size_t thinned; /* the count after the last thinning */
    bool is_partial;
    struct hashmap kept; /* of `union kept_uses`, during a thinning */

    unsigned core; /* of the trace that is being consumed */
    struct sim *sim;
    unsigned pass;     /* where timestamps_run() left off */
    uint64_t position; /* likewise */
};

/* Shapes */

static void widen_shape(struct timestamps_shape *shape, const struct hierarchy *h)
{
    shape->has_pcs |= h->needs_pcs;
    shape->has_system_calls |= h->flushes;
    for (size_t i = 0; i < h->count; i++) {
        const struct cache_config *config = &h->cache[i]->config;
        if (!config->is_tlb)
            shape->line_bytes = (unsigned)min_u64(shape->line_bytes, config->block);
        if (config->replacement->hit || config->prefetcher)
            shape->uses = USES_FOR_REUSE;
    }
}

/* A TLB needs at least a line for each entry. */
static uint64_t lines_to_fill(const struct hierarchy *h, unsigned line_bytes)
{
    uint64_t lines = 0;
    for (size_t i = 0; i < h->count; i++) {
        const struct cache_config *config = &h->cache[i]->config;
        lines += (uint64_t)config->sets * config->ways *
                 (config->is_tlb ? 1 : config->block / line_bytes);
    }
    return lines;
}

/* Those of a chip's cores and then its shared one, or those that warming fills on a single core. */
static const struct hierarchy *hierarchy_at(const struct sim *sim, size_t i)
{
    if (!sim->chip)
        return i < sim->machines->leader_count ? sim->machines->leader[i]->machine->hierarchy
                                               : NULL;
    if (i < sim->cores)
        return sim->chip->machine[i]->hierarchy;
    return i == sim->cores ? sim->chip->directory->hierarchy : NULL;
}

struct timestamps_shape timestamps_shape_for(const struct sim *sim)
{
    struct timestamps_shape shape = {.line_bytes = GUEST_PAGE_SIZE, .uses = 1};
    FOR_EACH_UNTIL_NULL(const struct hierarchy *, h, i, hierarchy_at(sim, i))
    widen_shape(&shape, h);
    uint64_t lines = 1;
    FOR_EACH_UNTIL_NULL(const struct hierarchy *, h, i, hierarchy_at(sim, i))
    {
        uint64_t own = lines_to_fill(h, shape.line_bytes);
        lines = sim->chip ? lines + own : max_u64(lines, own);
    }
    shape.lines = min_u64(SPARE * lines, LINES_MAX);
    return shape;
}

/* The list */

static void empty_filter(struct filter *filter)
{
    memset(filter->data, UINT8_MAX, filter->slots * sizeof *filter->data);
    memset(filter->code, UINT8_MAX, filter->slots * sizeof *filter->code);
    memset(filter->block, UINT8_MAX, sizeof filter->block);
    filter->missed = 0;
}

struct timestamps *timestamps_create(struct timestamps_shape shape)
{
    struct timestamps *record = xcalloc(1, sizeof *record);
    record->shape = shape;
    record->capacity = LIST_MIN;
    record->access = xrealloc(NULL, record->capacity, sizeof *record->access);
    record->line_bits = log2_u64(shape.line_bytes);
    uint64_t slots = max_u64(shape.lines / LINES_PER_FILTER_SLOT, 1);
    record->filter.slots = min_u64((uint64_t)1 << log2_u64(slots), FILTER_MAX);
    empty_filter(&record->filter);
    return record;
}

void timestamps_destroy(struct timestamps *record)
{
    hashmap_free(&record->kept);
    free(record->access);
    free(record);
}

void timestamps_clear(struct timestamps *record)
{
    record->count = record->thinned = 0;
    record->is_partial = false;
    empty_filter(&record->filter);
}

/* Loads and stores count as uses of one line. */
static uint64_t line_key(struct recorded_access access)
{
    uint64_t kind = access.kind == RECORDED_STORE ? RECORDED_LOAD : access.kind;
    return (uint64_t)access.core << CORE_SHIFT | (uint64_t)access.address | kind;
}

/* Of a use of a line before those that have been kept. The gaps between a line's uses grow with
 * their age, so that a few reach far back. Such uses may at most double the list. */
static bool is_worth_keeping(const struct timestamps *record, union kept_uses kept, uint32_t age)
{
    const struct timestamps_shape *shape = &record->shape;
    return kept.count < shape->uses && age < record->kept.count + shape->lines &&
           age - kept.age >= shape->lines / LINES_PER_GAP + age / AGE_PER_GAP;
}

static void thin(struct timestamps *record)
{
    const struct timestamps_shape *shape = &record->shape;
    struct hashmap *map = &record->kept;
    struct recorded_access *end = record->access + record->count, *first = end;
    size_t next = record->count;
    hashmap_clear(map);
    for (; next > 0 && map->count < shape->lines; next--) {
        if (next > LOOK_AHEAD && map->slot)
            __builtin_prefetch(&map->slot[mix64(line_key(record->access[next - LOOK_AHEAD])) &
                                          (map->capacity - 1)]);
        struct recorded_access access = record->access[next - 1];
        uint64_t *value = hashmap_at(map, line_key(access));
        union kept_uses kept = {.value = *value};
        uint32_t age = (uint32_t)(end - first);
        bool is_last_write = access.kind == RECORDED_STORE && !kept.written;
        bool is_reused = kept.count > 0 && is_worth_keeping(record, kept, age);
        if (kept.count > 0 && !is_last_write && !is_reused)
            continue;
        kept.count += kept.count == 0 || is_reused;
        kept.age = age;
        kept.written |= is_last_write;
        *value = kept.value;
        *--first = access;
    }
    record->is_partial |= next > 0;
    record->count = record->thinned = (size_t)(end - first);
    memmove(record->access, first, record->count * sizeof *first);
}

struct recorded_accesses timestamps_accesses(struct timestamps *record)
{
    if (record->count > record->thinned)
        thin(record);
    return (struct recorded_accesses){record->access, record->count, record->is_partial};
}

static void make_room(struct timestamps *record)
{
    thin(record);
    record->capacity = max_u64(record->capacity, GROWTH * record->count);
    record->access = xrealloc(record->access, record->capacity, sizeof *record->access);
}

void timestamps_add(struct timestamps *record, struct recorded_access access)
{
    if (unlikely(record->count == record->capacity))
        make_room(record);
    record->access[record->count++] = access;
}

static void append(struct timestamps *record, enum recorded_kind kind, addr_t address, addr_t pc)
{
    timestamps_add(record, (struct recorded_access){kind, address, record->core, pc});
    record->filter.missed++;
}

/* Recording */

static void record_lines_of_block(struct timestamps *record, const struct block *block)
{
    struct filter *filter = &record->filter;
    for (addr_t line = block->pc >> record->line_bits; line <= block->last_pc >> record->line_bits;
         line++) {
        uint64_t key = line | (uint64_t)record->core << CORE_SHIFT;
        if (filter->code[line & (filter->slots - 1)] != key)
            append(record, RECORDED_FETCH, line << record->line_bits, 0);
        filter->code[line & (filter->slots - 1)] = key;
    }
}

static void record_fetches(struct timestamps *record, const struct trace *trace)
{
    const uint64_t core = (uint64_t)record->core << CORE_SHIFT;
    uint64_t *known = record->filter.block;
    for (const struct block **b = trace->block, **end = b + trace->block_count; b < end; b++) {
        addr_t pc = (*b)->pc;
        uint64_t *slot = &known[pc / 2 % COUNT_OF(record->filter.block)];
        if (unlikely(*slot != (pc | core))) {
            *slot = pc | core;
            record_lines_of_block(record, *b);
        }
    }
}

/* A block of a trace, and the number of its first reference. */
struct block_cursor {
    const struct block **block;
    size_t ref;
};

/* A store that follows its own line's load at once takes that one's place. */
static __attribute__((noinline)) void record_reference(struct timestamps *record,
                                                       const struct trace *trace, size_t number,
                                                       struct block_cursor *at)
{
    bool write = trace->ref[number] & 1;
    addr_t address = trace->ref[number] >> 1 & -(addr_t)record->shape.line_bytes, pc = 0;
    struct recorded_access *last = &record->access[max_u64(record->count, 1) - 1];
    if (write && record->count > 0 && last->address == address && last->core == record->core &&
        last->kind == RECORDED_LOAD) {
        last->kind = RECORDED_STORE;
        return;
    }
    if (record->shape.has_pcs) {
        while (at->ref + (*at->block)->refs <= number)
            at->ref += (*at->block++)->refs;
        insn_of_ref(*at->block, number - at->ref, &pc);
    }
    append(record, write ? RECORDED_STORE : RECORDED_LOAD, address, pc);
}

static void record_references(void *self, const struct trace *trace)
{
    struct timestamps *record = self;
    const uint64_t core = (uint64_t)record->core << CORE_SHIFT;
    const uint64_t line_mask = -((uint64_t)2 << record->line_bits) | 1;
    const unsigned shift = record->line_bits + 1;
    const size_t slot_mask = record->filter.slots - 1, count = trace->ref_count;
    const uint64_t *ref = trace->ref;
    uint64_t *known = record->filter.data;
    struct block_cursor at = {trace->block, 0};
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++) {
        uint64_t key = (ref[i] & line_mask) | core, *slot = &known[ref[i] >> shift & slot_mask];
        /* The difference is 1 for a load from a line that has been written. */
        if (unlikely(*slot - key > 1)) {
            *slot = key;
            record_reference(record, trace, i, &at);
        }
    }
}

/* As warm_final_trap(). After any of these, the next access to a line may miss again. */
static void record_final_trap(struct timestamps *record, const struct trace *trace)
{
    const struct insn *insn = trace->block[trace->block_count - 1]->insn;
    struct filter *filter = &record->filter;
    if (insn->op == OP_ECALL && record->shape.has_system_calls) {
        append(record, RECORDED_SYSTEM_CALL, 0, 0);
        empty_filter(filter);
    } else if (insn_manages_block(insn) && trace->extent_count > 0) {
        addr_t first = trace->extent[trace->extent_count - 1].address;
        append(record, insn->op == OP_CBO_CLEAN ? RECORDED_CLEAN : RECORDED_FLUSH, first, 0);
        for (addr_t at = first; at < first + CACHE_BLOCK_BYTES; at += record->shape.line_bytes)
            filter->data[at >> record->line_bits & (filter->slots - 1)] = UINT64_MAX;
    }
}

void timestamps_consume(struct timestamps *record, unsigned core, const struct trace *trace)
{
    record->core = core;
    if (record->filter.missed >= FILTER_LIFE * record->filter.slots)
        empty_filter(&record->filter);
    record_fetches(record, trace);
    trace_by_lines(trace, record->shape.line_bytes, (struct trace_sink){record_references, record});
    if (trace->block_count > 0 && unlikely(trace->block[trace->block_count - 1]->flags & INSN_TRAP))
        record_final_trap(record, trace);
}

static void consume(void *self, const struct trace *trace)
{
    struct timestamps *record = self;
    timestamps_consume(record, record->sim->traced_core, trace);
}

/* Accesses that were never played are lost to the tables, unless those have been reset too. */
static void forget_if_moved(struct timestamps *record, const struct sim *sim)
{
    bool same_pass = sim->passes == record->pass;
    if (record->count == 0 || (same_pass && sim->position == record->position))
        return;
    timestamps_clear(record);
    record->is_partial = same_pass;
}

uint64_t timestamps_run(struct timestamps *record, struct sim *sim, uint64_t work)
{
    forget_if_moved(record, sim);
    record->sim = sim;
    uint64_t ran = sim_trace(sim, &(struct trace_sink){consume, record}, work);
    record->pass = sim->passes;
    record->position = sim->position;
    return ran;
}

/* Playing */

/* A first level with smaller blocks gets all those of the line. */
static void play_access(struct hierarchy *h, struct recorded_access access, unsigned line_bytes)
{
    const struct cache *first = access.kind == RECORDED_FETCH ? h->il1 : h->dl1;
    addr_t step = first ? first->config.block : line_bytes, end = access.address + line_bytes;
    switch (access.kind) {
    case RECORDED_LOAD:
    case RECORDED_STORE:
        for (addr_t address = access.address; address < end; address += step)
            hierarchy_warm_data(h, access.pc, address, access.kind == RECORDED_STORE);
        break;
    case RECORDED_FETCH:
        for (addr_t address = access.address; address < end; address += step)
            hierarchy_warm_fetch(h, address);
        break;
    case RECORDED_SYSTEM_CALL:
        hierarchy_system_call(h);
        break;
    default:
        hierarchy_manage_block(h, access.address, CACHE_BLOCK_BYTES, access.kind == RECORDED_FLUSH,
                               UNTIMED_CYCLE);
    }
}

/* The predictors' tables come first among a machine's, and the core's own last. */
static void forget_other_tables(struct machine *machine)
{
    struct srams *all = machine->srams;
    srams_reset_warm(&(struct srams){.table = all->table, .count = machine->predictor_tables});
    srams_reset_warm(&(struct srams){.table = all->table + machine->core_tables,
                                     .count = all->count - machine->core_tables});
    all->has_warmed = true;
}

static void play_on(struct machine *const *machine, unsigned cores,
                    struct recorded_accesses accesses, unsigned line_bytes)
{
    for (unsigned core = 0; core < cores; core++) {
        forget_other_tables(machine[core]);
        hierarchy_finish_fills(machine[core]->hierarchy);
    }
    for (size_t i = 0; i < accesses.count; i++)
        play_access(machine[accesses.access[i].core]->hierarchy, accesses.access[i], line_bytes);
}

/* The misses of each cache of a hierarchy. */
struct miss_counts {
    uint64_t of[HIERARCHY_CACHES_MAX];
};

static struct miss_counts count_misses(const struct hierarchy *h)
{
    struct miss_counts misses = {0};
    for (size_t i = 0; i < h->count; i++)
        misses.of[i] = h->cache[i]->misses;
    return misses;
}

/* A policy that resists thrashing keeps replacing one way of a set, so the others would stay cold
 * however long the record. A cache counts as warm once it has missed as many lines as a record is
 * meant to give it. */
static void warm_filled_caches(const struct hierarchy *h, struct miss_counts before)
{
    for (size_t i = 0; i < h->count; i++) {
        struct sram *sram = h->cache[i]->sram;
        if (h->cache[i]->misses - before.of[i] >= SPARE * sram->shape.entries)
            for (size_t line = 0; line < sram->shape.entries && sram->cold_entries > 0; line++)
                sram_mark_warm(sram, line);
    }
}

void timestamps_play(struct recorded_accesses accesses, unsigned line_bytes, struct sim *sim)
{
    if (accesses.count == 0 && !accesses.is_partial)
        return;
    sim_leave_detail(sim);
    if (accesses.is_partial)
        sim_reset_warm(sim);
    AUTO_FREE struct miss_counts *before = NULL;
    size_t hierarchies = 0;
    FOR_EACH_UNTIL_NULL(const struct hierarchy *, h, i, hierarchy_at(sim, i))
    *APPEND(before, hierarchies) = count_misses(h);
    if (sim->chip)
        play_on(sim->chip->machine, sim->cores, accesses, line_bytes);
    for (size_t group = 0; sim->machines && group < sim->machines->leader_count; group++) {
        struct machine *leader = machine_set_machine_to_warm(sim->machines, group);
        if (!sim->machines->leader[group]->is_idle)
            play_on(&leader, 1, accesses, line_bytes);
    }
    for (size_t i = 0; i < hierarchies; i++)
        warm_filled_caches(hierarchy_at(sim, i), before[i]);
}

void timestamps_warm(struct timestamps *record, struct sim *sim)
{
    forget_if_moved(record, sim);
    timestamps_play(timestamps_accesses(record), record->shape.line_bytes, sim);
    timestamps_clear(record);
}
