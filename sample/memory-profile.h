/* The misses of a run's intervals, in the small model of sample/bursts.h, for the policies that let
 * one interval stand for all that ran the same code. That is wrong where the data decides the
 * speed. The profile shows when it is, and gives a signature that tells such intervals apart. */
#ifndef SAMPLE_MEMORY_PROFILE_H
#define SAMPLE_MEMORY_PROFILE_H

#include "sample/bursts.h"
#include "sample/policy.h"

/* For a policy's table of options. Further fields may follow. */
/* clang-format off */
#define SIGNATURE_OPTION(policy, ...)                                                              \
    {.name = policy ":signature", .kind = OPTION_TEXT, .initial = "code",                          \
     .help = "compare intervals by their code, as published; memory adds their misses and "        \
             "mispredictions", .choices = "code memory", __VA_ARGS__}
/* clang-format on */

/* Whether that option of the policy says memory. A bad value is fatal. */
bool signature_has_memory(const struct options *options, const char *policy);

enum {
    MEMORY_DIMENSIONS = 2
};

struct profiled_interval {
    uint64_t number;
    uint32_t phase;
    float weight; /* how much of the run it represents, in any unit; 0 if it was not drawn */
    float rough_cpi;
    /* The logarithms of the rough CPI with only the misses, and with only the mispredictions.
     * Machines differ in how those two compare, so one must not make up for the other. */
    float signature[MEMORY_DIMENSIONS];
};

struct memory_profile {
    struct burst_model *model;
    struct profiled_interval *interval; /* in order; a policy may leave some out */
    size_t count;
};

struct memory_profile memory_profile_create(void);
void memory_profile_free(struct memory_profile *profile);

/* A policy that traces intervals whole draws stretches of a few. At first it takes them all, and
 * later `in_doubling` intervals each time that the run doubles, so a long run pays next to nothing.
 * This gives the inverse of an interval's chance to be drawn, or 0 if it is not. */
uint64_t memory_profile_weight(uint64_t number, uint64_t in_doubling);

/* For sim_set_bursts(): the model sees every instruction. */
struct bursts memory_profile_everywhere(const struct memory_profile *profile);
/* Fast-forwards through an interval as sim_run() does, and the model sees a sample of it. */
uint64_t memory_profile_run(const struct memory_profile *profile, struct sim *sim, uint64_t length);

/* Ends an interval that the model has seen. Only its rough CPI and its signature are set. */
struct profiled_interval memory_profile_collect(const struct memory_profile *profile);

/* Warns if the sampler's units, which must have their weights, are unlike the intervals that they
 * stand for. If intervals have no one length, give 0, and only their spread is judged. `remedy` is
 * for a policy whose signature has memory already. */
void memory_profile_check(const struct memory_profile *profile, const struct sampler *sampler,
                          uint64_t interval_length, const char *remedy);

#endif
