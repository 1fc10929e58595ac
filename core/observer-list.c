#include "core/observer-list.h"

#include "util/error.h"

static void tell_progress(void *self, const struct progress *progress)
{
    const struct observer_list *observer_list = self;
    for (size_t i = 0; i < observer_list->count; i++)
        if (observer_list->member[i]->progress)
            observer_list->member[i]->progress(observer_list->member[i]->self, progress);
}

static void tell_charge(void *self, addr_t pc, enum cause cause, double cycles)
{
    const struct observer_list *observer_list = self;
    for (size_t i = 0; i < observer_list->count; i++)
        if (observer_list->member[i]->charge)
            observer_list->member[i]->charge(observer_list->member[i]->self, pc, cause, cycles);
}

static const struct observer *spokesman(struct observer_list *observer_list)
{
    observer_list->all =
        (struct observer){.progress = tell_progress, .charge = tell_charge, .self = observer_list};
    if (observer_list->count == 0)
        return NULL;
    return observer_list->count == 1 ? observer_list->member[0] : &observer_list->all;
}

const struct observer *observer_list_leave(struct observer_list *observer_list,
                                           const struct observer *observer)
{
    size_t kept = 0;
    for (size_t i = 0; i < observer_list->count; i++)
        if (observer_list->member[i] != observer)
            observer_list->member[kept++] = observer_list->member[i];
    observer_list->count = kept;
    return spokesman(observer_list);
}

const struct observer *observer_list_join(struct observer_list *observer_list,
                                          const struct observer *observer)
{
    observer_list_leave(observer_list, observer);
    if (observer_list->count == OBSERVER_LIST_MAX)
        panic("a machine takes %d observers", OBSERVER_LIST_MAX);
    observer_list->member[observer_list->count++] = observer;
    return spokesman(observer_list);
}
