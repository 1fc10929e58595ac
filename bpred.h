/* Branch prediction: predictors of directions and of indirect targets from models/, and the branch
 * target buffers (BTBs) and return address stack of branch/. */
#ifndef BPRED_H
#define BPRED_H

#include "branch/btb.h"
#include "branch/predication.h"
#include "isa/trace.h"
#include "models/predictor.h"

/* What a lookup leaves for recovery and update. It travels down the pipeline with the branch. */
struct prediction {
    struct branch branch;
    addr_t next_pc;
    addr_t fall_through;
    uint32_t stack_top; /* these two as they were before the lookup */
    uint16_t stack_pushes;
    uint8_t flags; /* enum insn_flag; 0 if the branch is predicated */
    union {
        bool taken;          /* of a conditional branch */
        bool stack_was_cold; /* of a return */
    };
};

static inline bool was_predicated(const struct prediction *prediction)
{
    return prediction->flags == 0;
}

struct bpred;
struct l0_btb; /* branch/l0-btb.h */

/* -bpred to -bpred:btb in SimpleScalar's order, then the options of the other models. */
void bpred_declare_options(struct options *options);
/* For an option that concerns only a predictor which learns. */
char *needs_dynamic_predictor(const struct options *options, const struct need *need);

/* The predictor belongs to `srams`, which frees, resets and saves it. `penalty` is the most cycles
 * that a misprediction costs. */
struct bpred *bpred_create(const struct options *options, struct srams *srams, cycle_t penalty);
/* Makes room for the records of so many predictions in flight. Call it while there are none. */
void bpred_reserve(struct bpred *bpred, uint64_t in_flight);
/* bpred_KIND.lookups and the rest; nothing for a perfect predictor. */
void bpred_register_stats(struct bpred *bpred, struct stats *stats);

/* If so the pipeline supplies the outcomes itself, and calls none of the functions below. */
bool bpred_is_perfect(const struct bpred *bpred);

/* For the decoupled front end. Only that and warming use the L0 BTB, which may be null. */
bool bpred_has_btb(const struct bpred *bpred);
struct l0_btb *bpred_l0_btb(const struct bpred *bpred);
/* Whether the return stack can be empty, and then predicts BPRED_NO_TARGET. */
bool bpred_stack_empties(const struct bpred *bpred);
/* The updates that wait for the port of the direction tables; null if they never have to. */
struct write_queue *bpred_write_queue(const struct bpred *bpred);
/* For a core that predicates branches, as it is built. From then on a lookup passes over those that
 * is_predicated() has found, and the update does nothing. */
struct predication *bpred_start_predication(struct bpred *bpred);

/* Whether what it learns depends on the branches in flight; see warm/timed.h. */
bool bpred_history_lags(const struct bpred *bpred);

/* Predicts the control transfer at pc, and returns the next PC. The return stack and the
 * speculative history move on as predicted. */
addr_t bpred_lookup(struct bpred *bpred, addr_t pc, const struct insn *insn,
                    struct prediction *prediction);
/* The next indirect jump is predicted without the latest `branches` bits of the history. */
void bpred_hide_history(struct bpred *bpred, unsigned branches);
/* Fetch is redirected to `next_pc`, where this branch really went: forgets the younger lookups. */
void bpred_recover(struct bpred *bpred, const struct prediction *prediction, addr_t next_pc);
/* The branch is squashed, to be fetched again later: forgets its lookup and the younger ones. */
void bpred_cancel(struct bpred *bpred, const struct prediction *prediction);
/* Shows a recovery to the direction predictor, if that asks for it. This fills in the history. */
void bpred_show_recovery(struct bpred *bpred, struct recovery recovery);
/* Trains the tables, and counts the prediction as right or wrong. */
void bpred_update(struct bpred *bpred, const struct prediction *prediction, addr_t next_pc);

/* Lookup, recovery if need be, and update: for one control transfer, and for each in a trace. */
void bpred_train(struct bpred *bpred, addr_t pc, const struct insn *insn, addr_t next_pc);
void bpred_warm(struct bpred *bpred, const struct trace *trace);
/* The L0 BTB forgets quickly, and decides no prediction. So bpred_warm() only logs the transfers,
 * and this trains it on the last L0_WARMING_TRANSFERS of them, without counting its accesses. The
 * next lookup calls it. */
enum {
    L0_WARMING_TRANSFERS = 768
};
void bpred_finish_warming(struct bpred *bpred);

/* Delayed update, for those who model a pipeline's effect on the predictor without running one: a
 * ring of the branches that have been predicted and have not yet trained the tables. */
struct update_queue {
    struct bpred *bpred;
    struct pending_update {
        struct prediction prediction;
        addr_t next_pc;
        uint64_t due; /* in the user's measure of time */
    } * ring;
    uint64_t mask, first, end;
};

/* Trains the tables, oldest branch first, up to the first that is due after `now`. */
static ALWAYS_INLINE void update_queue_release(struct update_queue *queue, uint64_t now)
{
    for (; queue->first < queue->end; queue->first++) {
        const struct pending_update *update = &queue->ring[queue->first & queue->mask];
        if (update->due > now)
            break;
        bpred_update(queue->bpred, &update->prediction, update->next_pc);
    }
}

/* Predicts a branch that goes to `next_pc`, recovers if that was wrong, and queues the update.
 * Returns the predicted PC. */
static ALWAYS_INLINE addr_t update_queue_predict(struct update_queue *queue, addr_t pc,
                                                 const struct insn *insn, addr_t next_pc,
                                                 uint64_t due)
{
    struct pending_update *update = &queue->ring[queue->end++ & queue->mask];
    update->next_pc = next_pc;
    update->due = due;
    addr_t predicted = bpred_lookup(queue->bpred, pc, insn, &update->prediction);
    if (predicted != next_pc)
        bpred_recover(queue->bpred, &update->prediction, next_pc);
    return predicted;
}

/* A direct branch that is predicted taken to the wrong target, which decoding discovers. */
static inline bool is_misfetch(addr_t pc, const struct insn *insn, addr_t predicted)
{
    return predicted != pc + insn->length && !(insn->flags & INSN_INDIRECT) &&
           predicted != pc + (addr_t)insn->imm;
}

#endif
