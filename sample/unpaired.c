#include "sample/unpaired.h"

#include <math.h>

static double bias_below(struct estimate e)
{
    return fmax(e.value - e.low - e.margin, 0);
}

static double bias_above(struct estimate e)
{
    return fmax(e.high - e.value - e.margin, 0);
}

static struct estimate without_interval(double value)
{
    return (struct estimate){.value = value, .low = NAN, .high = NAN};
}

struct estimate unpaired_difference(struct estimate plus, struct estimate minus)
{
    double value = plus.value - minus.value, margin = hypot(plus.margin, minus.margin);
    if (isnan(plus.low) || isnan(minus.low))
        return without_interval(value);
    return (struct estimate){.value = value,
                             .low = value - margin - bias_below(plus) - bias_above(minus),
                             .high = value + margin + bias_above(plus) + bias_below(minus),
                             .margin = margin};
}

/* Fieller's interval: the ratios r for which top - r bottom is within its margin of zero, which are
 * between the roots of a quadratic. `side` is -1 for the lower root and 1 for the upper. */
static double fieller(double top, double top_margin, double bottom, double bottom_margin, int side)
{
    double a = bottom * bottom - bottom_margin * bottom_margin;
    double root = sqrt(top * top * bottom_margin * bottom_margin + a * top_margin * top_margin);
    return (top * bottom + side * root) / a;
}

struct estimate unpaired_ratio(struct estimate top, struct estimate bottom)
{
    double value = top.value / bottom.value;
    /* A divisor that may be zero leaves the ratio unbounded. */
    if (isnan(top.low) || !(bottom.low > 0) || bottom.margin >= bottom.value)
        return without_interval(value);
    double low = fieller(top.value - bias_below(top), top.margin, bottom.value + bias_above(bottom),
                         bottom.margin, -1);
    double high = fieller(top.value + bias_above(top), top.margin,
                          bottom.value - bias_below(bottom), bottom.margin, 1);
    return (struct estimate){.value = value,
                             .low = fmin(fmax(low, 0), value),
                             .high = fmax(high, value),
                             .margin = hypot(top.margin, value * bottom.margin) / bottom.value};
}
