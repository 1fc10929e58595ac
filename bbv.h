/* Basic-block vectors (BBVs): how many instructions each block of code contributed to an interval.
 * A block is known by the address of its last instruction. The engines do the counting, through a
 * struct block_counters, so a vector does not depend on the engine or on the level. */
#ifndef BBV_H
#define BBV_H

#include "isa/trace.h"

/* The hashed kind has a fixed number of buckets, which blocks may share. Neighbouring blocks get
 * neighbouring but distinct buckets, so a loop's counters neither collide nor spread far. */
struct bbv_hashed {
    /* For each bucket, the instructions since the vector was created. One more element follows, for
     * an owner that also counts vector work. */
    uint64_t *count;
    size_t buckets;
    float *signature; /* of the last interval: shares that add up to 1, or zeros if it was empty */
    size_t dimensions;
    uint64_t *folded, *folded_before;
};

/* Both sizes are powers of two, and there are no more dimensions than buckets. */
struct bbv_hashed *bbv_hashed_create(size_t buckets, size_t dimensions);
void bbv_hashed_destroy(struct bbv_hashed *bbv);
struct block_counters bbv_hashed_block_counters(struct bbv_hashed *bbv);
size_t bbv_hashed_bucket(const struct bbv_hashed *bbv, addr_t last_pc);
/* Ends an interval: folds what was counted since the last call into `signature`, bucket b going to
 * dimension b modulo `dimensions`. Returns the instructions. */
uint64_t bbv_hashed_collect(struct bbv_hashed *bbv);

/* The exact kind has a counter for every block. Ids are dense and start at 1. They are given in
 * order of the interval in which a block first ran, and within that in order of address. */
struct bbv_exact;

struct bbv_entry {
    uint64_t id;
    uint64_t count; /* never zero */
};

struct bbv {
    const struct bbv_entry *entry;
    size_t count;
};

struct bbv_exact *bbv_exact_create(void);
void bbv_exact_destroy(struct bbv_exact *bbv);
struct block_counters bbv_exact_block_counters(struct bbv_exact *bbv);
/* Ends an interval, and gives its entries in order of id. They are valid until the next call. */
struct bbv bbv_exact_collect(struct bbv_exact *bbv);

#endif
