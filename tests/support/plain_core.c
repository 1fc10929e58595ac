#include "tests/support/plain_core.h"

#include <stdlib.h>
#include <string.h>

#include "core/common/state.h"
#include "util/alloc.h"

enum {
    MOST = 64,
    RING = 4 * MOST,
};

enum state {
    WAITING,
    READY,
    ISSUED,
    DONE,
};

/* An instruction is one operation, or an address add and an access. */
struct operation {
    enum state state;
    cycle_t done_at;
    uint64_t issue_order;
};

struct plain_insn {
    struct insn insn;
    addr_t pc;
    bool no_code;
    struct prediction prediction;
    struct outcome outcome;
    uint64_t producer[OPERANDS];
    cycle_t dispatched_at;
    struct operation half[2];
};

/* Operation 2n is the first half of instruction n, and 2n + 1 the second. */
struct plain {
    struct core *core;
    const struct core_config *config;
    struct source *source;
    struct bpred *bpred;
    struct plain_insn ring[RING];
    uint64_t head, tail, fetched, mispredicted, issues;
    cycle_t last_store_done;
    uint64_t ready[2 * MOST];
    size_t ready_count;
    uint32_t busy[POOL_COUNT][MOST];
    addr_t pc;
    cycle_t stall;
};

static struct plain_insn *at(struct plain *p, uint64_t n)
{
    return &p->ring[n % RING];
}

static bool is_memory(const struct plain_insn *i)
{
    return i->insn.flags & INSN_MEMORY;
}

static bool is_done(const struct plain_insn *i)
{
    return i->half[is_memory(i)].state == DONE;
}

static bool has_operand(struct plain *p, const struct plain_insn *i, unsigned n)
{
    return i->producer[n] < p->head || is_done(at(p, i->producer[n]));
}

static bool has_operands(struct plain *p, uint64_t op)
{
    const struct plain_insn *i = at(p, op / 2);
    if (op % 2)
        return i->half[0].state == DONE && has_operand(p, i, 1);
    return has_operand(p, i, 0) && (is_memory(i) || (has_operand(p, i, 1) && has_operand(p, i, 2)));
}

static void enlist(struct plain *p, uint64_t op)
{
    size_t place = 0;
    if (op % 2 == 0 && !(at(p, op / 2)->insn.flags & INSN_CONTROL))
        while (place < p->ready_count && p->ready[place] < op)
            place++;
    memmove(&p->ready[place + 1], &p->ready[place], (p->ready_count++ - place) * sizeof op);
    p->ready[place] = op;
    at(p, op / 2)->half[op % 2].state = READY;
}

/* Loads are left for wake_loads(). */
static void enlist_if_ready(struct plain *p, uint64_t op)
{
    const struct plain_insn *i = at(p, op / 2);
    if (op % 2 && (!is_memory(i) || reads_memory(&i->insn)))
        return;
    if (i->half[op % 2].state == WAITING && has_operands(p, op))
        enlist(p, op);
}

static uint32_t lsq_count(struct plain *p)
{
    uint32_t count = 0;
    for (uint64_t n = p->head; n < p->tail; n++)
        count += is_memory(at(p, n));
    return count;
}

static bool take_unit(struct plain *p, enum pool_id pool, uint32_t repeat)
{
    for (uint32_t unit = 0; unit < p->config->units[pool]; unit++) {
        if (p->busy[pool][unit] == 0) {
            p->busy[pool][unit] = repeat;
            return true;
        }
    }
    return false;
}

static void train(struct plain *p, const struct plain_insn *i, enum training moment)
{
    if (p->bpred && i->insn.flags & INSN_CONTROL && p->config->training == moment)
        bpred_update(p->bpred, &i->prediction, i->outcome.next_pc);
}

static void commit(struct plain *p)
{
    for (uint32_t slot = 0; slot < p->config->commit_width && p->head < p->tail; slot++) {
        const struct plain_insn *i = at(p, p->head);
        if (!is_done(i))
            return;
        if (i->insn.flags & INSN_STORE) {
            struct hierarchy *h = p->core->hierarchy;
            if (p->last_store_done > p->core->now + h->memory.backlog_max ||
                !take_unit(p, POOL_MEMPORT, 1))
                return;
            p->last_store_done =
                p->core->now + hierarchy_store(h, i->pc, i->outcome.address, p->core->now).latency;
        }
        train(p, i, TRAIN_AT_COMMIT);
        p->core->slip += (p->core->now - i->dispatched_at + 1) * (is_memory(i) ? 2 : 1);
        p->head++;
    }
}

static void release_units(struct plain *p)
{
    for (unsigned pool = 0; pool < POOL_COUNT; pool++)
        for (uint32_t unit = 0; unit < p->config->units[pool]; unit++)
            p->busy[pool][unit] -= p->busy[pool][unit] != 0;
}

