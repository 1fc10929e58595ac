#include "sample/xpu/slices.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"

enum {
    COORDINATES_MAX = 1 << 26 /* slices times dimensions; bounds the memory */
};

static double *coordinates_of(const struct xpu_slices *s, size_t slice, enum xpu_side side)
{
    return s->points.coordinate + slice * s->points.dimensions + side * s->dimensions;
}

void xpu_slices_add(struct xpu_slices *s, size_t slice, enum xpu_side side, struct bbv vector,
                    uint64_t seed)
{
    if (slice == s->count) {
        if (s->count * s->points.dimensions >= COORDINATES_MAX)
            fatal("there are over %zu slices; join neighbours, or lower -xpu:dimensions", s->count);
        points_add(&s->points, 0);
        *APPEND(s->slice, s->count) = (struct xpu_slice){{0}};
    }
    AUTO_FREE double *projected = xcalloc(s->dimensions, sizeof *projected);
    project_vector(vector, seed, projected, s->dimensions);
    double instructions = (double)vector_instructions(vector);
    for (size_t d = 0; d < s->dimensions; d++)
        coordinates_of(s, slice, side)[d] += instructions * projected[d];
    s->slice[slice].instructions[side] += instructions;
}

void xpu_slices_normalise(struct xpu_slices *s, size_t slice, enum xpu_side side, double sum)
{
    double instructions = s->slice[slice].instructions[side],
           *coordinate = coordinates_of(s, slice, side);
    for (size_t d = 0; d < s->dimensions && instructions > 0; d++)
        coordinate[d] = coordinate[d] / instructions * sum;
}

void xpu_slices_free(struct xpu_slices *s)
{
    points_free(&s->points);
    free(s->slice);
}
