#include "core/inorder/serialise.h"

#include "core/inorder/commit.h"
#include "core/inorder/execute.h"

static bool reads_counter(const struct insn *insn)
{
    return opcode_form(insn->op)->immediate == IMM_CSR;
}

/* A trap, an atomic or a fence waits until all before it has committed, and so never executes on a
 * wrong path. A trap into the kernel also waits for the results that are still on their way. */
static bool waits_for_older(struct in_order *io, struct entry *entry)
{
    struct core *core = &io->core;
    const struct insn *insn = &entry->insn;
    bool is_ordered = lsu_is_ordered(insn);

    if (insn->op == OP_NO_CODE ? on_wrong_path(core) : !is_ordered && !(insn->flags & INSN_TRAP))
        return false;
    enum cause cause = is_ordered && core->config.on_chip ? CAUSE_ATOMICS : CAUSE_DEPENDENCES;
    catch_up_commits(io);
    if (core->head != core->tail)
        return stall_until(io, entry_at(core, core->head)->done_at, STALL_SERIALISING, cause,
                           entry->pc);
    if (is_ordered)
        return lsu_must_wait(&io->lsu, entry) &&
               stall_until(io, lsu_next_event(&io->lsu), STALL_SERIALISING, entry->cause,
                           entry->pc);
    cycle_t done_at = insn->op != OP_NO_CODE && reads_counter(insn) ? 0 : last_result_at(io);
    return done_at > core->now && stall_until(io, done_at, STALL_SERIALISING, cause, entry->pc);
}

/* The flags and the rounding mode belong to operations that may still be under way. */
static bool csr_must_wait(struct in_order *io, const struct entry *entry)
{
    const struct core *core = &io->core;
    cycle_t last_issue = entry_at(core, core->tail - 1)->dispatched_at;
    cycle_t until = max_u64(last_result_at(io), last_issue + 1) + io->csr_wait;
    return until > io->core.now &&
           stall_until(io, until, STALL_SERIALISING, CAUSE_DEPENDENCES, entry->pc);
}

bool must_serialise(struct in_order *io, struct entry *entry)
{
    bool is_csr = io->rule[entry->insn.op].operation == OPERATION_CSR;
    return (is_csr && io->csr_wait && csr_must_wait(io, entry)) || waits_for_older(io, entry);
}

/* Nothing follows an atomic until it is done. */
void start_ordered(struct in_order *io, struct entry *entry, const struct issue_rule *rule)
{
    struct core *core = &io->core;

    observe(core, entry, STEP_ISSUE, false);
    cycle_t done_at = core->now + lsu_ordered_latency(&io->lsu, entry);
    record_result(io, entry, rule, done_at, entry->cause, false);
    if (!(entry->insn.flags & INSN_MEMORY))
        return;
    count_access(core, entry);
    entry->done_at = max_u64(entry->done_at, done_at);
    stall_until(io, done_at, STALL_SERIALISING, entry->cause, entry->pc);
    observe(core, entry, STEP_ACCESS, false);
}

void flush_if_csr_written(struct in_order *io, const struct entry *entry)
{
    if (io->csr_flush && insn_writes_csr(&entry->insn))
        stall_until(io, io->core.now + 1 + io->csr_flush, STALL_SERIALISING, CAUSE_FRONT_END,
                    entry->pc);
}
