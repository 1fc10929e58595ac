#include "warm/timed.h"

#include "core/config.h"
#include "warm/warm.h"

enum {
    CALENDAR = 1 << 10, /* cycles ahead for which issue slots are tracked */
    STORES = 1 << 8,    /* recent stores that a load is checked against */
};

/* When an instruction passed each stage that works in program order. */
struct passage {
    cycle_t fetch, dispatch, commit;
};

struct held_update {
    struct prediction prediction;
    addr_t next_pc;
    cycle_t due;
};

struct issue_cycle {
    cycle_t cycle;
    uint16_t issued, used[POOL_COUNT];
};

struct recent_store {
    addr_t address;
    cycle_t data_ready, commit;
};

struct timed_warming {
    struct core_config config;
    struct machine *machine;
    struct hierarchy *hierarchy;
    struct bpred *bpred;
    bool under_way;

    /* Rings, longer than any of the pipeline's queues and widths. */
    uint64_t mask;
    struct passage *passage;
    cycle_t *memory_commit;
    struct held_update *held;
    uint64_t insns, refs, first_held, end_held;

    cycle_t next_fetch;
    addr_t last_line; /* of the last fetch if it hit, or 0 */
    uint64_t repeats; /* fetches from it that the cache has not counted */
    cycle_t horizon;  /* every time on record is before this */
    uint32_t taken_this_cycle;
    cycle_t ready[REG_COUNT];
    cycle_t last_operands;   /* when the previous instruction had its operands */
    cycle_t store_addresses; /* when all stores so far have theirs */
    cycle_t unit_free[POOL_COUNT];
    struct issue_cycle calendar[CALENDAR];
    struct recent_store store[STORES];
};

struct timed_warming *timed_warming_create(struct machine *machine, const struct options *options)
{
    struct core_config c = core_config_read(options);
    if (!bpred_history_lags(machine->bpred) || c.five_stage)
        return NULL;
    struct srams *srams = machine->srams;
    struct timed_warming *r = srams_allocate(srams, 1, sizeof *r);
    r->config = c;
    r->machine = machine;
    r->hierarchy = machine->hierarchy;
    r->bpred = machine->bpred;
    uint64_t span = (uint64_t)c.ifq_size + c.ruu_size + c.lsq_size + c.fetch_width +
                    c.decode_width + c.commit_width;
    r->mask = power_of_two_above(span) - 1;
    r->passage = srams_allocate(srams, r->mask + 1, sizeof *r->passage);
    r->memory_commit = srams_allocate(srams, r->mask + 1, sizeof *r->memory_commit);
    r->held = srams_allocate(srams, r->mask + 1, sizeof *r->held);
    return r;
}

static ALWAYS_INLINE struct passage *earlier(const struct timed_warming *r, uint32_t instructions)
{
    return &r->passage[(r->insns - instructions) & r->mask];
}

static ALWAYS_INLINE cycle_t fetch(struct timed_warming *r, addr_t pc)
{
    const struct core_config *c = &r->config;
    cycle_t now = max_u64(r->next_fetch, max_u64(earlier(r, c->fetch_width)->fetch + 1,
                                                 earlier(r, c->ifq_size)->dispatch));
    addr_t line = pc | r->hierarchy->repeat_mask;
    if (line == r->last_line) {
        r->repeats++;
    } else {
        struct access access = hierarchy_fetch(r->hierarchy, pc, now);
        bool repeatable = r->hierarchy->repeat_mask && !access.cache_miss && !access.tlb_miss;
        r->last_line = repeatable ? line : 0;
        now += access.latency;
    }
    r->taken_this_cycle = now == r->next_fetch ? r->taken_this_cycle : 0;
    return r->next_fetch = now;
}

static ALWAYS_INLINE cycle_t dispatch(const struct timed_warming *r, const struct insn *insn,
                                      cycle_t fetched)
{
    const struct core_config *c = &r->config;
    cycle_t now = max_u64(fetched + 1, earlier(r, 1)->dispatch);
    now = max_u64(now, earlier(r, c->decode_width)->dispatch + 1);
    now = max_u64(now, earlier(r, insn->flags & INSN_TRAP ? 1 : c->ruu_size)->commit);
    now = max_u64(now, r->memory_commit[(r->refs - c->lsq_size) & r->mask]);
    return c->in_order ? max_u64(now, r->last_operands) : now;
}

/* The first cycle from `now` with a free issue slot and a free unit. */
static ALWAYS_INLINE cycle_t issue(struct timed_warming *r, enum unit_class unit, cycle_t now)
{
    const struct timing *timing = &r->config.timing[unit];
    uint32_t units = r->config.units[timing->pool];
    if (unlikely(timing->repeat > 1)) {
        now = max_u64(now, r->unit_free[timing->pool]);
        r->unit_free[timing->pool] = now + timing->repeat / units;
    }
    for (;; now++) {
        struct issue_cycle *slot = &r->calendar[now % CALENDAR];
        if (slot->cycle != now)
            *slot = (struct issue_cycle){.cycle = now};
        if (slot->issued < r->config.issue_width &&
            (timing->pool == POOL_NONE || slot->used[timing->pool] < units)) {
            slot->issued++;
            slot->used[timing->pool]++;
            return now;
        }
    }
}

static ALWAYS_INLINE cycle_t commit(const struct timed_warming *r, cycle_t done)
{
    return max_u64(max_u64(done + 1, earlier(r, 1)->commit),
                   earlier(r, r->config.commit_width)->commit + 1);
}

