/* The parts of the branch prediction unit (bpred.h), for bpred.c and branch/warming.c alone. */
#ifndef BRANCH_UNIT_H
#define BRANCH_UNIT_H

#include "bpred.h"
#include "branch/l0-btb.h"
#include "branch/return-stack.h"

/* What a lookup moves on before the outcome is known. */
struct speculation {
    struct history history;
    uint32_t stack_top;
};

/* A model that follows the branches in flight, and where its record of each lies. */
struct tracked_model {
    struct branch_tracker tracker;
    void *self;
    size_t offset;
};

/* The models' records of the branches in flight, in a ring by the branches' numbers. */
struct branch_records {
    struct tracked_model model[2];
    unsigned models;  /* if 0, nothing else here is used */
    uint8_t followed; /* enum insn_flag: only a transfer with one of these has a record */
    char *ring;
    size_t stride;
    uint32_t mask, next;
};

struct bpred {
    const struct predictor *model;
    void *direction; /* the model's own state */
    bool is_default; /* it is of the kind that SimpleScalar has by default */
    struct srams *srams;
    struct return_stack stack;
    struct l0_btb *l0;                           /* null if absent */
    struct predication *predication;             /* likewise */
    const struct target_predictor *target_model; /* likewise */
    void *targets;                               /* its state */
    struct branch_records records;
    bool history_lags;
    unsigned hidden_history;
    bool needs_btb_hit; /* to predict a conditional branch taken */
    struct speculation now;
    uint64_t l0_backlog;   /* transfers that warming has seen, and the L0 BTB has not */
    struct l0_log *l0_log; /* the latest of them */

    uint64_t lookups, updates, wrong_addresses, misses;
    uint64_t used_ras, ras_hits, non_ras_seen, non_ras_hits;
    uint64_t pushes, pops;

    struct btb btb;
};

static ALWAYS_INLINE char *records_of(const struct branch_records *records, uint32_t number)
{
    return records->ring + (number & records->mask) * records->stride;
}

static ALWAYS_INLINE bool uses_stack(const struct bpred *bpred, uint8_t flags)
{
    return (flags & INSN_RETURN) && bpred->stack.table;
}

/* Gives a unit with an L0 BTB its log. */
void bpred_prepare_warming(struct bpred *bpred);

/* `following` is as for is_predicated(). */
static ALWAYS_INLINE bool predicates(const struct bpred *bpred, addr_t pc, const struct insn *insn,
                                     const struct insn *following)
{
    return bpred->predication && is_short_forward_branch(insn) &&
           is_predicated(bpred->predication, pc, insn, following);
}

#endif
