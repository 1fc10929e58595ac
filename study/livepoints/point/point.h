/* A live point (Wenisch et al., 2006): all that it takes to measure one unit, with no program. */
#ifndef STUDY_LIVEPOINTS_POINT_POINT_H
#define STUDY_LIVEPOINTS_POINT_POINT_H

#include "study/livepoints/point/capture.h"

enum {
    POINT_BYTES_MAX = 1 << 27 /* before compression */
};

/* Zero is the empty one. The detailed window is the detailed warm-up, and then the unit. */
struct point {
    uint64_t position, unit;
    struct cache_contents contents[HIERARCHY_CACHES_MAX];
    struct detailed_window window;
    struct hashmap code;
    struct warmup_trace warmup_trace;
};

/* Of a warm-up trace: instructions of functional warming, and blocks of history before those. */
struct trace_length {
    uint64_t warming, history;
};

/* The log must not have seen the captured window yet. */
void put_point(struct bytes *bytes, uint64_t position, uint64_t unit, struct capture *capture,
               struct warmup_log *log, struct trace_length length);
/* Replaces what the point held. After false it may only be freed or read again. */
bool get_point(const struct bytes *bytes, struct point *point, const struct hierarchy_shape *shape);
void point_free(struct point *point);

#endif
