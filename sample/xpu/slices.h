/* XPU-Point's slices (Sabu's thesis, 6.4). A slice runs from the end of one kernel call to the end
 * of the next, so it has a part on the CPU and a part on the accelerator. Each part's basic-block
 * vector is projected and normalised by itself, or the accelerator's far larger counts would drown
 * the CPU's. The two are then joined. */
#ifndef SAMPLE_XPU_SLICES_H
#define SAMPLE_XPU_SLICES_H

#include "sample/simpoint/kmeans.h"

enum xpu_side {
    XPU_CPU,
    XPU_ACCELERATOR,
    XPU_SIDES
};

/* Set `dimensions`, and make those of `points` at least twice as many. */
struct xpu_slices {
    size_t dimensions;    /* of each side */
    struct points points; /* the CPU's coordinates, the accelerator's, and then any others */
    struct xpu_slice {
        double instructions[XPU_SIDES];
    } * slice;
    size_t count;
};

/* Adds to one side of a slice, which may be the next new one. Vectors with different seeds are in
 * effect set end to end, as projection is linear. */
void xpu_slices_add(struct xpu_slices *s, size_t slice, enum xpu_side side, struct bbv vector,
                    uint64_t seed);
/* Scales one side of a complete slice, as if its counts had added up to `sum`. */
void xpu_slices_normalise(struct xpu_slices *s, size_t slice, enum xpu_side side, double sum);
void xpu_slices_free(struct xpu_slices *s);

#endif
