/* Sorting and searching arrays of structs. */
#ifndef UTIL_SORT_H
#define UTIL_SORT_H

#include <stdlib.h>

#include "util/base.h"

static inline int compare_at_offset(const void *a, const void *b, void *offset)
{
    return COMPARE(*(const uint64_t *)((const char *)a + (size_t)offset),
                   *(const uint64_t *)((const char *)b + (size_t)offset));
}

/* Sorts by a field of type uint64_t, lowest first. */
#define SORT_BY(array, count, field)                                                               \
    qsort_r(array, count, sizeof *(array), compare_at_offset,                                      \
            _Generic((array)->field, uint64_t                                                      \
                     : (void *)offsetof(__typeof__(*(array)), field)))

/* Binary search: the first index `i` below `count` at which the condition holds, or else `count`.
 * The condition must also hold at all later ones. */
#define FIRST_WHERE(i, count, condition)                                                           \
    ({                                                                                             \
        size_t low_ = 0;                                                                           \
        for (size_t high_ = (count); low_ < high_;) {                                              \
            size_t i = (low_ + high_) / 2;                                                         \
            if (condition)                                                                         \
                high_ = i;                                                                         \
            else                                                                                   \
                low_ = i + 1;                                                                      \
        }                                                                                          \
        low_;                                                                                      \
    })

#endif
