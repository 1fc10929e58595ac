/* Two iterations are tried on a copy of the registers. If they move the registers alike, and only
 * additions and branches see values that differ between them, then every iteration does the same.
 */
#include "sim/smp/spin/spin-iterations.h"

#include "isa/execute.h"
#include "isa/opcode.h"

/* Every kind of overflow, signed or not and of either width, is at a multiple of this. */
static const uint64_t WRAP = UINT64_C(1) << 31;

struct traced_insn {
    const struct insn *insn;
    uint64_t operand[3], result;
};

struct traced_iteration {
    struct traced_insn step[SPIN_LOOP_MAX];
    unsigned length;
};

struct trial_run {
    const struct address_space *space;
    struct blocks *blocks;
    struct code_kinds *kinds;
    struct hart hart;
};

static bool read_polled(const struct memory *memory, struct polled polled, uint64_t *value)
{
    *value = 0;
    if (!memory_allows(memory, polled.address, polled.size, PAGE_READ))
        return false;
    memcpy(value, memory_host(memory, polled.address), polled.size);
    return true;
}

static bool is_unchanged(const struct memory *memory, struct polled polled)
{
    uint64_t value;
    return read_polled(memory, polled, &value) && value == polled.value;
}

/* A store may write only what is there already, as a test-and-set of a held lock does. */
static bool try_access(struct trial_run *trial, const struct insn *insn,
                       struct spin_iterations *iterations)
{
    const struct memory *memory = trial->space->memory;
    struct polled *polled = &iterations->polled[iterations->polled_count++];
    *polled = (struct polled){insn_address(insn, &trial->hart), 0, insn_access_size(insn)};
    if (is_store_conditional(insn) || !read_polled(memory, *polled, &polled->value) ||
        insn_execute(insn, &trial->hart, memory) != TRAP_NONE)
        return false;
    if (is_unchanged(memory, *polled))
        return true;
    memcpy(memory_host(memory, polled->address), &polled->value, polled->size);
    return false;
}

static bool try_insn(struct trial_run *trial, const struct insn *insn,
                     struct traced_iteration *iteration, struct spin_iterations *iterations)
{
    const uint64_t *reg = trial->hart.reg;
    struct traced_insn *step = &iteration->step[iteration->length++];
    *step = (struct traced_insn){.insn = insn,
                                 .operand = {reg[insn->rs1], reg[insn->rs2], reg[insn->rs3]}};
    bool done = insn->flags & INSN_MEMORY
                    ? try_access(trial, insn, iterations)
                    : insn_execute(insn, &trial->hart, trial->space->memory) == TRAP_NONE;
    step->result = reg[insn->rd];
    return done;
}

static bool try_iteration(struct trial_run *trial, struct traced_iteration *iteration,
                          struct spin_iterations *iterations)
{
    addr_t start = trial->hart.pc;
    iteration->length = iterations->polled_count = 0;
    for (;;) {
        const struct block *block = blocks_find(trial->blocks, trial->hart.pc);
        if (!block || block->watched ||
            code_kind_of(trial->kinds, trial->space, block->last_pc) != CODE_SPIN_LOOP)
            return false;
        for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
            if (iteration->length == SPIN_LOOP_MAX || !spin_may_hold(insn) ||
                !try_insn(trial, insn, iteration, iterations))
                return false;
            if (trial->hart.pc == start)
                return true;
        }
    }
}

static uint64_t magnitude(uint64_t value)
{
    return (int64_t)value < 0 ? -value : value;
}

/* `first` and `second` are a value in the first two iterations. */
static uint64_t iterations_until_wrap(uint64_t first, uint64_t second)
{
    uint64_t step = second - first;
    if (step == 0)
        return UINT64_MAX;
    return ((int64_t)step < 0 ? first % WRAP : WRAP - 1 - first % WRAP) / magnitude(step);
}

/* The outcome of a branch can change only when an operand wraps, or when the two meet. */
static uint64_t iterations_until_branch_changes(const uint64_t first[2], const uint64_t second[2])
{
    uint64_t iterations = min_u64(iterations_until_wrap(first[0], second[0]),
                                  iterations_until_wrap(first[1], second[1]));
    uint64_t gap = first[1] - first[0], closing = gap - (second[1] - second[0]);
    return spin_operands_approach(first, second)
               ? min_u64(iterations, magnitude(gap) / magnitude(closing))
               : iterations;
}

static void bound_iterations(struct spin_iterations *iterations, const struct traced_insn *first,
                             const struct traced_insn *second)
{
    bool varies = memcmp(first->operand, second->operand, sizeof first->operand) != 0;
    uint64_t most = 0;
    if (first->insn == second->insn && !varies) {
        most = UINT64_MAX;
    } else if (first->insn == second->insn && first->insn->flags & INSN_CONDITIONAL) {
        most = iterations_until_branch_changes(first->operand, second->operand);
        iterations->endless = false;
    } else if (first->insn == second->insn && spin_counts_with(first->insn)) {
        most = iterations_until_wrap(first->result, second->result);
    }
    iterations->left = min_u64(iterations->left, most);
}

bool iterations_find(struct spin_iterations *iterations, const struct hart *hart,
                     const struct address_space *space, struct blocks *blocks,
                     struct code_kinds *kinds)
{
    struct trial_run trial = {space, blocks, kinds, *hart};
    struct traced_iteration first, second;
    if (!try_iteration(&trial, &first, iterations))
        return false;
    const struct hart between = trial.hart;
    if (!try_iteration(&trial, &second, iterations) || first.length != second.length ||
        trial.hart.fflags != hart->fflags || trial.hart.frm != hart->frm)
        return false;

    iterations->counter_count = 0;
    for (unsigned reg = 0; reg < REG_SINK; reg++) {
        uint64_t step = between.reg[reg] - hart->reg[reg];
        if (trial.hart.reg[reg] - between.reg[reg] != step)
            return false;
        if (step != 0)
            iterations->counter[iterations->counter_count++] =
                (struct iteration_counter){reg, step};
    }
    iterations->left = UINT64_MAX;
    iterations->length = first.length;
    iterations->endless = true;
    iterations->code_epoch = space->memory->code_epoch;
    for (unsigned i = 0; i < first.length; i++)
        bound_iterations(iterations, &first.step[i], &second.step[i]);
    return iterations->left > 0;
}

bool iterations_still_valid(const struct spin_iterations *iterations, const struct memory *memory)
{
    for (unsigned i = 0; i < iterations->polled_count; i++)
        if (!is_unchanged(memory, iterations->polled[i]))
            return false;
    return iterations->code_epoch == memory->code_epoch;
}

void iterations_skip(struct spin_iterations *iterations, struct hart *hart, uint64_t count)
{
    for (unsigned i = 0; i < iterations->counter_count; i++)
        hart_set(hart, iterations->counter[i].reg,
                 hart->reg[iterations->counter[i].reg] + count * iterations->counter[i].step);
    iterations->left -= count;
}
