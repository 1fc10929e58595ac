/* What -validate found, on the page of a run, of a study and of a batch. */
#include <math.h>

#include "report/html/sections.h"

enum {
    MISSES_SHOWN = 20
};

/* Whether the design's speed-up has an interval, and a value from full detail to check it by. */
static bool speedup_checked(const json_t *design)
{
    return !isnan(estimate_in(design, "speedup").low) && !isnan(number_in(design, "true_speedup"));
}

static bool speedup_missed(const json_t *design)
{
    return speedup_checked(design) &&
           !estimate_holds(estimate_in(design, "speedup"), number_in(design, "true_speedup"));
}

bool validation_missed(const json_t *run)
{
    const json_t *designs = json_object_get(run, "designs");
    for (size_t i = 1; i < json_array_size(designs); i++)
        if (speedup_missed(json_array_get(designs, i)))
            return true;
    return json_is_false(json_object_get(json_object_get(run, "validation"), "interval_held"));
}

static void write_estimate(struct page *page, const json_t *validation, bool of_study)
{
    const json_t *held = json_object_get(validation, "interval_held");
    struct phrase truth = json_object_get(validation, "true_cycles")
                              ? phrase("%.0f cycles", number_in(validation, "true_cycles"))
                              : phrase("CPI %.4f", number_in(validation, "true_cpi"));
    EMIT(page, json_is_false(held) ? "warning" : "note",
         SAY("Full detail gives %s%s, so the error is %+.2f%%.%s", truth.text,
             of_study ? " for the first design" : "", number_in(validation, "error_percent"),
             json_is_true(held) ? " The interval held." : ""),
         "The interval missed.");
}

static struct phrase describe_speedup(const json_t *design)
{
    double truth = number_in(design, "true_speedup");
    return phrase("Full detail gives a speed-up of %.4f for %.300s, so the error is %+.2f%%.",
                  truth, text_in(design, "label"),
                  100 * (estimate_in(design, "speedup").value / truth - 1));
}

static void write_speedups(struct page *page, const json_t *designs)
{
    size_t checked = 0, missed = 0;
    for (size_t i = 1; i < json_array_size(designs); i++) {
        const json_t *design = json_array_get(designs, i);
        checked += speedup_checked(design);
        if (speedup_missed(design) && missed++ < MISSES_SHOWN)
            EMIT(page, "warning", describe_speedup(design).text, "The interval missed.");
    }
    if (json_array_size(designs) == 2 && checked > missed)
        EMIT(page, "note",
             SAY("%s The interval held.", describe_speedup(json_array_get(designs, 1)).text));
    else if (checked > 0 && json_array_size(designs) > 2)
        EMIT(page, "note",
             SAY("The interval held for %zu of %zu speed-ups.", checked - missed, checked));
}

void page_validation(struct page *page, const json_t *results)
{
    const json_t *validation = json_object_get(results, "validation");
    const json_t *designs = json_object_get(results, "designs");
    if (!validation)
        return;
    write_estimate(page, validation, designs != NULL);
    write_speedups(page, designs);
}
