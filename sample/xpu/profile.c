/* The thesis compares slices by their code alone. But a slice is measured in place of others in
 * proportion to their work, so here slices are near only if they should take the same time for each
 * instruction. Each side's vector is scaled by its share of the slice's time, and three coordinates
 * are added, or five with the memory signature. */
#include "sample/xpu/profile.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    OF_PARALLELISM, /* an idle core shows in no vector */
    OF_LENGTH,      /* the same code on more data misses more */
    OF_POSITION,    /* so that spare clusters are spread along the run */
    FURTHER_COORDINATES
};

enum {
    /* A slice is at least the run so far over this, which keeps them to some 100,000. */
    SLICES_UNJOINED = 10000,
    PROFILED_IN_DOUBLING = 16, /* slices that are traced for the memory profile */
};

/* Each of these puts two slices about 0.1 apart, as moving 3% of the time to another block does: 5%
 * more time for the same work; twice the work; and the whole run between them. */
static const double PARALLELISM_SCALE = 2, LENGTH_SCALE = 0.15, POSITION_SCALE = 0.1;
static const double MEMORY_SCALE = 2; /* a rough CPI counts as the time does */
/* The first slice may find every table cold, so it is put far from all others. */
static const double FIRST_POSITION = -10;

static void stop(void *sim)
{
    sim_stop(sim);
}

static void complete_points(struct xpu_profile *p, uint64_t all_work)
{
    struct xpu_slices *s = &p->slices;
    for (size_t i = 0; i < s->count; i++) {
        const struct slice_place *place = &p->place[i];
        double cycles = fmax(place->cycles[XPU_CPU] + place->cycles[XPU_ACCELERATOR], 1);
        for (enum xpu_side side = XPU_CPU; side < XPU_SIDES; side++)
            xpu_slices_normalise(s, i, side, place->cycles[side] / cycles);
        double *further =
            s->points.coordinate + i * s->points.dimensions + XPU_SIDES * s->dimensions;
        further[OF_PARALLELISM] = PARALLELISM_SCALE * log((double)place->work / cycles);
        further[OF_LENGTH] = LENGTH_SCALE * log((double)place->work);
        further[OF_POSITION] =
            i == 0 ? FIRST_POSITION : POSITION_SCALE * (double)place->start / (double)all_work;
        s->points.weight[i] = cycles;
    }
}

/* Fast-forwards until a kernel begins or ends. */
static struct amount run_part(struct xpu_profile *p, struct sim *sim, bool is_traced)
{
    struct amount before = sim->elapsed;
    struct bursts bursts = memory_profile_everywhere(&p->memory);
    if (is_traced)
        sim_trace(sim, &bursts.sink, TO_THE_END);
    else
        sim_run(sim, LEVEL_FAST, TO_THE_END);
    return (struct amount){.cycles = sim->elapsed.cycles - before.cycles,
                           .slept = sim->elapsed.slept - before.slept};
}

/* For a slice that was traced, and that represents so many. */
static void take_misses(struct xpu_profile *p, size_t slice, uint64_t weight)
{
    struct profiled_interval seen = memory_profile_collect(&p->memory);
    seen.number = slice;
    seen.weight = (float)weight * (float)p->place[slice].work;
    *APPEND(p->memory.interval, p->memory.count) = seen;
    const struct points *points = &p->slices.points;
    size_t first = XPU_SIDES * p->slices.dimensions + FURTHER_COORDINATES;
    for (size_t d = first; d < points->dimensions; d++)
        points->coordinate[slice * points->dimensions + d] =
            MEMORY_SCALE * seen.signature[d - first];
}

static void cut_slices(struct xpu_profile *p, struct sim *sim, struct bbv_exact *bbv,
                       uint64_t least)
{
    bool has_memory = signature_has_memory(sim->options, "xpu");
    struct slice_place open = {0};
    cycle_t costs_before = 0;
    for (size_t count = 0; sim_running(sim);) {
        struct kernel_progress before = smp_kernels(sim);
        enum xpu_side side = before.is_running ? XPU_ACCELERATOR : XPU_CPU;
        uint64_t weight = has_memory ? 1 : memory_profile_weight(count, PROFILED_IN_DOUBLING);
        struct amount ran = run_part(p, sim, weight > 0);
        open.cycles[side] += (double)ran.cycles;
        open.waits += ran.slept;
        open.work = sim->position - open.start;
        if (open.work == 0)
            continue;
        xpu_slices_add(&p->slices, count, side, bbv_exact_collect(bbv),
                       mix64(sim->launch.sample_seed) + side);
        struct kernel_progress now = smp_kernels(sim);
        bool ends_kernel = now.finished > before.finished;
        if (sim_running(sim) &&
            !(ends_kernel && open.work >= max_u64(least, sim->position / SLICES_UNJOINED)))
            continue;
        open.waits = max_u64(open.waits, now.costs - costs_before);
        costs_before = now.costs;
        open.kernel = ends_kernel ? now.last_finished : 0;
        *APPEND(p->place, count) = open;
        if (weight > 0)
            take_misses(p, count - 1, weight);
        open = (struct slice_place){.kernels_before = now.finished, .start = sim->position};
    }
}

struct xpu_profile xpu_profile_run(struct sim *sim, size_t dimensions, uint64_t least)
{
    bool has_memory = signature_has_memory(sim->options, "xpu");
    size_t further = FURTHER_COORDINATES + (has_memory ? MEMORY_DIMENSIONS : 0);
    struct xpu_profile p = {
        .slices = {dimensions, .points.dimensions = XPU_SIDES * dimensions + further},
        .memory = memory_profile_create()};
    struct bbv_exact *bbv = bbv_exact_create();
    struct block_counters counters = bbv_exact_block_counters(bbv);
    sim_set_block_counters(sim, &counters);
    smp_use_unit_cpi(sim);
    smp_observe_kernels(sim, (struct callback){stop, sim});
    cut_slices(&p, sim, bbv, least);
    smp_observe_kernels(sim, (struct callback){0});
    sim_set_block_counters(sim, NULL);
    bbv_exact_destroy(bbv);
    complete_points(&p, sim->position);
    return p;
}

void xpu_profile_free(struct xpu_profile *profile)
{
    xpu_slices_free(&profile->slices);
    free(profile->place);
    memory_profile_free(&profile->memory);
}
