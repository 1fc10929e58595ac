/* The general path of issue. It has what the common instructions can do without: units that are not
 * pipelined, shared write ports, and the calls of the other files of this folder. */
#include "core/inorder/issue.h"

#include "core/inorder/fp-queue.h"
#include "core/inorder/predication.h"
#include "core/inorder/serialise.h"
#include "core/inorder/vector.h"

/* What the tests of hazards have found for an instruction that can issue. */
struct issue_placement {
    port_set pipe, could_use;
    cycle_t unit_free_at;
};

bool window_is_full(struct in_order *io)
{
    struct core *core = &io->core;

    catch_up_commits(io);
    if (core->tail - core->head < core->config.ruu_size)
        return false;
    core->window.full++;
    return stall_until(io, core->now + 1, STALL_WINDOW, CAUSE_BUSY_UNITS,
                       entry_at(core, core->head)->pc);
}

bool accesses_fill_window(struct in_order *io, const struct entry *entry)
{
    struct core *core = &io->core;

    catch_up_commits(io);
    if (core->lsq_count < core->config.lsq_size || !(entry->insn.flags & INSN_MEMORY))
        return false;
    core->lsq.full++;
    return stall_until(io, core->now + 1, STALL_WINDOW, CAUSE_BUSY_UNITS, entry->pc);
}

static bool has_operand_hazard(struct in_order *io, const struct entry *entry,
                               const struct issue_rule *rule)
{
    if (rule->flags & RULE_QUEUED)
        return cannot_enter_fp_queue(io, &entry->insn, rule);
    return has_register_hazard(io, &entry->insn, rule) ||
           (entry->insn.unit == CLASS_VECTOR && has_vector_hazard(io, entry));
}

/* False if it has a structural hazard. */
static bool place(struct in_order *io, const struct entry *entry, const struct issue_rule *rule,
                  struct issue_placement *placement)
{
    cycle_t now = io->core.now;

    *placement = (struct issue_placement){.could_use = rule->pipes};
    if (rule->flags & RULE_ALONE && io->group.count > 0)
        return !stall_until(io, now + 1, STALL_PAIRING, CAUSE_BUSY_UNITS, entry->pc);
    if (rule->flags & RULE_WAITS_FOR_LATE && io->late_done_at > now)
        return !stall_until(io, io->late_done_at, STALL_UNIT, CAUSE_BUSY_UNITS, entry->pc);
    if (rule->flags & RULE_CHECKS_UNIT)
        placement->could_use = pipes_with_free_unit(io, rule, &placement->unit_free_at);
    if (placement->unit_free_at > now && !(rule->flags & RULE_QUEUED))
        return !stall_until(io, placement->unit_free_at, STALL_UNIT, CAUSE_BUSY_UNITS, entry->pc);
    placement->pipe = pair_with_group(io, entry, placement->could_use);
    if (rule->flags & RULE_CHECKS_UNIT)
        placement->could_use = placement->pipe; /* it cannot move once it has taken a unit */
    return placement->pipe && !has_memory_hazard(io, entry);
}

static struct duration duration_of(struct in_order *io, const struct insn *insn,
                                   const struct issue_rule *rule)
{
    const struct operation_timing *timing = &io->exec.timing[rule->operation];
    struct source *source = io->core.source;

    if (!timing->by_operands || on_wrong_path(&io->core))
        return (struct duration){timing->latency, timing->repeat};
    return exec_time_operands(&io->exec, insn, source->hart ? source->hart(source) : NULL);
}

static cycle_t start_cycle(struct in_order *io, const struct entry *entry,
                           const struct issue_rule *rule, cycle_t unit_free_at)
{
    if (rule->flags & RULE_QUEUED)
        return pass_fp_queue(io, entry, rule, unit_free_at);
    if (entry->insn.flags & INSN_MEMORY)
        return io->core.now;
    return entry->tag == io->shadow && entry->insn.flags == 0 ? start_in_shadow(io)
                                                              : execution_cycle(io, &entry->insn);
}

static void start_general(struct in_order *io, struct entry *entry, const struct issue_rule *rule,
                          struct issue_placement placement, struct duration duration)
{
    struct core *core = &io->core;
    cycle_t start = start_cycle(io, entry, rule, placement.unit_free_at);

    if (rule->flags & RULE_ALONE)
        stall_until(io, core->now + duration.repeat, STALL_UNIT, CAUSE_BUSY_UNITS, entry->pc);
    if (entry->insn.flags & INSN_MEMORY)
        start_access(io, entry, rule, start + duration.latency, false, core->config.on_chip);
    else
        start_operation(io, entry, rule, start + duration.latency, false);
    if (entry->tag > core->mispredicted) /* the squash would free all that it takes */
        return;
    if (rule->flags & RULE_CHECKS_UNIT)
        io->unit_free_at[log2_u64(placement.pipe)][rule->unit] =
            (rule->flags & RULE_QUEUED ? start : core->now) + duration.repeat;
    if (rule->flags & RULE_WAITS_FOR_LATE && start > core->now)
        io->late_done_at = start + 1;
    if (rule->operation == OPERATION_CSR)
        flush_if_csr_written(io, entry);
    if (rule->flags & RULE_SHARES_WRITE_PORT)
        book_write_port(io, entry, rule, duration.latency);
}

bool issue_general(struct in_order *io, struct entry *entry)
{
    struct core *core = &io->core;
    const struct insn *insn = &entry->insn;
    const struct issue_rule *rule = &io->rule[insn->op];
    bool predicates = is_predicated_branch(core, entry) && !on_wrong_path(core);
    struct issue_placement placement;

    if (has_operand_hazard(io, entry, rule) || (predicates && waits_for_shadow(io, entry)) ||
        !place(io, entry, rule, &placement) || must_serialise(io, entry))
        return false;

    /* These need the registers as they are before it executes. */
    struct duration duration = duration_of(io, insn, rule);
    if (is_data_prefetch(insn) && !on_wrong_path(core))
        lsu_prefetch(&io->lsu, entry, lsu_prefetch_address(&io->lsu, entry));
    if (!enter_pipeline(io, entry, false))
        return false;

    take_pipe(&io->group, placement.pipe, placement.could_use);
    if (insn->unit == CLASS_VECTOR)
        start_vector(io, entry, rule);
    else if (lsu_is_ordered(insn))
        start_ordered(io, entry, rule);
    else
        start_general(io, entry, rule, placement, duration);
    if (predicates && !core->source->redirect)
        apply_predicate(io, entry);
    return true;
}
