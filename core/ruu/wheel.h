/* The timing wheel: operations in flight, listed under the cycle in which each completes. */
#ifndef CORE_RUU_WHEEL_H
#define CORE_RUU_WHEEL_H

#include "core/core.h"

static inline link_t *wheel_list(struct core *core, cycle_t cycle)
{
    return &core->wheel[cycle % WHEEL_SIZE];
}

static inline void wheel_add(struct core *core, struct entry *entry, cycle_t done_at)
{
    link_t *list = wheel_list(core, done_at);
    entry->done_at = done_at;
    entry->next_event = *list;
    *list = link_to(core, entry);
}

/* Does nothing if the operation is not there. */
static inline void wheel_remove(struct core *core, const struct entry *entry)
{
    link_t *link = wheel_list(core, entry->done_at);
    while (*link && linked(core, *link) != entry)
        link = &linked(core, *link)->next_event;
    if (*link)
        *link = entry->next_event;
}

/* The first cycle after this one in which something may complete, or `limit` if that is sooner. */
static inline cycle_t wheel_next(struct core *core, cycle_t limit)
{
    cycle_t cycle = core->now + 1;
    limit = min_u64(limit, core->now + WHEEL_SIZE);
    while (cycle < limit && !*wheel_list(core, cycle))
        cycle++;
    return cycle;
}

#endif
