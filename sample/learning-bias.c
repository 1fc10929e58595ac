/* What a prefetcher or a predictor learns in warming is not always what it would learn in detail,
 * and it can keep that for longer than any detailed warm-up. No interval covers this. */
#include "bpred.h"
#include "core/chip/directory.h"
#include "models/prefetcher.h"
#include "sample/policy.h"
#include "sim/machine-set.h"
#include "util/alloc.h"

/* A prefetcher matters if the misses that it saved, taken one at a time, would last this many times
 * as long as the run. A small change in its coverage then shows in the cycles. */
static const double RUNS_AT_STAKE = 2;

/* A registry whose counters begin at `first` in the estimator's. */
struct counters_in_sample {
    const struct estimator *estimator;
    const struct stats *stats;
    size_t first;
};

static double total_of(struct counters_in_sample sample, const char *name)
{
    const struct statistic *count = stats_find(sample.stats, name);
    return count ? sample.estimator->total[sample.first + count->numerator.term[0].counter] : 0;
}

/* The cache of the first such prefetcher in the hierarchy, or null. */
static const struct cache *find_heavy_learner(struct counters_in_sample sample,
                                              const struct hierarchy *h, unsigned cores)
{
    double limit = RUNS_AT_STAKE * cores * total_of(sample, "sim_cycle");
    for (size_t i = 0; i < h->count; i++) {
        const struct cache *cache = h->cache[i];
        if (!cache->config.prefetcher || !cache->config.prefetcher->uses_time)
            continue;
        double saved = total_of(sample, SPRINTF("%s.prefetch_useful", cache->config.name));
        if (saved * (double)cache->miss_latency > limit)
            return cache;
    }
    return NULL;
}

static const struct cache *search_designs(const struct estimator *e, const struct sim *sim)
{
    if (sim->chip) {
        struct counters_in_sample sample = {e, e->stats, 0};
        return find_heavy_learner(sample, sim->machine->hierarchy, sim->chip->cores)
                   ?: find_heavy_learner(sample, sim->chip->directory->hierarchy, sim->chip->cores);
    }
    const struct cache *found = NULL;
    for (size_t i = 0; !found && sim->machines && i < sim->machines->count; i++) {
        const struct design_instance *design = &sim->machines->instance[i];
        struct counters_in_sample sample = {e, design->machine->stats, design->first_counter};
        found = find_heavy_learner(sample, design->machine->hierarchy, 1);
    }
    return found;
}

/* With the C910's return stack and table port, a loop may never be learnt until a dozen returns
 * have been mispredicted since reset. Warming learns it at once. A C library's start-up has enough
 * such returns, so only a program without one is at risk. */
static bool can_starve(const struct machine *machine)
{
    return machine->bpred && bpred_stack_empties(machine->bpred) &&
           bpred_write_queue(machine->bpred);
}

static bool may_miss_a_starved_loop(const struct sim *sim)
{
    bool can = sim->chip && can_starve(sim->machine);
    for (size_t i = 0; !sim->chip && sim->machines && i < sim->machines->count; i++)
        can |= can_starve(sim->machines->instance[i].machine);
    return can && sim->process && !process_has_started_a_c_library(sim->process);
}

void sampler_warn_of_learning(const struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    const struct sim *sim = sampler->sim;
    const struct cache *cache = e->unit_count > 0 ? search_designs(e, sim) : NULL;
    if (cache)
        warn(sim->launch.warnings,
             "the run depends heavily on %s in %s, which learns from times that warming only "
             "estimates, so the cycles may be a few percent off, and that cache's misses by more; "
             "check a part of the run with -validate",
             cache->config.prefetcher->name, cache->config.name);
    if (e->unit_count > 0 && may_miss_a_starved_loop(sim))
        warn(sim->launch.warnings,
             "in a program with no C library, this predictor may never learn a short loop, which "
             "then takes up to ten times as long; warming hides that, so use -sample none");
}
