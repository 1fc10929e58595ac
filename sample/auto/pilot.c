#include "sample/auto/pilot.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/cold-start-bias.h"
#include "sample/auto/async-tasks.h"
#include "sample/warmup.h"
#include "util/alloc.h"

enum {
    VISITS_IN_DOUBLING = 4,
    WARM_SHARE_MAX = 100, /* no visit warms for more than this fraction of the run so far */
    UNITS_IN_EARLY_CELL = 12,
    /* A visit takes about as long as fast-forwarding this many cells, so one more core keeps up. */
    ERRAND_PERIOD = 128,
    PERIOD_IN_WARM_UPS = 4, /* at the least, as a replay may yet throw the errands away */
};

/* No strata keep the phases apart here, so more units make up for it. They cost little. */
static const double UNITS_SURPLUS = 1.8;

/* How the cost of cold accesses fell, cell by cell, after one skip. */
struct warming_curve {
    double weight; /* the cells that it stands for */
    double *cost;  /* in cycles */
    size_t cells;
};

struct pilot {
    struct sampler *sampler;
    struct census *census;
    struct survey *survey;
    struct visitor *visitor;
    struct random random;
    struct errands *errands;
    struct brief brief;
    uint64_t warm_cells;
    struct warming_curve *curve;
    size_t curves;
    bool skipped; /* the last cell was */
};

/* For a cell that begins `age` cells after the skip. A table has only so many entries to warm, so
 * beyond the curve's end the cost must fall at least as 1 / age. */
static double cost_at(const struct warming_curve *curve, uint64_t age)
{
    uint64_t from = min_u64(age, curve->cells * 2 / 3);
    uint64_t to = min_u64(from + from / 2 + 1, curve->cells);
    double sum = 0;
    for (uint64_t i = from; i < to; i++)
        sum += curve->cost[i];
    return sum / (double)(to - from) * (age < to ? 1 : (double)to / (double)(age + 1));
}

static uint64_t cells_to_warm(const struct pilot *p)
{
    estimator_conclude(p->sampler->estimator, p->sampler->sim->position);
    const struct estimator *e = p->sampler->estimator;
    double allowed =
        p->brief.tolerance * CELL * stat_value(stats_find(e->stats, "sim_CPI"), e->total);
    for (uint64_t age = 1;; age += age / 4 + 1) {
        double excess = 0;
        for (size_t i = 0; i < p->curves; i++)
            excess += p->curve[i].weight * (cost_at(&p->curve[i], age) - allowed);
        if (excess <= 0 || age > p->census->cells)
            return age;
    }
}

static void skip_to(struct pilot *p, size_t cell)
{
    struct sim *sim = p->sampler->sim;
    while (p->census->cells < cell && sim_running(sim)) {
        warmup_skip(sim, (p->census->cells + 1) * CELL + p->brief.lead);
        census_close_cell(p->census);
        p->skipped = true;
    }
}

static void visit_here(struct pilot *p, const struct drawn_cell *drawn)
{
    struct result_buffer result = {0};
    visit_cell(p->visitor, drawn->cell, drawn->units, &result);
    errands_gather(p->errands);
    survey_add(p->survey, drawn, &result);
    result_clear(&result);
    census_close_visited_cell(p->census, drawn->chance);
}

/* Warms the next cell, and measures in it if it is the one drawn. */
static void enter_cell(struct pilot *p, const struct drawn_cell *drawn, size_t stands_for)
{
    struct sim *sim = p->sampler->sim;
    double cost = cold_cycles(sim);
    if (p->census->cells == drawn->cell) {
        visit_here(p, drawn);
    } else {
        size_t next = p->census->cells + 1;
        sim_run_to(sim, LEVEL_WARM, next * CELL + (next == drawn->cell ? 0 : p->brief.lead));
        census_close_cell(p->census);
    }

    /* A cell that the end of the run cut short would look warmer than it is. */
    if (!sim_running(sim))
        return;
    if (p->skipped)
        APPEND(p->curve, p->curves)->weight = (double)stands_for;
    p->skipped = false;
    if (p->curves > 0) {
        struct warming_curve *curve = &p->curve[p->curves - 1];
        *APPEND(curve->cost, curve->cells) = cold_cycles(sim) - cost;
    }
}

