/* From a profile to an estimate (Sabu, 3.3.5 to 3.3.7).
 *
 * The simulation is unconstrained: its threads interleave as the machine has them, and not as in
 * the profile. It finds the regions again by their markers. A marker in code whose count depends on
 * timing may come far from its place, or never, so each is trusted only near where the work done
 * since the last trusted one puts it. */
#include <math.h>

#include "sample/regions/choose.h"
#include "sample/short.h"

enum {
    REGIONS_FEWEST = 10, /* a run with fewer is measured whole */
    KMEANS_TRIES = 2,
    PARTS_MAX = 256,
    LEAD_PART = 5,   /* the default lead is at most this part of the mean region */
    DRIFT_PART = 10, /* a marker may drift by this part of the way from the last trusted one */
};

static const double BIC_SHARE = 0.9;
/* The share of the estimate that may rest on regions whose markers were not found. */
static const double ASTRAY_TOLERATED = 0.25;

static uint64_t lead_of(const struct tour *tour)
{
    uint64_t lead = option_count(tour->sampler->options, "regions:lead") * tour->sim->cores;
    if (option_given(tour->sampler->options, "regions:lead"))
        return lead;
    return min_u64(lead, tour->reached.work / tour->count / LEAD_PART);
}

/* The mean length of the region that an instruction is in. */
static double typical_work(const struct tour *tour)
{
    double squares = 0;
    for (size_t i = 0; i < tour->count; i++)
        squares += pow((double)region_work(&tour->region[i]), 2);
    return squares / (double)tour->reached.work;
}

/* Returns how many clusters there are. */
static size_t choose(struct tour *tour)
{
    const struct options *options = tour->sampler->options;
    double budget =
        option_real(options, "regions:detail") / 100 + SHORT_RUN / (double)tour->sim->length.insns;
    double work = (double)tour->reached.work;
    double affordable = budget * work / (typical_work(tour) + (double)lead_of(tour));
    /* A cluster takes a region however light it is, so leave half of them for the heavy ones. */
    if (tour->draws)
        affordable /= 2;
    size_t k = option_count(options, "regions:k");
    struct kmeans_config config = {
        .k_min = k ?: 1,
        .k_max = k ?: min_u64(option_count(options, "regions:maxk"), (size_t)ceil(affordable)),
        .bic_share = BIC_SHARE,
        .tries = KMEANS_TRIES,
        .seed = tour->sim->launch.seed,
    };
    for (size_t i = 0; tour->draws && i < tour->count; i++)
        tour->vectors.weight[i] = region_time(&tour->region[i]);
    k = regions_cluster(tour->region, &tour->vectors, config);
    if (!tour->draws)
        return k;
    /* The first region may find every table cold, and so stands for itself alone. */
    tour->region->multiplier = 1;
    regions_draw(tour->region + 1, tour->count - 1,
                 (struct draw_config){PARTS_MAX, budget, lead_of(tour), config.seed});
    return k;
}

/* The way from one boundary to the next, in the pass that measures. */
struct search {
    struct tour *tour;
    uint64_t anchor, anchor_found; /* the last trusted marker: in the profile, and in this pass */
    struct boundary goal;
    uint64_t earliest;
    bool arrived, found;
};

static uint64_t expected(const struct search *s, uint64_t work_in_profile)
{
    return s->anchor_found + (work_in_profile - s->anchor);
}

static void stop_searching(struct search *s)
{
    if (s->goal.marker.site)
        s->goal.marker.site->awaited = 0;
    follower_ring_from(s->tour->follower, RANK_NONE, NO_ALARM);
    s->arrived = true;
}

static void ring(void *self, struct marker marker, enum rank rank)
{
    (void)rank;
    struct search *s = self;
    struct follower *follower = s->tour->follower;
    if (follower->work < s->earliest) {
        follower_ring_from(follower, RANK_NONE, s->earliest);
        return;
    }
    s->found = marker.site == s->goal.marker.site && marker.count == s->goal.marker.count;
    if (s->found) {
        s->anchor = s->goal.work;
        s->anchor_found = follower->work;
    }
    stop_searching(s);
    sim_stop(s->tour->sim);
}

/* Sets the alarm for the end of a region. One that is measured keeps within half of its length,
 * wherever it began. The last region ends with the run. */
