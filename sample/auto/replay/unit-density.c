#include "sample/auto/replay/unit-density.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/pairs.h"
#include "util/alloc.h"

enum {
    STEP_MAX = 3,     /* of the factor, from one look to the next */
    LOOKS = 8,        /* in a task, at even steps */
    UNITS_LEAST = 40, /* with fewer, the regression explains too little to judge by */
};

struct unit_density {
    struct sample sample; /* the task's own */
    const struct bytes *records;
    size_t read;
    size_t intervals, done;
    double allowed, most;
    double factor;
    double inverse_factors; /* their sum over the intervals that are done */
};

struct unit_density *unit_density_create(const struct sampling_frame *frame,
                                         const struct bytes *records, size_t intervals,
                                         double allowed, double most)
{
    /* Only variances are read, so the confidence is of no account. */
    struct estimator *e = estimator_create(frame->sim->stats, 0.95);
    return NEW(struct unit_density, sample_open(frame, e), records, .read = records->size,
               .intervals = intervals, .allowed = allowed, .most = most, .factor = 1);
}

void unit_density_destroy(struct unit_density *d)
{
    estimator_destroy(d->sample.estimator);
    sample_close(&d->sample);
    free(d);
}

/* Those of the units so far, as shares of the square of their estimate. */
struct relative_variance {
    double all;
    double typical; /* less its own standard error, which is most of it if one unit makes most */
};

static struct relative_variance relative_variance(struct sample *sample)
{
    const struct estimator *e = sample->estimator;
    const struct machine_set *machines = sample->frame->sim->machines;
    uint64_t length = 0;
    for (size_t c = 0; c < e->cluster_count; c++)
        length += e->cluster[c].length;
    sample_conclude(sample, length);
    struct estimate goal = machines->count > 1
                               ? pairs_speedup(e, machines, pairs_least_certain(e, machines))
                               : estimator_estimate(e, stats_find(e->stats, "sim_CPI"));
    double scale = 1 / (goal.value * goal.value);
    return (struct relative_variance){goal.within * scale,
                                      fmax(goal.within - goal.within_noise, 0) * scale};
}

/* An interval with the factor f adds v / f to the variance of the task's total, in units of an
 * interval's value squared. What is done gives v, and the rest must fit in what it has left. Since
 * it may have left nothing, the rest always gets half of its even share. */
static void look(struct unit_density *d, size_t complete)
{
    struct cursor cursor = cursor_at(d->records->data + d->read, complete - d->read);
    sample_add(&d->sample, &cursor);
    d->read = complete;
    if (d->sample.units < UNITS_LEAST)
        return;
    double done = (double)d->done, all = (double)d->intervals;
    struct relative_variance variance = relative_variance(&d->sample);
    double budget = d->allowed * all * all, v = variance.typical * done * done / d->inverse_factors;
    double left = fmax(budget - variance.all * done * done, budget * (all - done) / all / 2);
    d->factor = fmin(fmax(v * (all - done) / left, 1), fmin(STEP_MAX * d->factor, d->most));
}

double unit_density_next(struct unit_density *d, size_t complete)
{
    if (d->done % (d->intervals / LOOKS + 1) == 0 && complete > d->read)
        look(d, complete);
    d->done++;
    d->inverse_factors += 1 / d->factor;
    return d->factor;
}
