/* SimpleScalar's out-of-order core as a whole: building one, and running its clock. */
#include <inttypes.h>

#include "core/common/cycle.h"
#include "core/common/window-energy.h"
#include "core/ruu/commit.h"
#include "core/ruu/dispatch.h"
#include "core/ruu/issue.h"
#include "core/ruu/writeback.h"

static struct ruu *ruu_of(const struct core *core)
{
    return MODEL_STATE(struct ruu, core);
}

static void create_queues(struct ruu *ruu, struct srams *srams)
{
    /* Between two issue stages, each instruction can join either end of the list. A squash closes
     * the gaps towards the front, and dispatch may then fill the window again. */
    size_t room = 2 * (size_t)ruu->core.config.ruu_size + 1, slots = ruu->core.ring_mask + 1;
    uint64_t *arrays = srams_allocate(srams, 4 * room, sizeof *arrays);
    ruu->ready.first = ruu->ready.end = ruu->ready.middle = arrays + room;
    ruu->ready.spare = arrays + 3 * room;
    for (unsigned pool = 0; pool < POOL_COUNT; pool++)
        ruu->ready.backlog[pool] = age_set_create(srams, slots);

    size_t chains = power_of_two_above(8 * (uint64_t)ruu->core.config.lsq_size + 64);
    ruu->lsq.last_store = srams_allocate(srams, chains, sizeof(seq_t));
    ruu->lsq.hash_shift = 64 - log2_u64(chains);
    ruu->lsq.unaddressed = age_set_create(srams, slots);
    ruu->lsq.parked = age_set_create(srams, slots);
}

static void init(struct core *core, const struct options *options, struct srams *srams)
{
    (void)options;
    struct ruu *ruu = ruu_of(core);
    const struct core_config *config = &core->config;
    const struct timing *alu = &config->timing[CLASS_INT_ALU];

    ruu->limited = config->in_order || !config->wrong_path || config->issue_queue ||
                   config->rename_registers[RENAME_INTEGER] ||
                   config->rename_registers[RENAME_FLOATING];
    core->plain_config = !ruu->limited && !config->late_issue &&
                         !core->hierarchy->software_prefetch && alu->latency == 1 &&
                         alu->repeat == 1;
    create_queues(ruu, srams);
    units_create(&ruu->units, config, srams);
    vector_unit_create(&ruu->vector, core, &ruu_vector_client, srams);
}

/* After a cycle in which nothing happened, nothing can until a timer runs out. */
static cycle_t next_busy_cycle(struct ruu *ruu)
{
    const struct core *core = &ruu->core;
    cycle_t now = core->now;
    cycle_t next = sooner_timer(NEVER, core->front.resume_at, now);

    next = sooner_timer(next, core->stores.free_at[core->stores.next], now);
    next = sooner_timer(next, core->stores.held_until, now);
    next = sooner_timer(next, ruu->units.release_at, now);
    if (core->config.on_chip) {
        next = sooner_timer(next, core->claimed_at, now);
        next = sooner_timer(next, core->stores.drained_at, now);
    }
    return WHEEL_NEXT(ruu->wheel, now, next);
}

static __attribute__((noinline)) void end_idle_cycles(struct ruu *ruu)
{
    end_cycles(&ruu->core, next_busy_cycle(ruu) - ruu->core.now, false, ruu->core.config.on_chip);
}

/* The stages run from back to front, so that each sees what the one before it did a cycle ago. */
static ALWAYS_INLINE void run_cycle(struct ruu *ruu, bool may_skip, bool plain, bool on_chip)
{
    struct core *core = &ruu->core;
    bool late_issue = !plain && core->config.late_issue;

    if (plain || !core->paused) {
        core->active = false;
        if (!plain)
            ruu->dispatched = 0;
        commit_stage(ruu, plain, on_chip);
        writeback_stage(ruu, plain);
        if (!late_issue)
            issue_stage(ruu, plain);
    }
    if (!plain)
        core->paused = false;
    dispatch_stage(ruu, plain, on_chip);
    if (unlikely(core->paused))
        return;
    if (late_issue)
        issue_stage(ruu, plain);
    fetch_stage(core, plain);
    core->stall_cause =
        core->head == core->fetched ? core->front.cause : entry_at(core, core->head)->cause;
    if (likely(core->active) || core->committed > 0 || !may_skip)
        end_cycles(core, 1, plain, on_chip);
    else
        end_idle_cycles(ruu);
}

