/* Two-level adaptive prediction (Yeh and Patt, 1991): a history register selects a counter.
 *
 *     GAg  1 2^W W 0      GAp  1 M W 0, with M > 2^W      gshare  1 2^W W 1
 *     PAg  N 2^W W 0      PAp  N N*2^W W 0
 *
 * As in SimpleScalar a register shifts only at the update, so it lacks the branches in flight.
 * -bpred:spec_history makes a single, global register shift at fetch, as hardware does. */
#ifndef MODELS_PREDICTORS_TWOLEVEL_H
#define MODELS_PREDICTORS_TWOLEVEL_H

#include "models/counter-warming.h"

struct twolevel {
    struct sram *histories, *counters;
    unsigned bits;
    uint32_t mask;
    uint64_t rows;    /* the groups of 2^bits counters that the PC chooses between */
    uint64_t columns; /* the counters that a history can reach */
    bool xor_address, is_speculative;
};

bool twolevel_is_speculative(const struct options *options);

static ALWAYS_INLINE uint64_t twolevel_number(const struct twolevel *t, addr_t pc, uint64_t history)
{
    history ^= branch_number(pc, t->columns) & -(uint64_t)t->xor_address;
    return branch_number(pc, t->rows) << t->bits | (history & t->mask);
}

static ALWAYS_INLINE bool twolevel_predict(void *self, struct branch *branch)
{
    struct twolevel *t = self;
    uint64_t history =
        t->is_speculative
            ? branch->history.recent
            : *(const uint32_t *)sram_read(t->histories,
                                           branch_number(branch->pc, t->histories->shape.entries));
    /* The history will have moved on by the update, which must train this same counter. */
    branch->note[0] = (uint32_t)sram_index(t->counters, twolevel_number(t, branch->pc, history));
    return counter_read(t->counters, branch->note[0]);
}

static ALWAYS_INLINE void twolevel_update(void *self, const struct branch *branch, bool taken)
{
    struct twolevel *t = self;
    counter_train(t->counters, branch->note[0], taken);
    if (t->is_speculative)
        return;
    uint32_t *history =
        sram_write(t->histories, branch_number(branch->pc, t->histories->shape.entries));
    *history = (*history << 1 | taken) & t->mask;
}

/* Warming (models/counter-warming.h) */

/* The first access to a cold history is judged by a prediction that is not known beforehand. */
static ALWAYS_INLINE bool twolevel_can_warm_in_vectors(const struct twolevel *t)
{
    return can_warm_in_vectors(t->counters) &&
           (t->is_speculative || t->histories->cold_entries == 0);
}

/* Shifts the batch into the history registers, and notes what each branch found there. */
static ALWAYS_INLINE void twolevel_shift_all(struct twolevel *t, const struct transfer_batch *batch,
                                             uint64_t *found)
{
    const struct sram histories = *t->histories;
    const size_t count = batch->conditional.count;
    uint32_t *const registers = histories.data;
    if (histories.shape.entries == 1) {
        uint64_t history = *registers;
#pragma GCC unroll 4
        for (size_t k = 0; k < count; k++) {
            found[k] = history;
            history = 2 * history + listed_taken(batch->conditional.at[k]);
        }
        *registers = history & t->mask;
    } else {
        for (size_t k = 0; k < count; k++) {
            const listed_t branch = batch->conditional.at[k];
            uint32_t *history = &registers[sram_index(
                &histories, branch_number(listed_pc(branch), histories.shape.entries))];
            found[k] = *history;
            *history = (*history << 1 | listed_taken(branch)) & t->mask;
        }
    }
    t->histories->reads += count;
    t->histories->writes += count;
}

/* Trains it on the whole batch, but for the counting of cold accesses. */
static ALWAYS_INLINE void twolevel_run(struct twolevel *t, const struct transfer_batch *batch,
                                       struct counter_accesses *accesses)
{
    _Alignas(VECTOR_BYTES) uint64_t own[BATCH_BLOCKS] = {0};
    const uint64_t *history = t->is_speculative ? batch->directions + HISTORY_WORD_BITS : own;
    if (!t->is_speculative)
        twolevel_shift_all(t, batch, own);
    const struct twolevel shape = *t;
    const uint64_t mask = t->counters->mask;
    FOR_EACH_LANE (k, batch->conditional.count) {
        const listed_t branch = batch->conditional.at[k];
        accesses->index[k] =
            (uint32_t)(twolevel_number(&shape, listed_pc(branch), history[k]) & mask);
        accesses->step[k] = (uint8_t)(listed_taken(branch) * STEP_UP);
    }
    counters_run(t->counters, accesses, batch->conditional.count);
}

#endif
