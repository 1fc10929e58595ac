/* Counters from the warm level. The tables are warmed without a break, as a real processor's are,
 * so a difference from the whole run is the selection's fault and not the warm-up's. */
#include <stdlib.h>
#include <string.h>

#include "core/hierarchy.h"
#include "study/roiperf.h"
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

/* A miss costs the latency of what serves it; one that is no cache's is the predictor's. */
static double cost_of(const struct sim *sim, const char *name)
{
    if (!has_ending(name, ".misses"))
        return 0;
    const uint64_t *counter =
        sim->stats->counter[stats_find(sim->stats, name)->numerator.term[0].counter];
    const struct hierarchy *hierarchy = sim->machine->hierarchy;
    for (size_t i = 0; i < hierarchy->count; i++) {
        const struct cache_config *config = &hierarchy->cache[i]->config;
        if (counter == &hierarchy->cache[i]->misses)
            return config->next ? config->next->config.latency : config->backing->first;
    }
    return option_real(sim->options, "fetch:mplat");
}

bool warming_reads(const struct sim *sim, const char *name)
{
    const struct statistic *statistic = stats_find(sim->stats, name);
    return statistic ? is_event(statistic) : strcmp(name, ROUGH_CYCLES) == 0;
}

static struct reading new_reading(const char *name, const struct choice *choice)
{
    return (struct reading){xstrdup(name), 0, xcalloc(choice->count, sizeof(double))};
}

/* Adds the next `count` instructions to the whole, and to a region unless that is SIZE_MAX. */
static void warm_and_count(struct sim *sim, uint64_t count, struct readings *r, size_t region)
{
    double *before = xcalloc(r->count, sizeof *before);
    for (size_t i = 0; i < r->count; i++)
        before[i] = stats_now(sim->stats, r->counter[i].name);
    struct trace_sink sink = fleet_warmer(sim->fleet);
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
static void add_rough_cycles(struct readings *r, const struct sim *sim, const struct choice *choice)
{
    struct reading cycles = new_reading(ROUGH_CYCLES, choice);
    add_scaled(&cycles, &r->instructions, 1 / option_real(sim->options, "issue:width"),
               choice->count);
    for (size_t i = 0; i < r->count; i++)
        add_scaled(&cycles, &r->counter[i], cost_of(sim, r->counter[i].name), choice->count);
    *APPEND(r->counter, r->count) = cycles;
}

struct readings readings_from_warming(struct sim *sim, const struct choice *choice,
                                      uint64_t interval)
{
    struct readings r = {.instructions = new_reading("instructions", choice)};
    for (size_t i = 0; i < sim->stats->count; i++)
        if (is_event(&sim->stats->entry[i]))
            *APPEND(r.counter, r.count) = new_reading(sim->stats->entry[i].name, choice);
    sim_start(sim);
    for (size_t i = 0; i < choice->count && sim_running(sim); i++) {
        uint64_t start;
        if (__builtin_mul_overflow(choice->region[i].number, interval, &start))
            break;
        warm_and_count(sim, start - sim->position, &r, SIZE_MAX);
        warm_and_count(sim, interval, &r, i);
    }
    warm_and_count(sim, TO_THE_END, &r, SIZE_MAX);
    add_rough_cycles(&r, sim, choice);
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
