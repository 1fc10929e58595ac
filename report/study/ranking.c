#include "report/study/ranking.h"

#include <math.h>
#include <string.h>

#include "estimate/ranking.h"
#include "report/energy.h"
#include "report/study/designs.h"
#include "util/text.h"

enum {
    PLACES_SHOWN = 10,
    BOUNDS_WIDTH = 25,
    SHARE_BOUNDS_WIDTH = 19,
};

/* A ranking, and if it is a confirmation, the study that chose its designs. */
struct table {
    const struct results *results;
    const struct comparison *comparison;
    const struct ranking *ranking;
    const struct comparison *screening;
};

static struct table table_of(const struct results *results, const struct comparison *screening)
{
    return (struct table){results, results->comparison, results->comparison->ranking, screening};
}

/* With threads that spin, a lower CPI need not be a shorter run. */
static const char *pace_heading(const struct table *t)
{
    return t->results->threaded.cores ? "cycles" : "CPI";
}

static void print_pace(FILE *stream, const struct table *t, const struct design_results *design)
{
    if (t->results->threaded.cores)
        fprintf(stream, " %9.3e  ", design_estimate(design, "sim_cycle").value);
    else
        fprintf(stream, " %9.4f  ", design_estimate(design, "sim_CPI").value);
}

static const struct standing *as_screened(const struct table *t, size_t finalist)
{
    return &t->screening->ranking->place[t->screening->finalist[finalist]];
}

static struct hindsight hindsight_of(const struct table *t)
{
    return ranking_hindsight(t->screening->ranking, t->ranking, t->screening->finalist,
                             t->comparison->count);
}

/* The design's place among all those of the study. */
static size_t index_in_study(const struct table *t, const struct standing *place)
{
    return t->screening ? as_screened(t, place->design)->design : place->design;
}

static bool is_worse(const struct table *t, const struct standing *place)
{
    return (comparison_exact(t->results) ? place->behind.value : place->behind.low) > 0;
}

static const char *verdict_on(const struct table *t, const struct standing *place)
{
    return place == t->ranking->place ? "best"
           : is_worse(t, place)       ? "worse"
                                      : verdict_name(VERDICT_NOT_DISTINGUISHABLE);
}

/* Scripts search the text for the names of statistics, so this gives the description. */
static void print_criterion(FILE *stream, const struct table *t)
{
    const struct statistic *statistic =
        comparison_find(t->comparison->design[0].stats, t->ranking->criterion.statistic);
    int owner = (int)strcspn(statistic->name, ".");
    if (statistic->name[owner] && strncmp(statistic->name, "energy.", (size_t)owner + 1) != 0)
        fprintf(stream, "%.*s: ", owner, statistic->name);
    fprintf(stream, "%s; %s first\n", statistic->description,
            t->ranking->criterion.greatest ? "greatest" : "least");
}

/* A design may lack an interval that the others have. */
static void print_bounds(FILE *stream, struct estimate estimate, bool is_share)
{
    if (isnan(estimate.low))
        fprintf(stream, "%*s", is_share ? SHARE_BOUNDS_WIDTH : BOUNDS_WIDTH, "none");
    else if (is_share)
        fprintf(stream, " [%+6.2f%%, %+6.2f%%]", 100 * estimate.low, 100 * estimate.high);
    else
        fprintf(stream, " [%#10.5g, %#10.5g]", estimate.low, estimate.high);
}

static void print_place(FILE *stream, const struct table *t, const struct standing *place,
                        bool intervals)
{
    fprintf(stream, "%4td %6zu %#11.5g", place - t->ranking->place + 1,
            index_in_study(t, place) + 1, place->value.value);
    if (intervals)
        print_bounds(stream, place->value, false);
    if (t->screening)
        fprintf(stream, " %#11.5g", as_screened(t, place->design)->value.value);
    fprintf(stream, " %+7.2f%%", 100 * place->behind.value);
    if (intervals)
        print_bounds(stream, place->behind, true);
    const struct design_results *design = &t->comparison->design[place->design];
    print_pace(stream, t, design);
    designs_print_label(stream, design);
    fputc('\n', stream);
}