/* The address is one operation and the access another. Returns when the second is done. */
static ALWAYS_INLINE cycle_t access_memory(struct timed_warming *r, const struct insn *insn,
                                           addr_t pc, uint64_t ref, cycle_t earliest)
{
    addr_t address = ref >> 1;
    struct recent_store *store = &r->store[address / sizeof(uint32_t) % STORES];
    cycle_t now = issue(r, CLASS_INT_ALU, max_u64(earliest, r->ready[insn->rs1])) + 1;
    if (ref & 1) {
        r->store_addresses = max_u64(r->store_addresses, now);
        cycle_t data_ready = r->ready[insn->rs2];
        now = issue(r, CLASS_NONE, max_u64(now, data_ready));
        *store = (struct recent_store){address, data_ready, commit(r, now)};
        hierarchy_store(r->hierarchy, pc, address, store->commit);
        return now;
    }
    now = max_u64(now, r->store_addresses);
    bool forwarded = store->address == address && store->commit > now;
    now = issue(r, CLASS_LOAD, forwarded ? max_u64(now, store->data_ready) : now);
    /* The cache sees a forwarded load too, as it does in plain warming. */
    cycle_t latency = hierarchy_load(r->hierarchy, pc, address, now).latency;
    return now + (forwarded ? 1 : latency);
}

static ALWAYS_INLINE void release_updates(struct timed_warming *r, cycle_t now)
{
    for (; r->first_held < r->end_held; r->first_held++) {
        const struct held_update *held = &r->held[r->first_held & r->mask];
        if (held->due > now)
            break;
        bpred_update(r->bpred, &held->prediction, held->next_pc);
    }
}

static void predict(struct timed_warming *r, const struct insn *insn, addr_t pc, addr_t next_pc,
                    const struct passage *passage, cycle_t done)
{
    const struct core_config *c = &r->config;
    release_updates(r, passage->fetch);
    struct held_update *held = &r->held[r->end_held++ & r->mask];
    held->next_pc = next_pc;
    held->due = c->training == TRAIN_AT_COMMIT     ? passage->commit
                : c->training == TRAIN_AT_DISPATCH ? passage->dispatch
                                                   : done;
    addr_t predicted = bpred_lookup(r->bpred, pc, insn, &held->prediction);
    bool taken = predicted != pc + insn->length;
    bool wrong_direct_target =
        taken && !(insn->flags & INSN_INDIRECT) && predicted != pc + (addr_t)insn->imm;
    if (predicted != next_pc) {
        bpred_recover(r->bpred, &held->prediction, next_pc);
        r->next_fetch = (wrong_direct_target ? passage->dispatch : done) + c->redirect_stall;
        r->taken_this_cycle = 0;
    } else if (taken && ++r->taken_this_cycle == c->fetch_branches) {
        r->next_fetch++;
        r->taken_this_cycle = 0;
    }
}

static void warm_block_timed(struct timed_warming *restrict r, const struct block *block,
                             const uint64_t *ref, addr_t next_pc)
{
    addr_t pc = block->pc;
    for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
        struct passage passage = {.fetch = fetch(r, pc)};
        passage.dispatch = dispatch(r, insn, passage.fetch);
        r->last_operands =
            max_u64(r->ready[insn->rs1], max_u64(r->ready[insn->rs2], r->ready[insn->rs3]));

        cycle_t done;
        if (insn->flags & INSN_MEMORY) {
            done = access_memory(r, insn, pc, *ref++, passage.dispatch + 1);
            r->memory_commit[r->refs++ & r->mask] = commit(r, done);
        } else {
            done = issue(r, insn->unit, max_u64(passage.dispatch + 1, r->last_operands)) +
                   r->config.timing[insn->unit].latency;
        }
        r->ready[insn->rd] = done;
        passage.commit = commit(r, done);
        r->passage[r->insns++ & r->mask] = passage;

        if (insn->flags & INSN_CONTROL)
            predict(r, insn, pc, next_pc, &passage, done);
        pc += insn->length;
    }
}

static void consume(void *self, const struct trace *trace)
{
    struct timed_warming *r = self;
    if (!r->under_way) {
        /* Starting after all that is on record leaves the last rehearsal no influence. */
        r->next_fetch = r->horizon;
        r->taken_this_cycle = 0;
        r->last_line = 0;
        hierarchy_settle(r->hierarchy, r->next_fetch);
        r->under_way = true;
    }
    const uint64_t *ref = trace->ref;
    for (size_t i = 0; i < trace->block_count; ref += trace->block[i++]->refs)
        warm_block_timed(r, trace->block[i], ref,
                         i + 1 < trace->block_count ? trace->block[i + 1]->pc : trace->next_pc);
    hierarchy_count_repeats(r->hierarchy, r->repeats);
    r->repeats = 0;
    if (trace_ends_in_system_call(trace))
        hierarchy_system_call(r->hierarchy);
}

struct trace_sink timed_warming_sink(struct timed_warming *timed_warming)
{
    return (struct trace_sink){consume, timed_warming};
}

void timed_warming_finish(struct timed_warming *r)
{
    if (!r->under_way)
        return;
    release_updates(r, UINT64_MAX);
    r->horizon = earlier(r, 1)->commit + 1;
    for (size_t pool = 0; pool < POOL_COUNT; pool++)
        r->horizon = max_u64(r->horizon, r->unit_free[pool]);
    hierarchy_settle(r->hierarchy, machine_now(r->machine));
    r->under_way = false;
}
