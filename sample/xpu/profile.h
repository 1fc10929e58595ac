/* XPU-Point's first pass: cuts a run with an accelerator into slices, and gives each a vector. */
#ifndef SAMPLE_XPU_PROFILE_H
#define SAMPLE_XPU_PROFILE_H

#include "sample/memory-profile.h"
#include "sample/xpu/slices.h"
#include "sim/smp/smp.h"

/* Where a slice lies in the run. */
struct slice_place {
    /* Its marker, which holds on any machine: the kernels that have finished at its start. */
    uint64_t kernels_before;
    uint64_t start, work;
    cycle_t waits;            /* for launches and copies, or for timers; the same on any machine */
    addr_t kernel;            /* the one that ends it, or zero */
    double cycles[XPU_SIDES]; /* awake at a CPI of 1, with no kernel running and with one */
};

struct xpu_profile {
    struct xpu_slices slices; /* each point weighs its slice's cycles */
    struct slice_place *place;
    struct memory_profile memory; /* of some slices; of all, if the signature has memory */
};

/* Fast-forwards through the whole window. A slice ends at the first end of a kernel by which it has
 * `least` work. */
struct xpu_profile xpu_profile_run(struct sim *sim, size_t dimensions, uint64_t least);
void xpu_profile_free(struct xpu_profile *profile);

#endif
