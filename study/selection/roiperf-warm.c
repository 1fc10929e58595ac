/* Counters from the warm level. The tables are warmed without a break, as a real processor's are,
 * so a difference from the whole run is the selection's fault and not the warm-up's. The counters
 * are read at both ends of each region, and the region has the difference. */
#include <inttypes.h>
#include <stdlib.h>

#include "core/chip/directory.h"
#include "sample/regions/regions.h"
#include "study/selection/roiperf.h"
#include "util/alloc.h"

#define WHOLE_RUN SIZE_MAX /* in place of a region's index */

/* The start or end of a region that lies between markers. */
struct region_boundary {
    const struct saved_marker *marker;
    bool reached, read;
};

/* A control transfer that has run. */
struct branch_count {
    uint64_t count;
    uint64_t awaited; /* the next count at which it may be a marker */
};

struct warm_run {
    struct sim *sim;
    const struct selection *selection;
    struct counter_set *counters;
    size_t events; /* how many of those are events; ROUGH_CYCLES is next */

    struct region_boundary *boundary; /* two for each region */
    size_t boundaries;
    struct branch_count *branch;
    size_t branches;
    struct hashmap numbers; /* of the branches, from 1 */
};

/* Reading the counters */

static struct counter_values zero_values(const char *name, const struct selection *selection)
{
    return (struct counter_values){xstrdup(name), 0, xcalloc(selection->count, sizeof(double))};
}

/* The events are those that cost time. Hits, rates and the like would repeat what they say. */
struct counter_set counters_of_warming(const struct sim *sim, const struct selection *selection)
{
    struct counter_set set = {.instructions = zero_values("instructions", selection)};
    for (size_t i = 0; i < sim->stats->count; i++)
        if (sim->stats->entry[i].roles & (ROLE_MISSES | ROLE_TRAFFIC))
            *APPEND(set.counter, set.count) = zero_values(sim->stats->entry[i].name, selection);
    *APPEND(set.counter, set.count) = zero_values(ROUGH_CYCLES, selection);
    if (sim->chip)
        *APPEND(set.counter, set.count) = zero_values("elapsed", selection);
    return set;
}

/* What the run's length is measured in: instructions, or on a chip the elapsed cycles. */
static struct counter_values *steps_of(const struct warm_run *w)
{
    return w->sim->chip ? &w->counters->counter[w->events + 1] : &w->counters->instructions;
}

static void add_reading(struct counter_values *values, size_t region, enum edge edge, double value)
{
    double *growth = region == WHOLE_RUN ? &values->whole : &values->in_region[region];
    *growth += edge == EDGE_END ? value : -value;
}

static void read_counters(const struct warm_run *w, size_t region, enum edge edge)
{
    struct counter_values *event = w->counters->counter;
    for (size_t i = 0; i < w->events; i++)
        add_reading(&event[i], region, edge, stats_now(w->sim->stats, event[i].name));
    add_reading(&w->counters->instructions, region, edge, (double)w->sim->position);
    if (w->sim->chip)
        add_reading(steps_of(w), region, edge, (double)w->sim->elapsed.cycles);
}

/* Regions that are intervals */

static void warm_intervals(const struct warm_run *w, uint64_t interval)
{
    struct sim *sim = w->sim;
    struct trace_sink warmer = machine_set_warmer(sim->machines);
    for (size_t i = 0; i < w->selection->count && sim_running(sim); i++) {
        uint64_t start;
        if (__builtin_mul_overflow(w->selection->region[i].number, interval, &start))
            break;
        sim_warm_through(sim, &warmer, start - sim->position);
        read_counters(w, i, EDGE_START);
        sim_warm_through(sim, &warmer, interval);
        read_counters(w, i, EDGE_END);
    }
    sim_warm_through(sim, &warmer, TO_THE_END);
}

/* Regions between markers (Sabu, 7.3.2) */

/* Stops the run if this execution of a branch is a marker. Returns the count of its next marker. */
static uint64_t reach_markers(struct warm_run *w, unsigned program, addr_t pc, uint64_t count)
{
    struct image_offset place = image_offset_of(w->sim->processes[program], pc);
    uint64_t next = UINT64_MAX;
    for (size_t i = 0; i < w->boundaries; i++) {
        const struct saved_marker *marker = w->boundary[i].marker;
        if (marker->offset != place.offset || marker->count < count || marker->program != program ||
            strcmp(marker->image, place.image) != 0)
            continue;
        if (marker->count > count) {
            next = min_u64(next, marker->count);
        } else {
            w->boundary[i].reached = true;
            sim_stop(w->sim);
        }
    }
    return next;
}

static void count_branches(void *self, const struct trace *trace)
{
    struct warm_run *w = self;
    unsigned program = smp_program(w->sim, w->sim->traced_core);
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        if (!(block->flags & INSN_CONTROL))
            continue;
        uint64_t *number = hashmap_at(&w->numbers, entry_id(block->last_pc, program));
        if (*number == 0) {
            APPEND(w->branch, w->branches)->awaited = 1;
            *number = w->branches;
        }
        struct branch_count *branch = &w->branch[*number - 1];
        if (++branch->count == branch->awaited)
            branch->awaited = reach_markers(w, program, block->last_pc, branch->count);
    }
}

