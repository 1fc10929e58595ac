/* An instruction's steps from its start to its result, and the order of loads and stores.
 *
 * Addresses are computed in program order, so an access knows those of all older ones. It then
 * waits only for those to the same bytes, unless both only read. Nothing is forwarded from a store
 * to a load. */
#include "core/common/data-access.h"
#include "core/common/ordering.h"
#include "core/dynamic/dynamic.h"

/* A vector access has many addresses, and is taken to touch everything. */
static bool overlap(const struct entry *a, const struct entry *b)
{
    return a->insn.unit == CLASS_VECTOR || b->insn.unit == CLASS_VECTOR ||
           a->address - b->address < insn_access_size(&b->insn) ||
           b->address - a->address < insn_access_size(&a->insn);
}

/* With a reorder buffer, a store in the window has yet to reach the cache. */
static bool has_accessed(const struct dynamic *d, const struct scheduled *s)
{
    if (!(s->base.insn.flags & INSN_STORE))
        return s->base.done_at != NEVER;
    return !d->rob_size && s->written_at < d->core.now;
}

static bool awaits_older_access(const struct dynamic *d, const struct scheduled *s)
{
    for (seq_t seq = d->core.head; seq < s->base.tag; seq++) {
        const struct scheduled *older = scheduled_at(d, seq);
        unsigned flags = older->base.insn.flags;
        if (flags & INSN_MEMORY && (flags | s->base.insn.flags) & INSN_STORE &&
            !has_accessed(d, older) && overlap(&older->base, &s->base))
            return true;
    }
    return false;
}

/* A vector access waits to be the oldest instruction, and so is never on a wrong path. */
bool memory_order_delays_start(const struct dynamic *d, const struct scheduled *s)
{
    if (!(s->base.insn.flags & INSN_MEMORY))
        return false;
    if (s->base.insn.unit == CLASS_VECTOR)
        return s->base.tag != d->core.head;
    for (struct scheduled *const *older = d->active; *older != s; older++)
        if ((*older)->base.insn.flags & INSN_MEMORY && (*older)->started_at == NEVER)
            return true;
    return false;
}

/* 0 if only the cache can tell. */
static uint32_t execution_cycles(const struct dynamic *d, const struct entry *entry)
{
    const struct insn *insn = &entry->insn;
    if (is_plain_store(insn))
        return (uint32_t)max_u64(d->address_cycles, 1);
    if (insn->flags & INSN_MEMORY)
        return 0;
    if (insn->unit != CLASS_VECTOR)
        return d->core.config.timing[insn->unit].latency;
    const struct vector_plan *plan = &vector_op_of(&d->core, entry)->plan;
    return (uint32_t)max_u64(plan->beats + plan->latency, 2) - 1;
}

void start_execution(struct dynamic *d, struct scheduled *s)
{
    struct core *core = &d->core;
    uint32_t cycles = execution_cycles(d, &s->base);

    s->started_at = core->now;
    if (cycles)
        s->base.done_at = core->now + d->rules->read_cycles + cycles - 1;
    if (s->base.insn.unit == CLASS_VECTOR)
        vector_observe_start(core, &s->base, STEP_ISSUE);
    else
        observe(core, &s->base, STEP_ISSUE, false);
}

static uint32_t load_cycles(struct core *core, struct entry *load)
{
    struct hierarchy *h = core->hierarchy;
    if (load->address == NO_ADDRESS)
        return 1;
    if (core->synthetic)
        return synthetic_load_latency(core, load);
    struct access access = h->limited && load->tag > core->mispredicted
                               ? hierarchy_squashed_load(h, load->pc, load->address, core->now)
                               : hierarchy_load(h, load->pc, load->address, core->now);
    load->cause = blame_access(core, load, access);
    return access.latency;
}

/* On a chip an atomic has had its block since it issued (core/common/ordering.h). */
static uint32_t access_cycles(struct core *core, struct entry *entry)
{
    if (entry->insn.unit == CLASS_VECTOR)
        return vector_access_in_turn(core, entry);
    if (core->config.on_chip && is_atomic(&entry->insn)) {
        entry->cause = CAUSE_ATOMICS;
        return 1 + atomic_cycles(core, &entry->insn);
    }
    uint32_t cycles = load_cycles(core, entry);
    if (entry->insn.flags & INSN_STORE)
        write_to_cache(core, entry, false, core->config.on_chip);
    return cycles;
}

static void try_access(struct dynamic *d, struct scheduled *s)
{
    struct core *core = &d->core;
    if (awaits_older_access(d, s)) {
        wait_for(d, s, HAZARD_MEMORY_ORDER);
    } else if (!units_take(&d->units, POOL_MEMPORT)) {
        wait_for(d, s, HAZARD_UNIT);
    } else {
        s->base.done_at = core->now + access_cycles(core, &s->base) - 1;
        observe(core, &s->base, STEP_ACCESS, false);
    }
}

bool continue_execution(struct dynamic *d, struct scheduled *s)
{
    cycle_t now = d->core.now;
    if (s->base.done_at == NEVER &&
        now >= s->started_at + d->rules->read_cycles + d->address_cycles)
        try_access(d, s);
    if (s->base.done_at == now - 1)
        observe(&d->core, &s->base, STEP_ACCESSED, false);
    return s->base.done_at < now;
}

enum hazard try_store(struct dynamic *d, struct scheduled *s)
{
    struct core *core = &d->core;
    if (awaits_older_access(d, s))
        return HAZARD_MEMORY_ORDER;
    if (store_buffer_is_full(core)) {
        s->base.cause = (uint8_t)core->stores.cause;
        return HAZARD_STORE_BUFFER;
    }
    if (!units_take(&d->units, POOL_MEMPORT))
        return HAZARD_UNIT;
    write_to_cache(core, &s->base, false, core->config.on_chip);
    return NO_HAZARD;
}

void write_result(struct dynamic *d, struct scheduled *s)
{
    struct core *core = &d->core;
    s->written_at = core->now;
    d->station[s->station].free_at = core->now + 1;
    if (is_plain_store(&s->base.insn))
        observe(core, &s->base, STEP_ACCESS, false);
    observe(core, &s->base, STEP_WRITEBACK, false);
}
