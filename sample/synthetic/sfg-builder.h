/* Builds a profile's graph from blocks, as they are seen to execute. */
#ifndef SAMPLE_SYNTHETIC_SFG_BUILDER_H
#define SAMPLE_SYNTHETIC_SFG_BUILDER_H

#include "sample/synthetic/sfg.h"

/* One execution of a block. */
struct block_instance {
    const struct block *block;
    const uint64_t *ref; /* as in a trace */
    /* Of its first instruction. Numbers begin above SFG_HORIZON, and jump by that after a gap. */
    uint64_t number;
    bool taken;
    uint8_t outcome;                           /* enum outcome_bit */
    uint8_t fetch[BLOCK_MAX], data[BLOCK_MAX]; /* enum event_bit, by position in the block */
    uint64_t prefetched_by[BLOCK_MAX];         /* a number, where the event says so */
};

struct sfg_builder;

/* The masks are those of an offset within a block, in the first two data caches. */
struct sfg_builder *sfg_builder_create(struct sfg *sfg, addr_t inner_mask, addr_t outer_mask);
/* It counts `weight` times. With a weight of zero it only updates the history that later blocks
 * depend on. */
void sfg_builder_add(struct sfg_builder *builder, const struct block_instance *block_instance,
                     uint64_t weight);
/* Completes the graph, and frees the builder. */
void sfg_builder_finish(struct sfg_builder *builder);

#endif
