#include "study/livepoints/general/checks.h"

/* If the error from warming falls as the square root of its length, then halving the length adds
 * sqrt(2) - 1 of it. Faster falls leave less. */
static const double WARMING_BIAS_FACTOR = 1 / (M_SQRT2 - 1);

/* After any change at all, a prefetcher or a predictor may decide otherwise, and a unit take far
 * more or less time. The factor above would magnify that noise. So a change from reduced warming
 * counts only if it is this many times its standard error. But a predictor is known to suffer from
 * short warming, and a loss outside the stalls for memory always counts. */
static const double STANDARD_ERRORS = 2;

/* From the usual pass to another. */
struct point_change {
    double in_stalls, in_rest;
};

static struct point_change change_of(const struct point_cycles *cycles, size_t pass)
{
    double in_all = (double)cycles[pass].all - (double)cycles[PASS_USUAL].all;
    double in_stalls =
        (double)cycles[pass].memory_stalls - (double)cycles[PASS_USUAL].memory_stalls;
    return (struct point_change){in_stalls, in_all - in_stalls};
}

static void add_to(struct change_sums *sums, double change)
{
    sums->sum += change;
    sums->squares += change * change;
}

void checks_add_point(struct design_checks *checks, const struct point_cycles *own,
                      const struct point_cycles *baselines, size_t passes, double weight)
{
    double ratio = (double)own[PASS_USUAL].all / (double)max_u64(baselines[PASS_USUAL].all, 1);
    checks->points++;
    checks->cycles += weight * (double)own[PASS_USUAL].all;
    for (size_t pass = PASS_USUAL + 1; pass < passes; pass++) {
        struct point_change change = change_of(own, pass), shared = change_of(baselines, pass);
        struct check_changes *beyond = &checks->beyond_baseline[pass];
        add_to(&checks->own[pass].in_stalls, weight * change.in_stalls);
        add_to(&checks->own[pass].in_rest, weight * change.in_rest);
        add_to(&beyond->in_stalls, weight * (change.in_stalls - ratio * shared.in_stalls));
        add_to(&beyond->in_rest, weight * (change.in_rest - ratio * shared.in_rest));
    }
}

/* The sum if it is significant, and otherwise zero. */
static double significant(struct change_sums sums, size_t points)
{
    double n = (double)points, variance = (n * sums.squares - sums.sum * sums.sum) / fmax(n - 1, 1);
    return sums.sum * sums.sum > STANDARD_ERRORS * STANDARD_ERRORS * variance ? sums.sum : 0;
}

static double counted_change(const struct design_checks *checks, enum round_pass pass)
{
    struct check_changes changes =
        checks->baseline ? checks->beyond_baseline[pass] : checks->own[pass];
    if (pass == PASS_REFERENCE)
        return changes.in_stalls.sum + changes.in_rest.sum;
    bool is_expected = !checks->baseline && changes.in_rest.sum > 0;
    return significant(changes.in_stalls, checks->points) +
           (is_expected ? changes.in_rest.sum : significant(changes.in_rest, checks->points));
}

/* As a share of the cycles. */
static double change_in(const struct design_checks *checks, enum round_pass pass)
{
    return (checks->cycles > 0 ? counted_change(checks, pass) / checks->cycles : 0) +
           (checks->baseline ? change_in(checks->baseline, pass) : 0);
}

double checks_warming_loss(const struct design_checks *checks)
{
    return change_in(checks, PASS_REDUCED);
}

struct bias_bound checks_bias_bound(const struct design_checks *checks)
{
    double from_warming = WARMING_BIAS_FACTOR * change_in(checks, PASS_REDUCED);
    double from_detail = -change_in(checks, PASS_REFERENCE);
    return (struct bias_bound){fmax(from_warming, 0) + fmax(from_detail, 0),
                               fmax(-from_warming, 0) + fmax(-from_detail, 0)};
}
