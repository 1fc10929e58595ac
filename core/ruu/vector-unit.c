#include "core/ruu/vector-unit.h"

#include "core/common/vector-work.h"
#include "core/ruu/wheel.h"

void vector_unit_create(struct vector_unit *unit, const struct core *core, struct srams *srams)
{
    unit->free_at = srams_allocate(srams, core->config.vector_pipes, sizeof *unit->free_at);
}

void vector_unit_settle(struct vector_unit *unit, const struct core *core)
{
    *unit = (struct vector_unit){.free_at = unit->free_at};
    for (size_t pipe = 0; pipe < core->config.vector_pipes; pipe++)
        unit->free_at[pipe] = 0;
}

/* The n-th oldest vector instruction that has not committed. */
static struct ruu_entry *in_flight(const struct ruu *ruu, size_t n)
{
    return ruu_entry_at(ruu, vector_seq(&ruu->core, n));
}

static struct vector_op *op_of(const struct ruu *ruu, const struct ruu_entry *entry)
{
    return vector_op_of(&ruu->core, &entry->base);
}

void vector_issue(struct ruu *ruu, struct ruu_entry *entry, bool plain)
{
    op_of(ruu, entry)->has_operands = true;
    /* A load or store left the issue queue with its address add. */
    if (!plain && !(entry->base.insn.flags & INSN_MEMORY))
        ruu->unissued--;
    /* It is on no list of the wheel, but a squash must see that it has issued. */
    entry->base.done_at = ruu->core.now;
}

static bool overlaps(const struct vector_op *op, addr_t low, addr_t high)
{
    return op->low < high && low < op->high;
}

static bool store_overlaps(const struct ruu *ruu, const struct ruu_entry *store,
                           const struct vector_op *load)
{
    const struct entry *base = &store->base;
    if (base->insn.unit == CLASS_VECTOR)
        return overlaps(load, op_of(ruu, store)->low, op_of(ruu, store)->high);
    return overlaps(load, base->address, base->address + insn_access_size(&base->insn));
}

/* The youngest older store that overlaps the load, or 0. */
static seq_t blocking_store(const struct ruu *ruu, const struct ruu_entry *load)
{
    for (seq_t seq = load->base.tag; seq-- > ruu->core.head;) {
        const struct ruu_entry *store = ruu_entry_at(ruu, seq);
        if ((store->base.insn.flags & INSN_STORE) && store_overlaps(ruu, store, op_of(ruu, load)))
            return seq;
    }
    return 0;
}

link_t vector_store_before(const struct ruu *ruu, const struct ruu_entry *load)
{
    if (load->base.insn.unit == CLASS_VECTOR)
        return 0;
    addr_t low = load->base.address, high = low + insn_access_size(&load->base.insn);
    for (size_t n = ruu->core.vector_count;
         n-- > 0 && vector_seq(&ruu->core, n) >= ruu->core.head;) {
        const struct ruu_entry *store = in_flight(ruu, n);
        if ((store->base.insn.flags & INSN_STORE) && overlaps(op_of(ruu, store), low, high))
            return is_complete(store) ? 0 : link_to(ruu, store);
    }
    return 0;
}

bool vector_store_goes_on(struct ruu *ruu, struct ruu_entry *store)
{
    struct vector_op *op = op_of(ruu, store);
    if (++op->lines_done == op->lines)
        return false;
    store->base.address = op->line[op->lines_done].address;
    store->base.written = op->line[op->lines_done].written;
    ruu->core.active = true;
    return true;
}

static void finish_at(struct ruu *ruu, struct ruu_entry *entry, cycle_t done_at)
{
    struct vector_op *op = op_of(ruu, entry);
    op->started = true;
    op->done_at = done_at;
    op->chain_at = op->plan.chains ? ruu->core.now + op->plan.latency : done_at;
    wheel_add(ruu, entry, done_at);
}

/* Takes a pipe until `until`. Idle cycles are not skipped before then. */
static void occupy(struct ruu *ruu, cycle_t *free_at, cycle_t until)
{
    *free_at = until;
    ruu->vector.busy_until = max_u64(ruu->vector.busy_until, until);
}

/* A chained operation cannot finish before its producers have. `n` is its place in flight. */
static cycle_t producers_done_at(const struct ruu *ruu, size_t n, uint32_t registers)
{
    cycle_t done_at = 0;
    while (n-- > 0 && registers) {
        const struct vector_op *older = op_of(ruu, in_flight(ruu, n));
        if (older->plan.writes & registers)
            done_at = max_u64(done_at, older->done_at);
        registers &= ~older->plan.writes;
    }
    return done_at;
}

