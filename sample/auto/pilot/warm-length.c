#include "sample/auto/pilot/warm-length.h"

#include <stdlib.h>

#include "util/alloc.h"

struct gap_curve {
    double weight;
    double *gap;
    size_t intervals;
};

void gap_curves_free(struct gap_curves *curves)
{
    for (size_t i = 0; i < curves->count; i++)
        free(curves->curve[i].gap);
    free(curves->curve);
}

void gap_curves_begin(struct gap_curves *curves, double weight)
{
    APPEND(curves->curve, curves->count)->weight = weight;
}

void gap_curves_extend(struct gap_curves *curves, double gap)
{
    struct gap_curve *curve = &curves->curve[curves->count - 1];
    *APPEND(curve->gap, curve->intervals) = gap;
}

/* The cold gap of an interval after `age` intervals of warming, smoothed over ages up to 1.5 times
 * that. A table has only so many entries to warm, so the gaps have a finite sum, and beyond the end
 * of the curve they are taken to fall as 1 / age. */
static double gap_at(const struct gap_curve *curve, uint64_t age)
{
    uint64_t from = min_u64(age, curve->intervals * 2 / 3);
    uint64_t to = min_u64(from + from / 2 + 1, curve->intervals);
    double sum = 0;
    for (uint64_t i = from; i < to; i++)
        sum += curve->gap[i];
    return sum / (double)(to - from) * (age < to ? 1 : (double)to / (double)(age + 1));
}

double gap_curves_mean(const struct gap_curves *curves, size_t age)
{
    double sum = 0, weights = 0;
    for (size_t i = 0; i < curves->count; i++) {
        const struct gap_curve *c = &curves->curve[i];
        sum += c->intervals > 0 ? c->weight * gap_at(c, age) : 0;
        weights += c->intervals > 0 ? c->weight : 0;
    }
    return weights > 0 ? sum / weights : 0;
}

size_t gap_curves_length(const struct gap_curves *curves, double allowed, size_t most)
{
    size_t age = 1;
    while (age <= most && gap_curves_mean(curves, age) > allowed)
        age += age / 4 + 1;
    return age;
}
