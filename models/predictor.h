/* What a branch direction predictor provides. A new one is one file in this folder; see
 * docs/extending.md. It sees conditional branches only. */
#ifndef MODELS_PREDICTOR_H
#define MODELS_PREDICTOR_H

#include "options/options.h"
#include "sram.h"
#include "util/plugin.h"

/* The directions of the latest conditional branches, the newest in bit 0 of `recent`. Those still
 * in flight appear as predicted, and a misprediction repairs the register. */
struct history {
    uint64_t recent, older;
};

struct branch {
    addr_t pc;
    struct history history; /* as it was at the prediction */
    uint32_t note[2];       /* the model's own, from predict to update */
};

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
    /* It keeps a history of its own, which only `update` shifts. What it learns then depends on
     * timing, so warming must estimate that too, and is slower. */
    bool history_lags;
    bool is_static; /* has no BTB or return stack, and reads direct targets off the instruction */
    bool is_perfect;
};

DECLARE_PLUGINS(predictor);

/* The predictor of this name, in any case. An unknown one is fatal. */
const struct predictor *predictor_find(const char *name);
/* Its initialised `self`, which belongs to `srams`. One model can so be built out of others. */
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

static inline void counter_train(struct sram *counters, uint64_t number, bool up)
{
    static const uint8_t next[2][4] = {{0, 0, 1, 2}, {1, 2, 3, 3}};
    uint8_t *counter = (uint8_t *)counters->data + sram_access(counters, number);
    *counter = next[up][*counter];
}

/* Numbers a branch for a table of `entries`. Word addresses use the whole table whether or not the
 * code is compressed; a branch in the upper half of a word goes half the table away. */
static inline uint64_t branch_number(addr_t pc, uint64_t entries)
{
    return (pc >> 2) + (pc >> 1 & 1) * (entries / 2);
}

/* The same with the high bits folded in, for a table of counters that only the PC selects. */
static inline uint64_t bimodal_number(addr_t pc, const struct sram *counters)
{
    return (pc >> 19) ^ branch_number(pc, counters->shape.entries);
}

#endif
