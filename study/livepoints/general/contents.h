/* A *general* library of live points serves any machine, since it holds nothing of one. A point is
 * a checkpoint with only the memory that a short stretch of the run needs. The reader rebuilds its
 * caches from a memory timestamp record, and then executes the stretch:
 *
 *     ... segments of the record ... |~~~~~~~~~~~~~~ddUU~~~~~ddUU~~~~~ddUU~~~~~ddUU|
 *                                  start              first unit                  end
 *
 *     ~  functional warming        d  detailed warm-up        U  a measured unit
 *
 * The run is divided into strata, and a *round* has one point from each. The points of a round are
 * measured in order of time on the same tables, so each needs only the part of the record since the
 * one before. Rounds are independent, and any two or more are a stratified random sample.
 *
 * This header has what the library's directory says of all that. docs/formats.md gives the format.
 */
#ifndef STUDY_LIVEPOINTS_GENERAL_CONTENTS_H
#define STUDY_LIVEPOINTS_GENERAL_CONTENTS_H

#include "os/roi/periods.h"
#include "util/formats/codec.h"
#include "util/hashmap.h"

enum {
    GENERAL_STRATA_MAX = 128,
    UNITS_IN_POINT_MAX = 64,
    WEIGHT_OF_A_SPAN = 1 << 16,
};

/* Some bytes of the file. */
struct file_part {
    uint64_t offset, size;
};

/* The lengths in a point, which on a chip are for all cores together. */
struct point_layout {
    uint64_t warming, detail, unit;
    uint64_t spacing; /* from the start of one unit to that of the next; a multiple of `unit` */
    uint64_t units;
};

struct general_point {
    uint64_t first_unit;
    uint32_t stratum, round;
    uint64_t weight; /* for the spans that it stands for in its round; see draw.h */

    /* These are zero if a chip's program ended before the point. */
    struct file_part checkpoint;
    uint64_t position;    /* of that; on a chip it may be a little after the start */
    uint64_t period;      /* roi_period() there */
    uint64_t fingerprint; /* of the registers at the end; 0 on a chip */
};

/* The record of the accesses from the end of the segment before. */
struct record_segment {
    uint64_t end;
    struct file_part bytes;
    bool is_partial; /* it lacks some at its start */
};

/* Positions count from the start of -warmup on a single core, and otherwise from the window's. */
struct general_contents {
    unsigned cores;
    bool on_chip;
    uint64_t window_start, window_end;
    uint64_t insns;         /* in the window, which on a chip are more than its work */
    cycle_t slept, stalled; /* there, on a chip */
    struct period_plan periods;

    struct file_part recording;
    bool keeps_writes;       /* see struct launch */
    bool is_from_checkpoint; /* the run did not begin where the recording does */

    struct point_layout layout;
    size_t strata, rounds;
    struct general_point *point; /* in order of time */
    size_t point_count;

    unsigned line_bytes;
    struct record_segment *segment; /* in order of time; one ends at each point's start and end */
    size_t segment_count;

    bool names_pages_by_hash; /* since version 7; the directory does not say so itself */
    struct key_value *page;   /* in order of hash: each whole page's offset */
    size_t page_count;
};

static inline uint64_t point_start(const struct general_contents *g, const struct general_point *p)
{
    return p->first_unit - min_u64(p->first_unit, g->layout.warming + g->layout.detail);
}

/* A point lacks the units that would begin beyond the window. */
static inline uint64_t point_end(const struct general_contents *g, const struct general_point *p)
{
    const struct point_layout *layout = &g->layout;
    if (p->first_unit >= g->window_end)
        return g->window_end;
    uint64_t last =
        min_u64(layout->units - 1, (g->window_end - 1 - p->first_unit) / layout->spacing);
    return min_u64(p->first_unit + last * layout->spacing + layout->unit, g->window_end);
}

/* For reading it must be zero, but for `names_pages_by_hash`. `length` is that of the window. */
void general_contents_exchange(const struct codec *c, struct general_contents *g, uint64_t length);
void general_contents_destroy(struct general_contents *g);

#endif