static void redirect(struct plain *p, const struct plain_insn *branch)
{
    p->fetched = p->tail;
    p->pc = branch->outcome.next_pc;
    if (p->bpred) {
        bpred_recover(p->bpred, &branch->prediction, p->pc);
        p->stall = p->config->redirect_stall;
    }
}

/* Of the operations due now, the one that issued last; or 0. */
static uint64_t next_due(struct plain *p)
{
    uint64_t found = 0, order = 0;
    for (uint64_t op = 2 * p->head; op < 2 * p->tail; op++) {
        const struct operation *half = &at(p, op / 2)->half[op % 2];
        if (half->state == ISSUED && half->done_at == p->core->now && half->issue_order > order) {
            found = op;
            order = half->issue_order;
        }
    }
    return found;
}

static void writeback(struct plain *p)
{
    for (uint64_t op; (op = next_due(p));) {
        at(p, op / 2)->half[op % 2].state = DONE;
        train(p, at(p, op / 2), TRAIN_AT_WRITEBACK);
        for (uint64_t other = 2 * p->tail - 1; other > op; other--)
            enlist_if_ready(p, other);
    }
    if (p->mispredicted && is_done(at(p, p->mispredicted))) {
        p->tail = p->mispredicted + 1;
        size_t kept = 0;
        for (size_t place = 0; place < p->ready_count; place++)
            if (p->ready[place] / 2 < p->tail)
                p->ready[kept++] = p->ready[place];
        p->ready_count = kept;
        redirect(p, at(p, p->mispredicted));
        p->mispredicted = 0;
        p->source->recover(p->source);
    }
}

static const struct plain_insn *older_store(struct plain *p, uint64_t load)
{
    for (uint64_t n = load - 1; n >= p->head; n--)
        if (at(p, n)->insn.flags & INSN_STORE &&
            at(p, n)->outcome.address == at(p, load)->outcome.address)
            return at(p, n);
    return NULL;
}

static void wake_loads(struct plain *p)
{
    for (uint64_t n = p->head; n < p->tail; n++) {
        const struct plain_insn *i = at(p, n), *store = older_store(p, n);
        if (i->insn.flags & INSN_STORE && i->half[0].state != DONE)
            return;
        if (store && !(reads_memory(&store->insn) ? is_done(store) : has_operand(p, store, 1)))
            continue;
        if (is_memory(i) && i->half[1].state == WAITING && has_operands(p, 2 * n + 1))
            enlist(p, 2 * n + 1);
    }
}

static uint32_t load_latency(struct plain *p, uint64_t n)
{
    addr_t address = at(p, n)->outcome.address;
    if (address == NO_ADDRESS)
        return 1;
    if (older_store(p, n))
        return hierarchy_forward(p->core->hierarchy, address, p->core->now).latency;
    if (p->mispredicted && n > p->mispredicted)
        return hierarchy_squashed_load(p->core->hierarchy, at(p, n)->pc, address, p->core->now)
            .latency;
    return hierarchy_load(p->core->hierarchy, at(p, n)->pc, address, p->core->now).latency;
}

static bool start(struct plain *p, uint64_t op)
{
    struct plain_insn *i = at(p, op / 2);
    if (op % 2 && !reads_memory(&i->insn)) {
        i->half[1].state = DONE;
        return true;
    }
    enum unit_class unit = op % 2 ? CLASS_LOAD : is_memory(i) ? CLASS_INT_ALU : i->insn.unit;
    struct timing timing = p->config->timing[unit];
    if (!take_unit(p, timing.pool, timing.repeat))
        return false;
    uint32_t latency = op % 2 ? load_latency(p, op / 2) : timing.latency;
    i->half[op % 2] = (struct operation){ISSUED, p->core->now + latency, ++p->issues};
    return true;
}

static void issue(struct plain *p)
{
    uint64_t list[COUNT_OF(p->ready)];
    uint32_t issued = 0;

    wake_loads(p);
    size_t count = p->ready_count;
    memcpy(list, p->ready, sizeof list);
    p->ready_count = 0;
    for (size_t place = 0; place < count; place++) {
        if (issued < p->config->issue_width && start(p, list[place]))
            issued++;
        else
            enlist(p, list[place]);
    }
}

static bool exceeds_limits(struct plain *p, const struct insn *insn)
{
    uint32_t unissued = 0, renamed = 0, registers = p->config->rename_registers[insn->rd >= REG_F0];
    for (uint64_t n = p->head; n < p->tail; n++) {
        unsigned rd = at(p, n)->insn.rd;
        unissued += at(p, n)->half[0].state < ISSUED;
        renamed += rd != REG_SINK && (rd >= REG_F0) == (insn->rd >= REG_F0);
    }
    return (p->config->issue_queue && unissued >= p->config->issue_queue) ||
           (registers && insn->rd != REG_SINK && renamed >= registers);
}

