/* Counters from the warm level of a chip, for regions that lie between markers (Sabu, 7.3.2).
 *
 * All cores run at one instruction a cycle, as they did in the profile, so the markers come where
 * they did then. The counters are read as each goes by, in whatever order, and a region is a
 * difference of two. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "os/symbols.h"
#include "sample/regions/marker.h"
#include "study/selection/roiperf.h"
#include "util/alloc.h"

/* The start or end of a region. */
struct region_boundary {
    const struct saved_marker *marker;
    double *seen; /* the counters there; null until it has been passed */
    bool reached;
};

/* A control transfer that has run. */
struct branch_count {
    uint64_t count;
    struct key_value *boundary; /* the count and index of each boundary on it, soonest first */
    size_t boundaries, next;
};

struct marker_watcher {
    struct sim *sim;
    struct region_boundary *boundary; /* two for each region */
    size_t boundaries;
    struct branch_count *branch;
    size_t branches;
    struct hashmap numbers; /* of the branches, from 1 */
};

static bool is_at(const struct saved_marker *marker, const struct sim *sim, unsigned program,
                  addr_t pc)
{
    if (marker->count == 0 || marker->program != program)
        return false;
    const struct loaded_file *file = symbols_file(sim->processes[program]->symbols, pc);
    if (!file)
        return !*marker->image && marker->offset == pc;
    return marker->offset == pc - file->bias && strcmp(marker->image, basename(file->path)) == 0;
}

static void add_branch(struct marker_watcher *w, unsigned program, addr_t pc)
{
    struct branch_count p = {0};
    for (size_t i = 0; i < w->boundaries; i++)
        if (is_at(w->boundary[i].marker, w->sim, program, pc))
            *APPEND(p.boundary, p.boundaries) = (struct key_value){w->boundary[i].marker->count, i};
    sort_by_key(p.boundary, p.boundaries);
    *APPEND(w->branch, w->branches) = p;
}

static void consume(void *self, const struct trace *trace)
{
    struct marker_watcher *w = self;
    unsigned program = smp_program(w->sim, w->sim->traced_core);
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        if (!(block->flags & INSN_CONTROL))
            continue;
        uint64_t *number = hashmap_at(&w->numbers, entry_id(block->last_pc, program));
        if (*number == 0) {
            add_branch(w, program, block->last_pc);
            *number = w->branches;
        }
        struct branch_count *p = &w->branch[*number - 1];
        for (p->count++; p->next < p->boundaries && p->boundary[p->next].key == p->count;) {
            w->boundary[p->boundary[p->next++].value].reached = true;
            sim_stop(w->sim);
        }
    }
}

/* The events, then the elapsed time, then the work. */
static double *read_now(const struct sim *sim, const struct counter_set *counters)
{
    double *now = xcalloc(counters->count + 2, sizeof *now);
    for (size_t i = 0; i < counters->count; i++)
        now[i] = stats_now(sim->stats, counters->counter[i].name);
    now[counters->count] = (double)sim->elapsed.cycles;
    now[counters->count + 1] = (double)sim->position;
    return now;
}

/* A boundary with no marker is the start of the run if it begins a region, and otherwise its
 * end. */
static void reach_run_edge(struct marker_watcher *w, size_t side)
{
    for (size_t i = side; i < w->boundaries; i += 2)
        w->boundary[i].reached |= w->boundary[i].marker->count == 0;
}

static void read_at_reached(struct marker_watcher *w, const struct counter_set *counters)
{
    for (struct region_boundary *boundary = w->boundary; boundary < w->boundary + w->boundaries;
         boundary++)
        if (boundary->reached && !boundary->seen)
            boundary->seen = read_now(w->sim, counters);
}

static void check_region(const struct region_boundary *boundary, size_t work, uint64_t number)
{
    if (!boundary[0].seen || !boundary[1].seen || boundary[1].seen[work] <= boundary[0].seen[work])
        fatal("the markers of region %" PRIu64 " %s; give the program, input, -cores and -seed "
              "that the selection was made with",
              number, boundary[0].seen && boundary[1].seen ? "came out of order" : "never came");
}

static void take_differences(struct counter_values *values, const struct marker_watcher *w,
                             size_t column, double whole)
{
    values->whole = whole;
    for (size_t i = 0; i < w->boundaries; i += 2)
        values->in_region[i / 2] = w->boundary[i + 1].seen[column] - w->boundary[i].seen[column];
}

static void conclude(struct counter_set *counters, const struct marker_watcher *w,
                     const struct selection *selection, const double *start)
{
    size_t time = counters->count, work = time + 1;
    for (size_t i = 0; i < selection->count; i++)
        check_region(&w->boundary[2 * i], work, selection->region[i].number);
    double *end = read_now(w->sim, counters);
    struct counter_values elapsed = counter_values_create(ELAPSED, selection);
    for (size_t i = 0; i <= work; i++) {
        struct counter_values *values = i == work   ? &counters->instructions
                                        : i == time ? &elapsed
                                                    : &counters->counter[i];
        take_differences(values, w, i, end[i] - start[i]);
    }
    free(end);
    const struct chip *chip = w->sim->chip;
    struct miss_costs costs = {w->sim->options, w->sim->stats, chip->machine[0], chip};
    counters_add_rough_cycles(counters, &elapsed, &costs, selection);
    *APPEND(counters->counter, counters->count) = elapsed;
}

static void watcher_free(struct marker_watcher *w)
{
    for (size_t i = 0; i < w->boundaries; i++)
        free(w->boundary[i].seen);
    for (size_t i = 0; i < w->branches; i++)
        free(w->branch[i].boundary);
    free(w->boundary);
    free(w->branch);
    hashmap_free(&w->numbers);
}

struct counter_set counters_between_markers(struct sim *sim, const struct selection *selection)
{
    struct counter_set counters = counters_of_events(sim->stats, selection);
    struct marker_watcher w = {.sim = sim};
    for (size_t i = 0; i < 2 * selection->count; i++)
        *APPEND(w.boundary, w.boundaries) =
            (struct region_boundary){.marker = &selection->region[i / 2].marker[i % 2]};
    sim_start(sim);
    smp_use_unit_cpi(sim);
    smp_set_trace_sink(sim, &(struct trace_sink){consume, &w});

    double *start = read_now(sim, &counters);
    for (reach_run_edge(&w, 0); sim_running(sim); sim_run(sim, LEVEL_WARM, TO_THE_END))
        read_at_reached(&w, &counters);
    reach_run_edge(&w, 1);
    read_at_reached(&w, &counters);
    smp_set_trace_sink(sim, NULL);
    if (!sim_interrupted(sim))
        conclude(&counters, &w, selection, start);
    free(start);
    watcher_free(&w);
    return counters;
}
