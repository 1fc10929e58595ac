/* Simulates live points on every machine of a set. A result depends on the point alone, and not on
 * those simulated before it. */
#ifndef STUDY_LIVEPOINTS_SIMULATOR_H
#define STUDY_LIVEPOINTS_SIMULATOR_H

#include "study/livepoints/library.h"
#include "study/livepoints/point/point-source.h"

/* What a point shows, on one machine, of the bias from what it could not store. */
struct bias_evidence {
    struct wrong_paths wrong_paths;
    uint64_t reduced_warming_cycles; /* the unit's, if the point was checked */
};

/* One block of memory, for a worker to hand back. */
struct point_result {
    uint64_t position, unit, detailed, warmed;
    bool checked;
    struct notes notes;  /* from the observer */
    uint64_t counters[]; /* the growth of each of the set's; then each machine's bias evidence */
};

struct point_simulator {
    const struct point_library *library;
    struct machine_set *machines;
    struct sim *observed; /* optional: its observer follows the first machine through each unit */
    struct stats *stats;  /* with the counters of all */
    struct cache_origins *origins; /* for each machine */
    struct point_result *result;
    size_t result_size;

    struct point point;
    struct source *source;
    uint64_t *before;
};

/* Fatal if the library cannot serve one of the machines. */
struct point_simulator *point_simulator_create(const struct point_library *library,
                                               struct machine_set *machines);
void point_simulator_destroy(struct point_simulator *p);

/* Fills in p->result, unless the point is not sound. With `check` the unit is also measured
 * after reduced warming (see warmup_trace_warm()). */
bool point_simulate(struct point_simulator *p, const struct bytes *plain, bool check);

static inline struct bias_evidence *point_bias_evidence(const struct point_simulator *simulator)
{
    return (struct bias_evidence *)(simulator->result->counters + simulator->stats->counter_count);
}

/* Adds that result, which is of this entry's point, to a sample. Returns its weight. */
double point_add_to_sample(const struct point_simulator *p, struct estimator *estimator,
                           const struct directory_entry *entry, size_t stratum);

#endif
