/* Reads the preliminary sample of flex points. Its warm-ups were measured in steps, which show how
 * long the cold start lasts, and which can be summed into units of several sizes. */
#include <math.h>

#include "estimate/quantile.h"
#include "sample/flex/internal.h"
#include "util/alloc.h"

void flex_pilot_add(struct flex_pilot *pilot, const struct flex_point *point)
{
    for (unsigned step = 0; step < STEPS; step++)
        if (point->step[step].cycles == 0 || point->step[step].time == 0)
            return;
    *APPEND(pilot->point, pilot->count) = *point;
}

static double work_a_cycle(struct flex_stretch stretch)
{
    return stretch.work / fmax(stretch.cycles, 1);
}

/* Whether the step's work a cycle differs from the unit's, by Student's t test for pairs. */
static bool drifts(const struct flex_pilot *pilot, unsigned step, double confidence,
                   double negligible)
{
    double n = (double)pilot->count, rate = 0, sum = 0, squares = 0;
    for (const struct flex_point *p = pilot->point; p < pilot->point + pilot->count; p++) {
        double gap = work_a_cycle(p->step[step]) - work_a_cycle(p->unit);
        rate += work_a_cycle(p->unit) / n;
        sum += gap;
        squares += gap * gap;
    }
    double error = sqrt(fmax(squares - sum * sum / n, 0) / (n - 1) / n);
    return fabs(sum / n) > fmax(student_critical(confidence, n - 1) * error, negligible * rate);
}

/* Those are the steps that drift, and one more for safety. */
unsigned flex_pilot_steps_needed(const struct flex_pilot *pilot, double confidence,
                                 double negligible)
{
    unsigned step = 0;
    while (step < STEPS && drifts(pilot, step, confidence, negligible))
        step++;
    return step + 1;
}

/* The last steps of a warm-up together, for each cycle of their functional time. */
static struct flex_stretch last_steps(const struct flex_point *point, unsigned steps)
{
    struct flex_stretch sum = {0};
    for (const struct flex_stretch *s = point->step + STEPS - steps; s < point->step + STEPS; s++)
        sum = (struct flex_stretch){sum.work + s->work, sum.cycles + s->cycles, sum.time + s->time};
    return (struct flex_stretch){sum.work / sum.time, sum.cycles / sum.time, 1};
}

/* The sample is stratified by time, so the variance is half the mean square of the differences
 * between successive points. It is calibrated to the run's work, so what a regression on that
 * explains is taken out. */
double flex_pilot_variance(const struct flex_pilot *pilot, unsigned steps)
{
    double n = (double)pilot->count, xx = 0, xy = 0, yy = 0;
    struct flex_stretch before = last_steps(&pilot->point[0], steps);
    double mean = before.cycles / n;
    for (size_t i = 1; i < pilot->count; i++) {
        struct flex_stretch next = last_steps(&pilot->point[i], steps);
        double x = next.work - before.work, y = next.cycles - before.cycles;
        xx += x * x;
        xy += x * y;
        yy += y * y;
        mean += next.cycles / n;
        before = next;
    }
    return fmax(yy - (xx > 0 ? xy * xy / xx : 0), 0) / (2 * (n - 2)) / (mean * mean);
}
