#include "core/cycle.h"

#include <string.h>

#include "core/fetch.h"
#include "core/fivestage/fivestage.h"
#include "core/ruu/commit.h"
#include "core/ruu/dispatch.h"
#include "core/ruu/issue.h"
#include "core/ruu/writeback.h"

static struct age_set age_set_create(struct srams *srams, size_t slots)
{
    size_t words = max_u64(slots / 64, 1);
    return (struct age_set){.word = srams_allocate(srams, words, sizeof(uint64_t)),
                            .word_mask = (uint32_t)(words - 1),
                            .oldest = NO_SEQ};
}

static struct core *allocate_core(struct srams *srams, size_t slots)
{
    size_t alignment = _Alignof(struct core);
    char *memory =
        srams_allocate(srams, 1, sizeof(struct core) + slots * sizeof(struct entry) + alignment);
    return (struct core *)(memory + alignment - (uintptr_t)memory % alignment);
}

static void create_ring(struct core *core, struct srams *srams, size_t slots)
{
    for (size_t slot = 0; slot < slots; slot++)
        core->ring[slot].tag = NO_SEQ;
    core->ring_mask = slots - 1;
    core->head = core->tail = core->fetched = 1;
    core->prediction = srams_allocate(srams, slots, sizeof *core->prediction);
    core->synthetic_ring = srams_allocate(srams, slots, sizeof *core->synthetic_ring);
    core->id = srams_allocate(srams, slots, sizeof *core->id);
}

static void create_queues(struct core *core, struct srams *srams, size_t slots)
{
    /* Between two issue stages, each instruction can join either end of the list. A squash closes
     * the gaps towards the front, and dispatch may then fill the window again. */
    size_t room = 2 * (size_t)core->config.ruu_size + 1;
    uint64_t *arrays = srams_allocate(srams, 4 * room, sizeof *arrays);
    core->ready.first = core->ready.end = core->ready.middle = arrays + room;
    core->ready.spare = arrays + 3 * room;

    size_t chains = power_of_two_above(8 * (uint64_t)core->config.lsq_size + 64);
    core->lsq.last_store = srams_allocate(srams, chains, sizeof(seq_t));
    core->lsq.hash_shift = 64 - log2_u64(chains);
    core->lsq.unaddressed = age_set_create(srams, slots);
    core->lsq.parked = age_set_create(srams, slots);
    core->lsq.buffer = srams_allocate(srams, core->config.store_buffer + 1, sizeof(cycle_t));

    for (unsigned pool = 0; pool < POOL_COUNT; pool++)
        core->ready.backlog[pool] = age_set_create(srams, slots);
}

struct core *core_create(const struct core_config *config, struct srams *srams)
{
    size_t slots = max_u64(32, power_of_two_above(config->ruu_size + config->ifq_size - 1));
    struct core *core = allocate_core(srams, slots);

    core->config = *config;
    core->limited = config->in_order || !config->wrong_path || config->issue_queue ||
                    config->rename_registers[RENAME_INTEGER] ||
                    config->rename_registers[RENAME_FLOATING];
    core->mispredicted = NO_SEQ;
    for (enum five_stage stage = STAGE_ID; stage < STAGE_COUNT; stage++)
        core->latch[stage].bubble = CAUSE_FRONT_END;
    core->mix = &core->counters.path[0];
    create_ring(core, srams, slots);
    create_queues(core, srams, slots);
    units_create(&core->units, config, srams);
    fetch_stop(core);
    return core;
}

static cycle_t sooner(cycle_t best, cycle_t candidate, cycle_t now)
{
    return candidate > now && candidate < best ? candidate : best;
}

/* After a cycle in which nothing happened, nothing can until a timer runs out. */
static cycle_t next_busy_cycle(struct core *core)
{
    cycle_t now = core->now;
    cycle_t next = sooner(NEVER, core->front.resume_at, now);

    next = sooner(next, core->lsq.buffer[core->lsq.buffer_next], now);
    next = sooner(next, core->lsq.held_until, now);
    next = sooner(next, core->units.release_at, now);
    if (core->config.on_chip) {
        next = sooner(next, core->claimed_at, now);
        next = sooner(next, core->lsq.buffer_drained_at, now);
    }
    return wheel_next(core, next);
}

static ALWAYS_INLINE void count_occupancy(struct occupancy *occupancy, uint64_t count,
                                          uint64_t size, cycle_t cycles)
{
    occupancy->sum += count * cycles;
    occupancy->full += (count == size) * cycles;
}

