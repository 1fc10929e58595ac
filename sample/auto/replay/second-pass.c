#include "sample/auto/replay/second-pass.h"

#include <math.h>
#include <stdlib.h>

#include "sample/auto/replay/replay.h"
#include "sample/warmup.h"
#include "util/alloc.h"

enum {
    PASSES_MAX = 4
};

/* These are shares of the error target. Phases that the pilot missed are ignored while their share
 * of the run is below MISSED_NEGLIGIBLE. The units added for the others may have a
 * sample_influence() of MISSED_ACCEPTED. The pilot may misjudge the burst score by
 * MISJUDGED_ACCEPTED. */
static const double MISSED_NEGLIGIBLE = 0.01, MISSED_ACCEPTED = 0.5, MISJUDGED_ACCEPTED = 0.2;
/* The share of the least sample's intervals that the pilot must reach. */
static const double PILOT_SIZE_ACCEPTED = 0.8;
/* Full detail is exact, so it is preferred to replays that would take this share of its time. But a
 * sample that has been paid for is kept if it comes within MISS_KEPT times the target. */
static const double WORTHWHILE_COST = 0.8, MISS_KEPT = 3;
/* One that does not is dropped if it has already taken this share of the time of full detail. */
static const double DETAIL_AFFORDABLE = 0.2;

struct replays {
    struct sampler *sampler;
    struct sample *sample;
    double mean_proxy;
    struct strata strata; /* of the present sample */
    double growth;        /* as for strata_draw() */
};

static bool draw_and_measure(struct replays *r, const struct plan *plan)
{
    const struct sim *sim = r->sampler->sim;
    struct random random = random_stream(mix64(sim->launch.sample_seed) + sim->passes, "intervals");
    struct drawn_intervals list = strata_draw(&r->strata, r->growth, &random);
    bool complete = list.count == 0 || replay_sample(r->sample, plan, list, r->mean_proxy);
    free(list.drawn);
    if (!complete)
        return false;
    sample_take_probabilities(r->sample, &r->strata);
    sample_conclude(r->sample, sim->limit);
    return true;
}

/* If the user interrupts either of these, it returns false and leaves the sample as it was. */

static bool add_to_sample(struct replays *r, const struct plan *plan)
{
    r->growth /= plan->kept;
    return draw_and_measure(r, plan);
}

static bool replace_sample(struct replays *r, const struct plan *plan)
{
    struct sample *sample = r->sample, earlier = *sample;
    strata_free(&r->strata);
    r->strata = strata_form(earlier.frame->profile, plan->size);
    r->growth = 1;
    *sample = sample_open(earlier.frame, estimator_copy_exact(earlier.estimator));
    bool complete = draw_and_measure(r, plan);
    struct sample *dropped = complete ? &earlier : sample;
    estimator_destroy(dropped->estimator);
    sample_close(dropped);
    if (!complete)
        *sample = earlier;
    r->sampler->estimator = sample->estimator;
    return complete;
}

/* A sample whose size or warm-up the user has set is kept, however wide its interval. */
static bool is_far_off(const struct replays *r, const struct plan *plan)
{
    return plan->units_variance > 0 && !plan->warm_given &&
           estimate_error(sampler_goal(r->sampler)) >= MISS_KEPT * r->sampler->target;
}

/* Returns false if the sample would have to be too large. */
static bool sample_to_target(struct replays *r, struct plan *plan)
{
    const struct sim *sim = r->sampler->sim;
    for (double spent = 0; !sim_interrupted(sim) && sim->passes < PASSES_MAX;) {
        bool has_replayed = spent > 0;
        spent += plan_cost(plan, r->sample->frame);
        if (spent > WORTHWHILE_COST * (double)sim->limit)
            return has_replayed &&
                   estimate_error(sampler_goal(r->sampler)) < MISS_KEPT * r->sampler->target;
        bool complete = plan->kept > 0 ? add_to_sample(r, plan) : replace_sample(r, plan);
        if (!complete)
            break;
        if (!plan_improve(plan, r->sampler, r->sample))
            return !is_far_off(r, plan) || spent < DETAIL_AFFORDABLE * (double)sim->limit;
    }
    return true;
}

/* Whether the sample meets the target, or misses it mainly through a bias bound that a replay could
 * not reduce. */
static bool narrow_enough(struct sampler *sampler, const struct sample *sample)
{
    struct estimate goal = sampler_goal(sampler);
    double target = sampler->target;
    if (estimate_error(goal) <= target)
        return sample->cold_gap <= COLD_ACCEPTED * target;
    return goal.margin <= fabs(goal.value) * target / 2 &&
           sample->cold_gap <= COLD_PLANNED * target;
}

static bool is_complete(struct sampler *sampler, const struct sample *sample,
                        const struct least_sample *least)
{
    return !least->warm_given && !sim_interrupted(sampler->sim) &&
           sample_effective_clusters(sample) >= PILOT_SIZE_ACCEPTED * least->intervals &&
           (double)sample->units >= least->units &&
           sample_misjudged_score(sample) <= MISJUDGED_ACCEPTED * sampler->target &&
           narrow_enough(sampler, sample);
}

/* Adds intervals from the phases that the pilot missed, and returns whether the sample is then good
 * enough. They are not drawn at random, so their influence on the estimate must be small. */
static bool sample_missed_phases(struct sampler *sampler, struct sample *sample,
                                 const struct plan *plan, double mean_proxy)
{
    const struct phase_profile *profile = sample->frame->profile;
    size_t units = sample->units;
    AUTO_FREE double *sampled = sample_block_totals(sample);
    double negligible = MISSED_NEGLIGIBLE * sampler->target * (double)profile->intervals;
    struct drawn_intervals list = first_stage_draw_missed(
        profile, sampled, negligible, (uint32_t)sampler->estimator->cluster_count);
    bool complete = list.count == 0 || replay_sample(sample, plan, list, mean_proxy);
    free(list.drawn);
    if (list.count == 0 || !complete)
        return complete;
    sample_conclude(sample, sampler->sim->limit);
    return sample_influence(sample, units) <= MISSED_ACCEPTED * sampler->target &&
           narrow_enough(sampler, sample);
}

/* The length of the warm-up that -warm names. */
static struct warm_lengths given_lengths(const struct sampling_frame *frame)
{
    struct warmup *given = warmup_create(frame->sim, (struct warmup_plan){0});
    size_t intervals = (warmup_notice(given) + INTERVAL - 1) / INTERVAL;
    warmup_destroy(given);
    if (warmup_chosen(frame->sim->options, (struct warmup_plan){0}).strategy == WARM_CONTINUOUS)
        intervals = frame->profile->intervals;
    return (struct warm_lengths){intervals, intervals, intervals};
}

bool second_pass_run(struct sampler *sampler, struct sample *sample,
                     const struct least_sample *least, const struct pilot_results *pilot)
{
    struct warm_lengths warm = least->warm_given ? given_lengths(sample->frame) : pilot->warm;
    struct plan plan = plan_after_pilot(sampler, sample, least, warm);
    if (is_complete(sampler, sample, least) &&
        sample_missed_phases(sampler, sample, &plan, pilot->mean_proxy))
        return true;
    struct replays replays = {sampler, sample, .mean_proxy = pilot->mean_proxy};
    bool is_sampled = sample_to_target(&replays, &plan);
    strata_free(&replays.strata);
    return is_sampled;
}
