/* Measures what is left in a unit of the timing model's run before it.
 *
 * *Transients.* The pipelines fill quickly, but threads that contend for a lock may take many turns
 * at it to fall into their pattern. So each paired unit is compared with its *check*, which is the
 * last stretch of its detailed warm-up. If the checks are significantly slower or faster than the
 * units, the warm-up is lengthened, and the units so far get a bias bound: the rest of the
 * transient is taken to add up to no more than the part that the checks have shown.
 *
 * *Inherited waits.* The threads' leads over each other come from their last meeting, such as a
 * barrier. If that was before the detailed warm-up, the model has timed it and all since, and the
 * first wait in the unit is wrong by the model's error in those leads. That is taken to be as large
 * as its error in the unit itself, but no larger than the waiting. If the sum is large, and a
 * longer warm-up would often take in the last meeting, the warm-up is lengthened.
 *
 * *Other decisions of the model.* No warm-up undoes how far apart the threads are after a long
 * stretch, or which core has which data. The cycles that hang on those are the long waits, in which
 * a core does no work for a whole check, and the coherence misses. They are taken to be as wrong as
 * the model's time was in the pairs. */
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

/* The model's error in a paired unit, in cycles. */
static double error_in_pair(const struct chip_pass *pass, size_t unit)
{
    const struct estimator *e = pass->estimator;
    const struct drawn_segment *drawn = &pass->units.drawn[pass->units.of_unit[unit]];
    double own = estimator_row(e, unit)[counter_named(e->stats, "sim_cycle")];
    return fmin(fabs(own - drawn->summary.time), MODEL_ERROR_COUNTED * own);
}

/* The bound for a unit's inherited wait, in cycles; or 0 if it has none. */
static double inherited_error(const struct chip_pass *pass, size_t unit)
{
    const struct drawn_segment *drawn = &pass->units.drawn[pass->units.of_unit[unit]];
    return fmin(error_in_pair(pass, unit), (double)drawn->inherited_wait / pass->sim->cores);
}

/* If a share s of the units inherit a wait, the threads meet about every 1 / s units. */
static bool inherits_too_much(const struct chip_pass *pass, double allowed)
{
    const struct estimator *e = pass->estimator;
    double count = 0, inheriting = 0, error = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct drawn_segment *drawn = &pass->units.drawn[pass->units.of_unit[i]];
        if (drawn->warmup != pass->detailed_warmup || !drawn->in_worker)
            continue;
        count++;
        inheriting += drawn->inherited_wait > 0;
        error += e->unit[i].weight * inherited_error(pass, i);
    }
    return count >= CHECKS_NEEDED && error > allowed && inheriting * WARMUP_MOST > count;
}

uint64_t detailed_warm_up_needed(const struct chip_pass *pass)
{
    uint64_t warmup = pass->detailed_warmup;
    struct transient transient = find_transient(pass, warmup);
    double allowed = BIAS_ALLOWED * pass->sampler->target * transient.cycles;
    bool too_short = fabs(transient.excess) > allowed || inherits_too_much(pass, allowed);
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

/* As a share of the paired units' cycles. */
static double mean_error_in_pairs(const struct chip_pass *pass)
{
    const struct estimator *e = pass->estimator;
    size_t counter = counter_named(e->stats, "sim_cycle");
    double cycles = 0, error = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        if (!pass->units.drawn[pass->units.of_unit[i]].in_worker)
            continue;
        cycles += e->unit[i].weight * estimator_row(e, i)[counter];
        error += e->unit[i].weight * error_in_pair(pass, i);
    }
    return cycles > 0 ? error / cycles : 0;
}

/* A long wait that ends in a unit is inherited too, and counts once. */
static double model_bias_bound(const struct chip_pass *pass)
{
    const struct estimator *e = pass->estimator;
    size_t counter = counter_named(e->stats, "sim_cycle");
    double error = mean_error_in_pairs(pass);
    double bound = error * estimator_sampled_part(e, e->stats, 0, "cpi_stack.coherence");
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct drawn_segment *drawn = &pass->units.drawn[pass->units.of_unit[i]];
        double long_waits =
            estimator_row(e, i)[counter] * (double)drawn->check.waiting_cores / pass->sim->cores;
        bound += e->unit[i].weight * fmax(error * long_waits, inherited_error(pass, i));
    }
    return bound;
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
