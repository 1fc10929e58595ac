#include "core/machine.h"

#include <stdlib.h>
#include <string.h>

#include "core/cycle.h"
#include "core/fetch.h"
#include "core/observer-list.h"
#include "power/energy.h"
#include "util/alloc.h"
#include "warm/warm.h"

enum {
    REFILL_CYCLES = 4 /* from fetching an instruction to committing it, at the least */
};

struct machine *machine_create(const struct options *options, uint64_t seed)
{
    return machine_create_on_chip(options, seed, NULL);
}

struct machine *machine_create_on_chip(const struct options *options, uint64_t seed,
                                       struct port *port)
{
    struct core_config config = core_config_read(options);
    config.on_chip = port != NULL;
    config.atomic_latency = port ? (uint32_t)option_count(options, "atomic:lat") : 0;

    struct machine *machine = xcalloc(1, sizeof *machine);
    struct stats *stats = machine->stats = stats_create();
    struct srams *srams = machine->srams = srams_create();

    machine->bpred = bpred_create(options, srams, config.redirect_stall + REFILL_CYCLES);
    machine->hierarchy = hierarchy_create_private(options, srams, seed, port);
    machine->core = core_create(&config, srams);
    machine->core->hierarchy = machine->hierarchy;
    machine->observer_list = srams_allocate(srams, 1, sizeof *machine->observer_list);
    machine->warmer = srams_allocate(srams, 1, sizeof *machine->warmer);
    machine->warmer->hierarchy = machine->hierarchy;
    machine->warmer->bpred = bpred_is_perfect(machine->bpred) ? NULL : machine->bpred;

    core_register_stats(machine->core, stats);
    bpred_register_stats(machine->bpred, stats);
    hierarchy_register_stats(machine->hierarchy, stats);
    core_register_late_stats(machine->core, stats);
    srams_register_stats(srams, stats);
    energy_attach(machine, options);
    return machine;
}

void machine_destroy(struct machine *machine)
{
    if (!machine)
        return;
    stats_destroy(machine->stats);
    srams_destroy(machine->srams);
    free(machine);
}

struct trace_sink machine_warmer(struct machine *machine)
{
    return warmer_sink(machine->warmer);
}

static struct core *attach(struct machine *machine, struct source *source, uint64_t budget)
{
    struct core *core = machine->core;

    core->source = source;
    core->goal = core->counters.path[0].insns + budget; /* it may wrap round, as may the budget */
    core->synthetic = source->synthetic_at ? core->synthetic_ring : NULL;
    core->bpred = core->synthetic ? NULL : machine->warmer->bpred;
    core->perfect = !machine->warmer->bpred;
    fetch_forget(core);
    return core;
}

void machine_attach(struct machine *machine, struct source *source)
{
    attach(machine, source, UINT64_MAX);
}

/* False if the source has nothing to run. */
static bool start_fetching(struct core *core)
{
    if (fetch_is_stopped(core))
        fetch_restart(core, 0);
    return !fetch_is_stopped(core);
}

uint64_t machine_run(struct machine *machine, struct source *source, uint64_t count)
{
    struct core *core = attach(machine, source, count);

    if (count && start_fetching(core))
        core_run(core);
    return count - core_budget(core);
}

bool machine_step(struct machine *machine, struct source *source, uint64_t *budget)
{
    struct core *core = attach(machine, source, *budget);
    cycle_t cycle = core->now;

    if (*budget)
        start_fetching(core);
    while (core_budget(core) && core->now == cycle)
        core_step(core);
    *budget = core_budget(core);
    return core->now != cycle;
}

cycle_t machine_now(const struct machine *machine)
{
    return machine->core->now;
}

void machine_observe(struct machine *machine, const struct observer *observer)
{
    struct core *core = machine->core;

    if (!core->observer) {
        memset(core->id, 0, (core->ring_mask + 1) * sizeof *core->id);
        core->front.marks = 0;
    }
    if (!observer)
        machine->observer_list->count = 0;
    core->observer = observer ? observer_list_join(machine->observer_list, observer) : NULL;
}

void machine_dismiss(struct machine *machine, const struct observer *observer)
{
    machine->core->observer = observer_list_leave(machine->observer_list, observer);
}

void machine_drain(struct machine *machine, struct source *source)
{
    core_drain(attach(machine, source, UINT64_MAX));
}

void machine_settle(struct machine *machine)
{
    core_settle(machine->core);
    hierarchy_settle(machine->hierarchy, machine->core->now);
}

void machine_reset(struct machine *machine)
{
    srams_reset(machine->srams);
    machine_settle(machine);
}
