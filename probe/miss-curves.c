#include "probe/miss-curves.h"

#include <stdlib.h>

enum {
    FIRST_INTERVAL = 16,
    POINTS_MAX = 128, /* then every other one is dropped, and the interval doubles */
};

struct miss_curves {
    const struct stats *stats;
    uint64_t interval;
    uint64_t position[POINTS_MAX + 1];
    double *totals; /* all counters, at each of those */
    size_t points;
};

struct miss_curves *miss_curves_create(const struct stats *stats)
{
    return NEW(struct miss_curves, .stats = stats, .interval = FIRST_INTERVAL, .points = 1,
               .totals = xcalloc((POINTS_MAX + 1) * stats->counter_count, sizeof(double)));
}

static double *totals_at(const struct miss_curves *curves, size_t point)
{
    return curves->totals + point * curves->stats->counter_count;
}

static void add_point(struct miss_curves *curves, uint64_t position)
{
    double *totals = totals_at(curves, curves->points);
    for (size_t i = 0; i < curves->stats->counter_count; i++)
        totals[i] = (double)*curves->stats->counter[i];
    curves->position[curves->points++] = position;
}

static void thin_out(struct miss_curves *curves)
{
    curves->points = (curves->points + 1) / 2;
    curves->interval *= 2;
    for (size_t point = 1; point < curves->points; point++) {
        curves->position[point] = curves->position[2 * point];
        memcpy(totals_at(curves, point), totals_at(curves, 2 * point),
               curves->stats->counter_count * sizeof(double));
    }
}

uint64_t miss_curves_update(struct miss_curves *curves, uint64_t position)
{
    if (position >= curves->position[curves->points - 1] + curves->interval)
        add_point(curves, position);
    if (curves->points > POINTS_MAX)
        thin_out(curves);
    return curves->position[curves->points - 1] + curves->interval - position;
}

static json_t *curve_json(const struct miss_curves *curves, const struct statistic *accesses,
                          const struct statistic *misses)
{
    json_t *rows = json_array();
    for (size_t point = 1; point < curves->points; point++) {
        const double *before = totals_at(curves, point - 1), *after = totals_at(curves, point);
        json_array_append_new(rows, json_pack("[IIff]", (json_int_t)curves->position[point - 1],
                                              (json_int_t)curves->position[point],
                                              sum_value(&accesses->numerator, after) -
                                                  sum_value(&accesses->numerator, before),
                                              sum_value(&misses->numerator, after) -
                                                  sum_value(&misses->numerator, before)));
    }
    return rows;
}

json_t *miss_curves_finish(struct miss_curves *curves, uint64_t position)
{
    if (position > curves->position[curves->points - 1])
        add_point(curves, position);
    json_t *all = json_array();
    const struct stats *stats = curves->stats;
    for (const struct statistic *s = stats->entry; s < stats->entry + stats->count; s++) {
        struct phrase name = phrase("%.*s", (int)s->owner_length, s->name);
        bool predicts = s->roles & ROLE_PREDICTOR;
        const struct statistic *accesses =
            stats_find(stats, SPRINTF("%s.%s", name.text, predicts ? "updates" : "accesses"));
        if (s->roles & ROLE_MISSES && accesses)
            json_array_append_new(all,
                                  json_pack("{sosbso}", "name", json_text(name.text), "predicts",
                                            predicts, "rows", curve_json(curves, accesses, s)));
    }
    free(curves->totals);
    free(curves);
    return all;
}