static void print_places(FILE *stream, const struct table *t, size_t count)
{
    bool intervals = !isnan(t->ranking->place[0].behind.low);
    fprintf(stream, "\n%4s %6s %11s%*s%s %8s%*s %9s  options\n", "rank", "design", "value",
            intervals ? BOUNDS_WIDTH : 0, intervals ? "interval" : "",
            t->screening ? "    screened" : "", "behind", intervals ? SHARE_BOUNDS_WIDTH : 0,
            intervals ? "interval" : "", pace_heading(t));
    for (size_t i = 0; i < count; i++)
        print_place(stream, t, &t->ranking->place[i], intervals);
    fputc('\n', stream);
}

static void print_front(FILE *stream, const struct table *t)
{
    if (t->ranking->front_count == 0 || t->comparison->count <= 2)
        return;
    fprintf(stream,
            "sim: the Pareto front: no other design is both faster and cheaper in joules\n");
    fprintf(stream, "\n%6s %11s %11s %9s %9s  options\n", "design", "seconds", "joules", "watts",
            pace_heading(t));
    for (size_t i = 0; i < t->ranking->front_count; i++) {
        const struct design_results *design = &t->comparison->design[t->ranking->front[i]];
        double seconds = design_estimate(design, "energy.seconds").value;
        double joules = design_estimate(design, "energy").value;
        fprintf(stream, "%6zu %#11.5g %#11.5g %9.4f", t->ranking->front[i] + 1, seconds, joules,
                joules / seconds);
        print_pace(stream, t, design);
        designs_print_label(stream, design);
        fputc('\n', stream);
    }
    fputc('\n', stream);
}

static void print_winner(FILE *stream, const struct table *t)
{
    const struct standing *best = t->ranking->place;
    fprintf(stream, "sim: the best is design %zu (", index_in_study(t, best) + 1);
    designs_print_label(stream, &t->comparison->design[best->design]);
    fprintf(stream, "): %#.5g", best->value.value);
    bool exact = comparison_exact(t->results);
    if (exact)
        fputs(", exact\n", stream);
    else if (isnan(best->behind.low))
        fputs(", with no interval to judge it by\n", stream);
    else
        fprintf(stream, " (%#.5g to %#.5g, at %g%% confidence)\n", best->value.low,
                best->value.high, 100 * t->results->estimator->confidence);

    size_t rivals = 0;
    for (size_t i = 1; i < t->ranking->count; i++)
        rivals += !is_worse(t, &t->ranking->place[i]);
    if (rivals > 0 && (exact || !isnan(best->behind.low)))
        fprintf(stream, "sim: %zu other%s cannot be told from it\n", rivals, plural(rivals));
    const struct design_results *design = &t->comparison->design[best->design];
    energy_print(stream, &(struct results){.stats = design->stats, .estimate = design->estimate});
}

static void print_hindsight(FILE *stream, struct hindsight h)
{
    if (isnan(h.least_error))
        return;
    fprintf(stream, "sim: the model was off by %+.2f%% to %+.2f%% on these", 100 * h.least_error,
            100 * h.most_error);
    if (h.rivals > 0)
        fprintf(stream, "; by that, %zu left out might win, by up to %.2f%% (raise -sweep:confirm)",
                h.rivals, 100 * h.lead);
    fputc('\n', stream);
}

static void print_confirmation(FILE *stream, const struct table *t)
{
    fprintf(stream, "sim: %zu of the best, measured on the program %s\n", t->comparison->count,
            comparison_exact(t->results) ? "in full detail" : "by matched samples");
    print_places(stream, t, t->ranking->count);
    print_hindsight(stream, hindsight_of(t));
    print_winner(stream, t);
}

void ranking_print(FILE *stream, const struct results *results)
{
    if (!results->comparison || !results->comparison->ranking)
        return;
    struct table t = table_of(results, NULL);
    if (t.ranking->count == 0)
        return;
    size_t shown = min_u64(t.ranking->count, PLACES_SHOWN);
    fprintf(stream, "\nsim: the best %zu of %zu designs by ", shown, t.ranking->count);
    print_criterion(stream, &t);
    print_places(stream, &t, shown);
    print_front(stream, &t);
    if (t.comparison->confirmation)
        t = table_of(t.comparison->confirmation, t.comparison);
    if (t.screening && t.ranking->count > 0)
        print_confirmation(stream, &t);
    else if (t.ranking->count > 0)
        print_winner(stream, &t);
}

