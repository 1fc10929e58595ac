/* Branch prediction with delayed update. In a pipeline a branch trains the predictor long after it
 * was predicted, so those that follow closely see stale tables. Updates wait in a queue for a fixed
 * number of instructions; a wrong prediction stops fetch, and the queue empties meanwhile. */
#ifndef SAMPLE_SYNTHETIC_SFG_BRANCHES_H
#define SAMPLE_SYNTHETIC_SFG_BRANCHES_H

#include "bpred.h"
#include "sample/synthetic/sfg.h"

enum {
    DELAY_MAX = 1023 /* instructions */
};

struct waiting_update {
    struct prediction prediction;
    addr_t next_pc;
    uint64_t due;
};

struct update_queue {
    struct bpred *bpred; /* null if it is perfect */
    uint32_t delay;      /* 0 is immediate update */
    uint64_t first, end;
    struct waiting_update ring[DELAY_MAX + 1];
};

static ALWAYS_INLINE void release_updates(struct update_queue *queue, uint64_t position)
{
    for (; queue->first != queue->end; queue->first++) {
        const struct waiting_update *update = &queue->ring[queue->first % COUNT_OF(queue->ring)];
        if (update->due >= position)
            break;
        bpred_update(queue->bpred, &update->prediction, update->next_pc);
    }
}

/* Predicts the branch that ends the block, which is instruction number `position`, and judges that
 * as dispatch would. Returns enum outcome_bit. */
static ALWAYS_INLINE uint8_t predict_late(struct update_queue *queue, const struct block *block,
                                          uint64_t position, addr_t next_pc)
{
    const struct insn *insn = &block->insn[block->count - 1];
    addr_t fall_through = block->pc + block->bytes;
    if (!queue->bpred)
        return next_pc == fall_through ? 0 : OUTCOME_MISFETCHED;

    release_updates(queue, position);
    struct waiting_update *update = &queue->ring[queue->end++ % COUNT_OF(queue->ring)];
    update->next_pc = next_pc;
    update->due = position + queue->delay;
    addr_t predicted = bpred_lookup(queue->bpred, block->last_pc, insn, &update->prediction);
    uint8_t outcome = predicted == fall_through ? 0 : OUTCOME_PREDICTED_TAKEN;
    if (likely(predicted == next_pc))
        return outcome;

    bpred_recover(queue->bpred, &update->prediction, next_pc);
    release_updates(queue, UINT64_MAX);
    bool decoding_shows_it = outcome && !(insn->flags & INSN_INDIRECT) &&
                             predicted != block->last_pc + (addr_t)insn->imm;
    return outcome | (decoding_shows_it ? OUTCOME_MISFETCHED : OUTCOME_MISPREDICTED);
}

#endif
