/* Counters from the warm level. The tables are warmed without a break, as a real processor's are,
 * so a difference from the whole run is the selection's fault and not the warm-up's. */
#include <stdlib.h>
#include <string.h>

#include "core/chip/directory.h"
#include "study/selection/roiperf.h"
#include "util/alloc.h"

/* The events that cost time. Hits, rates and the like would repeat what these say. */
static bool is_event(const struct statistic *statistic)
{
    return statistic->roles & (ROLE_MISSES | ROLE_TRAFFIC);
}

/* A miss costs the latency of what serves it. */
static double miss_cost(const struct cache *cache, const struct miss_costs *costs)
{
    const struct cache_config *config = &cache->config;
    const struct directory *shared = costs->chip ? costs->chip->directory : NULL;
    if (config->next)
        return config->next->config.latency;
    if (shared && config->backing == &costs->machine->hierarchy->memory)
        return (double)(2 * shared->hop + shared->cache->config.latency);
    return config->backing->first;
}

/* A miss that is no cache's is the predictor's. */
static double cost_of(const struct miss_costs *costs, const char *name)
{
    const struct stats *stats = costs->stats;
    const struct statistic *statistic = stats_find(stats, name);
    if (!statistic || !(statistic->roles & ROLE_MISSES))
        return 0;
    const uint64_t *counter = stats->counter[counter_named(stats, name)];
    const struct hierarchy *hierarchy = costs->machine->hierarchy;
    for (size_t i = 0; i < hierarchy->count; i++)
        if (counter == &hierarchy->cache[i]->misses)
            return miss_cost(hierarchy->cache[i], costs);
    const struct directory *shared = costs->chip ? costs->chip->directory : NULL;
    if (shared && counter == &shared->cache->misses)
        return miss_cost(shared->cache, costs);
    if (shared && counter == &shared->agent[0].coherence_misses)
        return (double)shared->probe;
    return option_real(costs->options, "fetch:mplat");
}

bool warming_reads(const struct stats *stats, const char *name)
{
    const struct statistic *statistic = stats_find(stats, name);
    return statistic ? is_event(statistic) : strcmp(name, ROUGH_CYCLES) == 0;
}

struct counter_values counter_values_create(const char *name, const struct selection *selection)
{
    return (struct counter_values){xstrdup(name), 0, xcalloc(selection->count, sizeof(double))};
}

struct counter_set counters_of_events(const struct stats *stats, const struct selection *selection)
{
    struct counter_set counters = {.instructions =
                                       counter_values_create("instructions", selection)};
    for (size_t i = 0; i < stats->count; i++)
        if (is_event(&stats->entry[i]))
            *APPEND(counters.counter, counters.count) =
                counter_values_create(stats->entry[i].name, selection);
    return counters;
}

/* Adds the next `count` instructions to the whole, and to a region unless that is SIZE_MAX. */
static void warm_and_count(struct sim *sim, uint64_t count, struct counter_set *counters,
                           size_t region)
{
    double *before = xcalloc(counters->count, sizeof *before);
    for (size_t i = 0; i < counters->count; i++)
        before[i] = stats_now(sim->stats, counters->counter[i].name);
    struct trace_sink sink = machine_set_warmer(sim->machines);
    double done = (double)sim_warm_through(sim, &sink, count);
    for (size_t i = 0; i <= counters->count; i++) {
        struct counter_values *values =
            i < counters->count ? &counters->counter[i] : &counters->instructions;
        double grown = i < counters->count ? stats_now(sim->stats, values->name) - before[i] : done;
        values->whole += grown;
        if (region != SIZE_MAX)
            values->in_region[region] = grown;
    }
    free(before);
}

static void add_scaled(struct counter_values *sum, const struct counter_values *part, double factor,
                       size_t regions)
{
    sum->whole += factor * part->whole;
    for (size_t i = 0; i < regions; i++)
        sum->in_region[i] += factor * part->in_region[i];
}

/* steps / issue width + the sum of misses times their latencies. It ignores overlap and other
 * stalls, so it is no estimate of the time. It only weights each event's error by how much the
 * event matters: a rare one may be far off and do no harm. */
void counters_add_rough_cycles(struct counter_set *counters, const struct counter_values *steps,
                               const struct miss_costs *costs, const struct selection *selection)
{
    struct counter_values cycles = counter_values_create(ROUGH_CYCLES, selection);
    unsigned cores = costs->chip ? costs->chip->cores : 1;
    add_scaled(&cycles, steps, 1 / option_real(costs->options, "issue:width"), selection->count);
    for (size_t i = 0; i < counters->count; i++)
        add_scaled(&cycles, &counters->counter[i],
                   cost_of(costs, counters->counter[i].name) / cores, selection->count);
    *APPEND(counters->counter, counters->count) = cycles;
}

struct counter_set counters_from_warming(struct sim *sim, const struct selection *selection,
                                         uint64_t interval)
{
    struct counter_set counters = counters_of_events(sim->stats, selection);
    sim_start(sim);
    for (size_t i = 0; i < selection->count && sim_running(sim); i++) {
        uint64_t start;
        if (__builtin_mul_overflow(selection->region[i].number, interval, &start))
            break;
        warm_and_count(sim, start - sim->position, &counters, SIZE_MAX);
        warm_and_count(sim, interval, &counters, i);
    }
    warm_and_count(sim, TO_THE_END, &counters, SIZE_MAX);
    struct miss_costs costs = {sim->options, sim->stats, sim->machine, NULL};
    counters_add_rough_cycles(&counters, &counters.instructions, &costs, selection);
    return counters;
}

void counters_free(struct counter_set *counters)
{
    for (size_t i = 0; i < counters->count; i++) {
        free(counters->counter[i].name);
        free(counters->counter[i].in_region);
    }
    free(counters->counter);
    free(counters->instructions.name);
    free(counters->instructions.in_region);
}