void ranking_print_conclusion(FILE *stream, const struct results *results)
{
    if (!results->comparison || !results->comparison->ranking)
        return;
    struct table t = table_of(results, NULL);
    if (t.comparison->confirmation)
        t = table_of(t.comparison->confirmation, t.comparison);
    if (t.ranking->count == 0)
        return;
    fputs("ranked by ", stream);
    print_criterion(stream, &t);
    print_winner(stream, &t);
    if (t.screening)
        print_hindsight(stream, hindsight_of(&t));
}

static void add_estimate(json_t *object, const char *key, const char *bounds_key,
                         struct estimate estimate)
{
    json_object_set_new(object, key, json_number(estimate.value));
    if (!isnan(estimate.low))
        json_object_set_new(object, bounds_key, designs_json_bounds(estimate));
}

static json_t *json_ranking(const struct table *t)
{
    json_t *places = json_array();
    for (const struct standing *p = t->ranking->place; p < t->ranking->place + t->ranking->count;
         p++) {
        json_t *place = json_pack("{sIss}", "design", (json_int_t)index_in_study(t, p), "verdict",
                                  verdict_on(t, p));
        add_estimate(place, "value", "bounds", p->value);
        add_estimate(place, "behind", "behind_bounds", p->behind);
        json_array_append_new(places, place);
    }
    return json_pack("{sossso}", "statistic", json_text(t->ranking->criterion.statistic), "best_is",
                     t->ranking->criterion.greatest ? "greatest" : "least", "places", places);
}

static void mark_designs(json_t *root, const struct ranking *ranking)
{
    json_t *designs = json_object_get(root, "designs");
    for (size_t i = 0; i < ranking->count; i++)
        json_object_set_new(json_array_get(designs, ranking->place[i].design), "rank",
                            json_integer((json_int_t)i + 1));
    if (ranking->front_count == 0)
        return;
    json_t *front = json_array();
    for (size_t i = 0; i < json_array_size(designs); i++)
        json_object_set_new(json_array_get(designs, i), "pareto", json_false());
    for (size_t i = 0; i < ranking->front_count; i++) {
        json_object_set_new(json_array_get(designs, ranking->front[i]), "pareto", json_true());
        json_array_append_new(front, json_integer((json_int_t)ranking->front[i]));
    }
    json_object_set_new(root, "pareto", front);
}

static void add_confirmation(json_t *root, const struct report *report, const struct table *t)
{
    for (size_t i = 0; i < t->comparison->count; i++) {
        const struct design_results *design = &t->comparison->design[i];
        json_t *own = json_report(
            report, &(struct results){.stats = design->stats, .estimate = design->estimate});
        json_object_set_new(
            json_array_get(json_object_get(root, "designs"), as_screened(t, i)->design),
            "confirmed",
            json_pack("{sOsO}", "stats", json_object_get(own, "stats"), "bounds",
                      json_object_get(own, "bounds")));
        json_decref(own);
    }
    json_t *run = json_report(report, t->results), *confirmation = json_ranking(t);
    json_object_set(confirmation, "sampling", json_object_get(run, "sampling"));
    if (t->ranking->count > 0) {
        struct hindsight h = hindsight_of(t);
        json_object_set_new(
            confirmation, "model_error",
            json_pack("[oo]", json_number(h.least_error), json_number(h.most_error)));
        json_object_set_new(
            confirmation, "left_out",
            json_pack("{sIso}", "rivals", (json_int_t)h.rivals, "lead", json_number(h.lead)));
    }
    json_object_set_new(root, "confirmation", confirmation);
    json_decref(run);
}

void ranking_add_json(json_t *root, const struct report *report, const struct results *results)
{
    if (!results->comparison || !results->comparison->ranking)
        return;
    struct table t = table_of(results, NULL);
    json_object_set_new(root, "ranking", json_ranking(&t));
    mark_designs(root, t.ranking);
    if (t.comparison->confirmation) {
        t = table_of(t.comparison->confirmation, t.comparison);
        add_confirmation(root, report, &t);
    }
    if (t.ranking->count > 0)
        json_object_set_new(root, "best",
                            json_integer((json_int_t)index_in_study(&t, t.ranking->place)));
}
