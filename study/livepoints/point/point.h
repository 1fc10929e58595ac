/* A live point (Wenisch et al., 2006): all that it takes to measure one unit, with no program. */
#ifndef STUDY_LIVEPOINTS_POINT_POINT_H
#define STUDY_LIVEPOINTS_POINT_POINT_H

#include "study/livepoints/point/capture.h"

enum {
    POINT_BYTES_MAX = 1 << 27 /* before compression */
};

/* Zero is the empty one. The unit is the end of the stretch, whose start warms the pipeline. */
struct point {
    uint64_t position, unit;
    struct contents contents[HIERARCHY_CACHES_MAX];
    struct window window;
    struct hashmap code;
    struct warmup_trace warmup_trace;
};

/* How much of the past a point is to keep. */
struct reach {
    uint64_t lead, history;
};

/* The recorder must not have seen the captured stretch yet. */
void put_point(struct bytes *bytes, uint64_t position, uint64_t unit, const struct capture *capture,
               struct recorder *recorder, struct reach reach);
/* Replaces what the point held. After false it may only be freed or read again. */
bool get_point(const struct bytes *bytes, struct point *point, const struct hierarchy_shape *shape);
void point_free(struct point *point);

#endif
