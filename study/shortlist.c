#include "study/shortlist.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"

/* The share by which a design may trail the best. The model's error on a difference is less. */
static const double REACH = 0.1;

struct shortlist {
    const struct ranking *ranking;
    const struct designs *designs;
    size_t *place, count, seats;
};

static const char *value_at(const struct shortlist *list, size_t place, size_t axis)
{
    return list->designs->design[list->ranking->place[place].design].setting.word[axis];
}

static bool is_new(const struct shortlist *list, size_t place, size_t axis)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(value_at(list, list->place[i], axis), value_at(list, place, axis)) == 0)
            return false;
    return true;
}

/* Keeps the list in order, and free of repeats. */
static void admit(struct shortlist *list, size_t place)
{
    size_t at = 0;
    while (at < list->count && list->place[at] < place)
        at++;
    if (at < list->count && list->place[at] == place)
        return;
    for (size_t i = list->count++; i > at; i--)
        list->place[i] = list->place[i - 1];
    list->place[at] = place;
}

/* Gives each axis one more value, so that an axis of little weight cannot take every seat. False if
 * none has another within reach. */
static bool admit_rivals(struct shortlist *list)
{
    const struct ranking *ranking = list->ranking;
    size_t axes = list->designs->design[0].setting.count;
    bool *served = xcalloc(axes, sizeof *served);
    size_t before = list->count;
    for (size_t place = 0; place < ranking->count && list->count < list->seats; place++) {
        if (ranking->place[place].behind.value > REACH)
            break;
        bool wanted = false;
        for (size_t axis = 0; axis < axes; axis++)
            if (!served[axis] && is_new(list, place, axis))
                wanted = served[axis] = true;
        if (wanted)
            admit(list, place);
    }
    free(served);
    return list->count > before;
}

size_t *shortlist_choose(const struct ranking *ranking, const struct designs *designs, size_t count)
{
    struct shortlist list = {ranking, designs, xcalloc(count, sizeof(size_t)), 0, count};
    for (size_t place = 0; 3 * place < count; place++)
        admit(&list, place);
    while (admit_rivals(&list))
        continue;
    for (size_t place = 0; list.count < count; place++)
        admit(&list, place);
    return list.place;
}
