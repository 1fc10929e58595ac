/* A timing wheel is an array of lists, which holds each operation under the cycle that it waits
 * for. A model chooses the type of its lists, and an empty one is zero. */
#ifndef CORE_COMMON_WHEEL_H
#define CORE_COMMON_WHEEL_H

#include "core/common/state.h"

enum {
    WHEEL_SIZE = 512 /* cycles; a longer wait goes round again */
};

/* The first cycle after `now` in which the wheel may have work, or `limit` if that is sooner. */
#define WHEEL_NEXT(wheel, now, limit)                                                              \
    ({                                                                                             \
        cycle_t cycle_ = (now) + 1, limit_ = min_u64(limit, (now) + WHEEL_SIZE);                   \
        while (cycle_ < limit_ && !(wheel)[cycle_ % WHEEL_SIZE])                                   \
            cycle_++;                                                                              \
        cycle_;                                                                                    \
    })

#endif
