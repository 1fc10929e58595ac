/* Sizes the sample of a run whose length is not known until it ends.
 *
 * The spacing of the units is kept at 1 / n of the work so far, and that of the clusters at 1 / m.
 * That takes n units and m clusters each time the run grows by a factor of e, and has the variance
 * of 2n and 2m spread evenly. Both are set to what would hold the sampling error at its target.
 *
 * Early units have little weight in a long run, so n is limited to a multiple of the square root of
 * the run so far. Whenever such a run ends, its variance is only 4/3 of what as many evenly spread
 * units would have, and the share of it in detail falls as it grows. */
#include <math.h>

#include "estimate/quantile.h"
#include "sample/auto/chip/internal.h"
#include "util/alloc.h"

/* The bounds on n and m for a target of 1%. The first limit on n is a multiple of the root of the
 * work for each core, in millions. m is limited so that m clusters and their warm-ups take at most
 * WARMING_MOST instructions. */
static const double UNITS_LEAST = 80, UNITS_IN_ROOT = 24, UNITS_MOST = 600;
static const double CLUSTERS_LEAST = 30, WARMING_MOST = 4e8;
/* For any target, and however long the warm-up is. */
static const double UNITS_FEWEST = 12, CLUSTERS_FEW = 10;
/* The units of a mix are shorter and have no control variate, so it takes this many times more. */
static const double MIX_UNITS = 3;
/* The sampling error to aim for, as a share of the target; the rest is room for the bias bounds. */
static const double MARGIN_PLANNED = 0.6;
/* Units and their warm-ups take at most this share of the run, as a fork costs time too. */
static const double DETAIL_MOST = 0.45;

/* The lower bounds scale as 1 / target. So do the upper ones, but for a target below 1% they scale
 * as 1 / target^2. */
static double least_for(const struct chip_pass *pass, double least)
{
    return least * 0.01 / pass->sampler->target;
}

static double most_for(const struct chip_pass *pass, double most)
{
    double scale = 0.01 / pass->sampler->target;
    return pass->size.effort * most * fmax(scale, scale * scale);
}

static double units_factor(const struct chip_pass *pass)
{
    return sim_is_mix(pass->sim) ? MIX_UNITS : 1;
}

static double units_least(const struct chip_pass *pass)
{
    return fmax(least_for(pass, UNITS_LEAST) * units_factor(pass), UNITS_FEWEST);
}

static double units_for_effort(const struct chip_pass *pass, size_t segment)
{
    double millions = (double)segment * (double)pass->unit / pass->sim->cores / 1e6;
    double in_root = UNITS_IN_ROOT * sqrt(millions) * units_factor(pass);
    return most_for(pass, fmin(in_root, UNITS_MOST));
}

static double units_most(const struct chip_pass *pass, size_t segment)
{
    return fmax(units_for_effort(pass, segment), UNITS_FEWEST);
}

/* It is above -auto:effort if that would give fewer than the fewest units. */
static double effort_in_effect(const struct chip_pass *pass)
{
    size_t segments = pass->estimator->length / pass->unit;
    return pass->size.effort * units_most(pass, segments) / units_for_effort(pass, segments);
}

struct sample_size sample_size_initial(const struct sampler *sampler)
{
    return (struct sample_size){.units = INFINITY,
                                .effort = option_real(sampler->options, "auto:effort")};
}

double sample_size_density_max(const struct chip_pass *pass)
{
    return DETAIL_MOST * (double)pass->unit / (double)(pass->unit + pass->detailed_warmup);
}

double sample_size_density(const struct chip_pass *pass, size_t segment)
{
    double units = fmin(fmax(pass->size.units, units_least(pass)), units_most(pass, segment));
    return units / (double)segment;
}

/* A tighter target or a greater effort makes the sample denser, and not the exact start longer. */
size_t sample_size_exact_segments(const struct chip_pass *pass)
{
    struct sampler sampler = *pass->sampler;
    struct chip_pass usual = *pass;
    sampler.target = fmax(sampler.target, 0.01);
    usual.sampler = &sampler;
    usual.size.effort = fmin(usual.size.effort, 1);
    size_t segments = 1;
    while (sample_size_density(&usual, segments) > sample_size_density_max(&usual))
        segments += segments / 16 + 1;
    return segments;
}