/* A boundary with no marker is that edge of the whole run. */
static void reach_run_edge(struct warm_run *w, enum edge edge)
{
    for (size_t i = edge; i < w->boundaries; i += EDGES)
        w->boundary[i].reached |= w->boundary[i].marker->count == 0;
}

static void read_at_reached(struct warm_run *w)
{
    for (size_t i = 0; i < w->boundaries; i++) {
        if (w->boundary[i].reached && !w->boundary[i].read)
            read_counters(w, i / EDGES, i % EDGES);
        w->boundary[i].read = w->boundary[i].reached;
    }
}

static void check_markers(const struct warm_run *w)
{
    for (size_t i = 0; i < w->selection->count && !sim_interrupted(w->sim); i++) {
        const struct region_boundary *boundary = &w->boundary[EDGES * i];
        bool came = boundary[EDGE_START].read && boundary[EDGE_END].read;
        if (!came || w->counters->instructions.in_region[i] <= 0)
            fatal("the markers of region %" PRIu64 " %s; give the program, input, -cores and -seed "
                  "that the selection was made with",
                  w->selection->region[i].number, came ? "came out of order" : "never came");
    }
}

/* All cores run at one instruction a cycle, as they did in the profile, so the markers come where
 * they did then. */
static void warm_between_markers(struct warm_run *w)
{
    struct sim *sim = w->sim;
    for (size_t i = 0; i < EDGES * w->selection->count; i++)
        APPEND(w->boundary, w->boundaries)->marker =
            &w->selection->region[i / EDGES].marker[i % EDGES];
    smp_use_unit_cpi(sim);
    smp_set_trace_sink(sim, &(struct trace_sink){count_branches, w});
    for (reach_run_edge(w, EDGE_START); sim_running(sim); sim_run(sim, LEVEL_WARM, TO_THE_END))
        read_at_reached(w);
    reach_run_edge(w, EDGE_END);
    read_at_reached(w);
    smp_set_trace_sink(sim, NULL);
    check_markers(w);
    free(w->boundary);
    free(w->branch);
    hashmap_free(&w->numbers);
}

/* Rough cycles */

/* A miss costs the latency of what serves it. */
static double miss_cost(const struct sim *sim, const struct cache *cache)
{
    const struct cache_config *config = &cache->config;
    const struct directory *shared = sim->chip ? sim->chip->directory : NULL;
    if (config->next)
        return config->next->config.latency;
    if (shared && config->backing == &sim->machine->hierarchy->memory)
        return (double)(2 * shared->hop + shared->cache->config.latency);
    return config->backing->first;
}

/* A miss that is no cache's is the predictor's. */
static double cost_of(const struct sim *sim, const char *event)
{
    if (!(stats_find(sim->stats, event)->roles & ROLE_MISSES))
        return 0;
    const uint64_t *counter = sim->stats->counter[counter_named(sim->stats, event)];
    const struct hierarchy *hierarchy = sim->machine->hierarchy;
    for (size_t i = 0; i < hierarchy->count; i++)
        if (counter == &hierarchy->cache[i]->misses)
            return miss_cost(sim, hierarchy->cache[i]);
    const struct directory *shared = sim->chip ? sim->chip->directory : NULL;
    if (shared && counter == &shared->cache->misses)
        return miss_cost(sim, shared->cache);
    if (shared && counter == &shared->agent[0].coherence_misses)
        return (double)shared->probe;
    return option_real(sim->options, "fetch:mplat");
}

/* The rough cycles are steps / issue width + the sum of misses times their latencies. That ignores
 * overlap and other stalls, so it is no estimate of the time. It only weights each event's error by
 * how much the event matters: a rare one may be far off and do no harm. */
static void add_rough_cycles(const struct warm_run *w, const struct counter_values *part,
                             double cost)
{
    struct counter_values *cycles = &w->counters->counter[w->events];
    cycles->whole += cost * part->whole;
    for (size_t i = 0; i < w->selection->count; i++)
        cycles->in_region[i] += cost * part->in_region[i];
}

void counters_count_by_warming(struct counter_set *counters, struct sim *sim,
                               const struct selection *selection, uint64_t interval)
{
    struct warm_run w = {sim, selection, counters, .events = counters->count - (sim->chip ? 2 : 1)};
    sim_start(sim);
    read_counters(&w, WHOLE_RUN, EDGE_START);
    if (sim->chip)
        warm_between_markers(&w);
    else
        warm_intervals(&w, interval);
    read_counters(&w, WHOLE_RUN, EDGE_END);

    add_rough_cycles(&w, steps_of(&w), 1 / option_real(sim->options, "issue:width"));
    for (const struct counter_values *e = counters->counter; e < counters->counter + w.events; e++)
        add_rough_cycles(&w, e, cost_of(sim, e->name) / sim->cores);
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
