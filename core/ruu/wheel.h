/* The timing wheel: operations in flight, listed under the cycle in which each completes. */
#ifndef CORE_RUU_WHEEL_H
#define CORE_RUU_WHEEL_H

#include "core/ruu/ruu.h"

static inline link_t *wheel_list(struct ruu *ruu, cycle_t cycle)
{
    return &ruu->wheel[cycle % WHEEL_SIZE];
}

/* `list` is that of `done_at`. */
static inline void wheel_add_to(const struct ruu *ruu, link_t *list, struct ruu_entry *entry,
                                cycle_t done_at)
{
    entry->base.done_at = done_at;
    entry->next_event = *list;
    *list = link_to(ruu, entry);
}

static inline void wheel_add(struct ruu *ruu, struct ruu_entry *entry, cycle_t done_at)
{
    wheel_add_to(ruu, wheel_list(ruu, done_at), entry, done_at);
}

/* Does nothing if the operation is not there. */
static inline void wheel_remove(struct ruu *ruu, const struct ruu_entry *entry)
{
    link_t *link = wheel_list(ruu, entry->base.done_at);
    while (*link && linked(ruu, *link) != entry)
        link = &linked(ruu, *link)->next_event;
    if (*link)
        *link = entry->next_event;
}

#endif
