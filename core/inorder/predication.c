#include "core/inorder/predication.h"

#include "core/inorder/commit.h"
#include "core/inorder/pipes.h"
#include "core/inorder/scoreboard.h"

bool waits_for_shadow(struct in_order *io, const struct entry *branch)
{
    const struct core *core = &io->core;
    cycle_t next = core->now + 1;

    if (core->tail + 1 == core->fetched)
        return stall_until(io, next, STALL_FRONT_END, frontend_cause(core), core->front.pc);
    catch_up_commits(io);
    if (core->tail + 2 - core->head > core->config.ruu_size)
        return stall_until(io, next, STALL_WINDOW, CAUSE_BUSY_UNITS, branch->pc);
    return io->group.count > 0 && io->group.count + 2 > io->width &&
           stall_until(io, next, STALL_PAIRING, CAUSE_BUSY_UNITS, branch->pc);
}

/* The shadow of a taken branch is not executed, but it takes its issue slot all the same. On a core
 * that is one wide, that is the next cycle's. */
static void annul(struct in_order *io, struct entry *shadow)
{
    struct core *core = &io->core;
    const struct issue_rule *rule = &io->rule[shadow->insn.op];
    cycle_t old_value_at = io->reg[shadow->insn.rd].at[READ_EARLY];

    observe(core, shadow, STEP_SQUASH, false);
    shadow->tag = NO_SEQ;
    shadow->dispatched_at = shadow->done_at = core->now;
    core->tail++;
    record_result(io, shadow, rule, max_u64(start_in_shadow(io) + rule->latency, old_value_at),
                  CAUSE_DEPENDENCES, false);
    if (io->width > 1)
        take_pipe(&io->group, find_pipe(&io->group, rule->pipes), 0);
    stall_until(io, core->now + (io->width > 1 ? 0 : 2), STALL_PAIRING, CAUSE_BUSY_UNITS,
                shadow->pc);
}

void apply_predicate(struct in_order *io, const struct entry *branch)
{
    struct core *core = &io->core;
    struct entry *shadow = entry_at(core, core->tail);

    io->predicated_branches++;
    io->shadow = core->tail;
    if (branch->next_pc == shadow->pc)
        return;
    /* A live point may know the branch from its warm-up, and yet lack the code of the shadow. */
    if (shadow->insn.flags == 0 && branch->next_pc == shadow->pc + shadow->insn.length)
        annul(io, shadow);
    else
        fetch_redirect(core, branch, 0, CAUSE_FRONT_END);
}
