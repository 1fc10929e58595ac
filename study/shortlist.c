#include "study/shortlist.h"

#include "util/alloc.h"

/* A design that trails the best by more than this share is no contender, as the synthetic trace's
 * error on a difference between designs is smaller. */
static const double CONTENDER_MARGIN = 0.1;

struct shortlist {
    const struct ranking *ranking;
    const struct designs *designs;
    size_t *place, count, capacity;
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
static void add_place(struct shortlist *list, size_t place)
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

/* Gives each axis one more value, so that an axis of little weight cannot fill the list. False if
 * no design within CONTENDER_MARGIN of the best has a new value. */
static bool add_new_values(struct shortlist *list)
{
    const struct ranking *ranking = list->ranking;
    size_t axes = list->designs->design[0].setting.count;
    AUTO_FREE bool *has_new_value = xcalloc(axes, sizeof *has_new_value);
    size_t before = list->count;
    for (size_t place = 0; place < ranking->count && list->count < list->capacity; place++) {
        if (ranking->place[place].behind.value > CONTENDER_MARGIN)
            break;
        bool wanted = false;
        for (size_t axis = 0; axis < axes; axis++)
            if (!has_new_value[axis] && is_new(list, place, axis))
                wanted = has_new_value[axis] = true;
        if (wanted)
            add_place(list, place);
    }
    return list->count > before;
}

size_t *shortlist_choose(const struct ranking *ranking, const struct designs *designs, size_t count)
{
    struct shortlist list = {ranking, designs, xcalloc(count, sizeof(size_t)), 0, count};
    for (size_t place = 0; 3 * place < count; place++)
        add_place(&list, place);
    while (add_new_values(&list))
        continue;
    for (size_t place = 0; list.count < count; place++)
        add_place(&list, place);
    return list.place;
}