static bool may_dispatch(struct plain *p)
{
    const struct plain_insn *i = at(p, p->tail), *last = at(p, p->tail - 1);
    if (p->tail == p->head)
        return true;
    return p->tail - p->head < p->config->ruu_size && lsq_count(p) < p->config->lsq_size &&
           (!(i->insn.flags & INSN_TRAP) || i->no_code) &&
           (p->config->wrong_path || !p->mispredicted) &&
           (!p->config->in_order || has_operands(p, 2 * (p->tail - 1) + is_memory(last))) &&
           !exceeds_limits(p, &i->insn);
}

static void check_branch(struct plain *p, const struct plain_insn *i)
{
    addr_t predicted = i->prediction.next_pc;
    if (!p->mispredicted)
        train(p, i, TRAIN_AT_DISPATCH);
    if (predicted == i->outcome.next_pc)
        return;
    if (!p->bpred || (!(i->insn.flags & INSN_INDIRECT) && predicted != i->pc + 4 &&
                      predicted != i->pc + (uint64_t)(int64_t)i->insn.imm)) {
        redirect(p, i);
    } else if (!p->mispredicted) {
        p->mispredicted = p->tail - 1;
        p->source->speculate(p->source);
    }
}

static void dispatch_one(struct plain *p)
{
    struct plain_insn *i = at(p, p->tail);
    struct mix *mix = &p->core->counters.path[p->mispredicted != 0];
    const uint8_t reg[OPERANDS] = {i->insn.rs1, i->insn.rs2, i->insn.rs3};

    if (!i->no_code)
        i->outcome = p->source->execute(p->source, &i->insn, i->pc);
    i->dispatched_at = p->core->now;
    for (uint64_t n = p->head; n < p->tail; n++)
        for (unsigned operand = 0; operand < OPERANDS; operand++)
            if (at(p, n)->insn.rd == reg[operand])
                i->producer[operand] = n;
    enlist_if_ready(p, 2 * p->tail++);

    mix->insns++;
    mix->loads += (i->insn.flags & INSN_MEMORY) == INSN_LOAD;
    mix->stores += (i->insn.flags & INSN_STORE) != 0;
    if (i->insn.flags & INSN_CONTROL) {
        mix->branches++;
        check_branch(p, i);
    }
}

static void fetch(struct plain *p)
{
    static const struct insn no_op = {.unit = CLASS_INT_ALU, .length = 4, .rd = REG_SINK};
    uint32_t taken = 0;

    for (uint32_t slot = 0; slot < p->config->fetch_width; slot++) {
        if (p->fetched - p->tail == p->config->ifq_size || taken == p->config->fetch_branches)
            return;
        const struct block *block = p->source->block_at(p->source, p->pc);
        uint32_t wait =
            block ? hierarchy_fetch(p->core->hierarchy, p->pc, p->core->now).latency : 0;
        if (wait) {
            p->stall = wait - 1;
            return;
        }
        struct plain_insn *i = at(p, p->fetched++);
        *i = (struct plain_insn){
            .insn = block ? block->insn[0] : no_op, .pc = p->pc, .no_code = !block};
        p->pc = i->prediction.next_pc = i->pc + 4;
        if (i->insn.flags & INSN_CONTROL && p->bpred)
            p->pc = bpred_lookup(p->bpred, i->pc, &i->insn, &i->prediction);
        taken += p->pc != i->pc + 4;
    }
}

static void count_queue(struct occupancy *occupancy, uint64_t count, uint64_t size)
{
    occupancy->sum += count;
    occupancy->full += count == size;
}

static bool run_cycle(struct plain *p, uint64_t count)
{
    commit(p);
    release_units(p);
    writeback(p);
    if (!p->config->late_issue)
        issue(p);
    for (uint32_t n = 0; n < p->config->decode_width && p->tail < p->fetched && may_dispatch(p);
         n++) {
        dispatch_one(p);
        if (p->core->counters.path[0].insns == count)
            return false;
    }
    if (p->config->late_issue)
        issue(p);
    if (p->stall)
        p->stall--;
    else
        fetch(p);
    count_queue(&p->core->ifq, p->fetched - p->tail, p->config->ifq_size);
    count_queue(&p->core->window, p->tail - p->head, p->config->ruu_size);
    count_queue(&p->core->lsq, lsq_count(p), p->config->lsq_size);
    p->core->now++;
    return true;
}

void plain_core_run(struct machine *machine, struct source *source, uint64_t count)
{
    struct plain *p = xcalloc(1, sizeof *p);
    p->core = machine->core;
    p->config = &machine->core->config;
    p->source = source;
    p->bpred = bpred_is_perfect(machine->bpred) ? NULL : machine->bpred;
    p->head = p->tail = p->fetched = 1;
    p->pc = source->resume(source);
    while (run_cycle(p, count))
        continue;
    free(p);
}
