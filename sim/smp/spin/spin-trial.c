/* Recognises busy waits by their effect, whatever their shape.
 *
 * A *trial* runs a thread ahead on a copy of its registers and a speculative memory, while the
 * other threads and the clock stand still. The thread is waiting if it settles into a cycle that
 * would then go on for ever: each period takes the same path and reads the same addresses, and no
 * value changes but for counters, none of which nears a limit. The cycle may make any calls, keep
 * its counters in memory, yield, and read the clock. */
#include <stdlib.h>

#include "isa/execute.h"
#include "isa/opcode.h"
#include "isa/spec-memory.h"
#include "os/clock.h"
#include "os/syscall/syscall.h"
#include "sim/smp/spin/spin.h"
#include "util/alloc.h"

enum {
    TRIAL_LENGTH = 2048, /* instructions */
    PERIODS = 3,         /* the fewest that show a counter's step to be constant */
    PERIOD_MAX = TRIAL_LENGTH / (PERIODS + 1),
    RESULT = 3, /* an instruction's values are its three operands, and then this */
    RD_SHIFT = 7,
};

struct trial_step {
    const struct insn *insn;
    addr_t last_pc; /* of its block */
    uint64_t value[RESULT + 1];
};

struct trial {
    const struct address_space *space;
    struct spec_memory *memory;
    struct hart hart;
    unsigned length;
    struct trial_step step[TRIAL_LENGTH + BLOCK_MAX];
};

/* Running ahead */

static bool store_time(struct trial *trial, addr_t address, uint64_t time, uint64_t resolution)
{
    if (!memory_allows(trial->space->memory, address, 2 * sizeof time, PAGE_READ))
        return false;
    spec_memory_store(trial->memory, address, sizeof time, time / NANOSECONDS);
    spec_memory_store(trial->memory, address + sizeof time, sizeof time,
                      time % NANOSECONDS / resolution);
    return true;
}

/* False for any system call that a busy wait would not make. */
static bool emulate_call(struct trial *trial)
{
    const struct process *process = trial->space->process;
    uint64_t *reg = trial->hart.reg, first = reg[REG_A0];
    struct clock clock;
    reg[REG_A0] = 0;
    if (reg[REG_A7] == SYSCALL_gettimeofday)
        return store_time(trial, first, CLOCK_EPOCH + clock_now(process), 1000);
    if (reg[REG_A7] == SYSCALL_clock_gettime && clock_find(process, first, &clock))
        return store_time(
            trial, reg[REG_A0 + 1],
            clock_read(process, clock.counts) + (clock.is_realtime_clock ? CLOCK_EPOCH : 0), 1);
    return reg[REG_A7] == SYSCALL_sched_yield;
}

static bool execute(struct trial *trial, const struct insn *insn)
{
    if (insn->unit == CLASS_VECTOR)
        return false;
    enum trap trap = insn_execute_speculative(insn, &trial->hart, trial->memory);
    if (trap == TRAP_NONE)
        return true;
    trial->hart.pc += insn->length;
    if (trap == TRAP_COUNTER)
        trial->hart.reg[(insn->word >> RD_SHIFT) % REG_F0 ?: REG_SINK] =
            clock_now(trial->space->process);
    return trap == TRAP_COUNTER || (trap == TRAP_ECALL && emulate_call(trial));
}

static bool run_ahead(struct trial *trial, struct blocks *blocks)
{
    const uint64_t *reg = trial->hart.reg;
    while (trial->length < TRIAL_LENGTH) {
        const struct block *block = blocks_find(blocks, trial->hart.pc);
        if (!block)
            return false;
        for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
            struct trial_step *step = &trial->step[trial->length++];
            *step = (struct trial_step){
                insn, block->last_pc, {reg[insn->rs1], reg[insn->rs2], reg[insn->rs3]}};
            if (!execute(trial, insn))
                return false;
            step->value[RESULT] = insn->rd == REG_SINK ? 0 : reg[insn->rd];
        }
    }
    return true;
}

