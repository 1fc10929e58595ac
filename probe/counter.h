#ifndef PROBE_COUNTER_H
#define PROBE_COUNTER_H

#include "stats.h"

/* Where a statistic that is a plain counter stands in a snapshot, or in a unit's row. */
static inline size_t counter_named(const struct stats *stats, const char *name)
{
    return stats_find(stats, name)->numerator.term[0].counter;
}

#endif
