/* Measures what is left in a unit of the timing model's run before it.
 *
 * *Transients.* The pipelines fill quickly, but threads that contend for a lock may take many turns
 * at it to fall into their pattern. So each paired unit is compared with its *check*, which is the
 * last stretch of its detailed warm-up. If the checks are significantly slower or faster than the
 * units, the warm-up is lengthened, and the units so far get a bias bound: the rest of the
 * transient is taken to add up to no more than the part that the checks have shown.
 *
 * *Decisions of the model.* No warm-up undoes how far apart the threads are at a barrier, or which
 * core has which data. The cycles that hang on those are the long waits, in which a core does no
 * work for a whole check, and the coherence misses. They are taken to be as wrong as the model's
 * time was in the pairs. */
#include <math.h>

#include "estimate/calibration.h"
#include "sample/auto/chip/internal.h"

enum {
    CHECKS_NEEDED = 16,
    LENGTHENING = 4,
    WARMUP_MOST = 4 /* units */
};

/* A difference counts if it exceeds so many standard errors. */
static const double SIGNIFICANT_ERRORS = 3;
/* The bias that calls for a longer warm-up, as a share of the error target. */
static const double BIAS_ALLOWED = 1;

/* Over the units with one length of warm-up, in cycles of the run. */
struct transient {
    double excess; /* what the checks took beyond their units' rate, if that is significant */
    double cycles; /* that the units stand for */
};

static struct transient find_transient(const struct chip_pass *pass, uint64_t warmup)
{
    const struct estimator *e = pass->estimator;
    size_t counter = counter_named(e->stats, "sim_cycle");
    double count = 0, sum = 0, squares = 0, cycles = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct drawn_segment *drawn = &pass->units.drawn[pass->units.of_unit[i]];
        if (drawn->warmup != warmup || drawn->check.work == 0)
            continue;
        double own = estimator_row(e, i)[counter];
        double expected = own * (double)drawn->check.work / (double)e->unit[i].length;
        double excess = e->unit[i].weight * ((double)drawn->check.cycles - expected);
        count++;
        sum += excess;
        squares += excess * excess;
        cycles += e->unit[i].weight * own;
    }
    if (count < CHECKS_NEEDED)
        return (struct transient){0, cycles};
    double error = sqrt(fmax(squares - sum * sum / count, 0) * count / (count - 1));
    return (struct transient){fabs(sum) > SIGNIFICANT_ERRORS * error ? sum : 0, cycles};
}

uint64_t detailed_warm_up_needed(const struct chip_pass *pass)
{
    uint64_t warmup = pass->detailed_warmup;
    struct transient transient = find_transient(pass, warmup);
    bool too_short =
        fabs(transient.excess) > BIAS_ALLOWED * pass->sampler->target * transient.cycles;
    return too_short && warmup < WARMUP_MOST * pass->unit ? LENGTHENING * warmup : warmup;
}

static struct bias_bound transient_bias_bound(const struct chip_pass *pass)
{
    struct bias_bound bound = {0};
    for (uint64_t warmup = pass->detailed_warmup; warmup > 0; warmup /= LENGTHENING) {
        double excess = find_transient(pass, warmup).excess;
        bound.below += fmax(excess, 0);
        bound.above += fmax(-excess, 0);
    }
    return bound;
}

static double model_bias_bound(const struct chip_pass *pass)
{
    const struct estimator *e = pass->estimator;
    size_t counter = counter_named(e->stats, "sim_cycle");
    const struct sum *coherence = &stats_find(e->stats, "cpi_stack.coherence")->numerator;
    double cycles = 0, error = 0, waiting = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct drawn_segment *drawn = &pass->units.drawn[pass->units.of_unit[i]];
        double own = estimator_row(e, i)[counter], weight = e->unit[i].weight;
        if (!drawn->in_worker)
            continue;
        cycles += weight * own;
        error += weight * fmin(fabs(own - drawn->summary.time), MODEL_ERROR_COUNTED * own);
        waiting += weight * own * drawn->check.waiting_cores / pass->sim->cores;
    }
    double sharing = sum_value(coherence, e->total) - sum_value(coherence, e->exact);
    return cycles > 0 ? error / cycles * (waiting + sharing) : 0;
}

static double unpaired_share(const struct chip_pass *pass)
{
    return pass->profile.total[UNTIMED_WORK] / pass->profile.work;
}

/* The model gets most of such an event right. */
double chip_unseen_bound(const struct chip_pass *pass)
{
    double share = fmax(unpaired_share(pass), UNSEEN_MODEL_ERROR);
    return sim_is_mix(pass->sim) ? 0 : share * sampler_unseen_bias(pass->estimator);
}

/* A mix has the last two bounds for each program instead (sample/mix.c). */
struct bias_bound chip_bias_bound(const struct chip_pass *pass)
{
    struct bias_bound transient = transient_bias_bound(pass);
    double either_way = model_bias_bound(pass) + chip_unseen_bound(pass);
    if (!sim_is_mix(pass->sim))
        either_way += unpaired_share(pass) * sampler_waiting_bias(pass->estimator, "");
    return (struct bias_bound){transient.below + either_way, transient.above + either_way};
}