static double clusters_most(const struct chip_pass *pass)
{
    double cost = (double)pass->warming.segments * (double)pass->unit * 4 / 3;
    return pass->warming.segments == SIZE_MAX
               ? most_for(pass, CLUSTERS_LEAST)
               : most_for(pass, fmax(WARMING_MOST / cost, CLUSTERS_FEW));
}

size_t sample_size_period(const struct chip_pass *pass, size_t segment)
{
    double clusters =
        fmin(fmax(pass->size.clusters, least_for(pass, CLUSTERS_LEAST)), clusters_most(pass));
    return (size_t)((double)segment / fmax(clusters, 2));
}

/* The variance that each stage would have if the values of its draws had a relative standard
 * deviation of 1: the sum of (the cycles that a draw represents)^2 * (1 - its probability). */
struct variance_factors {
    double units, clusters;
    double shared; /* the part of the units' variance that shows up between the clusters */
};

static struct variance_factors variance_factors_of(const struct estimator *e,
                                                   double cycles_per_work)
{
    struct variance_factors sum = {0};
    double in_cluster = 0;
    for (const struct unit *unit = e->unit; unit < e->unit + e->unit_count; unit++) {
        double cycles = unit->weight * (double)unit->length * cycles_per_work;
        double first_stage = e->cluster[unit->cluster].probability;
        sum.units += cycles * cycles * (1 - unit->probability) * first_stage;
        sum.shared += cycles * cycles * (1 - unit->probability) * (1 - first_stage);
        in_cluster += cycles;
        if (unit + 1 == e->unit + e->unit_count || unit[1].cluster != unit->cluster) {
            sum.clusters += in_cluster * in_cluster * (1 - first_stage);
            in_cluster = 0;
        }
    }
    return sum;
}

/* Variance / variance factor estimates c^2, the squared coefficient of variation of one draw. At a
 * spacing of 1 / n of the work so far, the relative variance of the total is c^2 / 2n. So
 *
 *     n = c^2 / (2 * the relative variance wanted),
 *
 * and likewise m, from the variance between clusters less the part that is due to their units. */
void sample_size_update(struct chip_pass *pass)
{
    const struct estimator *e = pass->estimator;
    struct sample_size *size = &pass->size;
    if (e->unit_count < UNITS_FEWEST)
        return;
    struct estimate time = estimator_estimate(e, stats_find(e->stats, "sim_cycle"));
    struct variance_factors factors = variance_factors_of(e, time.value / (double)e->length);
    double within = factors.units > 0 ? time.within / factors.units : 0;
    double between =
        factors.clusters > 0 ? (time.between - within * factors.shared) / factors.clusters : 0;
    double wanted =
        2 * pow(MARGIN_PLANNED * pass->sampler->target / normal_critical(e->confidence), 2);
    double most = units_most(pass, e->length / pass->unit);
    size->units = within / wanted;
    /* Each extra cluster costs a warm-up, and does not reduce the variance within clusters. So the
     * variance between them is not taken below the one that the units leave. */
    size->clusters = between / fmax(wanted, within / most);
    size->limited |=
        fmax(size->units, units_least(pass)) > most || between / wanted > clusters_most(pass);
}

void sample_size_check_target(const struct chip_pass *pass)
{
    struct sampler *sampler = pass->sampler;
    struct warnings *warnings = sampler->sim->launch.warnings;
    struct estimate time = sampler_goal(sampler);
    double whole = time.value + (double)(sampler->slept + sampler->stalled);
    double allowed = sampler->target * whole, half_width = (time.high - time.low) / 2;
    if (!(half_width > allowed) || sim_interrupted(sampler->sim))
        return;
    double margin = time.margin + chip_unseen_bound(pass), bias = half_width - margin;
    /* The margin falls with the root of the effort, until it fits beside the bias bounds. */
    double excess = margin / fmax(allowed - bias, MARGIN_PLANNED * allowed / 2);
    double effort = ceil(10 * effort_in_effect(pass) * excess * excess) / 10;
    const char *advice = pass->size.limited
                             ? SPRINTF("-auto:effort %g", effort > 2 ? ceil(effort) : effort)
                             : "a lower -sample:error";
    if (excess <= 1 || (bias > allowed && bias > margin))
        warn(warnings,
             "the interval is wider than the %.3g%% aimed at, mostly for a bound on bias, "
             "which only -sample none removes",
             100 * sampler->target);
    else
        warn(warnings, "the interval is wider than the %.3g%% aimed at; try %s, which takes longer",
             100 * sampler->target, advice);
}
