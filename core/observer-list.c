#include "core/observer-list.h"

#include "util/error.h"

static void tell_progress(void *self, const struct progress *progress)
{
    const struct audience *audience = self;
    for (size_t i = 0; i < audience->count; i++)
        if (audience->member[i]->progress)
            audience->member[i]->progress(audience->member[i]->self, progress);
}

static void tell_charge(void *self, addr_t pc, enum cause cause, double cycles)
{
    const struct audience *audience = self;
    for (size_t i = 0; i < audience->count; i++)
        if (audience->member[i]->charge)
            audience->member[i]->charge(audience->member[i]->self, pc, cause, cycles);
}

static const struct observer *spokesman(struct audience *audience)
{
    audience->all =
        (struct observer){.progress = tell_progress, .charge = tell_charge, .self = audience};
    if (audience->count == 0)
        return NULL;
    return audience->count == 1 ? audience->member[0] : &audience->all;
}

const struct observer *audience_leave(struct audience *audience, const struct observer *observer)
{
    size_t kept = 0;
    for (size_t i = 0; i < audience->count; i++)
        if (audience->member[i] != observer)
            audience->member[kept++] = audience->member[i];
    audience->count = kept;
    return spokesman(audience);
}

const struct observer *audience_join(struct audience *audience, const struct observer *observer)
{
    audience_leave(audience, observer);
    if (audience->count == AUDIENCE_MAX)
        panic("a machine takes %d observers", AUDIENCE_MAX);
    audience->member[audience->count++] = observer;
    return spokesman(audience);
}
