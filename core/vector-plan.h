/* The work that a vector instruction asks of a vector unit. The pipelines, timed warming and the
 * energy model all go by this.
 *
 * The datapath is -vector:width bits wide, so an instruction occupies it for
 *
 *     beats = ceil(elements * widest element / width)
 *
 * cycles, and its last result comes the latency of the scalar operation after its last beat. A load
 * or store also takes a cache access for each line that it touches. cbo.zero goes the same way. */
#ifndef CORE_VECTOR_PLAN_H
#define CORE_VECTOR_PLAN_H

#include "core/config.h"

struct vector_plan {
    uint32_t reads, writes; /* vector registers, a bit for each */
    uint32_t elements;
    uint32_t bits; /* that pass through the datapath */
    uint32_t beats, latency;
    bool reads_vd;
    /* It works element by element, so it can overlap a producer or consumer that does. */
    bool chains;
};

/* For an instruction of CLASS_VECTOR. One that the setting makes illegal has no elements. */
struct vector_plan vector_plan(const struct core_config *config, const struct insn *insn,
                               struct vector_setting setting);

#endif
