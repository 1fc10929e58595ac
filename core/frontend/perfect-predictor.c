/* The oracle behind -bpred perfect. Instructions are executed at dispatch, long after they are
 * predicted, so the oracle runs ahead as a wrong path does: on a copy of the registers, and leaving
 * no trace.
 *
 * It cannot foresee what a system call returns, or what another core stores. Where it is wrong for
 * that reason, dispatch redirects fetch with no stall. */
#include "core/frontend/state.h"

enum {
    ORACLE_INSNS = 1024 /* the furthest that it looks past the branch */
};

static addr_t try_insn(struct source *source, const struct insn *insn, addr_t pc)
{
    return insn->flags & INSN_TRAP ? pc + insn->length : source->execute(source, insn, pc).next_pc;
}

static void look_further(struct oracle *oracle, struct source *source, addr_t pc)
{
    for (unsigned insns = 0; insns < ORACLE_INSNS && oracle->count < ORACLE_BRANCHES;) {
        const struct block *block = pc & 1 ? NULL : source->block_at(source, pc);
        if (!block)
            return;
        for (unsigned i = 0; i < block->count; i++)
            pc = try_insn(source, &block->insn[i], pc);
        if (block->insn[block->count - 1].flags & INSN_CONTROL)
            oracle->next_pc[oracle->count++] = pc;
        insns += block->count;
    }
}

static void run_ahead(struct core *core, seq_t branch)
{
    struct oracle *oracle = &core->frontend->oracle;
    struct source *source = core->source;
    addr_t pc = NO_ADDRESS;

    source->speculate(source);
    for (seq_t seq = core->tail; seq <= branch; seq++)
        pc = try_insn(source, &entry_at(core, seq)->insn, entry_at(core, seq)->pc);
    oracle->next_pc[0] = pc;
    oracle->used = 0;
    oracle->count = 1;
    look_further(oracle, source, pc);
    source->recover(source);
}

addr_t oracle_next_pc(struct core *core, seq_t branch)
{
    struct oracle *oracle = &core->frontend->oracle;
    if (oracle->used == oracle->count)
        run_ahead(core, branch);
    return oracle->next_pc[oracle->used++];
}
