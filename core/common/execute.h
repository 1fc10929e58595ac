/* Executing the instruction at the front of the fetch queue, as every model does at dispatch. That
 * gives the simulator the instruction's address and next PC long before the machine would have
 * them. */
#ifndef CORE_COMMON_EXECUTE_H
#define CORE_COMMON_EXECUTE_H

#include "core/common/fetch.h"
#include "core/common/vector-work.h"

/* False if the source must do it, and nothing has then changed. It never sets a redirect. */
static ALWAYS_INLINE bool execute_directly(struct core *core, const struct entry *entry,
                                           struct outcome *outcome)
{
    const struct insn *insn = &entry->insn;
    struct direct_execution *direct = &core->source->direct;
    if (unlikely(insn->flags & INSN_TRAP) || unlikely(insn->unit == CLASS_VECTOR) ||
        unlikely(direct->allowed == 0))
        return false;
    direct->allowed--;
    direct->hart->pc = entry->pc; /* a wrong path follows the predictor, not its own branches */
    struct execution done =
        insn_handlers[insn->op](insn, direct->hart, direct->memory, direct->spec_memory);
    if (unlikely(done.trap != TRAP_NONE))
        return false;
    *outcome = (struct outcome){direct->hart->pc, done.address};
    ++*direct->completed;
    core->mix->insns++;
    return true;
}

static ALWAYS_INLINE bool execute_by_source(struct core *core, struct entry *entry,
                                            struct outcome *outcome)
{
    if (unlikely(entry->insn.flags & INSN_TRAP)) {
        if (entry->insn.op == OP_NO_CODE) {
            *outcome = (struct outcome){NO_ADDRESS, NO_ADDRESS};
            core->mix->insns += on_wrong_path(core);
            return on_wrong_path(core);
        }
        if (entry->insn.op == OP_ECALL)
            hierarchy_system_call(core->hierarchy);
        *outcome = insn_manages_block(&entry->insn)
                       ? execute_block_management(core, entry)
                       : core->source->execute(core->source, &entry->insn, entry->pc);
    } else if (unlikely(entry->insn.unit == CLASS_VECTOR)) {
        *outcome = execute_vector(core, entry);
    } else {
        *outcome = core->source->execute(core->source, &entry->insn, entry->pc);
    }
    if (unlikely(core->source->redirect == REDIRECT_INSTEAD)) {
        core->invalid_loads += (entry->insn.flags & INSN_MEMORY) == INSN_LOAD;
        return false;
    }
    core->mix->insns++;
    return true;
}

/* False if the instruction did not complete; the caller must then call follow_redirect(). */
static ALWAYS_INLINE bool execute_entry(struct core *core, struct entry *entry,
                                        struct outcome *outcome)
{
    return execute_directly(core, entry, outcome) || execute_by_source(core, entry, outcome);
}

/* An atomic counts as a store. */
static inline void count_reference(struct core *core, const struct insn *insn)
{
    if (insn->flags & INSN_STORE)
        core->mix->stores++;
    else
        core->mix->loads++;
}

/* The correct path has moved, or ended, and what has been fetched is of no use. */
static inline void follow_redirect(struct core *core)
{
    core->source->redirect = REDIRECT_NONE;
    fetch_restart(core, core->config.redirect_stall);
    core->paused = fetch_is_stopped(core);
}

static inline void enter_wrong_path(struct core *core, seq_t branch)
{
    core->mispredicted = branch;
    core->mix = &core->counters.path[1];
    core->source->speculate(core->source);
}

static inline void leave_wrong_path(struct core *core)
{
    while (core->vector_count > 0 && vector_seq(core, core->vector_count - 1) > core->mispredicted)
        core->vector_count--;
    core->mispredicted = NO_SEQ;
    core->mix = &core->counters.path[0];
    core->source->recover(core->source);
}

enum prediction_result {
    PREDICTED,
    MISFETCHED,   /* decoding shows it: a direct branch, predicted taken to the wrong place */
    MISPREDICTED, /* only executing shows it */
};

/* With a perfect predictor fetch goes straight on, and every taken branch is a misfetch. */
static ALWAYS_INLINE enum prediction_result
prediction_result_of(const struct core *core, const struct entry *branch, bool plain)
{
    size_t slot = slot_of(core, branch);
    if (!plain && core->synthetic) {
        const struct synthetic_insn *synthetic = &core->synthetic[slot];
        return synthetic->mispredicted ? MISPREDICTED
               : synthetic->misfetched ? MISFETCHED
                                       : PREDICTED;
    }
    const struct insn *insn = &branch->insn;
    addr_t predicted = core->prediction[slot].next_pc;
    if (likely(predicted == branch->next_pc))
        return PREDICTED;
    bool wrong_target = !(insn->flags & INSN_INDIRECT) && predicted != branch->pc + insn->length &&
                        predicted != branch->pc + (uint64_t)(int64_t)insn->imm;
    return wrong_target || !core->bpred ? MISFETCHED : MISPREDICTED;
}

static inline bool predicts_perfectly(const struct core *core)
{
    return !core->machine_bpred;
}

#endif
