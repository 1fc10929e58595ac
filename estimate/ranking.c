#include "estimate/ranking.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/text.h"

static const double ROUNDING = 1e-9; /* a smaller share is a tie */

static const char *asked(const struct options *options)
{
    return option_exists(options, "sweep:rank") ? option_text(options, "sweep:rank") : NULL;
}

bool ranking_wanted(const struct options *options)
{
    return asked(options) || option_flag(options, "power");
}

struct criterion ranking_criterion(const struct options *options, const struct stats *stats)
{
    const char *text = asked(options);
    if (!text)
        text = option_flag(options, "power") ? "energy.delay_product" : "sim_CPI";
    bool greatest = skip_prefix(&text, "max:");
    if (greatest || skip_prefix(&text, "min:"))
        return (struct criterion){text, greatest};
    const struct statistic *statistic = comparison_find(stats, text);
    return (struct criterion){text, statistic && statistic->roles & ROLE_MORE_IS_BETTER};
}

static const char *nearest_name(const struct stats *stats, const char *name)
{
    const char *nearest = stats->entry[0].name;
    for (size_t i = 1; i < stats->count; i++)
        if (edit_distance(name, stats->entry[i].name) < edit_distance(name, nearest))
            nearest = stats->entry[i].name;
    return nearest;
}

void ranking_prepare(struct stats *stats, const struct options *options)
{
    if (!asked(options))
        return;
    const char *name = ranking_criterion(options, stats).statistic;
    struct statistic *statistic = comparison_find(stats, name);
    if (statistic && statistic->roles & ROLE_HOST)
        fatal("-sweep:rank %s is about the host, not the design; use sim_cycle", name);
    if (statistic)
        statistic->roles |= ROLE_MAIN;
    else if (!option_flag(options, "power") && (strstr(name, "energy") || strstr(name, "power")))
        fatal("-sweep:rank %s needs the energy model; add -power", name);
    else
        fatal("-sweep:rank %s: not every design has that statistic; the nearest is %s", name,
              nearest_name(stats, name));
}

/* Of equals, the earlier design wins. */
static int by_merit(const void *left, const void *right)
{
    const struct standing *a = left, *b = right;
    return COMPARE(a->behind.value, b->behind.value) ?: COMPARE(a->design, b->design);
}

static int by_time(const void *left, const void *right)
{
    const struct tradeoff *a = left, *b = right;
    int first = COMPARE(a->time, b->time) ?: COMPARE(a->energy, b->energy);
    return first ?: COMPARE(a->design, b->design);
}

size_t pareto_front(struct tradeoff *cost, size_t count)
{
    if (count == 0)
        return 0;
    qsort(cost, count, sizeof *cost, by_time);
    size_t kept = 1;
    for (size_t i = 1; i < count; i++) {
        const struct tradeoff *last = &cost[kept - 1];
        if (cost[i].energy < last->energy ||
            (cost[i].energy == last->energy && cost[i].time == last->time))
            cost[kept++] = cost[i];
    }
    return kept;
}

static void find_front(struct ranking *ranking, const struct comparison *comparison)
{
    AUTO_FREE struct tradeoff *cost = xcalloc(comparison->count, sizeof *cost);
    size_t count = 0;
    for (size_t i = 0; i < comparison->count; i++) {
        const struct design_results *design = &comparison->design[i];
        cost[count] = (struct tradeoff){i, design_estimate(design, "energy.seconds").value,
                                        design_estimate(design, "energy").value};
        count += cost[count].time > 0 && design_comparable(design);
    }
    count = pareto_front(cost, count);
    for (size_t i = 0; i < count; i++)
        *APPEND(ranking->front, ranking->front_count) = cost[i].design;
}

void ranking_set_gap(const struct ranking *ranking, struct standing *place, struct estimate gap)
{
    bool greatest = ranking->criterion.greatest;
    double scale = (greatest ? -1 : 1) / fabs(ranking->place[0].value.value);
    place->behind = (struct estimate){.value = gap.value == 0 ? 0 : scale * gap.value,
                                      .low = scale * (greatest ? gap.high : gap.low),
                                      .high = scale * (greatest ? gap.low : gap.high)};
    /* A best value of zero leaves no share to speak of. */
    if (!isfinite(scale))
        place->behind.low = place->behind.high = NAN;
}

struct ranking *ranking_create(const struct comparison *comparison, struct criterion criterion)
{
    struct ranking *ranking = NEW(struct ranking, .criterion = criterion);
    ranking->place = xcalloc(comparison->count, sizeof *ranking->place);
    for (size_t i = 0; i < comparison->count; i++) {
        const struct design_results *design = &comparison->design[i];
        struct estimate value = design_estimate(design, criterion.statistic);
        if (!isnan(value.value) && design_estimate(design, "sim_cycle").value > 0 &&
            design_comparable(design))
            ranking->place[ranking->count++] = (struct standing){
                i, value, {.value = criterion.greatest ? -value.value : value.value}};
    }
    qsort(ranking->place, ranking->count, sizeof *ranking->place, by_merit);
    find_front(ranking, comparison);
    return ranking;
}

struct screening_error ranking_screening_error(const struct ranking *screened,
                                               const struct ranking *confirmed,
                                               const size_t *finalist, size_t finalists)
{
    struct screening_error h = {.least_error = NAN, .most_error = NAN};
    for (size_t i = 0; i < confirmed->count; i++) {
        const struct standing *place = &confirmed->place[i];
        if (place->value.value == 0)
            continue;
        double error =
            screened->place[finalist[place->design]].value.value / place->value.value - 1;
        h.least_error = fmin(h.least_error, error);
        h.most_error = fmax(h.most_error, error);
    }
    bool greatest = screened->criterion.greatest;
    double winner = confirmed->place[0].value.value;
    double to_beat = winner * (1 + (greatest ? h.least_error : h.most_error));
    for (size_t place = 0, next = 0; place < screened->count; place++) {
        double lead = (greatest ? 1 : -1) * (screened->place[place].value.value / to_beat - 1);
        if (next < finalists && finalist[next] == place) {
            next++;
        } else if (lead > ROUNDING) {
            h.rivals++;
            h.lead = fmax(h.lead, lead);
        }
    }
    return h;
}

void ranking_destroy(struct ranking *ranking)
{
    if (!ranking)
        return;
    free(ranking->place);
    free(ranking->front);
    free(ranking);
}