/* The general variant. It runs one cycle, and with `all` goes on until dispatch pauses. */
static __attribute__((noinline)) void run_cycles(struct ruu *ruu, bool may_skip, bool all)
{
    do
        run_cycle(ruu, may_skip, false, ruu->core.config.on_chip);
    while (all && !ruu->core.paused);
}

static __attribute__((noinline)) void run_plain_cycles(struct ruu *ruu)
{
    while (may_run_plain_cycle(&ruu->core, ruu->core.config.decode_width))
        run_cycle(ruu, true, true, false);
}

static void run(struct core *core)
{
    run_cycles(ruu_of(core), true, false);
    if (core->plain)
        run_plain_cycles(ruu_of(core));
    if (!core->paused)
        run_cycles(ruu_of(core), true, true);
}

static void step(struct core *core, bool may_skip)
{
    run_cycles(ruu_of(core), may_skip, false);
}

static struct step_result step_on_chip(struct core *core, uint64_t budget)
{
    struct ruu *ruu = ruu_of(core);

    core_set_budget(&ruu->core, budget);
    if (likely(ruu->core.plain && may_run_plain_cycle(&ruu->core, ruu->core.config.decode_width)))
        run_cycle(ruu, true, true, true);
    else
        run_cycles(ruu, true, false);
    return finish_step_on_chip(&ruu->core);
}

static void squash(struct core *core)
{
    squash_wrong_path(ruu_of(core));
}

static void settle(struct core *core)
{
    units_release(&ruu_of(core)->units, NEVER);
    vector_unit_settle(&ruu_of(core)->vector, core);
    ruu_of(core)->line_sent_at = 0;
}

static const struct entry *awaited_producer(const struct core *core, const struct entry *base,
                                            unsigned operand)
{
    const struct ruu_entry *entry = (const struct ruu_entry *)base;
    return entry->waiting & 1u << operand ? &linked(ruu_of(core), entry->producer[operand])->base
                                          : NULL;
}

/* The window holds the values of operands and results, and all of it is searched for a tag. */
static void add_energy_parts(const struct part_owner *owner)
{
    const struct core_config *c = owner->config;
    double waiting = (double)min_u64(c->issue_queue ? c->issue_queue : c->ruu_size, c->ruu_size);
    add_window_parts(owner, (struct window_shape){.queues = 1,
                                                  .queue_entries = waiting,
                                                  .operand_bits = WORD_BITS,
                                                  .result_bits = WORD_BITS});
}

static void describe(FILE *stream, const struct options *options)
{
    /* The narrowest stage bounds the instructions in a cycle. */
    uint64_t width = min_u64(
        min_u64(option_count(options, "decode:width"), option_count(options, "issue:width")),
        option_count(options, "commit:width"));
    fprintf(stream, "%s, %" PRIu64 " wide, window of %" PRIu64,
            option_flag(options, "issue:inorder") ? "in-order" : "out-of-order", width,
            option_count(options, "ruu:size"));
}

static const struct core_model out_of_order = {
    .name = "out-of-order",
    .describe = describe,
    .size = sizeof(struct ruu),
    .init = init,
    .run = run,
    .step = step,
    .step_on_chip = step_on_chip,
    .squash = squash,
    .settle = settle,
    .register_stats = register_queue_stats,
    .add_energy_parts = add_energy_parts,
    .stages.brief = {"IF", "DA", "EX", "WB", "MEM", "WB", "CT"},
    .stages.title = {"fetch", "dispatch", "execute", "write back", "memory", "write back",
                     "commit"},
    .stages.splits_memory = true,
    .producer = awaited_producer,
    .needs_timed_warming = true,
};
PLUGIN(core_model, out_of_order);
