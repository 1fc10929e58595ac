/* What the parts of auto on a chip share. The head of chip-pass.c describes the method. */
#ifndef SAMPLE_AUTO_CHIP_INTERNAL_H
#define SAMPLE_AUTO_CHIP_INTERNAL_H

#include "phase.h"
#include "sample/auto/pilot/warm-length.h"
#include "sample/policy.h"
#include "sample/workers.h"
#include "sim/smp/smp.h"
#include "sim/smp/timing-model.h"

enum {
    SEGMENTS_IN_INTERVAL = 32, /* phases are followed interval by interval */
    PHASE_DIMENSIONS = 64,

    /* The auxiliary variables (profile.c), by where each kind begins. */
    WARM_FEATURES = 0,
    FAST_FEATURES = TIMING_FEATURES_OF_WORK,
    PLAIN_WORK = FAST_FEATURES + TIMING_BUCKETS,
    UNTIMED_WORK = PLAIN_WORK + TIMING_BUCKETS,
    AUXILIARIES,
};

/* A segment with more of its work than this in new code (see struct chip_profile) is notable. One
 * thread of several may be enough to hold up the rest. */
static const double NEW_SHARE_NOTABLE = 0.04;

struct auxiliary {
    size_t index;
    double amount;
};

/* What is known of a segment without detail. */
struct segment_summary {
    double work, time;
    struct auxiliary *auxiliary; /* those that are not zero */
    size_t count;
};

/* The same of the whole run after the exact start (profile.c). */
struct chip_profile {
    double total[AUXILIARIES], work;
    double time, core_cycles; /* of the model: elapsed, and those of all cores' work */
    /* At the end of the latest segment: the position, smp_mean_time() and the model's totals. */
    uint64_t position;
    double clock, counted[TIMING_FEATURES_OF_WORK];
    struct auxiliary latest[TIMING_FEATURES_OF_WORK + TIMING_BUCKETS];
    double slowness; /* the latest segment's time for its work, over the mean */

    /* Code is *new* until the drawn segments have had twice as much of it as the latest has. */
    double in_units[TIMING_BUCKETS];
    double new_share; /* of the latest segment's work */
    double new_time;  /* the time in new code since the last cluster */

    struct phases *phases;
    float signature[PHASE_DIMENSIONS]; /* of the interval under way */
    uint8_t *phase;                    /* of each interval */
    size_t intervals;
    uint64_t start, interval_start;
};

/* The last stretch of a unit's detailed warm-up (bias.c). */
struct check {
    uint64_t work;
    cycle_t cycles;
    uint64_t waiting_cores; /* that did no work in it */
};

/* A segment that has been drawn for a unit. */
struct drawn_segment {
    size_t segment;
    double probability; /* given its cluster */
    unsigned draws;
    uint32_t cluster;
    bool in_worker;
    uint64_t warmup;                /* in detail */
    struct check check;             /* zero unless a worker ran it */
    cycle_t inherited_wait;         /* the cycles of all such waits in it (bias.c) */
    struct segment_summary summary; /* once the simulation has passed it */
};

/* The sample (units.c). */
struct chip_units {
    struct drawn_segment *drawn;
    size_t count;
    size_t passed;   /* the simulation has passed so many of them */
    size_t *of_task; /* each task's place in `drawn`, */
    size_t *of_unit; /* and that of each of the estimator's units */
    size_t task_count, collected, measured;
    struct tasks tasks;
    struct workers *workers;
    bool has_new_code; /* one that has not been collected was in new code */
    bool fork_refused, is_replay;
};

/* The cold gap by the tables' age, and the warm-up that follows from it (warm-length.c). */
struct warming_record {
    size_t segments; /* the warm-up; SIZE_MAX until it is known */
    bool is_given;   /* -warm has set it */
    bool has_begun;  /* the warm bits have been reset */
    bool skipped;    /* a fast-forward came before the latest reset */
    size_t age;      /* the segments that have been warmed since then */
    size_t oldest;   /* the most that `age` has been */
    struct gap_curves curves;
    double cold_before; /* the cold gap at the last point of the latest curve */
    struct cold_counter *counter;
    size_t counters;
    double *totals; /* of the cold accesses, in their places of the registry */
};

