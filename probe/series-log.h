/* The time series of a run, in bounded memory: the counters along the part that is
 * measured exactly, the phases, and how the tables warmed. None of it depends on the workers. */
#ifndef PROBE_SERIES_LOG_H
#define PROBE_SERIES_LOG_H

#include "sim/sim.h"

enum {
    AGE_BINS = 32,
    AGE_FIRST = 1024, /* bin n ends AGE_FIRST << n instructions after a skip */
    PHASE_COLUMNS = 1024,
};

/* A measurement from the start of the window, cut into slices of equal work. On a chip a slice ends
 * with the step that reaches that. When there are too many slices, they double in length. */
struct time_slices {
    uint64_t *snapshot; /* of the counters, at the start of each slice and the end of the last */
    size_t snapshots;
    uint64_t each, next, length; /* work: of a slice; where this one is to end; in all */
};

struct table_warming {
    uint64_t accesses[AGE_BINS], cold[AGE_BINS];
    uint64_t accesses_before, cold_before;
};

struct warming_curves {
    struct table_warming *table; /* as in the machine's list */
    unsigned skips;
    unsigned pass; /* the first that did more than fast-forward; no other is recorded */
    uint32_t epoch;
    bool cold, running; /* the tables were skipped; the last step fed them */
    uint64_t age, icount;
};

/* The phase at even steps along the run. */
struct phase_strip {
    int32_t column[PHASE_COLUMNS];
    size_t columns;
    uint64_t each;
    uint64_t *instructions; /* by phase */
    size_t phases;
};

struct series_log {
    struct sim *sim;
    size_t counters; /* of the first design; a snapshot has their growth, and then the position */
    uint64_t interval;
    bool slicing;
    struct time_slices first, latest; /* the same measurement may be made again, for longer */
    struct warming_curves warming;
    struct phase_strip strip;
};

/* `interval` is the length of a slice; zero leaves it to suit the run. */
struct series_log *series_log_create(struct sim *sim, uint64_t interval);
void series_log_destroy(struct series_log *series_log);

/* For a struct sim_observer. */
void series_log_begin(struct series_log *series_log);
uint64_t series_log_max_step(struct series_log *series_log);
void series_log_end(struct series_log *series_log);
void series_log_phase(struct series_log *series_log, uint64_t position, uint64_t length,
                      uint32_t phase);

static inline uint64_t *snapshot_at(const struct series_log *series,
                                    const struct time_slices *slices, size_t index)
{
    return slices->snapshot + index * (series->counters + 1);
}

/* The slices of the measurement that had this length, or null. */
const struct time_slices *series_log_slices(const struct series_log *series_log, uint64_t length);

#endif
