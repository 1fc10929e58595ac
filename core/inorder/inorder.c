/* The in-order core as a whole: building one, and running its clock. */
#include "core/common/cycle.h"
#include "core/inorder/commit.h"
#include "core/inorder/issue.h"

static struct in_order *own(const struct core *core)
{
    return MODEL_STATE(struct in_order, core);
}

static void init(struct core *core, const struct options *options, struct srams *srams)
{
    struct in_order *io = own(core);

    exec_init(&io->exec, options);
    lsu_init(&io->lsu, core, options, srams);
    in_order_read_rules(io, options);
    if (option_flag(options, "inorder:predicate"))
        frontend_start_predication(core);
    io->resolve_at = io->training_due = NEVER;
    core->plain_config = core->config.wrong_path;
}

void catch_up_commits(struct in_order *io)
{
    commit_stage(io, false);
}

/* After a cycle in which nothing happened, nothing can until a timer runs out. */
static cycle_t next_busy_cycle(const struct in_order *io, bool is_lazy)
{
    const struct core *core = &io->core;
    cycle_t next = min_u64(frontend_next_work(core), io->resolve_at);

    if (io->stall.until > core->now)
        next = min_u64(next, io->stall.until);
    if (!is_lazy && core->head != core->tail)
        next = min_u64(next, entry_at(core, core->head)->done_at);
    return next == NEVER || pipeline_is_empty(core) ? core->now + 1 : max_u64(next, core->now + 1);
}

/* In order, every delay shows as an issue slot that is not used, and nothing later can win it back.
 * So the CPI stack counts those slots, and not the slots of commit. */
static ALWAYS_INLINE void account_for_cycles(struct in_order *io, cycle_t cycles,
                                             bool is_wrong_path, bool plain, bool on_chip)
{
    struct core *core = &io->core;
    enum cause cause = is_wrong_path ? CAUSE_MISPREDICTION : io->stall.cause;
    uint64_t useful = core->counters.path[0].insns - io->group.insns_before;
    uint64_t lost = cycles * io->width - useful;

    io->lost_slots[is_wrong_path ? STALL_WRONG_PATH : io->stall.reason] += lost;
    charge_slots(core, CAUSE_USEFUL, useful, true, on_chip);
    charge_slots(core, cause, lost, true, on_chip);
    /* Observers are told of the producer, which may already have committed. */
    if (!plain && core->observer_count)
        report_slots(core, io->stall.pc, cause, lost);
    count_occupancy(&core->ifq, core->fetched - core->tail, core->config.ifq_size, cycles);
    if (!plain && core->activity)
        activity_end_cycles(core->activity, cycles);
    if (!plain && core->observer_count)
        report_end_of_cycle(core);
    core->now += cycles;
}

/* The stages run from back to front, so that each sees what the one before it did a cycle ago. */
static ALWAYS_INLINE void run_cycle(struct in_order *io, bool may_skip, bool plain, bool on_chip)
{
    struct core *core = &io->core;

    bool is_lazy =
        plain && !on_chip; /* about commit; a chip asks after each cycle if it is empty */

    if (plain || !core->paused) {
        core->active = false;
        io->group.count = io->group.taken = 0;
        io->group.insns_before = core->counters.path[0].insns;
        if (!is_lazy || io->training_due <= core->now)
            commit_stage(io, plain);
    }
    core->paused = false;
    issue_stage(io, plain, on_chip);
    if (unlikely(core->paused))
        return;

    bool is_wrong_path = on_wrong_path(core);
    if (unlikely(io->resolve_at <= core->now)) {
        squash_wrong_path(io);
        core->active = true;
    }
    frontend_cycle(core, plain);
    if (likely(core->active | (io->group.count > 0)) || !may_skip)
        account_for_cycles(io, 1, is_wrong_path, plain, on_chip);
    else
        account_for_cycles(io, next_busy_cycle(io, is_lazy) - core->now, is_wrong_path, plain,
                           on_chip);
}

/* The general variant. It runs one cycle, and with `all` goes on until issue pauses. */
static __attribute__((noinline)) void run_cycles(struct in_order *io, bool may_skip, bool all)
{
    do
        run_cycle(io, may_skip, false, io->core.config.on_chip);
    while (all && !io->core.paused);
}

static __attribute__((noinline)) void run_plain_cycles(struct in_order *io)
{
    while (may_run_plain_cycle(&io->core, io->width))
        run_cycle(io, true, true, false);
}

static void run(struct core *core)
{
    struct in_order *io = own(core);

    run_cycles(io, true, false);
    if (core->plain)
        run_plain_cycles(io);
    if (!core->paused)
        run_cycles(io, true, true);
}

static void step(struct core *core, bool may_skip)
{
    run_cycles(own(core), may_skip, false);
}

static struct step_result step_on_chip(struct core *core, uint64_t budget)
{
    core_set_budget(core, budget);
    if (likely(core->plain && may_run_plain_cycle(core, own(core)->width)))
        run_cycle(own(core), true, true, true);
    else
        run_cycles(own(core), true, false);
    return finish_step_on_chip(core);
}

static void squash(struct core *core)
{
    squash_wrong_path(own(core));
}

static void settle(struct core *core)
{
    struct in_order *io = own(core);

    memset(io->reg, 0, sizeof io->reg);
    memset(io->unit_free_at, 0, sizeof io->unit_free_at);
    io->vector = (struct vector_scoreboard){0};
    io->fp_queue = (struct fp_queue){.size = io->fp_queue.size};
    for (size_t i = 0; i < io->write_port_count; i++)
        io->write_port[i].count = 0;
    memset(io->exec.last_divide, 0, sizeof io->exec.last_divide);
    io->stall.until = io->late_done_at = io->shadow = 0;
    lsu_settle(&io->lsu);
}

static const struct core_model in_order = {
    .name = "in-order",
    .options = IN_ORDER_OPTIONS,
    .ignores = in_order_ignores,
    .configure = in_order_configure,
    .describe = in_order_describe,
    .size = sizeof(struct in_order),
    .decoupled_front_end = true,
    .init = init,
    .run = run,
    .step = step,
    .step_on_chip = step_on_chip,
    .squash = squash,
    .settle = settle,
    .register_stats = in_order_register_stats,
    .add_energy_parts = in_order_add_energy_parts,
    .stages.brief = {"IF", [STEP_ISSUE] = "EX", [STEP_COMMIT] = "CT"},
    .stages.title = {"fetch", [STEP_ISSUE] = "execute", [STEP_COMMIT] = "commit"},
    .needs_timed_warming = true,
};
PLUGIN(core_model, in_order);
