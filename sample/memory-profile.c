#include "sample/memory-profile.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"
#include "util/sort.h"

enum {
    /* An interval of no more than so many bursts is traced whole. */
    BURSTS_IN_INTERVAL = 32,
    STRETCH_INTERVALS = 4,
};

/* Both are shares of the run's rough CPI. The model is right only to a few percent, and the
 * intervals of an ordinary program lie about a tenth from the means of their phases. */
static const double BIAS_TOLERATED = 0.1, SPREAD_TOLERATED = 0.25;

bool signature_has_memory(const struct options *options, const char *policy)
{
    return option_is(options, SPRINTF("%s:signature", policy), "memory");
}

struct memory_profile memory_profile_create(void)
{
    return (struct memory_profile){.model = burst_model_create()};
}

void memory_profile_free(struct memory_profile *profile)
{
    free(profile->model);
    free(profile->interval);
}

/* Tracing */

uint64_t memory_profile_weight(uint64_t number, uint64_t in_doubling)
{
    uint64_t period = (uint64_t)1 << log2_u64(max_u64(number / in_doubling, 1));
    uint64_t stretch = number / STRETCH_INTERVALS, offset = stretch % period;
    return offset == mix64(stretch - offset) % period ? period : 0;
}

static bool covers_all(uint64_t position, uint64_t *length)
{
    (void)position;
    *length = TO_THE_END;
    return true;
}

struct bursts memory_profile_everywhere(const struct memory_profile *profile)
{
    return (struct bursts){covers_all, burst_model_bursts(profile->model).sink};
}

/* Each period has its burst at another place, so that bursts cannot fall into step with a loop. */
uint64_t memory_profile_run(const struct memory_profile *profile, struct sim *sim, uint64_t length)
{
    struct trace_sink sink = burst_model_bursts(profile->model).sink;
    uint64_t start = sim->position, period = length / BURSTS_IN_INTERVAL;
    if (period <= BURST_LENGTH)
        return sim_trace(sim, &sink, length);
    for (uint64_t at = start; at + period <= start + length && sim_running(sim); at += period) {
        sim_run_to(sim, LEVEL_FAST, at + mix64(at) % (period - BURST_LENGTH));
        sim_trace(sim, &sink, BURST_LENGTH);
    }
    sim_run_to(sim, LEVEL_FAST, start + length);
    return sim->position - start;
}

struct profiled_interval memory_profile_collect(const struct memory_profile *profile)
{
    struct burst_stalls stalls = burst_model_collect(profile->model);
    double cpi = burst_score(&stalls) + stalls.fetch_cpi;
    double mispredictions = stalls.cpi[BURST_MISPREDICTION];
    return (struct profiled_interval){.rough_cpi = (float)cpi,
                                      .signature = {(float)log(cpi - mispredictions),
                                                    (float)log(BURST_BASE_CPI + mispredictions)}};
}

/* The check */

struct weighted_sum {
    double sum, weight;
};

static void add_weighted(struct weighted_sum *s, double value, double weight)
{
    s->sum += weight * value;
    s->weight += weight;
}

/* NaN if nothing has any weight. */
static double mean_of(struct weighted_sum s)
{
    return s.weight > 0 ? s.sum / s.weight : NAN;
}

static double cpi_of_run(const struct memory_profile *p)
{
    struct weighted_sum cpi = {0};
    for (size_t i = 0; i < p->count; i++)
        add_weighted(&cpi, p->interval[i].rough_cpi, p->interval[i].weight);
    return mean_of(cpi);
}

/* What the policy would give if the model were the machine. */
static double cpi_of_units(const struct memory_profile *p, const struct estimator *e,
                           uint64_t interval_length)
{
    struct weighted_sum cpi = {0};
    for (const struct unit *unit = e->unit; unit && unit < e->unit + e->unit_count; unit++) {
        uint64_t number = unit->position / interval_length;
        size_t at = FIRST_WHERE(i, p->count, p->interval[i].number >= number);
        if (at < p->count && p->interval[at].number == number)
            add_weighted(&cpi, p->interval[at].rough_cpi, unit->weight * (double)unit->length);
    }
    return mean_of(cpi);
}

/* The mean absolute deviation of the intervals from the means of their phases. */
static double spread_within_phases(const struct memory_profile *p)
{
    size_t phases = 0;
    for (size_t i = 0; i < p->count; i++)
        phases = max_u64(phases, p->interval[i].phase + 1);
    AUTO_FREE struct weighted_sum *of_phase = xcalloc(phases, sizeof *of_phase);
    for (size_t i = 0; i < p->count; i++)
        add_weighted(&of_phase[p->interval[i].phase], p->interval[i].rough_cpi,
                     p->interval[i].weight);
    struct weighted_sum deviation = {0};
    for (size_t i = 0; i < p->count; i++) {
        const struct profiled_interval *own = &p->interval[i];
        if (own->weight > 0)
            add_weighted(&deviation, fabs(own->rough_cpi - mean_of(of_phase[own->phase])),
                         own->weight);
    }
    return mean_of(deviation);
}

/* A unit may lie at its phase's mean in the model by luck, and far from it on the machine. So a
 * wide spread gets the warning even without a bias. */
void memory_profile_check(const struct memory_profile *profile, const struct sampler *sampler,
                          uint64_t interval_length, const char *remedy)
{
    const char *policy = sampler->policy->name;
    double cpi = cpi_of_run(profile);
    double spread = spread_within_phases(profile) / cpi, bias = 0;
    if (interval_length > 0)
        bias = cpi_of_units(profile, sampler->estimator, interval_length) / cpi - 1;
    bool is_biased = fabs(bias) > BIAS_TOLERATED, is_spread = spread > SPREAD_TOLERATED;
    if (!is_biased && !is_spread)
        return;
    struct phrase finding =
        is_biased ? phrase("the CPI of those measured is %.0f%% too %s", 100 * fabs(bias),
                           bias > 0 ? "high" : "low")
                  : phrase("their CPIs are %.0f%% from their mean on average", 100 * spread);
    warn(sampler->sim->launch.warnings,
         "the intervals of one phase differ in memory behaviour or mispredictions: in a rough "
         "model, %s; %s, or use -sample %s",
         finding.text,
         signature_has_memory(sampler->options, policy)
             ? remedy
             : SPRINTF("add -%s:signature memory", policy),
         sampler->policy->takes_accelerator ? "none" : "auto");
}