/* The sample takes `units` and `clusters` each time that the run grows by a factor of e. */
struct sample_size {
    double units, clusters; /* that the target needs */
    double effort;
    bool limited; /* a higher effort would have raised one of them */
};

struct chip_pass {
    struct sampler *sampler;
    struct sim *sim;
    struct estimator *estimator;
    struct timing_model *model;

    uint64_t unit; /* also the length of a segment */
    uint64_t detailed_warmup;
    size_t lead; /* a unit is drawn so many segments ahead */

    bool paired; /* units go to workers, and the model's time is an auxiliary variable */
    struct turn_rules rules;
    struct chip_profile profile;
    struct chip_units units;
    struct warming_record warming;
    struct sample_size size;
    size_t penalty; /* which of the ridge penalties of run-time.c is in use */
};

/* profile.c */

void chip_profile_begin(struct chip_pass *pass);
void chip_profile_free(struct chip_profile *profile);
/* Takes in the segment that has just been run. The result is valid until the next call. */
struct segment_summary chip_profile_add_segment(struct chip_pass *pass, bool has_unit);
/* Reports the phases, and gives each unit its own. */
void chip_profile_finish(struct chip_pass *pass);

/* units.c */

void chip_units_open(struct chip_pass *pass);
void chip_units_close(struct chip_units *units);
/* Plans a unit in a segment that is pass->lead ahead. */
void chip_units_draw(struct chip_pass *pass, struct drawn_segment drawn);
/* Runs the next segment. It is at this level, but for any unit that the simulation measures itself
 * and the warm-up of that. */
void chip_units_run_segment(struct chip_pass *pass, size_t segment, enum level level);
/* Adds the workers' units to the estimator, and their observations to the timing model. Returns the
 * share of them that gave up, if more than one did. */
double chip_units_collect(struct chip_pass *pass);

static inline bool chip_units_pending(const struct chip_units *units)
{
    return units->passed < units->count;
}

/* run-time.c */

/* Concludes the estimator for the run so far. Returns by how many cycles the run exceeds the
 * units' picture of it, if the control variate had to be left out; otherwise 0. */
double chip_estimate(struct chip_pass *pass, bool chooses_penalty);

/* bias.c */

/* The detailed warm-up for the units to come. */
uint64_t detailed_warm_up_needed(const struct chip_pass *pass);
/* In cycles of the run: the bound for an event that no unit showed, such as a short serial section;
 * and all the bounds, that one included. */
double chip_unseen_bound(const struct chip_pass *pass);
struct bias_bound chip_bias_bound(const struct chip_pass *pass);

/* warm-length.c */

/* `given` is the warm-up that -warm names, or null. */
void warming_record_begin(struct chip_pass *pass, const struct warmup *given);
void warming_record_free(struct warming_record *record);
/* Call this after each segment. `weight` is the segments that it stands for in the sample. */
void warming_record_add(struct chip_pass *pass, bool warmed, double weight);
/* Sets the warm-up anew, for periods of this length. The estimator must be concluded. */
void warming_record_calibrate(struct chip_pass *pass, size_t period);

/* sample-size.c */

struct sample_size sample_size_initial(const struct sampler *sampler);
/* The segments to run in full detail first, as sampling those would save little. */
size_t sample_size_exact_segments(const struct chip_pass *pass);
/* The probability of a unit in an average segment, and the most that is worth while. */
double sample_size_density(const struct chip_pass *pass, size_t segment);
double sample_size_density_max(const struct chip_pass *pass);
/* The segments from which one cluster is drawn, for a period that begins there. */
size_t sample_size_period(const struct chip_pass *pass, size_t segment);
/* Follows the variance so far. The estimator must be concluded. */
void sample_size_update(struct chip_pass *pass);
/* At the end: warns if the confidence interval is wider than the target, and says why and what to
 * do. */
void sample_size_check_target(const struct chip_pass *pass);

#endif
