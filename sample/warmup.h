/* Warm-up strategies: how the distance from one measured unit to the next is covered. A policy
 * names its own, and -warm replaces that. The warm bits are reset after every skip, so the counts
 * of cold and warm accesses hold under any strategy.
 *
 *     struct warmup *warmup = warmup_create(sim, (struct warmup_plan){WARM_CONTINUOUS});
 *     for each unit:  warmup_to(warmup, position);  sim_measure(sim, length);
 *     warmup_report(warmup);  warmup_destroy(warmup);
 *
 * A warm-up lives on through sim_restart(), and keeps what it has learnt. Its functions return
 * early after sim_stop(). Lengths are in work, over all cores; those in the options are for each
 * core. */
#ifndef SAMPLE_WARMUP_H
#define SAMPLE_WARMUP_H

#include "estimate/estimator.h"

enum warm_strategy {
    WARM_NONE,       /* the tables keep whatever the last unit left */
    WARM_FIXED,      /* a given length */
    WARM_ADAPTIVE,   /* the average of the lengths that the warm bits have asked for so far */
    WARM_REPLAY,     /* the latest references and branches */
    WARM_CONTINUOUS, /* all the way */
    WARM_TIMESTAMPS, /* a memory timestamp record, and then a given length, which may be zero */
};

/* A field that is zero takes a default. */
struct warmup_plan {
    enum warm_strategy strategy;
    uint64_t length; /* if given; if adaptive, the length until the first has been learnt */
    bool in_detail;  /* fixed and adaptive warm-up run the pipeline, and not just the tables */
    uint64_t detail; /* every strategy runs this many in detail last, to fill the pipeline */

    /* For adaptive warm-up. */
    uint64_t step;  /* instructions from one check of the warm bits to the next */
    size_t window;  /* the steps that are judged together */
    uint64_t limit; /* the longest wait */
};

struct warmup;

/* -warm and -warm:NAME. */
void warmup_declare_options(struct options *options);
/* The policy's own plan, as the options change it. A bad -warm is fatal. */
struct warmup_plan warmup_chosen(const struct options *options, struct warmup_plan own);
/* -warm:threshold, as a share. */
double warmup_threshold(const struct options *options);
/* For an option that concerns only adaptive warm-up. */
char *needs_warm_bits(const struct options *options, const struct need *need);

/* Follows warmup_chosen(own). */
struct warmup *warmup_create(struct sim *sim, struct warmup_plan own);
void warmup_destroy(struct warmup *warmup);

/* How far before a unit its warm-up begins. */
uint64_t warmup_notice(const struct warmup *warmup);

/* Covers the distance to a unit, and leaves the machine as warm as the strategy makes it. The
 * warm-up never reaches back before the present position. */
void warmup_to(struct warmup *warmup, uint64_t unit);
/* The same in stages: goes only as far as `stop`. */
void warmup_toward(struct warmup *warmup, uint64_t unit, uint64_t stop);
/* Goes to `stop` with no unit in view, but ready for one at any point. */
void warmup_pass(struct warmup *warmup, uint64_t stop);
/* For a unit that is overdue: keeps the tables ready until sim_stop() or the end. */
void warmup_stay_ready(struct warmup *warmup);

/* If an adaptive warm-up has begun and not yet met the threshold, goes on until it does, or to the
 * limit. The calls above do this before they skip, since it is how the length is learnt. Measuring
 * where this stops would move units into quiet code: the shifting bias (Khan, section 4.3.1). */
void warmup_wait(struct warmup *warmup);

/* Warns of any table that did not warm within the limit. */
void warmup_report(const struct warmup *warmup);
/* Warns of any table whose cold misses in the weighted units may have cost a notable share of their
 * cycles. This judges the outcome, so it serves every strategy. */
void warmup_check_units(const struct sim *sim, const struct estimator *estimator);
/* "continuous warming", "a fixed warm-up of 1 million instructions"; for the caller to free. */
char *warmup_describe(const struct warmup *warmup);

/* Whether a machine has prefetchers, MSHRs or a bandwidth limit. Warming leaves nothing in flight,
 * and a stream of prefetches or queued misses takes far longer than the pipeline to find its steady
 * state again. */
bool warmup_settles_slowly(const struct sim *sim);

/* Fast-forwards to a position and marks every table cold, for a policy that does its own warm-up.
 * Does nothing, and returns false, if the position is not ahead. */
bool warmup_skip(struct sim *sim, uint64_t position);

#endif
