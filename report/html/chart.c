#include "report/html/chart.h"

#include <math.h>

enum {
    STEPS_MAX = 6, /* of a linear axis, before it is rounded out; more would crowd a phone */
};

static const double ROUNDING = 1e-9;

struct axis axis_linear(const char *title, double low, double high)
{
    if (!isfinite(low) || !isfinite(high))
        low = high = 0;
    if (high - low <= ROUNDING * fabs(high))
        high = low + (low != 0 ? fabs(low) / 10 : 1);
    double least = (high - low) / STEPS_MAX, decade = pow(10, floor(log10(least)));
    double step = decade * (least > 5 * decade ? 10 : least > 2 * decade ? 5 : 2);
    return (struct axis){title, step * floor(low / step + ROUNDING),
                         step * ceil(high / step - ROUNDING), step, false};
}

struct axis axis_logarithmic(const char *title, double low, double high, int ticks)
{
    double first = floor(log10(fmax(low, 1))), decades = fmax(log10(fmax(high, 1)) - first, 1);
    return (struct axis){title, pow(10, first), pow(10, first + decades),
                         pow(10, ceil((floor(decades) + 1) / ticks)), true};
}

struct phrase compact(double number)
{
    static const char *const suffix[] = {"", "k", "M", "G", "T", "P"};
    size_t thousands = 0;
    for (; fabs(number) >= 1000 && thousands + 1 < COUNT_OF(suffix); thousands++)
        number /= 1000;
    return phrase("%.*g%s", thousands ? 4 : 6, number, suffix[thousands]);
}

/* How far along the axis, in percent. */
static double place(const struct axis *axis, double value)
{
    double share = axis->logarithmic ? log(value / axis->low) / log(axis->high / axis->low)
                                     : (value - axis->low) / (axis->high - axis->low);
    return 100 * fmin(fmax(share, 0), 1);
}

#define ACROSS(axis, value) SPRINTF("%.2f", place(axis, value))
#define DOWN(axis, value) SPRINTF("%.2f", 100 - place(axis, value))
#define SPAN(axis, from, to) SPRINTF("%.2f", fmax(place(axis, to) - place(axis, from), 0))
#define COLOUR(colour) SPRINTF("%d", colour)

/* False after the last. */
static bool tick_at(const struct axis *axis, int index, double *value)
{
    if (axis->step == 0)
        return false;
    *value = axis->logarithmic ? axis->low * pow(axis->step, index)
                               : axis->step * (round(axis->low / axis->step) + index);
    return *value <= axis->high + ROUNDING * axis->step;
}

void plot_x_tick(const struct plot *plot, double x, const char *label)
{
    EMIT(plot->page, "x-tick", ACROSS(&plot->x, x), label);
}

void plot_begin(const struct plot *plot)
{
    EMIT(plot->page, "plot", plot->small ? "small" : "", plot->y.title);
    double value;
    for (int i = 0; tick_at(&plot->x, i, &value); i++)
        plot_x_tick(plot, value, compact(value).text);
    for (int i = 0; tick_at(&plot->y, i, &value); i++)
        EMIT(plot->page, "y-tick", DOWN(&plot->y, value), compact(value).text);
}

void plot_end(const struct plot *plot)
{
    EMIT(plot->page, "/plot", plot->x.title);
}

void plot_shape_begin(const struct plot *plot, const char *shape, int colour)
{
    EMIT(plot->page, shape, COLOUR(colour));
}

void plot_vertex(const struct plot *plot, struct vertex at)
{
    if (!isnan(at.y))
        EMIT(plot->page, "vertex", ACROSS(&plot->x, at.x), DOWN(&plot->y, at.y));
}

void plot_dot(const struct plot *plot, struct vertex at, int colour, const char *tip)
{
    if (!isnan(at.y))
        EMIT(plot->page, "dot", plot->crowded ? "sample" : "dot", COLOUR(colour),
             ACROSS(&plot->x, at.x), DOWN(&plot->y, at.y),
             plot->crowded ? "2"
             : plot->small ? "2.5"
                           : "4",
             tip);
}

void plot_whisker(const struct plot *plot, double x, double low, double high)
{
    if (!isnan(low))
        EMIT(plot->page, "upright-whisker", ACROSS(&plot->x, x), DOWN(&plot->y, low),
             DOWN(&plot->y, high));
}

void plot_level(const struct plot *plot, double y, const char *tip)
{
    EMIT(plot->page, "level", DOWN(&plot->y, y), tip);
}

void plot_column(const struct plot *plot, double from, double to, const char *tip)
{
    EMIT(plot->page, "column", ACROSS(&plot->x, from), SPAN(&plot->x, from, to), tip);
}

void plot_strip(const struct plot *plot, double from, double to, int colour, const char *tip)
{
    EMIT(plot->page, "strip", COLOUR(colour), ACROSS(&plot->x, from), SPAN(&plot->x, from, to),
         tip);
}

struct bars bars_begin(struct page *page, struct axis axis, double reference)
{
    EMIT(page, "bars");
    return (struct bars){.page = page, .axis = axis, .reference = reference};
}

void bars_end(const struct bars *bars)
{
    EMIT(bars->page, "scale");
    double value;
    for (int i = 0; tick_at(&bars->axis, i, &value); i++)
        EMIT(bars->page, "scale-tick", ACROSS(&bars->axis, value), compact(value).text);
    EMIT(bars->page, "/bars", bars->axis.title);
}

void bar_begin(struct bars *bars, const char *label, const char *tip)
{
    bars->length = 0;
    EMIT(bars->page, "bar", label, tip);
    double value;
    for (int i = 0; tick_at(&bars->axis, i, &value); i++)
        EMIT(bars->page, "rule", "tick", ACROSS(&bars->axis, value));
    if (bars->reference != 0)
        EMIT(bars->page, "rule", "level", ACROSS(&bars->axis, bars->reference));
}

void bar_part(struct bars *bars, double length, int colour, const char *tip)
{
    if (!(length > 0))
        return;
    EMIT(bars->page, "part", COLOUR(colour), ACROSS(&bars->axis, bars->length),
         SPAN(&bars->axis, bars->length, bars->length + length), tip);
    bars->length += length;
    bars->colours_used |= 1u << colour;
}

void bar_point(const struct bars *bars, double at, int colour)
{
    if (!isnan(at))
        EMIT(bars->page, "point", COLOUR(colour), ACROSS(&bars->axis, at));
}

void bar_whisker(const struct bars *bars, double low, double high)
{
    if (!isnan(low))
        EMIT(bars->page, "whisker", ACROSS(&bars->axis, low), ACROSS(&bars->axis, high));
}

void bar_end(const struct bars *bars, const char *value)
{
    EMIT(bars->page, "/bar", value);
}

void legend_key(struct page *page, const char *shape, int colour, const char *text)
{
    EMIT(page, "key", shape, COLOUR(colour), text);
}