static void try_arithmetic(struct ruu *ruu, struct ruu_entry *entry, size_t n)
{
    const struct vector_op *op = op_of(ruu, entry);
    cycle_t now = ruu->core.now, *pipe = ruu->vector.free_at;
    entry->base.cause = CAUSE_BUSY_UNITS;
    while (*pipe > now)
        if (++pipe == ruu->vector.free_at + ruu->core.config.vector_pipes)
            return;
    cycle_t last_beat =
        max_u64(now + op->plan.beats - 1, producers_done_at(ruu, n, op->plan.reads));
    uint32_t repeat = ruu->core.config.timing[opcode_info[entry->base.insn.op].unit].repeat;
    occupy(ruu, pipe, last_beat + max_u64(repeat, 1));
    finish_at(ruu, entry, last_beat + op->plan.latency);
    ruu->vector.busy_until = max_u64(ruu->vector.busy_until, op->plan.chains ? op->chain_at : 0);
    vector_observe_start(&ruu->core, &entry->base, STEP_ISSUE);
}

/* The store reads its data from the registers. Commit will write it. */
static void try_store(struct ruu *ruu, struct ruu_entry *store)
{
    store->base.cause = CAUSE_BUSY_UNITS;
    if (ruu->vector.store_free_at > ruu->core.now)
        return;
    occupy(ruu, &ruu->vector.store_free_at, ruu->core.now + op_of(ruu, store)->plan.beats);
    finish_at(ruu, store, ruu->vector.store_free_at);
    vector_observe_start(&ruu->core, &store->base, STEP_ACCESS);
}

static void send_line(struct ruu *ruu, struct ruu_entry *load, struct vector_op *op)
{
    struct core *core = &ruu->core;
    struct access access = vector_access_line(core, &load->base, op->lines_done++, core->now);
    if (op->lines_done == 1)
        op->chain_at = core->now; /* kept here until the last line is sent */
    /* No data can arrive before the datapath has had its beats. */
    cycle_t arrival =
        max_u64(core->now, op->lines_done == op->lines ? op->chain_at + op->plan.beats - 1 : 0) +
        access.latency;
    if (arrival > op->done_at) {
        op->done_at = arrival;
        load->base.cause = blame_access(core, &load->base, access);
    }
}

static void try_load(struct ruu *ruu, struct ruu_entry *load)
{
    struct vector_op *op = op_of(ruu, load);
    struct vector_unit *unit = &ruu->vector;
    cycle_t now = ruu->core.now;
    if (unit->line_sent_at == now || (op->lines_done == 0 && unit->load_free_at > now))
        return;
    if (op->lines_done == 0 && blocking_store(ruu, load))
        return;
    ruu->core.active = true;
    if (!units_take(&ruu->units, POOL_MEMPORT))
        return;
    if (op->lines_done == 0) {
        occupy(ruu, &unit->load_free_at, now + max_u64(op->plan.beats, op->lines));
        vector_observe_start(&ruu->core, &load->base, STEP_ACCESS);
    }
    unit->line_sent_at = now;
    send_line(ruu, load, op);
    if (op->lines_done == op->lines)
        finish_at(ruu, load, op->done_at);
}

/* In order of age, each instruction adds the registers that it has yet to write to two sets, and
 * takes out those that it has written. So the sets stand for the rename table. */
void vector_stage(struct ruu *ruu)
{
    struct core *core = &ruu->core;
    uint32_t unfinished = 0, unchainable = 0;

    vector_forget_committed(core);
    for (size_t n = 0; n < core->vector_count; n++) {
        struct ruu_entry *entry = in_flight(ruu, n);
        const struct vector_op *op = op_of(ruu, entry);
        unsigned flags = entry->base.insn.flags;
        if (op->has_operands && !op->started) {
            if (op->plan.reads & (op->plan.chains ? unchainable : unfinished))
                entry->base.cause = CAUSE_DEPENDENCES;
            else if (flags & INSN_LOAD)
                try_load(ruu, entry);
            else if (flags & INSN_STORE)
                try_store(ruu, entry);
            else
                try_arithmetic(ruu, entry, n);
        }
        unfinished = (unfinished & ~op->plan.writes) |
                     (op->started && op->done_at <= core->now ? 0 : op->plan.writes);
        unchainable = (unchainable & ~op->plan.writes) |
                      (op->started && op->chain_at <= core->now ? 0 : op->plan.writes);
    }
    core->active |= core->now < ruu->vector.busy_until;
}