/* The length of the warm-up is settled before the visit is reached. It is twice what seems needed,
 * so that the curves can show whether that is enough. */
static void visit_and_learn(struct pilot *p, const struct drawn_cell *drawn, size_t stands_for)
{
    uint64_t warm = min_u64(2 * p->warm_cells, drawn->cell / WARM_SHARE_MAX + 1);
    skip_to(p, drawn->cell - min_u64(warm, drawn->cell));
    while (p->census->cells <= drawn->cell && sim_running(p->sampler->sim))
        enter_cell(p, drawn, stands_for);
    p->warm_cells = cells_to_warm(p);
}

static void send_errand(struct pilot *p, const struct drawn_cell *drawn)
{
    skip_to(p, drawn->cell - p->warm_cells);
    if (sim_running(p->sampler->sim))
        errands_send(p->errands, *drawn, visitor_usual_effort(p->visitor));
    p->skipped = true;
}

static size_t learning_period(size_t start)
{
    return max_u64(((size_t)1 << log2_u64(start)) / VISITS_IN_DOUBLING, 1);
}

/* The run may end at any moment, and must then have had its visits as densely everywhere. */
static size_t period_at(const struct pilot *p, size_t start)
{
    if (p->brief.cells == 0)
        return learning_period(start);
    size_t affordable = max_u64(ERRAND_PERIOD, PERIOD_IN_WARM_UPS * (p->warm_cells + 1));
    size_t enough = (size_t)((double)start / p->brief.cells);
    return min_u64(learning_period(start), max_u64(affordable, enough));
}

static double units_in_cell(const struct pilot *p, size_t period)
{
    if (p->brief.cells == 0 || period < ERRAND_PERIOD)
        return UNITS_IN_EARLY_CELL;
    double units = UNITS_SURPLUS * p->brief.units / p->brief.cells;
    return fmin(fmax(units, UNITS_IN_EARLY_CELL), SLICES_IN_CELL);
}

static void visit_to_the_end(struct pilot *p, struct lessons *lessons)
{
    size_t start = p->census->first, next_lesson = start, widest = 0;
    double cells_per_unit = 0;
    for (uint32_t visit = 0; sim_running(p->sampler->sim); visit++) {
        size_t period = period_at(p, start);
        struct drawn_cell drawn = {start + random_below(&p->random, period), 1 / (double)period,
                                   visit / 2, units_in_cell(p, period)};
        if (start >= next_lesson || period == learning_period(start)) {
            visit_and_learn(p, &drawn, learning_period(start));
            next_lesson = start + learning_period(start);
        } else {
            send_errand(p, &drawn);
        }
        widest = max_u64(widest, period);
        cells_per_unit += (double)period / drawn.units;
        start += period;
    }
    lessons->units_in_cell = (double)(start - p->census->first) / cells_per_unit;
    if (p->brief.cells > 0 && widest >= ERRAND_PERIOD)
        lessons->even_visits = (double)p->census->cells / (double)widest;
}

struct lessons pilot_run(struct sampler *sampler, struct census *census, struct survey *survey,
                         struct brief brief)
{
    struct sim *sim = sampler->sim;
    struct pilot p = {.sampler = sampler,
                      .census = census,
                      .survey = survey,
                      .random = random_stream(sim->launch.seed, "pilot cells"),
                      .errands = errands_create(sim, census, survey, brief.lead),
                      .brief = brief,
                      .warm_cells = 1};
    struct tally tally = bbv_hashed_tally(census->blocks);
    sim_set_tally(sim, &tally);
    p.visitor = visitor_create(sim, census->blocks->count, brief.lead, 0,
                               random_stream(sim->launch.seed, "pilot units"));
    struct lessons lessons = {0};
    visit_to_the_end(&p, &lessons);
    errands_gather(p.errands);
    sim_set_tally(sim, NULL);

    lessons.warm_cells = cells_to_warm(&p);
    lessons.usual_effort = visitor_usual_effort(p.visitor);
    errands_destroy(p.errands);
    visitor_destroy(p.visitor);
    for (size_t i = 0; i < p.curves; i++)
        free(p.curve[i].cost);
    free(p.curve);
    return lessons;
}
