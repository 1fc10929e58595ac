#include "probe/profiler.h"

#include <stdlib.h>

#include "core/observer.h"
#include "core/source.h"
#include "probe/costs.h"
#include "util/alloc.h"
#include "util/random.h"

/* A measurement is cut into bursts of this many instructions, of which one in so many is observed.
 */
enum {
    BURST = 1024,
    ALWAYS_WATCHED = 64 * BURST, /* the start of the run, as it may be all there is */
    FIRST_ONE_IN = 5,            /* a short unit has only its first */
    LATER_ONE_IN = 64,
};

static const unsigned MARK_OF[COST_COLUMNS] = {
    [COST_IL1_MISSES] = MARK_IL1_MISS,   [COST_ITLB_MISSES] = MARK_ITLB_MISS,
    [COST_DL1_MISSES] = MARK_DL1_MISS,   [COST_DL2_MISSES] = MARK_DL2_MISS,
    [COST_DTLB_MISSES] = MARK_DTLB_MISS, [COST_MISPREDICTIONS] = MARK_MISPREDICTED,
};

struct pipeline_profiler {
    struct sim *sim;
    bool thorough, measuring;
    struct observer observer;
    struct cost_table costs;
    const uint64_t *instructions;
    uint64_t position, instructions_before; /* at the start of the measurement */
    double weight;
    addr_t last_pc;
    double committed, traced; /* the latter were watched all the way from fetch */
};

static void charge(void *self, addr_t pc, enum cause cause, double cycles)
{
    struct pipeline_profiler *p = self;
    /* While fetch is stopped nothing is awaited, so the last address is charged. */
    p->last_pc = pc == NO_ADDRESS ? p->last_pc : pc;
    struct cost *cost = costs_at(&p->costs, p->last_pc);
    cost->amount[cause] += p->weight * cycles;
    if (cause == CAUSE_USEFUL) {
        cost->amount[COST_INSTRUCTIONS] += p->weight;
        p->committed += p->weight;
        p->costs.observed++;
    }
}

static void count_events(void *self, const struct pipeline_event *event)
{
    struct pipeline_profiler *p = self;
    if (event->step != STEP_COMMIT)
        return;
    p->traced += p->weight;
    for (unsigned column = COST_FIRST_EVENT; event->marks && column < COST_COLUMNS; column++)
        if (event->marks & MARK_OF[column])
            costs_at(&p->costs, event->pc)->amount[column] += p->weight;
}

struct pipeline_profiler *profiler_create(struct sim *sim, bool thorough)
{
    struct pipeline_profiler *p = xcalloc(1, sizeof *p);
    p->sim = sim;
    p->thorough = thorough;
    p->observer =
        (struct observer){.event = count_events, .charge = charge, .commits_only = true, .self = p};
    p->instructions = sim->stats->counter[counter_named(sim->stats, "sim_num_insn")];
    return p;
}

void profiler_destroy(struct pipeline_profiler *p)
{
    costs_free(&p->costs);
    free(p);
}

void profiler_begin(struct pipeline_profiler *p)
{
    costs_clear(&p->costs);
    p->measuring = true;
    p->position = p->sim->position;
    p->instructions_before = *p->instructions;
    p->committed = p->traced = 0;
    p->last_pc = process_hart(p->sim->process)->pc;
}

/* Zero if it is not observed. The draw is a hash of the position, so it does not depend on -j. */
static unsigned weight_of(const struct pipeline_profiler *p, uint64_t burst)
{
    uint64_t position = p->position + burst * BURST;
    if (p->thorough || position < ALWAYS_WATCHED)
        return 1;
    unsigned one_in = burst == 0 ? FIRST_ONE_IN : LATER_ONE_IN;
    return mix64(position ^ mix64(p->sim->launch.seed)) % one_in == 0 ? one_in : 0;
}

uint64_t profiler_max_step(struct pipeline_profiler *p)
{
    if (!p->measuring)
        return UINT64_MAX;
    uint64_t done = *p->instructions - p->instructions_before, next = done / BURST;
    p->weight = weight_of(p, next++);
    if (p->weight > 0)
        core_add_observer(p->sim->machine->core, &p->observer);
    else
        core_remove_observer(p->sim->machine->core, &p->observer);
    while (p->weight == 0 && weight_of(p, next) == 0)
        next++;
    return p->thorough ? UINT64_MAX : next * BURST - done;
}

struct notes profiler_end(struct pipeline_profiler *p)
{
    core_remove_observer(p->sim->machine->core, &p->observer);
    p->measuring = false;
    /* Instructions that were in flight when observing began have no marks, so scale up the rest. */
    for (size_t i = 0; p->traced > 0 && i < p->costs.count; i++)
        for (unsigned column = COST_FIRST_EVENT; column < COST_COLUMNS; column++)
            p->costs.row[i].amount[column] *= p->committed / p->traced;
    return costs_to_notes(&p->costs);
}
