#include "estimate/bias/warm-counts.h"

#include "estimate/calibration.h"
#include "mem/hierarchy.h"

/* A block that stays for no longer than this is evicted within a reference stretch. */
static const double TURNOVER_CHECKED = 250000;

/* A counter over the sampled part of the run. */
struct counter_parts {
    double total;
    double warm;          /* as the clusters estimate it, */
    double warm_in_units; /* and as the units do */
    double in_units;      /* in detail, as the units alone estimate it */
};

static struct counter_parts parts_of(const struct estimator *e, size_t counter)
{
    struct counter_parts parts = {.total = e->total[counter] - e->exact[counter]};
    for (size_t c = 1; c < e->cluster_count; c++)
        parts.warm += e->cluster[c].final_weight * e->cluster[c].warm_counts[counter];
    for (size_t i = 0; i < e->unit_count; i++) {
        double in_detail = estimator_row(e, i)[counter];
        parts.in_units += e->final_weight[i] * in_detail;
        parts.warm_in_units += e->final_weight[i] * (in_detail - estimator_excess(e, i, counter));
    }
    return parts;
}

/* `unchecked` is the share of detail's excess that may be paid back later. Also, rare events come
 * in bursts, so the units may show too few of them or too many. Their estimate of the excess is
 * then off in proportion. */
static struct bias_bound bound_of(struct counter_parts parts, double unchecked)
{
    if (parts.warm == 0)
        return (struct bias_bound){0};
    double ratio = parts.warm_in_units > 0 ? parts.in_units / parts.warm_in_units : 1;
    double unseen = (fmin(ratio, 2) - 1) * (parts.warm - parts.warm_in_units);
    double either_way = COUNT_BIAS * parts.total;
    return (struct bias_bound){either_way + fmax(-unseen, 0) +
                                   unchecked * fmax(parts.total - parts.warm, 0),
                               either_way + fmax(unseen, 0)};
}

static bool counts_outcomes(const struct statistic *statistic)
{
    return statistic->kind == STAT_COUNTER && !(statistic->roles & ROLE_ACCESSES);
}

static void add_bound(struct estimator *e, size_t counter, struct bias_bound bound)
{
    e->bias_below[counter] += bound.below;
    e->bias_above[counter] += bound.above;
}

/* A table's *turnover* is the instructions in which it replaces all its entries. */
static double turnover_of(const struct estimator *e, const struct cache *cache)
{
    double replaced = e->total[stats_index(e->stats, &cache->misses)];
    return (double)cache->sram->shape.entries * (double)e->length / fmax(replaced, 1);
}

static double unchecked_share(const struct estimator *e, const struct cache *cache)
{
    return turnover_of(e, cache) / (turnover_of(e, cache) + TURNOVER_HALF_UNCHECKED);
}

static struct bias_bound bound_in_cache(const struct estimator *e, const struct cache *cache,
                                        size_t counter)
{
    struct counter_parts parts = parts_of(e, counter);
    double unchecked = unchecked_share(e, cache);
    struct bias_bound bound = bound_of(parts, unchecked);
    double rebuilt = e->rebuilt_share * unchecked * REBUILT_COUNT_BIAS * parts.warm;
    return (struct bias_bound){bound.below + rebuilt, bound.above + rebuilt};
}

static void add_bounds_of_cache(struct estimator *e, const struct cache *cache)
{
    for (const struct statistic *s = e->stats->entry; s < e->stats->entry + e->stats->count; s++)
        if (counts_outcomes(s) && stat_belongs_to(s, cache->config.name))
            add_bound(e, s->numerator.term[0].counter,
                      bound_in_cache(e, cache, s->numerator.term[0].counter));
}

/* Warming does not reach the DRAM, whose counts follow the misses of the last cache. */
static void add_bounds_of_dram(struct estimator *e, const struct cache *last)
{
    struct counter_parts misses = parts_of(e, stats_index(e->stats, &last->misses));
    struct bias_bound bound = bound_in_cache(e, last, stats_index(e->stats, &last->misses));
    for (const struct statistic *s = e->stats->entry; s < e->stats->entry + e->stats->count; s++) {
        if (s->kind != STAT_COUNTER || !stat_belongs_to(s, "dram"))
            continue;
        size_t counter = s->numerator.term[0].counter;
        double scale = (e->total[counter] - e->exact[counter]) / fmax(misses.total, 1);
        add_bound(e, counter, (struct bias_bound){scale * bound.below, scale * bound.above});
    }
}

/* At the worst, each miss of the excess saves a later one, with the mean stall of that cache's. */
double lasting_cycles_at_stake(const struct estimator *e, const struct machine *machine)
{
    const struct cache *dl1 = machine->hierarchy->dl1;
    double cycles = 0;
    for (const struct cache *c = e->warm_row && dl1 ? dl1->config.next : NULL; c;
         c = c->config.next) {
        struct counter_parts misses = parts_of(e, stats_index(e->stats, &c->misses));
        double stalls = estimator_sampled_part(
            e, e->stats, 0, c->config.next ? "cpi_stack.l3" : "cpi_stack.memory");
        if (misses.warm > 0 && turnover_of(e, c) > TURNOVER_CHECKED)
            cycles += stalls * fmin(fmax(misses.total / misses.warm - 1, 0), 1);
    }
    return cycles;
}

double lasting_rebuilt_cycles(const struct estimator *e, const struct stats *stats,
                              size_t first_counter)
{
    return e->rebuilt_share * REBUILT_BIAS *
           (estimator_sampled_part(e, stats, first_counter, "cpi_stack.l3") +
            estimator_sampled_part(e, stats, first_counter, "cpi_stack.memory"));
}

/* Reference stretches measure only most of a bias, so a correction beyond the usual size leaves a
 * share of itself open. */
static double left_by_correction(const struct estimator *e, const struct statistic *cycles)
{
    if (e->correction_count == 0)
        return 0;
    double applied =
        (1 - e->withheld) * estimator_correction(e, cycles->numerator.term[0].counter).value;
    return fmax(WRONG_PATH_UNMEASURED * fabs(applied) - e->wrong_path_bound.below, 0);
}

void lasting_add_bias_bounds(struct estimator *e, const struct machine *machine)
{
    const struct hierarchy *h = machine->hierarchy;
    if (!e->warm_row)
        return;
    /* The bound for wrong paths is about the same cycles. */
    e->cycles_fewer += fmax(lasting_cycles_at_stake(e, machine) - e->wrong_path_bound.below, 0);
    const struct statistic *statistic = stats_find(e->stats, "sim_cycle");
    struct estimate cycles = estimator_estimate(e, statistic);
    double either_way = left_by_correction(e, statistic) + lasting_rebuilt_cycles(e, e->stats, 0) +
                        estimator_unseen_units_share(e, cycles) * cycles.value;
    e->cycles_fewer += either_way;
    e->cycles_more += either_way;
    for (size_t i = 0; i < h->count; i++)
        add_bounds_of_cache(e, h->cache[i]);
    const struct cache *last = h->dl1;
    while (last && last->config.next)
        last = last->config.next;
    if (last)
        add_bounds_of_dram(e, last);
    for (const struct statistic *s = e->stats->entry; s < e->stats->entry + e->stats->count; s++)
        if (counts_outcomes(s) && s->roles & ROLE_PREDICTOR)
            add_bound(e, s->numerator.term[0].counter,
                      bound_of(parts_of(e, s->numerator.term[0].counter), 0));
}
