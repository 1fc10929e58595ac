#include "core/machine.h"

#include <stdlib.h>

#include "bpred.h"
#include "mem/hierarchy.h"
#include "power/activity.h"
#include "power/energy.h"
#include "util/alloc.h"
#include "warm/warm.h"

enum {
    REFILL_CYCLES = 4 /* from fetching an instruction to committing it, at the least */
};

static struct warmer *create_warmer(const struct machine *machine, struct bpred *bpred)
{
    struct warmer *warmer = srams_allocate(machine->srams, 1, sizeof *warmer);
    *warmer = (struct warmer){machine->hierarchy, bpred, .srams = machine->srams};
    return warmer;
}

struct machine *machine_create(const struct options *options, uint64_t seed)
{
    return machine_create_on_chip(options, seed, NULL);
}

struct machine *machine_create_on_chip(const struct options *options, uint64_t seed,
                                       struct port *port)
{
    struct core_config config = core_config_read(options);
    config.on_chip = port != NULL;
    config.atomic_latency = port ? option_u32(options, "atomic:lat") : 0;

    struct machine *machine = xcalloc(1, sizeof *machine);
    struct stats *stats = machine->stats = stats_create();
    struct srams *srams = machine->srams = srams_create();

    machine->bpred = bpred_create(options, srams, config.redirect_stall + REFILL_CYCLES);
    machine->predictor_tables = srams->count;
    machine->hierarchy = hierarchy_create(options, srams, seed, port);
    machine->config = config;
    if (option_flag(options, "power"))
        machine->activity = srams_allocate(srams, 1, sizeof *machine->activity);
    machine->core_tables = srams->count;
    srams_keep(srams, &srams->has_warmed, sizeof srams->has_warmed);
    machine->core = core_create(machine, options);
    machine->warmer =
        create_warmer(machine, bpred_is_perfect(machine->bpred) ? NULL : machine->bpred);
    machine->cache_warmer = create_warmer(machine, NULL);

    core_register_stats(machine->core, stats);
    bpred_register_stats(machine->bpred, stats);
    hierarchy_register_stats(machine->hierarchy, stats, true);
    core_register_late_stats(machine->core, stats);
    srams_register_stats(srams, stats);
    energy_register_stats(
        stats, options, &(struct energy_chip){&machine, 1, .elapsed = core_cycles(machine->core)});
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

struct trace_sink machine_cache_warmer(struct machine *machine)
{
    return warmer_sink(machine->cache_warmer);
}

uint64_t machine_run(struct machine *machine, struct source *source, uint64_t count)
{
    return core_run(machine->core, source, count);
}

cycle_t machine_now(const struct machine *machine)
{
    return *core_cycles(machine->core);
}

void machine_drain(struct machine *machine, struct source *source)
{
    core_drain(machine->core, source);
}

void machine_settle(struct machine *machine)
{
    core_settle(machine->core);
    hierarchy_settle(machine->hierarchy, machine_now(machine));
}

void machine_reset(struct machine *machine)
{
    srams_reset(machine->srams);
    machine_settle(machine);
}