/* Ends this cycle, and any idle ones after it that are just the same. */
static ALWAYS_INLINE void end_cycles(struct core *core, cycle_t cycles, bool plain, bool on_chip)
{
    struct core_counters *counters = &core->counters;
    const struct core_config *config = &core->config;
    uint64_t lost = cycles * config->commit_width - core->committed;

    count_occupancy(&counters->ifq, core->fetched - core->tail, config->ifq_size, cycles);
    count_occupancy(&counters->ruu, core->tail - core->head, config->ruu_size, cycles);
    count_occupancy(&counters->lsq, core->lsq.count, config->lsq_size, cycles);
    if (on_chip && core->source->spinning) {
        counters->slots[CAUSE_SPINNING] += core->committed + lost;
    } else {
        counters->slots[CAUSE_USEFUL] += core->committed;
        counters->slots[core->stall_cause] += lost;
    }
    if (!plain && core->observer)
        report_slots(core, awaited_pc(core), core->stall_cause, lost);
    if (!plain && core->activity)
        activity_end_cycle(core->activity);
    core->now += cycles;
}

/* The stages run from back to front, so that each sees what the one before it did a cycle ago. */
static ALWAYS_INLINE void out_of_order_cycle(struct core *core, bool may_skip, bool plain,
                                             bool on_chip)
{
    bool late_issue = !plain && core->config.late_issue;

    if (plain || !core->paused) {
        core->active = false;
        core->dispatched = 0;
        commit_stage(core, plain, on_chip);
        writeback_stage(core, plain);
        if (!late_issue)
            issue_stage(core, plain);
    }
    if (!plain)
        core->paused = false;
    dispatch_stage(core, plain, on_chip);
    if (unlikely(core->paused))
        return;
    if (late_issue)
        issue_stage(core, plain);
    fetch_stage(core, plain);
    core->stall_cause =
        core->head == core->fetched ? core->front.cause : entry_at(core, core->head)->cause;
    if (likely(core->active) || !may_skip)
        end_cycles(core, 1, plain, on_chip);
    else
        end_cycles(core, next_busy_cycle(core) - core->now, plain, on_chip);
}

static void five_stage_cycle(struct core *core)
{
    if (!core->paused)
        five_stage_advance(core);
    core->paused = false;
    five_stage_decode(core);
    if (core->paused)
        return;
    five_stage_fetch(core);
    end_cycles(core, 1, false, core->config.on_chip);
}

/* Runs a cycle, and with `all` goes on until dispatch pauses. */
static void run_cycles(struct core *core, bool may_skip, bool all)
{
    do {
        if (core->config.five_stage)
            five_stage_cycle(core);
        else
            out_of_order_cycle(core, may_skip, false, core->config.on_chip);
    } while (all && !core->paused);
}

/* Whether the machine and its run use nothing but what most do. */
static bool core_is_plain(const struct core *core)
{
    const struct core_config *config = &core->config;
    const struct timing *alu = &config->timing[CLASS_INT_ALU];
    return core->bpred && !core->observer && !core->activity && !core->limited &&
           !config->five_stage && (config->on_chip || !config->store_buffer) &&
           !config->late_issue && config->training == TRAIN_AT_COMMIT && alu->latency == 1 &&
           alu->repeat == 1;
}

/* A plain cycle cannot resume a paused one, and does not look at the budget. */
static __attribute__((noinline)) void run_plain_cycles(struct core *core)
{
    while (core_budget(core) > core->config.decode_width && !core->paused)
        out_of_order_cycle(core, true, true, false);
}

void core_run(struct core *core)
{
    run_cycles(core, true, false);
    if (core_is_plain(core))
        run_plain_cycles(core);
    if (!core->paused)
        run_cycles(core, true, true);
}

void core_step(struct core *core)
{
    run_cycles(core, false, false);
}

void core_choose_step(struct core *core)
{
    core->plain_steps = core_is_plain(core);
}

void core_step_on_chip(struct core *core)
{
    if (likely(core->plain_steps && !core->paused && core_budget(core) > core->config.decode_width))
        out_of_order_cycle(core, true, true, true);
    else
        run_cycles(core, true, false);
    /* The source has run dry, but the cycle goes on. */
    while (unlikely(core->paused) && core_budget(core))
        run_cycles(core, true, false);
}

void core_sleep_until(struct core *core, cycle_t cycle)
{
    if (cycle <= core->now)
        return;
    core->counters.slots[CAUSE_WAITING] += (cycle - core->now) * core->config.commit_width;
    core->now = cycle;
}

void core_stop(struct core *core)
{
    if (on_wrong_path(core) && core->config.five_stage)
        five_stage_flush(core);
    else if (on_wrong_path(core))
        squash_wrong_path(core);
    fetch_stop(core);
}

void core_drain(struct core *core)
{
    core_stop(core);
    while (core->paused || core->head != core->tail)
        run_cycles(core, true, false);
}

void core_settle(struct core *core)
{
    units_release(&core->units, NEVER);
    memset(core->lsq.buffer, 0, core->config.store_buffer * sizeof(cycle_t));
    core->lsq.buffer_drained_at = core->lsq.held_until = 0;
}
