/* The page's sections on a ranked study. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/html/sections.h"
#include "util/alloc.h"
#include "util/text.h"

enum {
    COLOUR_FRONT = 0,
    COLOUR_BEST = 1,
    PLACES_SHOWN = 20,
    FRONT_SHOWN = 200,
};

static const json_t *design_at(const json_t *results, const json_t *index)
{
    return json_array_get(json_object_get(results, "designs"), (size_t)json_integer_value(index));
}

static struct estimate estimate_under(const json_t *place, const char *key, const char *bounds_key)
{
    const json_t *bounds = json_object_get(place, bounds_key);
    return (struct estimate){
        .value = number_in(place, key), .low = number_at(bounds, 0), .high = number_at(bounds, 1)};
}

static void write_headings(struct page *page, const char *const *numbers)
{
    EMIT(page, "table");
    EMIT(page, "row");
    EMIT(page, "heading", "Design");
    for (; *numbers; numbers++)
        EMIT(page, "number-heading", *numbers);
    EMIT(page, "/row");
}

static void write_places(struct page *page, const json_t *results, const json_t *ranking)
{
    const json_t *places = json_object_get(ranking, "places");
    write_headings(page, (const char *[]){"Rank", text_in(ranking, "statistic"), "Behind", NULL});
    for (size_t i = 0; i < min_u64(json_array_size(places), PLACES_SHOWN); i++) {
        const json_t *place = json_array_get(places, i);
        struct estimate behind = estimate_under(place, "behind", "behind_bounds");
        EMIT(page, "row");
        EMIT(page, "name-cell",
             text_in(design_at(results, json_object_get(place, "design")), "label"));
        EMIT(page, "number-cell", SAY("%zu", i + 1));
        EMIT(page, "number-cell", in_five_figures(estimate_under(place, "value", "bounds")).text);
        EMIT(page, "number-cell",
             i == 0                ? ""
             : isnan(behind.value) ? "–"
             : isnan(behind.low)   ? SAY("%.2f%%", 100 * behind.value)
                                   : SAY("%.2f%% (%.2f%% to %.2f%%)", 100 * behind.value,
                                         100 * behind.low, 100 * behind.high));
        EMIT(page, "/row");
    }
    EMIT(page, "/table");
}

/* For each instruction, which keeps the axes' numbers readable however long the run is. */
static struct vertex cost_of(const json_t *design)
{
    double work = estimate_in(design, "work_insn").value; /* spinning would flatter a design */
    double instructions = isnan(work) ? estimate_in(design, "sim_num_insn").value : work;
    return (struct vertex){1e9 * estimate_in(design, "energy.seconds").value / instructions,
                           1e12 * estimate_in(design, "energy").value / instructions};
}

static struct phrase tip_of(const json_t *design)
{
    struct vertex cost = cost_of(design);
    return phrase("%s: %.4g ns, %.4g pJ", text_in(design, "label"), cost.x, cost.y);
}

static struct plot plot_for(struct page *page, const json_t *designs)
{
    struct vertex low = {INFINITY, INFINITY}, high = {0, 0};
    for (size_t i = 0; i < json_array_size(designs); i++) {
        struct vertex cost = cost_of(json_array_get(designs, i));
        low = (struct vertex){fmin(low.x, cost.x), fmin(low.y, cost.y)};
        high = (struct vertex){fmax(high.x, cost.x), fmax(high.y, cost.y)};
    }
    return (struct plot){page, axis_linear("nanoseconds an instruction", low.x, high.x),
                         axis_linear("picojoules an instruction", low.y, high.y), false};
}

static void plot_front(struct page *page, const json_t *results, const json_t *front)
{
    const json_t *designs = json_object_get(results, "designs");
    struct plot plot = plot_for(page, designs);
    plot_begin(&plot);
    for (size_t i = 0; i < json_array_size(designs); i++) {
        const json_t *design = json_array_get(designs, i);
        if (!json_is_true(json_object_get(design, "pareto")) && !isnan(cost_of(design).y))
            plot_dot(&plot, cost_of(design), COLOUR_GREY, tip_of(design).text);
    }
    size_t count = json_array_size(front);
    struct vertex *vertex = xcalloc(count, sizeof *vertex);
    for (size_t i = 0; i < count; i++) {
        const json_t *design = design_at(results, json_array_get(front, i));
        vertex[i] = cost_of(design);
        plot_dot(&plot, vertex[i], COLOUR_FRONT, tip_of(design).text);
    }
    plot_line(&plot, vertex, count, COLOUR_FRONT);
    free(vertex);
    const json_t *best = design_at(results, json_object_get(results, "best"));
    plot_dot(&plot, cost_of(best), COLOUR_BEST, tip_of(best).text);
    plot_end(&plot);
    EMIT(page, "legend");
    legend_key(page, "round", COLOUR_BEST, "the best");
    legend_key(page, "round", COLOUR_FRONT, "on the front");
    legend_key(page, "round", COLOUR_GREY, "beaten in both");
    EMIT(page, "/legend");
}