/* Judging */

/* The shortest period of the path, once it has had a quarter of the trial to settle; or 0. */
static unsigned find_period(const struct trial *trial)
{
    for (unsigned period = 1; period <= PERIOD_MAX; period++) {
        unsigned i = trial->length - 1;
        while (i >= PERIOD_MAX + period && trial->step[i].insn == trial->step[i - period].insn)
            i--;
        if (i < PERIOD_MAX + period)
            return period;
    }
    return 0;
}

/* What the instructions of a period do. */
struct period_effects {
    bool polls;         /* it reads memory or the clock */
    bool computes;      /* a value changes that is not a counter */
    bool nears_a_limit; /* a branch compares a counter with something that it approaches */
    bool stores_counter;
    unsigned atomics;
};

/* A counter is also masked or divided, as in `if (++tries % 1024 == 0) yield();`. */
static bool may_take_counter(const struct insn *insn)
{
    return spin_counts_with(insn) || insn->op == OP_ANDI || insn->op == OP_AND ||
           insn->op == OP_REM || insn->op == OP_REMW || insn->op == OP_REMU || insn->op == OP_REMUW;
}

static void judge_step(struct period_effects *effects, const struct trial_step *last,
                       unsigned period)
{
    const struct insn *insn = last->insn;
    const uint64_t *now = last->value, *before = (last - period)->value;
    const uint64_t *first = (last - 2 * period)->value;
    for (unsigned i = 0; i <= RESULT; i++)
        effects->computes |= now[i] - before[i] != before[i] - first[i];
    effects->polls |= insn->flags & (INSN_LOAD | INSN_TRAP);
    effects->atomics += spin_writes_atomically(insn);
    if (memcmp(now, before, RESULT * sizeof *now) == 0)
        return;
    if (insn->flags & INSN_CONDITIONAL) {
        effects->nears_a_limit |= spin_operands_approach(before, now);
    } else if (insn->flags & INSN_STORE) {
        effects->stores_counter = true;
        effects->computes |= now[0] != before[0] || spin_writes_atomically(insn);
    } else {
        effects->computes |= !may_take_counter(insn);
    }
}

static enum trial_verdict judge(const struct trial *trial, unsigned period)
{
    struct period_effects effects = {0};
    for (unsigned i = trial->length - period; i < trial->length; i++)
        judge_step(&effects, &trial->step[i], period);
    /* With two atomics it may be updating a total under a lock. */
    if (effects.computes || (effects.stores_counter && effects.atomics > 1))
        return TRIAL_WORKS;
    if (effects.nears_a_limit)
        return effects.polls ? TRIAL_UNDECIDED : TRIAL_WORKS;
    return effects.polls ? TRIAL_WAITS : TRIAL_UNDECIDED;
}

struct trial_result spin_trial(struct code_kinds *kinds, const struct address_space *space,
                               struct blocks *blocks, const struct hart *hart)
{
    AUTO_FREE struct trial *trial = xrealloc(NULL, 1, sizeof *trial);
    trial->space = space;
    trial->memory = spec_memory_create(space->memory);
    trial->hart = *hart;
    trial->length = 0;
    unsigned period = run_ahead(trial, blocks) ? find_period(trial) : 0;
    spec_memory_destroy(trial->memory);

    struct trial_result result = {.verdict = period > 0 ? judge(trial, period) : TRIAL_UNDECIDED};
    if (result.verdict == TRIAL_UNDECIDED)
        return result;
    for (unsigned i = trial->length - period; i < trial->length; i++) {
        addr_t last_pc = trial->step[i].last_pc;
        bool was_work = code_is_work(kinds, space, last_pc);
        code_kinds_learn(kinds, last_pc, result.verdict == TRIAL_WAITS);
        bool is_work = code_is_work(kinds, space, last_pc);
        result.reclassified |= is_work != was_work;
        result.waits_in_work |= is_work && result.verdict == TRIAL_WAITS;
    }
    return result;
}
