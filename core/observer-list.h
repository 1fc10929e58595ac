/* Several observers in the place of one. */
#ifndef CORE_OBSERVER_LIST_H
#define CORE_OBSERVER_LIST_H

#include "core/observer.h"

enum {
    OBSERVER_LIST_MAX = 8
};

/* Zero is an empty one. */
struct observer_list {
    const struct observer *member[OBSERVER_LIST_MAX];
    size_t count;
    struct observer all;
};

/* Each returns the observer that stands for all the members, or null if there are none. */
const struct observer *observer_list_join(struct observer_list *observer_list,
                                          const struct observer *observer);
const struct observer *observer_list_leave(struct observer_list *observer_list,
                                           const struct observer *observer);

#endif