static void write_front(struct page *page, const json_t *results, const json_t *front)
{
    EMIT(page, "section", "pareto", "The Pareto front of time and energy");
    plot_front(page, results, front);
    write_headings(page, (const char *[]){"Seconds", "Joules", NULL});
    for (size_t i = 0; i < min_u64(json_array_size(front), FRONT_SHOWN); i++) {
        const json_t *design = design_at(results, json_array_get(front, i));
        EMIT(page, "row");
        EMIT(page, "name-cell", text_in(design, "label"));
        EMIT(page, "number-cell", in_five_figures(estimate_in(design, "energy.seconds")).text);
        EMIT(page, "number-cell", in_five_figures(estimate_in(design, "energy")).text);
        EMIT(page, "/row");
    }
    EMIT(page, "/table");
    EMIT(page, "/section");
}

static void write_rivals(struct page *page, const json_t *ranking)
{
    const json_t *places = json_object_get(ranking, "places");
    size_t rivals = 0;
    for (size_t i = 1; i < json_array_size(places); i++)
        rivals += strcmp(text_in(json_array_get(places, i), "verdict"), "worse") != 0;
    if (rivals > 0)
        EMIT(page, "note", SAY("%zu other%s cannot be told from it.", rivals, plural(rivals)));
}

void page_best(struct page *page, const json_t *results)
{
    const json_t *confirmation = json_object_get(results, "confirmation");
    const json_t *ranking = confirmation ? confirmation : json_object_get(results, "ranking");
    const json_t *sampling = json_object_get(confirmation ? confirmation : results, "sampling");
    struct estimate best =
        estimate_under(json_array_get(json_object_get(ranking, "places"), 0), "value", "bounds");
    bool exact = json_is_true(json_object_get(sampling, "exact"));
    EMIT(page, "headline", SAY("Best %s", text_in(ranking, "statistic")), SAY("%.4g", best.value),
         exact                            ? "exact"
         : isfinite(estimate_error(best)) ? SAY("± %.2f%%", 100 * estimate_error(best))
                                          : "",
         exact             ? "Every instruction ran in detail."
         : isnan(best.low) ? "An estimate with no confidence interval."
                           : SAY("%.5g to %.5g, at %g%% confidence.", best.low, best.high,
                                 number_in(sampling, "confidence")));
    EMIT(page, "facts");
    EMIT(page, "fact", "Design",
         text_in(design_at(results, json_object_get(results, "best")), "label"));
    EMIT(page, "fact", "Designs", SAY("%zu", json_array_size(json_object_get(results, "designs"))));
    EMIT(page, "fact", "Instructions", spell_count(number_in(sampling, "insn_total")).text);
    EMIT(page, "/facts");
    if (exact || !isnan(best.low))
        write_rivals(page, ranking);
    headline_end(page, results);
}

void page_ranking(struct page *page, const json_t *results)
{
    const json_t *confirmation = json_object_get(results, "confirmation");
    if (confirmation) {
        EMIT(page, "section", "confirmation", "The best designs, measured on the program");
        write_places(page, results, confirmation);
        const json_t *error = json_object_get(confirmation, "model_error");
        if (!isnan(number_at(error, 0)))
            EMIT(page, "note",
                 SAY("The model was off by %+.2f%% to %+.2f%% on these.", 100 * number_at(error, 0),
                     100 * number_at(error, 1)));
        const json_t *left_out = json_object_get(confirmation, "left_out");
        if (number_in(left_out, "rivals") > 0)
            EMIT(page, "note",
                 SAY("By the model's errors on these, %.0f left out might win, by up to %.2f%%.",
                     number_in(left_out, "rivals"), 100 * number_in(left_out, "lead")));
        EMIT(page, "note", "All that follows is from the synthetic traces, and has no interval.");
        EMIT(page, "/section");
    }
    if (json_object_get(results, "pareto"))
        write_front(page, results, json_object_get(results, "pareto"));
    EMIT(page, "section", "ranking", "The best designs");
    write_places(page, results, json_object_get(results, "ranking"));
    EMIT(page, "/section");
}
