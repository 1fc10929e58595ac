/* Counters from the warm level. The tables are warmed without a break, as a real processor's are,
 * so a difference from the whole run is the selection's fault and not the warm-up's. */
#include <stdlib.h>
#include <string.h>

#include "core/chip/directory.h"
#include "study/selection/roiperf.h"
#include "util/alloc.h"

static bool has_ending(const char *name, const char *ending)
{
    return strrchr(name, '.') && strcmp(strrchr(name, '.'), ending) == 0;
}

/* The events that cost time. Hits, rates and the like would repeat what these say. */
static bool is_event(const struct statistic *statistic)
{
    return has_ending(statistic->name, ".misses") || has_ending(statistic->name, ".writebacks") ||
           has_ending(statistic->name, ".lookups");
}

/* A miss costs the latency of what serves it. */
static double miss_cost(const struct cache *cache, const struct tariff *tariff)
{
    const struct cache_config *config = &cache->config;
    const struct directory *shared = tariff->chip ? tariff->chip->directory : NULL;
    if (config->next)
        return config->next->config.latency;
    if (shared && config->backing == &tariff->machine->hierarchy->memory)
        return (double)(2 * shared->hop + shared->cache->config.latency);
    return config->backing->first;
}

/* A miss that is no cache's is the predictor's. */
static double cost_of(const struct tariff *tariff, const char *name)
{
    if (!has_ending(name, ".misses"))
        return 0;
    const struct stats *stats = tariff->stats;
    const uint64_t *counter = stats->counter[stats_find(stats, name)->numerator.term[0].counter];
    const struct hierarchy *hierarchy = tariff->machine->hierarchy;
    for (size_t i = 0; i < hierarchy->count; i++)
        if (counter == &hierarchy->cache[i]->misses)
            return miss_cost(hierarchy->cache[i], tariff);
    const struct directory *shared = tariff->chip ? tariff->chip->directory : NULL;
    if (shared && counter == &shared->cache->misses)
        return miss_cost(shared->cache, tariff);
    if (shared && counter == &shared->agent[0].coherence_misses)
        return (double)shared->probe;
    return option_real(tariff->options, "fetch:mplat");
}

bool warming_reads(const struct stats *stats, const char *name)
{
    const struct statistic *statistic = stats_find(stats, name);
    return statistic ? is_event(statistic) : strcmp(name, ROUGH_CYCLES) == 0;
}

struct reading reading_create(const char *name, const struct choice *choice)
{
    return (struct reading){xstrdup(name), 0, xcalloc(choice->count, sizeof(double))};
}

struct readings readings_of_events(const struct stats *stats, const struct choice *choice)
{
    struct readings r = {.instructions = reading_create("instructions", choice)};
    for (size_t i = 0; i < stats->count; i++)
        if (is_event(&stats->entry[i]))
            *APPEND(r.counter, r.count) = reading_create(stats->entry[i].name, choice);
    return r;
}

/* Adds the next `count` instructions to the whole, and to a region unless that is SIZE_MAX. */
static void warm_and_count(struct sim *sim, uint64_t count, struct readings *r, size_t region)
{
    double *before = xcalloc(r->count, sizeof *before);
    for (size_t i = 0; i < r->count; i++)
        before[i] = stats_now(sim->stats, r->counter[i].name);
    struct trace_sink sink = machine_set_warmer(sim->machines);
    double done = (double)sim_warm_through(sim, &sink, count);
    for (size_t i = 0; i <= r->count; i++) {
        struct reading *reading = i < r->count ? &r->counter[i] : &r->instructions;
        double grown = i < r->count ? stats_now(sim->stats, reading->name) - before[i] : done;
        reading->whole += grown;
        if (region != SIZE_MAX)
            reading->in_region[region] = grown;
    }
    free(before);
}

static void add_scaled(struct reading *sum, const struct reading *part, double factor,
                       size_t regions)
{
    sum->whole += factor * part->whole;
    for (size_t i = 0; i < regions; i++)
        sum->in_region[i] += factor * part->in_region[i];
}

/* Nothing overlaps and nothing else stalls, so this is no estimate of the time. It only lets an
 * error count for as much as its event matters: a rare one may be far off and do no harm. */
void readings_add_rough_cycles(struct readings *r, const struct reading *steps,
                               const struct tariff *tariff, const struct choice *choice)
{
    struct reading cycles = reading_create(ROUGH_CYCLES, choice);
    unsigned cores = tariff->chip ? tariff->chip->cores : 1;
    add_scaled(&cycles, steps, 1 / option_real(tariff->options, "issue:width"), choice->count);
    for (size_t i = 0; i < r->count; i++)
        add_scaled(&cycles, &r->counter[i], cost_of(tariff, r->counter[i].name) / cores,
                   choice->count);
    *APPEND(r->counter, r->count) = cycles;
}

struct readings readings_from_warming(struct sim *sim, const struct choice *choice,
                                      uint64_t interval)
{
    struct readings r = readings_of_events(sim->stats, choice);
    sim_start(sim);
    for (size_t i = 0; i < choice->count && sim_running(sim); i++) {
        uint64_t start;
        if (__builtin_mul_overflow(choice->region[i].number, interval, &start))
            break;
        warm_and_count(sim, start - sim->position, &r, SIZE_MAX);
        warm_and_count(sim, interval, &r, i);
    }
    warm_and_count(sim, TO_THE_END, &r, SIZE_MAX);
    struct tariff tariff = {sim->options, sim->stats, sim->machine, NULL};
    readings_add_rough_cycles(&r, &r.instructions, &tariff, choice);
    return r;
}

void readings_free(struct readings *r)
{
    for (size_t i = 0; i < r->count; i++) {
        free(r->counter[i].name);
        free(r->counter[i].in_region);
    }
    free(r->counter);
    free(r->instructions.name);
    free(r->instructions.in_region);
}
