/* Functional warming of a predictor of directions or of targets. No branch is in flight, and every
 * outcome is known, so a model is given many at a time and nothing is ever cancelled. */
#ifndef MODELS_PREDICTOR_WARMING_H
#define MODELS_PREDICTOR_WARMING_H

#include "isa/block.h"
#include "models/predictor.h"
#include "util/host/multiversion.h"

enum {
    BATCH_BLOCKS = 256,
    HISTORY_WORD_BITS = 64,
    /* Two flags that no control transfer has are put to other uses. */
    LISTED_TAKEN = INSN_LOAD, /* it led anywhere but to the next instruction */
    LISTED_MARK = INSN_STORE, /* it is to join some further list */
    LISTED_PLACE_SHIFT = 8,
    LISTED_PC_SHIFT = 16,
};

/* A control transfer in one word, which suits the host's vectors: its PC, the place of its block in
 * the batch, and its flags. */
typedef uint64_t listed_t;

static ALWAYS_INLINE addr_t listed_pc(listed_t transfer)
{
    return transfer >> LISTED_PC_SHIFT;
}

static ALWAYS_INLINE size_t listed_place(listed_t transfer)
{
    return (uint8_t)(transfer >> LISTED_PLACE_SHIFT);
}

static ALWAYS_INLINE uint8_t listed_flags(listed_t transfer)
{
    return (uint8_t)transfer & ~(LISTED_TAKEN | LISTED_MARK);
}

/* 1 or 0. The compiler vectorises this more readily than a bool. */
static ALWAYS_INLINE uint64_t listed_has(listed_t transfer, unsigned flag)
{
    return transfer / flag % 2;
}

static ALWAYS_INLINE uint64_t listed_taken(listed_t transfer)
{
    return listed_has(transfer, LISTED_TAKEN);
}

/* FOR_EACH_LANE() may read past the count of this and of the other arrays of a batch. */
struct transfer_list {
    _Alignas(VECTOR_BYTES) listed_t at[BATCH_BLOCKS];
    size_t count;
};

/* The places of a list's transfers, and after them the highest place. */
struct list_places {
    _Alignas(VECTOR_BYTES) uint8_t at[BATCH_BLOCKS];
};

static ALWAYS_INLINE void list_places_of(const struct transfer_list *list,
                                         struct list_places *places)
{
    FOR_EACH_LANE (i, list->count)
        places->at[i] = (uint8_t)(list->at[i] >> LISTED_PLACE_SHIFT);
    memset(places->at + list->count, UINT8_MAX, BATCH_BLOCKS - list->count);
}

/* How many transfers of the list come before this one. In vectors, counting beats a search. */
static ALWAYS_INLINE size_t list_rank(const struct list_places *places, listed_t transfer)
{
    const uint8_t place = (uint8_t)listed_place(transfer);
    uint8_t rank = 0;
    for (size_t i = 0; i < BATCH_BLOCKS; i++)
        rank += places->at[i] < place;
    return rank;
}

/* Successive blocks of the correct path. The transfers that end them are listed by kind, so that a
 * loop over one kind has no test that the host would mispredict. */
struct transfer_batch {
    struct transfer_list all, conditional;
    struct transfer_list indirect;     /* without the returns that a stack predicts */
    struct transfer_list destinations; /* for trackers: as `all`, but with the PCs led to */
    /* A predictor of directions lists here the branches that it got wrong. */
    struct transfer_list mispredicted;

    /* By place. For an indirect jump, `target` is the BTB's until a predictor of targets has run.
     */
    _Alignas(VECTOR_BYTES) addr_t next_pc[BATCH_BLOCKS], target[BATCH_BLOCKS];
    /* The latest directions before each conditional branch, from HISTORY_WORD_BITS of them before
     * the batch. */
    uint64_t directions[HISTORY_WORD_BITS + BATCH_BLOCKS + 1];

    const struct block *const *block; /* by place */
    struct srams *srams;              /* whose `mistaken` must be set before each update */
    void *record;                     /* of the model's `record_size`, for each transfer in turn */
};

/* The global history after so many conditional branches of the batch. */
static ALWAYS_INLINE struct history batch_history(const struct transfer_batch *batch,
                                                  size_t conditionals)
{
    return (struct history){batch->directions[HISTORY_WORD_BITS + conditionals],
                            batch->directions[conditionals]};
}

static ALWAYS_INLINE const struct insn *batch_insn(const struct transfer_batch *batch,
                                                   listed_t transfer)
{
    const struct block *block = batch->block[listed_place(transfer)];
    return &block->insn[block->count - 1];
}

/* The transfer as `predict` is given it, after so many conditional branches of the batch. */
static ALWAYS_INLINE struct branch batch_branch(const struct transfer_batch *batch,
                                                listed_t transfer, size_t conditionals)
{
    const struct insn *insn = batch_insn(batch, transfer);
    return (struct branch){.pc = listed_pc(transfer),
                           .history = batch_history(batch, conditionals),
                           .record = batch->record,
                           .offset = (int32_t)insn->imm,
                           .length = insn->length};
}

