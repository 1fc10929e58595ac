/* Charts the work of a functional run against its time. */
#include <math.h>

#include "sample/flex/internal.h"
#include "sim/sim.h"
#include "util/alloc.h"
#include "util/sort.h"

enum {
    MARKS_MAX = 1 << 16
};

/* Stalls are timed apart, so the units must not stand for them too. */
static cycle_t time_sampled(const struct sim *sim)
{
    return sim->elapsed.cycles - sim->stalled;
}

struct timeline timeline_record(struct sim *sim, uint64_t step)
{
    struct timeline timeline = {xcalloc(MARKS_MAX + 1, sizeof *timeline.work), 1, step, 0};
    while (sim_running(sim)) {
        if (timeline.count > MARKS_MAX) {
            for (size_t i = 0; 2 * i <= MARKS_MAX; i++)
                timeline.work[i] = timeline.work[2 * i];
            timeline.count = MARKS_MAX / 2 + 1;
            timeline.step *= 2;
        }
        cycle_t until = timeline.count * timeline.step;
        while (sim_running(sim) && until > time_sampled(sim))
            sim_run_for(sim, LEVEL_FAST, (struct amount){.cycles = until - time_sampled(sim)});
        timeline.work[timeline.count++] = sim->position;
    }
    timeline.length = (double)time_sampled(sim);
    return timeline;
}

uint64_t timeline_work_at(const struct timeline *timeline, double time)
{
    double mark = fmax(time, 0) / (double)timeline->step;
    const uint64_t *work = &timeline->work[min_u64((size_t)mark, timeline->count - 2)];
    return work[0] + (uint64_t)(fmod(mark, 1) * (double)(work[1] - work[0]));
}

static double time_at(const struct timeline *timeline, uint64_t work)
{
    size_t low = FIRST_WHERE(i, timeline->count - 2, timeline->work[i + 1] > work), high = low + 1;
    double within = (double)(work - timeline->work[low]) /
                    fmax((double)(timeline->work[high] - timeline->work[low]), 1);
    return ((double)low + within) * (double)timeline->step;
}

double timeline_between(const struct timeline *timeline, uint64_t from, uint64_t to)
{
    return time_at(timeline, to) - time_at(timeline, from);
}
