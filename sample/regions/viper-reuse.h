/* LRU stack-distance vectors (LDVs): for each core, how many of its references came after how many
 * other lines since the last use of their own. They tell apart regions that run the same code on
 * different data.
 *
 * Only a random one in `sampling_period` of the lines is followed, and counts and distances are
 * scaled to match (Waldspurger, Park, Garthwaite and Ahmad's SHARDS). */
#ifndef SAMPLE_REGIONS_VIPER_REUSE_H
#define SAMPLE_REGIONS_VIPER_REUSE_H

#include "bbv.h"

/* Bin b > 0 holds the distances from 2^(b-1) up to 2^b, in followed lines. Bin 0 holds the rest. */
enum {
    REUSE_LINE_BYTES = 64,
    REUSE_FIRST_USE = 31,
    REUSE_BINS,
};

struct reuse;

/* `sampling_period` is a power of two. */
struct reuse *reuse_create(unsigned cores, unsigned sampling_period);
void reuse_destroy(struct reuse *reuse);
void reuse_consume(struct reuse *reuse, unsigned core, const struct trace *trace);

/* The references since the last call, under the ids entry_id(bin, core). */
struct bbv reuse_collect(struct reuse *reuse);

#endif
