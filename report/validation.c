/* What -validate found: how far the estimates are from full detail, and whether their intervals
 * held. */
#include <math.h>

#include "report/sections.h"

enum {
    MISSES_SHOWN = 20
};

/* Whether the design's speed-up has an interval, and a value from full detail to check it by. */
static bool speedup_checked(const json_t *design)
{
    return !is_baseline(design) && !isnan(estimate_in(design, "speedup").low) &&
           member_in(design, "true_speedup");
}

static bool speedup_missed(const json_t *design)
{
    return speedup_checked(design) &&
           !estimate_holds(estimate_in(design, "speedup"), number_in(design, "true_speedup"));
}

static double speedup_error_percent(const json_t *design)
{
    return 100 * (statistic_in(design, "speedup") / number_in(design, "true_speedup") - 1);
}

static size_t count_designs(const json_t *results, bool (*counts)(const json_t *design))
{
    size_t count = 0;
    FOR_EACH_ITEM (design, member_in(results, "designs"))
        count += counts(design);
    return count;
}

bool validation_missed(const json_t *run)
{
    return count_designs(run, speedup_missed) > 0 ||
           member_in(run, "validation/interval_held") == json_false();
}

static struct phrase describe_error(const json_t *validation, const char *of_what)
{
    return phrase("%s%s, so the error is %+.2f%%",
                  member_in(validation, "true_cycles")
                      ? SPRINTF("%.0f cycles", number_in(validation, "true_cycles"))
                      : SPRINTF("CPI %.4f", number_in(validation, "true_cpi")),
                  of_what, number_in(validation, "error_percent"));
}

void validation_print(FILE *stream, const json_t *results)
{
    const json_t *validation = member_in(results, "validation");
    const json_t *held = member_in(validation, "interval_held");
    if (validation)
        fprintf(stream, "sim: validation: full detail gives %s%s\n",
                describe_error(validation, "").text,
                json_is_null(held)   ? ""
                : json_is_true(held) ? "; the interval held"
                                     : "; the interval MISSED");
}

void validation_print_speedups(FILE *stream, const json_t *results, const char *subject)
{
    size_t checked = count_designs(results, speedup_checked);
    size_t missed = count_designs(results, speedup_missed);
    const char *outcome = missed ? "MISSED" : "held";
    if (checked > 0 && length_in(results, "designs") == 2)
        fprintf(stream, "sim: validation: %s is off by %+.2f%%; the interval %s\n", subject,
                speedup_error_percent(member_in(results, "designs/1")), outcome);
    else if (checked > 0)
        fprintf(stream, "the interval %s for %zu of %zu speed-ups\n", outcome,
                missed ? missed : checked, checked);
}

/* `held` is a JSON boolean, or JSON's null where there is no interval. */
static void write_outcome(struct page *page, const char *finding, const json_t *held)
{
    EMIT(page, json_is_false(held) ? "warning" : "note",
         SPRINTF("Full detail gives %s.%s", finding,
                 json_is_true(held) ? " The interval held." : ""),
         "The interval missed.");
}

void validation_write(struct page *page, const json_t *results)
{
    const json_t *validation = member_in(results, "validation");
    size_t designs = length_in(results, "designs"), missed = 0;
    if (!validation)
        return;
    write_outcome(page, describe_error(validation, designs ? " for the first design" : "").text,
                  member_in(validation, "interval_held"));
    for (size_t i = 1; i < designs; i++) {
        const json_t *design = json_array_get(member_in(results, "designs"), i);
        bool is_shown = speedup_missed(design) ? missed++ < MISSES_SHOWN
                                               : designs == 2 && speedup_checked(design);
        if (is_shown)
            write_outcome(page,
                          SPRINTF("a speed-up of %.4f for %.300s, so the error is %+.2f%%",
                                  number_in(design, "true_speedup"), text_in(design, "label"),
                                  speedup_error_percent(design)),
                          json_boolean(!speedup_missed(design)));
    }
    size_t checked = count_designs(results, speedup_checked);
    if (checked > 0 && designs > 2)
        EMIT(page, "note",
             SPRINTF("The interval held for %zu of %zu speed-ups.", checked - missed, checked));
}
