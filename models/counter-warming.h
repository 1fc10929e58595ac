/* Functional warming of a table of two-bit counters whose indices depend only on the branches and
 * their outcomes. The host works those out in vectors, and then steps the counters in a loop that
 * does nothing else. */
#ifndef MODELS_COUNTER_WARMING_H
#define MODELS_COUNTER_WARMING_H

#include "models/predictor-warming.h"
#include "util/host/words.h"

enum counter_step {
    STEP_DOWN = 0,
    STEP_UP = 4,
    STEP_NONE = 8,
};

/* For each conditional branch of a batch. */
struct counter_accesses {
    _Alignas(VECTOR_BYTES) uint32_t index[BATCH_BLOCKS];
    uint8_t step[BATCH_BLOCKS];   /* enum counter_step */
    uint8_t before[BATCH_BLOCKS]; /* the counter as it was read */
};

/* The table must have a power of two of entries, at least two, for this and all that follows. */
static ALWAYS_INLINE bool can_warm_in_vectors(const struct sram *counters)
{
    return counters->mask != 0;
}

/* Each branch steps its own counter towards its outcome. */
static ALWAYS_INLINE void counters_by_pc(const struct sram *counters,
                                         const struct transfer_batch *batch,
                                         struct counter_accesses *accesses)
{
    const struct sram table = *counters;
    FOR_EACH_LANE (k, batch->conditional.count) {
        const listed_t branch = batch->conditional.at[k];
        accesses->index[k] = (uint32_t)(bimodal_number(listed_pc(branch), &table) & table.mask);
        accesses->step[k] = (uint8_t)(listed_taken(branch) * STEP_UP);
    }
}

/* Reads and steps the counters. It counts a read and a write for each. */
static ALWAYS_INLINE void counters_run(struct sram *counters, struct counter_accesses *accesses,
                                       size_t count)
{
    static const uint8_t next[] = {0, 0, 1, 2, 1, 2, 3, 3, 0, 1, 2, 3};
    uint8_t *const table = counters->data;
#pragma GCC unroll 4
    for (size_t k = 0; k < count; k++) {
        uint8_t *counter = &table[accesses->index[k]];
        const size_t step = accesses->step[k], before = *counter;
        *counter = next[step + before];
        accesses->before[k] = (uint8_t)before;
    }
    counters->reads += count;
    counters->writes += count;
}

/* `said` has the counter that made each prediction. This fills in the batch's `mispredicted`. */
static ALWAYS_INLINE void list_mispredictions(struct transfer_batch *batch, const uint8_t *said,
                                              enum vector_unit unit)
{
    listed_t *marked = batch->mispredicted.at;
    FOR_EACH_LANE (k, batch->conditional.count) {
        const listed_t branch = batch->conditional.at[k];
        const uint64_t wrong = (said[k] / 2 ^ branch / LISTED_TAKEN) % 2;
        marked[k] = (branch & ~(listed_t)LISTED_MARK) | wrong * LISTED_MARK;
    }
    batch->mispredicted.count =
        words_keep(unit, marked, marked, batch->conditional.count, LISTED_MARK, 0);
}

/* Counts the cold accesses among those, and leaves their counters warm. */
static inline void counters_note_cold(struct sram *counters,
                                      const struct counter_accesses *accesses,
                                      const struct transfer_batch *batch, const uint8_t *said)
{
    if (counters->cold_entries == 0)
        return;
    const struct sram table = *counters;
    for (size_t k = 0, count = batch->conditional.count; k < count; k++)
        if (unlikely(!sram_is_warm(&table, accesses->index[k])) && accesses->step[k] != STEP_NONE) {
            sram_count_cold(counters, said[k] / 2 != listed_taken(batch->conditional.at[k]));
            sram_mark_warm(counters, accesses->index[k]);
        }
}

#endif
