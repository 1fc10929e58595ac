#include "sample/auto/sample.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "estimate/cold-start-bias.h"
#include "estimate/pairs.h"
#include "sample/auto/control-variates.h"
#include "util/alloc.h"

/* Holds a block's cost near the mean until it has run for about a hundred instructions. */
static const double RIDGE_PENALTY = 1e4;

struct survey survey_open(const struct sim *sim, struct estimator *estimator)
{
    return (struct survey){.sim = sim,
                           .estimator = estimator,
                           .totals = xcalloc(sim->stats->counter_count, sizeof(double))};
}

void survey_close(struct survey *survey)
{
    for (size_t i = 0; i < survey->count; i++)
        free((void *)survey->observation[i].feature);
    free(survey->observation);
    free(survey->cell);
    free(survey->totals);
}

void survey_add(struct survey *survey, const struct drawn_cell *drawn, struct result_buffer *result)
{
    struct estimator *e = survey->estimator;
    size_t width = e->stats->counter_count;
    uint64_t *counters = xcalloc(width, sizeof *counters);
    uint32_t cluster = estimator_add_cluster(e, drawn->chance, drawn->stratum);
    struct unit_record record;
    while (result_read(result, &record, sizeof record) &&
           result_read_counters(result, counters, width) && record.length > 0) {
        struct feature *feature = xcalloc(record.features, sizeof *feature);
        result_read(result, feature, record.features * sizeof *feature);
        survey->cell = xgrow(survey->cell, survey->count, sizeof *survey->cell);
        survey->cell[survey->count] = drawn->cell;
        *APPEND(survey->observation, survey->count) =
            (struct observation){feature, record.features, 0};

        /* Neighbours in pairs: a slow drift over the run then adds nothing to the variance, just
         * as it adds nothing to the error of evenly spread units. */
        struct measurement measured = {
            record.position, record.length, counters, {result->data + result->read, record.notes}};
        result->read += record.notes;
        struct unit *unit = estimator_add(e, measured, (uint32_t)(e->unit_count / 2));
        unit->cluster = cluster;
        unit->chance = record.chance * VISIT_UNIT / VISIT_SLICE;
        unit->weight = record.draws / (unit->chance * drawn->chance);
    }
    for (size_t i = 0; i < width; i++)
        survey->totals[i] += (double)counters[i] / drawn->chance;
    free(counters);
}

/* What the hints should explain: a unit's cycles above those of the average CPI, or in a study,
 * above those that the least certain speed-up implies. */
static void set_observed_values(struct survey *survey)
{
    const struct estimator *e = survey->estimator;
    const struct fleet *fleet = survey->sim->fleet;
    size_t design = pairs_least_certain(e, fleet);
    size_t own = fleet->member[0].cycle_counter, other = fleet->member[design].cycle_counter;
    double ratio = e->total[own] / (design ? e->total[other] : (double)e->length);
    for (size_t i = 0; i < survey->count; i++) {
        const float *row = estimator_row(e, i);
        survey->observation[i].value =
            row[own] - ratio * (design ? row[other] : (double)e->unit[i].length);
    }
}

static void conclude_with_census(struct survey *survey, const struct census *census)
{
    unsigned *fold_of = xcalloc(survey->count, sizeof *fold_of);
    for (size_t i = 0; i < survey->count; i++)
        fold_of[i] = census_fold(survey->cell[i]);
    set_observed_values(survey);
    conclude_with_hints(survey->estimator,
                        &(struct hint_source){survey->observation, fold_of, survey->count,
                                              census->executed, RIDGE_PENALTY});
    free(fold_of);
}

void survey_conclude(struct survey *survey, const struct census *census, uint64_t length)
{
    struct estimator *e = survey->estimator;
    memset(e->doubt_below, 0, e->stats->counter_count * sizeof *e->doubt_below);
    memset(e->doubt_above, 0, e->stats->counter_count * sizeof *e->doubt_above);
    conclude_without_hints(e, length);
    if (survey->count == 0)
        return;
    for (size_t i = 0; i < survey->count; i++)
        e->unit[i].phase = census->phase[min_u64(survey->cell[i], census->cells - 1)];
    conclude_with_census(survey, census);
    survey->cold_gap = cold_add_doubt(e, survey->sim, survey->totals);
    if (survey->sim->fleet->count > 1)
        survey->cold_gap = pairs_cold_gap(e, survey->sim->fleet);
}

double survey_sway(const struct survey *survey, size_t first)
{
    const struct estimator *e = survey->estimator;
    const struct fleet *fleet = survey->sim->fleet;
    double most = 0;
    for (size_t design = 0; design < fleet->count; design++) {
        size_t cycles = fleet->member[design].cycle_counter;
        double cpi = e->total[cycles] / (double)e->length, sway = 0;
        for (size_t i = first; i < e->unit_count; i++)
            sway += e->unit[i].weight *
                    fabs(estimator_row(e, i)[cycles] - cpi * (double)e->unit[i].length);
        most = fmax(most, sway / e->total[cycles]);
    }
    return most;
}
