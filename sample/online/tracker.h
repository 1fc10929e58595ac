/* What the online representative policies share: they cut the run into intervals, classify each as
 * it ends, forecast the next ones, and weigh each phase's samples by its instructions.
 *
 * They are for a single core. A vector summed over several does not show how many threads were
 * working, so intervals of one phase would differ widely in time. */
#ifndef SAMPLE_ONLINE_TRACKER_H
#define SAMPLE_ONLINE_TRACKER_H

#include "bbv.h"
#include "phase.h"
#include "sample/memory-profile.h"
#include "sample/warmup.h"

enum {
    TRACKER_PHASES_MAX = 1024,
    TRACKER_FORECAST_MAX = 4096,
};

/* For a policy's table of options. */
/* clang-format off */
#define TRACKER_OPTIONS(policy, weight)                                                            \
    {.name = policy ":interval", .kind = OPTION_COUNT, .initial = "100000",                        \
     .help = "instructions in an interval", .min = 1, .max = 1e12},                                \
    {.name = policy ":buckets", .kind = OPTION_COUNT, .initial = "32",                             \
     .help = "entries of the hashed basic-block vector; a power of two", .min = 1, .max = 4096},   \
    SIGNATURE_OPTION(policy),                                                                      \
    {.name = policy ":distance", .kind = OPTION_PERCENT, .initial = "25",                          \
     .help = "an interval that differs by more from every phase starts a new one", .max = 100},    \
    {.name = policy ":weight", .kind = OPTION_PERCENT, .initial = (weight),                        \
     .help = "a phase is sought once it makes up this much of the run so far", .max = 100},        \
    {.name = policy ":refresh", .kind = OPTION_COUNT, .initial = "0",                              \
     .help = "seek a phase again when it has grown this many times; 0 never does, as published",   \
     .max = 1000},                                                                                 \
    {.name = policy ":history", .kind = OPTION_COUNT, .initial = "2",                              \
     .help = "runs of phases that the predictor looks back on", .min = 1,                          \
     .max = PHASE_HISTORY_MAX},                                                                    \
    {.name = policy ":table", .kind = OPTION_COUNT, .initial = "256",                              \
     .help = "entries of the phase predictor", .min = 1, .max = 1 << 20}
/* clang-format on */

/* The part of a phase that some samples represent: all of it, unless it is sampled afresh. */
struct phase_stratum {
    uint64_t from, to; /* counted in the phase's own instructions; `to` is set when it is over */
    uint64_t sampled_at;
};

struct phase_tracker {
    struct sampler *sampler;
    uint64_t interval;
    double weight_min;
    struct bbv_hashed *bbv;
    float *signature;
    bool has_memory; /* the signature goes on beyond the vector */
    struct memory_profile memory;
    bool is_measured; /* the present interval */
    struct phases *phases;
    struct phase_predictor *predictor;
    uint64_t refresh;
    bool sampled[TRACKER_PHASES_MAX];
    uint32_t latest[TRACKER_PHASES_MAX]; /* each sampled phase's stratum */
    struct phase_stratum *stratum;
    size_t stratum_count;
    uint32_t forecast[TRACKER_FORECAST_MAX]; /* from the next interval on */
    uint64_t intervals, predicted_right;
};

/* The prepare() of a policy that has TRACKER_OPTIONS. */
void tracker_prepare(struct sampler *sampler);

/* Call at the start of the window. From then on the run must go an interval at a time. */
struct phase_tracker *tracker_create(struct sampler *sampler);
void tracker_destroy(struct phase_tracker *tracker);

/* Classifies the interval that has just run, and returns its phase. */
uint32_t tracker_end_interval(struct phase_tracker *tracker);
/* Runs an interval in detail. The caller must end it. */
struct measurement tracker_measure(struct phase_tracker *tracker);
/* Fills in `forecast`, up to its size, and returns how far that was. */
size_t tracker_forecast(struct phase_tracker *tracker, uint64_t intervals);
/* Whether a phase lacks a fresh sample, and has enough weight to deserve one. */
bool tracker_wants(const struct phase_tracker *tracker, uint32_t phase);
void tracker_add_sample(struct phase_tracker *tracker, struct measurement measured, uint32_t phase);

/* Call at the end of the window. Weighs the samples, describes them and warns; `warming` says how
 * they were warmed. Returns false if the run was too short for that, and has been measured whole
 * instead. */
bool tracker_conclude(struct phase_tracker *tracker, const char *warming);

/* All of a policy whose warm-up has a known length. It forecasts at least `sequence` intervals. If
 * one beyond the warm-up is of a phase that needs a sample, it measures from there to the end of
 * the forecast. */
void tracker_run(struct sampler *sampler, struct warmup_plan plan, size_t sequence);

#endif