/* The transfer as a tracker is given it. */
static ALWAYS_INLINE struct control_transfer batch_transfer(const struct transfer_batch *batch,
                                                            listed_t transfer)
{
    const bool is_conditional = transfer & INSN_CONDITIONAL;
    const addr_t pc = listed_pc(transfer);
    return (struct control_transfer){.pc = pc,
                                     .target = is_conditional
                                                   ? pc + (addr_t)batch_insn(batch, transfer)->imm
                                                   : batch->next_pc[listed_place(transfer)],
                                     .flags = listed_flags(transfer),
                                     .taken = listed_taken(transfer) | !is_conditional};
}

/* Takes conditional branch number `k` through the model, and returns whether that was wrong. */
static ALWAYS_INLINE bool warm_conditional(const struct predictor *model, void *self,
                                           const struct transfer_batch *batch, size_t k)
{
    const listed_t listed = batch->conditional.at[k] | INSN_CONDITIONAL;
    const struct control_transfer transfer = batch_transfer(batch, listed);
    struct branch branch = batch_branch(batch, listed, k);
    if (!model->tracker.record_size)
        branch.record = NULL;
    const bool wrong = model->predict(self, &branch) != transfer.taken;
    if (model->tracker.speculate)
        model->tracker.speculate(self, &transfer, batch->record);
    batch->srams->mistaken = wrong;
    if (model->update)
        model->update(self, &branch, transfer.taken);
    if (model->tracker.resolve)
        model->tracker.resolve(self, &transfer, batch->record);
    return wrong;
}

/* For a model that no other kind of transfer affects. */
static ALWAYS_INLINE void predictor_warm_conditionals(const struct predictor *model, void *self,
                                                      struct transfer_batch *batch)
{
    size_t wrong = 0;
    for (size_t k = 0, count = batch->conditional.count; k < count; k++) {
        batch->mispredicted.at[wrong] = batch->conditional.at[k];
        wrong += warm_conditional(model, self, batch, k);
    }
    batch->mispredicted.count = wrong;
}

/* Shows a tracker a transfer that its model does not predict. */
static ALWAYS_INLINE void tracker_follow(const struct branch_tracker *tracker, void *self,
                                         const struct transfer_batch *batch, listed_t listed)
{
    const struct control_transfer transfer = batch_transfer(batch, listed);
    if (tracker->speculate)
        tracker->speculate(self, &transfer, batch->record);
    if (tracker->resolve)
        tracker->resolve(self, &transfer, batch->record);
}

/* Calls the model's functions as a pipeline would with one transfer in flight. This is what any
 * `warm` must be equivalent to. */
static ALWAYS_INLINE void predictor_warm_each(const struct predictor *model, void *self,
                                              struct transfer_batch *batch)
{
    if (!model->tracker.speculate && !model->tracker.resolve) {
        predictor_warm_conditionals(model, self, batch);
        return;
    }
    size_t wrong = 0;
    for (size_t i = 0, k = 0; i < batch->all.count; i++) {
        const listed_t listed = batch->mispredicted.at[wrong] = batch->all.at[i];
        if (listed & INSN_CONDITIONAL)
            wrong += warm_conditional(model, self, batch, k++);
        else
            tracker_follow(&model->tracker, self, batch, listed);
    }
    batch->mispredicted.count = wrong;
}

/* Takes one of the batch's indirect jumps, after so many of its conditional branches, through a
 * predictor of targets and its tracker. */
static ALWAYS_INLINE void warm_indirect(const struct target_predictor *model, void *self,
                                        struct transfer_batch *batch, listed_t listed,
                                        size_t conditionals)
{
    const size_t place = listed_place(listed);
    const struct control_transfer transfer = batch_transfer(batch, listed);
    struct branch branch = batch_branch(batch, listed, conditionals);
    if (!model->tracker.record_size)
        branch.record = NULL;
    batch->target[place] = model->predict(self, &branch, batch->target[place]);
    if (model->tracker.speculate)
        model->tracker.speculate(self, &transfer, batch->record);
    batch->srams->mistaken = batch->target[place] != transfer.target;
    model->update(self, &branch, transfer.target);
    if (model->tracker.resolve)
        model->tracker.resolve(self, &transfer, batch->record);
}

/* Defines `warm` as predictor_warm_each() with the model's functions compiled into it. Put it just
 * before the definition of the struct predictor called `model`. */
#define DEFINE_WARM(model)                                                                         \
    static const struct predictor model;                                                           \
    static __attribute__((flatten)) void warm(void *self, struct transfer_batch *batch)            \
    {                                                                                              \
        predictor_warm_each(&(model), self, batch);                                                \
    }

/* Defines `warm` as a call that uses `self` and `batch`, for each kind of vector unit. */
#define DEFINE_VECTOR_WARM(call)                                                                   \
    DEFINE_MULTIVERSION(warm, (void *self, struct transfer_batch *batch), (self, batch), call)

#endif
