/* The energy of the vector unit.
 *
 * Each pipe has a lane for every 64 bits of -vector:width, and each lane has one of each scalar
 * functional unit and its own slice of the register file. Lanes are clock-gated one by one. The
 * whole unit is power-gated until the running thread has used vector state, which is when Linux
 * turns it on, so it costs a scalar program nothing. */
#ifndef POWER_VECTOR_UNIT_H
#define POWER_VECTOR_UNIT_H

#include "core/vector-plan.h"

enum {
    VECTOR_FILES = 4 /* one for each VLEN, which is the guest's and so not known in advance */
};

/* A word is 64 bits in one lane. Wrong paths are included. */
struct vector_activity {
    uint8_t vlenb;   /* of the running thread, or 0 while the unit is off */
    uint64_t cycles; /* for which it was on */
    uint64_t words[POOL_COUNT];
    /* For the multipliers, by unit_iterates(): the bits of the partial products, over 64. */
    uint64_t products[POOL_COUNT][2];
    uint64_t results; /* words */
    /* Loads, then stores: the lines beyond the first, and the words beyond one for each line. */
    uint64_t further_lines[2], further_words[2];
    struct vector_file_activity {
        uint64_t cycles, reads, writes;
    } file[VECTOR_FILES];
};

static inline unsigned vector_file_index(unsigned vlenb)
{
    return log2_u64(8 * vlenb / VLEN_MIN);
}

/* Counts an instruction as it starts, with the lines that it will send to the cache. */
void activity_vector(struct vector_activity *a, const struct core_config *config,
                     const struct insn *insn, struct vector_setting setting,
                     const struct vector_plan *plan, uint32_t lines);

struct part_owner;

/* Call it once all the core's other parts have been added. */
void parts_add_vector_unit(const struct part_owner *owner);

#endif
