/* What a predictor of branch directions, or of indirect targets, provides. A new one is one file in
 * this folder; see docs/extending.md. */
#ifndef MODELS_PREDICTOR_H
#define MODELS_PREDICTOR_H

#include <string.h>

#include "isa/insn.h"
#include "options/options.h"
#include "sram.h"
#include "util/plugin.h"

enum {
    /* The next PC of a branch that is predicted taken with no target known. No code is there. */
    BPRED_NO_TARGET = 1
};

/* The directions of the latest conditional branches, the newest in bit 0 of `recent`. Those still
 * in flight appear as predicted, and a misprediction repairs the register. */
struct history {
    uint64_t recent, older;
};

static inline struct history history_after(struct history past, bool taken)
{
    return (struct history){past.recent << 1 | taken, past.older << 1 | past.recent >> 63};
}

struct branch {
    addr_t pc;
    struct history history; /* as it was at the prediction */
    union {                 /* the model's own, from predict to update */
        uint32_t note[2];
        void *record; /* instead, for a model that sets `record_size` */
    };
    int32_t offset : 28; /* from the PC to the target of a direct branch */
    uint32_t length : 4; /* of the instruction */
    uint32_t number;     /* tells the branches in flight apart */
};

/* A conditional branch, jump, call or return, and the way that it goes. */
struct control_transfer {
    addr_t pc;
    addr_t target; /* even if it is not taken */
    uint8_t flags; /* INSN_CONDITIONAL, INSN_INDIRECT, INSN_CALL and INSN_RETURN give the kind */
    bool taken;
};

/* For a model that keeps histories of its own; models/history.h has a long one. Any of the
 * functions may be null. They are called for control transfers of every kind. */
struct branch_tracker {
    /* Each transfer in flight has this many bytes for the model's use. They do not start zeroed. */
    size_t record_size;
    /* Moves the histories past a transfer, straight after its prediction, and saves in the record
     * what `cancel` will need. After a misprediction it is called again, with the outcome. */
    void (*speculate)(void *self, const struct control_transfer *transfer, void *record);
    /* Undoes one call of `speculate`, always the latest that still stands. */
    void (*cancel)(void *self, const void *record);
    /* Shows the outcome, after any `update` for it. */
    void (*resolve)(void *self, const struct control_transfer *transfer, const void *record);
    /* It has no use for other transfers than indirect ones, so the calls for those may be left out.
     */
    bool indirect_only;
};

/* The state of fetch when a misprediction redirected it. */
struct recovery {
    addr_t next_pc, wrong_pc; /* where it goes, and how far it had come */
    struct history history;   /* as repaired */
    /* If the culprit is a jump: the conditional branches that were decoded on its wrong path, and
     * their predicted directions, the newest in bit 0. */
    unsigned strays;
    uint64_t stray_directions;
    bool stalled; /* a block was waiting for the cache, or for room in the fetch queue */
};

struct write_queue;    /* models/write-queue.h */
struct transfer_batch; /* models/predictor-warming.h */

/* Predicts conditional branches. */
struct predictor {
    const char *name;             /* -bpred NAME chooses it */
    const struct option *options; /* or null */
    const char *parts;            /* the predictors whose options it reads too, as "bimod 2lev" */
    size_t size;                  /* of `self`, which starts zeroed */
    void (*init)(void *self, const struct options *options, struct srams *srams); /* or null */
    /* Called on wrong paths too, and for several branches before the first is updated. */
    bool (*predict)(void *self, struct branch *branch);
    void (*update)(void *self, const struct branch *branch, bool taken); /* or null */
    void (*register_stats)(void *self, struct stats *stats);             /* or null */
    struct branch_tracker tracker;
    /* Optional, for a model of hardware whose recovery is imperfect. The decoupled front end calls
     * it after a misprediction, once the histories have been repaired. */
    void (*recovered)(void *self, const struct recovery *recovery);
    /* Optional, for tables with one port: the queue in which `update` leaves its writes, or null.
     */
    struct write_queue *(*write_queue)(void *self);
    /* Optional, and only for speed: does all that functional warming needs for many transfers. */
    void (*warm)(void *self, struct transfer_batch *batch);
    /* It keeps a history of its own, which only `update` shifts. What it learns then depends on
     * timing, so warming must estimate that too, and is slower. */
    bool history_lags;
    bool is_static; /* has no BTB or return stack, and reads direct targets off the instruction */
    bool is_perfect;
    bool ignores_history; /* the branch's, which warming then need not keep */
    bool is_replaceable;  /* another model of the same name, such as a user's, takes its place */
};