static void aim(struct search *s, const struct run_region *region)
{
    struct follower *follower = s->tour->follower;
    uint64_t half = region_work(region) / 2, due = expected(s, region->end.work);
    uint64_t slack = half + (region->end.work - s->anchor) / DRIFT_PART;
    s->goal = region->end;
    s->earliest = due - min_u64(due, slack);
    uint64_t latest = due + slack;
    if (region->multiplier > 0) {
        s->earliest = follower->work + half;
        latest = follower->work + 3 * half;
    }
    struct site *site = s->goal.marker.site;
    s->arrived = false;
    s->found = !site;
    if (!site)
        return;
    site->awaited = s->goal.marker.count;
    bool passed = site->count >= site->awaited;
    follower_ring_from(follower, RANK_NONE, passed ? s->earliest : latest);
}

/* Crosses a region that is not measured. Detail begins `lead` before `next` is due to, but does not
 * wait for long if its marker is late. */
static void cross(struct search *s, const struct run_region *next, uint64_t lead)
{
    struct tour *tour = s->tour;
    while (!s->arrived && sim_running(tour->sim)) {
        uint64_t due = expected(s, next->start.work), now = tour->follower->work;
        if (lead + warmup_notice(tour->warmup) == 0 || now >= due + lead) {
            warmup_stay_ready(tour->warmup);
        } else if (now + lead < due) {
            warmup_to(tour->warmup, tour->sim->position + (due - lead - now));
        } else {
            warmup_to(tour->warmup, tour->sim->position);
            sim_run_for(tour->sim, LEVEL_DETAIL, (struct amount){.work = due + lead - now});
        }
    }
}

/* The unit stands for the same work as in the profile, even if its own length has changed. */
static bool measure(struct tour *tour, const struct run_region *region)
{
    struct estimator *e = tour->sampler->estimator;
    warmup_to(tour->warmup, tour->sim->position);
    uint32_t stratum = (uint32_t)(region - tour->region);
    struct unit *unit = estimator_add(e, sim_measure(tour->sim, TO_THE_END), stratum);
    if (unit)
        unit->phase = (int32_t)region->cluster;
    return estimator_weigh(e, stratum, region->multiplier * (double)region_work(region));
}

static void warn_of_biases(const struct tour *tour, double astray, double unmeasured)
{
    struct warnings *warnings = tour->sim->launch.warnings;
    if (unmeasured > 0)
        warn(warnings, "regions that stand for %.3g%% of the run were never reached",
             100 * unmeasured);
    if (astray > ASTRAY_TOLERATED && !sim_interrupted(tour->sim))
        warn(warnings,
             "regions that stand for %.3g%% of the run were not where their markers had been, as "
             "the program's course depends on timing; -sample auto or pacsim needs no profile",
             100 * astray);
}

static void simulate(struct tour *tour)
{
    tour_follow(tour);
    tour_begin_warming(tour);
    struct search s = {.tour = tour, .found = true};
    tour->follower->alarm.ring = ring;
    tour->follower->alarm.self = &s;

    double astray = 0, unmeasured = 0;
    const struct run_region *at = tour->region;
    for (const struct run_region *next = at; next < tour->region + tour->count; next++) {
        if (next->multiplier == 0)
            continue;
        for (; at < next; at++) {
            aim(&s, at);
            cross(&s, next, lead_of(tour));
        }
        double share = next->multiplier * (double)region_work(next) / (double)tour->reached.work;
        bool began_at_marker = s.found;
        aim(&s, at++);
        if (!sim_running(tour->sim) || !measure(tour, next))
            unmeasured += share;
        else if (!began_at_marker || !s.found)
            astray += share;
    }
    smp_set_trace_sink(tour->sim, NULL);
    tour->follower->alarm.self = NULL;
    while (sim_running(tour->sim))
        sim_run(tour->sim, LEVEL_FAST, TO_THE_END);
    warn_of_biases(tour, astray, unmeasured);
}

/* The whole run becomes the one region. */
static void measure_whole(struct tour *tour)
{
    struct boundary end = tour->reached;
    tour->count = 0;
    tour->reached = (struct boundary){0};
    if (tour_cut(tour, end))
        tour->region->multiplier = 1;
    if (tour->sim->elapsed.insns > 0)
        sampler_measure_all(tour->sampler);
}

void tour_sample(struct tour *tour)
{
    if (sim_interrupted(tour->sim))
        return;
    if (tour->count > 0)
        tour->region[tour->count - 1].end.marker = tour->reached.marker = (struct marker){0};
    if (tour->count < REGIONS_FEWEST || tour->sim->length.insns <= SHORT_RUN) {
        measure_whole(tour);
        return;
    }
    size_t k = choose(tour);
    simulate(tour);
    sampler_describe(tour->sampler, "%zu of %zu regions, in %zu clusters, with %s",
                     tour->sampler->estimator->unit_count, tour->count, k,
                     warmup_describe(tour->warmup));
}
