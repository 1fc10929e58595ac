#include "sample/auto/units/reference-stretch.h"

#include <stdlib.h>

#include "sample/auto/cost.h"
#include "sample/auto/records.h"
#include "util/alloc.h"

enum {
    WARM_UP_SEGMENTS = 8,
    LONG_WARM_UP_SEGMENTS = 44,
    PAIRS_SEGMENTS = 12, /* about; there are at least two pairs */
};

struct reference_stretch {
    struct sim *sim;
    uint64_t warmed_before;     /* instructions at that level, when it began */
    uint64_t length;            /* of the pairs so far */
    uint64_t *own, *references; /* the counters' sums over the pairs */
    uint64_t *snapshot;
};

struct reference_shape reference_shape_of(const struct sampling_frame *frame)
{
    unsigned stride = (unsigned)((frame->detailed_warmup + frame->unit + SEGMENT - 1) / SEGMENT);
    return (struct reference_shape){frame->long_references ? LONG_WARM_UP_SEGMENTS
                                                           : WARM_UP_SEGMENTS,
                                    (unsigned)max_u64(PAIRS_SEGMENTS / stride, 2), stride};
}

double reference_cost(const struct sampling_frame *frame)
{
    struct reference_shape shape = reference_shape_of(frame);
    return COST_DETAIL * reference_segments(shape) * SEGMENT + shape.pairs * cost_of_unit(frame);
}

struct reference_stretch *reference_stretch_begin(struct sim *sim)
{
    sim_leave_detail(sim);
    companions_start_references(sim->companions);
    size_t width = sim->stats->counter_count;
    return NEW(struct reference_stretch, sim, sim->executed[LEVEL_WARM],
               .own = xcalloc(width, sizeof(uint64_t)),
               .references = xcalloc(width, sizeof(uint64_t)),
               .snapshot = xcalloc(width, sizeof(uint64_t)));
}

struct measurement reference_stretch_measure(struct reference_stretch *s, uint64_t length)
{
    size_t width = s->sim->stats->counter_count;
    AUTO_FREE uint64_t *before = xcalloc(width, sizeof *before);
    companions_read_references(s->sim->companions, before);
    struct measurement measured = sim_measure(s->sim, length);
    /* At the end of the run only the designs' own machines have been drained. */
    if (!sim_running(s->sim))
        return measured;
    companions_read_references(s->sim->companions, s->snapshot);
    for (size_t i = 0; i < width; i++) {
        s->own[i] += measured.counters[i];
        s->references[i] += s->snapshot[i] - before[i];
    }
    s->length += measured.length;
    return measured;
}

void reference_stretch_end(struct reference_stretch *s, double weight, struct bytes *result)
{
    struct sim *sim = s->sim;
    companions_stop_references(sim->companions);
    /* All of the stretch has been simulated in detail, by one machine or the other. */
    sim->executed[LEVEL_DETAIL] += sim->executed[LEVEL_WARM] - s->warmed_before;
    sim->executed[LEVEL_WARM] = s->warmed_before;
    if (s->length > 0) {
        put_number(result, RECORD_REFERENCE);
        bytes_write(result, &(struct reference_record){weight, s->length},
                    sizeof(struct reference_record));
        put_numbers(result, s->own, sim->stats->counter_count);
        put_numbers(result, s->references, sim->stats->counter_count);
    }
    free(s->own);
    free(s->references);
    free(s->snapshot);
    free(s);
}
