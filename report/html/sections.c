#include "report/html/sections.h"

#include <math.h>
#include <string.h>

#include "estimate/comparison.h"

enum {
    ROWS_MAX = 200,
    STACKS_MAX = 60,
};

const char *text_in(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static double number_or_nan(const json_t *value)
{
    return json_is_number(value) ? json_number_value(value) : NAN;
}

double number_in(const json_t *object, const char *key)
{
    return number_or_nan(json_object_get(object, key));
}

double number_at(const json_t *array, size_t index)
{
    return number_or_nan(json_array_get(array, index));
}

int by_number(const void *left, const void *right)
{
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

struct estimate estimate_in(const json_t *run, const char *statistic)
{
    const json_t *bounds = json_object_get(json_object_get(run, "bounds"), statistic);
    return (struct estimate){.value = number_in(json_object_get(run, "stats"), statistic),
                             .low = number_at(bounds, 0),
                             .high = number_at(bounds, 1)};
}

bool is_threaded(const json_t *run)
{
    return json_object_get(json_object_get(run, "sampling"), "cores") != NULL;
}

bool was_compared(const json_t *design)
{
    return strcmp(text_in(design, "verdict"), verdict_name(VERDICT_NOT_COMPARED)) != 0;
}

struct phrase in_five_figures(struct estimate estimate)
{
    if (isnan(estimate.low))
        return phrase("%.5g", estimate.value);
    return phrase("%.5g (%.5g to %.5g)", estimate.value, estimate.low, estimate.high);
}

static struct phrase with_margin(struct estimate estimate)
{
    if (isnan(estimate.value))
        return phrase("no result");
    if (!isfinite(estimate_error(estimate)) || estimate.low == estimate.high)
        return phrase("%.4f", estimate.value);
    return phrase("%.4f ± %.2f%%", estimate.value, 100 * estimate_error(estimate));
}

struct phrase with_bounds(struct estimate estimate)
{
    if (isnan(estimate.low))
        return with_margin(estimate);
    return phrase("%.4f (%.4f to %.4f)", estimate.value, estimate.low, estimate.high);
}

static struct phrase scalar_phrase(const json_t *value)
{
    if (json_is_integer(value))
        return phrase("%" JSON_INTEGER_FORMAT, json_integer_value(value));
    if (json_is_real(value))
        return phrase(fabs(json_real_value(value)) < 1e4 ? "%.5g" : "%.0f", json_real_value(value));
    if (json_is_boolean(value))
        return phrase("%s", json_is_true(value) ? "true" : "false");
    return phrase("%s", json_is_string(value) ? json_string_value(value) : "–");
}

struct phrase value_phrase(const json_t *value)
{
    struct phrase all = scalar_phrase(json_is_array(value) ? json_array_get(value, 0) : value);
    for (size_t i = 1; i < json_array_size(value); i++)
        all = phrase("%s %s", all.text, scalar_phrase(json_array_get(value, i)).text);
    return all;
}

struct phrase bounds_phrase(const json_t *bounds)
{
    if (!bounds)
        return (struct phrase){""};
    return phrase("%s to %s", scalar_phrase(json_array_get(bounds, 0)).text,
                  scalar_phrase(json_array_get(bounds, 1)).text);
}

void headline(struct page *page, const json_t *results, const char *what, struct estimate estimate)
{
    const json_t *sampling = json_object_get(results, "sampling");
    if (isnan(estimate.value))
        EMIT(page, "headline", what, "–", "", "No instruction was measured.");
    else if (!isnan(estimate.low))
        EMIT(page, "headline", what, SAY("%.4f", estimate.value),
             SAY("± %.2f%%", 100 * estimate_error(estimate)),
             SAY("%.4f to %.4f, at %g%% confidence.", estimate.low, estimate.high,
                 number_in(sampling, "confidence")));
    else if (json_is_true(json_object_get(sampling, "exact")))
        EMIT(page, "headline", what, SAY("%.4f", estimate.value), "exact",
             "Every instruction ran in detail.");
    else
        EMIT(page, "headline", what, SAY("%.4f", estimate.value), "",
             "An estimate with no confidence interval.");
}

void headline_end(struct page *page, const json_t *results)
{
    page_validation(page, results);
    if (json_is_true(json_object_get(results, "partial")))
        EMIT(page, "warning", "Interrupted:", "these results are partial.");
    if (strcmp(text_in(results, "fate"), fate_name(FATE_NEVER_EXITED)) == 0)
        EMIT(page, "note", "The program never exited: it was stopped while it still ran.");
    const json_t *warnings = json_object_get(results, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        EMIT(page, "warning", "Warning:", value_phrase(json_array_get(warnings, i)).text);
    const json_t *notes = json_object_get(results, "notes");
    for (size_t i = 0; i < json_array_size(notes); i++)
        EMIT(page, "note", SAY("Note: %s", value_phrase(json_array_get(notes, i)).text));
    EMIT(page, "/section");
}

static size_t rows_to_show(struct page *page, size_t count, size_t limit)
{
    if (count > limit)
        EMIT(page, "note",
             SAY("The chart has the first %zu of %zu; -json and -csv have all.", limit, count));
    return min_u64(count, limit);
}

static struct axis axis_over(const char *title, double reference, const struct contender *contender,
                             size_t count)
{
    double low = reference, high = reference;
    for (size_t i = 0; i < count; i++) {
        low = fmin(low, fmin(contender[i].estimate.value, contender[i].estimate.low));
        high = fmax(high, fmax(contender[i].estimate.value, contender[i].estimate.high));
    }
    return axis_linear(title, low, high);
}

void chart_estimates(struct page *page, const char *title, double reference,
                     const struct contender *contender, size_t count)
{
    count = rows_to_show(page, count, ROWS_MAX);
    struct bars bars = {page, axis_over(title, reference, contender, count), reference};
    bars_begin(&bars);
    for (const struct contender *c = contender; c < contender + count; c++) {
        struct phrase tip = with_bounds(c->estimate);
        bar_begin(&bars, c->label.text, tip.text);
        if (reference == 0)
            bar_part(&bars, 0, c->estimate.value, c->colour, tip.text);
        else
            bar_point(&bars, c->estimate.value, c->colour);
        bar_whisker(&bars, c->estimate.low, c->estimate.high);
        bar_end(&bars, with_margin(c->estimate).text);
    }
    bars_end(&bars);
}

static const struct {
    const char *title;
    int colour;
} CAUSES[CHIP_CAUSE_COUNT] = {
    [CAUSE_USEFUL] = {"Useful work", COLOUR_GREY},
    [CAUSE_FRONT_END] = {"Front end", 4},
    [CAUSE_MISPREDICTION] = {"Misprediction", 1},
    [CAUSE_ICACHE] = {"Instruction cache", 0},
    [CAUSE_L1] = {"Data from L1", 3},
    [CAUSE_L2] = {"Data from L2", 7},
    [CAUSE_L3] = {"Data from L3", COLOUR_INK},
    [CAUSE_MEMORY] = {"Data from memory", 5},
    [CAUSE_TLB] = {"Page walks", 8},
    [CAUSE_DEPENDENCES] = {"Dependences", 2},
    [CAUSE_BUSY_UNITS] = {"Busy units", 6},
    [CAUSE_COHERENCE] = {"Data from other cores", 11},
    [CAUSE_ATOMICS] = {"Atomics and fences", 12},
    [CAUSE_SPINNING] = {"Spinning", 13},
    [CAUSE_WAITING] = {"Asleep", 14},
};

int cause_colour(enum cause cause)
{
    return CAUSES[cause].colour;
}

const char *cause_title(enum cause cause)
{
    return CAUSES[cause].title;
}

static double cause_cpi(const json_t *run, enum cause cause)
{
    return fmax(estimate_in(run, SAY("cpi_stack.%s", cause_name(cause))).value, 0);
}

void cause_legend(struct page *page, unsigned causes)
{
    EMIT(page, "legend");
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++)
        if (causes & 1u << cause)
            legend_key(page, "square", cause_colour(cause), cause_title(cause));
    EMIT(page, "/legend");
}

void chart_stacks(struct page *page, const char *title, const struct contender *contender,
                  size_t count)
{
    count = rows_to_show(page, count, STACKS_MAX);
    struct bars bars = {page, axis_over(title, 0, contender, count), 0};
    unsigned seen = 0;
    bars_begin(&bars);
    for (const struct contender *c = contender; c < contender + count; c++) {
        bar_begin(&bars, c->label.text, with_bounds(c->estimate).text);
        double from = 0, scale = c->estimate.value / estimate_in(c->run, "sim_CPI").value;
        for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++) {
            double part = fmax(scale * cause_cpi(c->run, cause), 0);
            bar_part(&bars, from, from + part, cause_colour(cause),
                     SAY("%s: %.4f", cause_title(cause), part));
            from += part;
            seen |= (unsigned)(part > 0) << cause;
        }
        bar_whisker(&bars, c->estimate.low, c->estimate.high);
        bar_end(&bars, with_margin(c->estimate).text);
    }
    bars_end(&bars);
    cause_legend(page, seen);
}