DECLARE_PLUGINS(predictor);

/* Predicts the indirect jumps and calls that the return stack does not. */
struct target_predictor {
    const char *name;             /* -bpred:targets NAME chooses it */
    const struct option *options; /* or null */
    size_t size;                  /* of `self`, which starts zeroed */
    /* `entries`, the first number of -bpred:indirect, is not zero. */
    void (*init)(void *self, uint64_t entries, const struct options *options, struct srams *srams);
    /* Returns the target. `from_btb` is the one to fall back on. */
    addr_t (*predict)(void *self, struct branch *branch, addr_t from_btb);
    void (*update)(void *self, const struct branch *branch, addr_t target);
    void (*register_stats)(void *self, struct stats *stats); /* or null */
    struct branch_tracker tracker;
    void (*warm)(void *self, struct transfer_batch *batch); /* optional, and only for speed */
    bool ignores_history;                                   /* as in struct predictor */
};

DECLARE_PLUGINS(target_predictor);

/* The predictor of this name, in any case. An unknown one is fatal. */
const struct predictor *predictor_find(const char *name);
const struct target_predictor *target_predictor_find(const char *name);
/* A model's initialised `self`, which belongs to `srams`. One can so be built out of others. */
void *predictor_create(const struct predictor *model, const struct options *options,
                       struct srams *srams);

/* Two-bit saturating counters, one a byte. They start weakly not taken and weakly taken in turn. */
struct sram *counters_create(struct srams *srams, const char *name, const char *option,
                             uint64_t entries);

static inline bool counter_read(struct sram *counters, uint64_t number)
{
    counters->reads++;
    return ((const uint8_t *)counters->data)[sram_index(counters, number)] >= 2;
}

static inline uint8_t counter_after(unsigned counter, bool up)
{
    static const uint8_t next[2][4] = {{0, 0, 1, 2}, {1, 2, 3, 3}};
    return next[up][counter];
}

static inline void counter_train(struct sram *counters, uint64_t number, bool up)
{
    uint8_t *counter = (uint8_t *)counters->data + sram_access(counters, number);
    *counter = counter_after(*counter, up);
}

/* Sets them all to one value, as the predictor is built. */
static inline void counters_fill(struct sram *counters, uint8_t value)
{
    memset(counters->data, value, counters->shape.entries);
}

/* Trains a counter as much hardware does, without reading it again: from the `value` that it had
 * at the prediction, and only if that changes. */
static inline void counter_write_back(struct sram *counters, uint64_t number, unsigned value,
                                      bool up)
{
    uint8_t *counter = (uint8_t *)counters->data + sram_access(counters, number);
    if (value != 3U * up)
        *counter = (uint8_t)(value + 2 * up - 1);
}

/* Numbers a branch for a table of `entries`. Word addresses use the whole table whether or not the
 * code is compressed; a branch in the upper half of a word goes half the table away. */
static inline uint64_t branch_number(addr_t pc, uint64_t entries)
{
    return (pc >> 2) + (-(pc >> 1 & 1) & entries / 2);
}

/* The same with the high bits folded in, for a table of counters that only the PC selects. */
static inline uint64_t bimodal_number(addr_t pc, const struct sram *counters)
{
    return (pc >> 19) ^ branch_number(pc, counters->shape.entries);
}

#endif
