/* Several observers in the place of one. */
#ifndef CORE_OBSERVER_LIST_H
#define CORE_OBSERVER_LIST_H

#include "core/observer.h"

enum {
    AUDIENCE_MAX = 8
};

/* Zero is an empty one. */
struct audience {
    const struct observer *member[AUDIENCE_MAX];
    size_t count;
    struct observer all;
};

/* Each returns the observer that stands for all the members, or null if there are none. */
const struct observer *audience_join(struct audience *audience, const struct observer *observer);
const struct observer *audience_leave(struct audience *audience, const struct observer *observer);

#endif
