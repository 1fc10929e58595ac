#include "os/offload/data-map.h"

#include "util/alloc.h"
#include "util/sort.h"

/* The low byte of an item's kind, in the interface between GCC and libgomp. The first five are
 * bits. */
enum {
    MAP_TO = 0x01,
    MAP_FROM = 0x02,
    MAP_ALWAYS = 0x10,
    MAP_IMPLICIT = 0x60,
    MAP_PRESENT = 0x80,
    MAP_DELETE = 0x07,
    MAP_FIRSTPRIVATE = 0x0c,
    MAP_RELEASE = 0x17,
};

enum {
    ITEMS_MAX = 1 << 16 /* in one list; more can only be a wild argument */
};

/* The other kinds are pointers, scalars that go with the launch, and the headings of structs. */
static bool moves_data(uint8_t kind)
{
    return (kind & ~(MAP_TO | MAP_FROM | MAP_ALWAYS)) == 0 || kind == MAP_DELETE ||
           kind == MAP_RELEASE || kind == MAP_FIRSTPRIVATE;
}

struct map_list map_list_read(const struct memory *memory, const uint64_t argument[4])
{
    struct map_list list = {0};
    for (uint64_t i = 0; i < min_u64(argument[0], ITEMS_MAX); i++) {
        struct map_item item;
        if (!memory_read(memory, argument[1] + 8 * i, &item.address, sizeof item.address) ||
            !memory_read(memory, argument[2] + 8 * i, &item.bytes, sizeof item.bytes) ||
            !memory_read(memory, argument[3] + 2 * i, &item.kind, sizeof item.kind))
            break;
        item.kind &= (item.kind & MAP_IMPLICIT) == MAP_IMPLICIT ? ~MAP_IMPLICIT : 0xff;
        item.kind &= ~MAP_PRESENT;
        if (!moves_data(item.kind) || item.bytes == 0 || item.address >= MEMORY_SIZE ||
            item.bytes > MEMORY_SIZE - item.address)
            continue;
        item.address = memory_physical(memory, item.address);
        *APPEND(list.item, list.count) = item;
    }
    return list;
}

static void add_copy(struct copy_list *copies, const struct map_item *item,
                     enum copy_direction direction)
{
    *APPEND(copies->copy, copies->count) =
        (struct data_copy){item->address, item->bytes, direction};
}

/* The range that overlaps the item; or else the place for a new one, and false. */
static bool find(const struct data_map *map, const struct map_item *item, size_t *place)
{
    *place = FIRST_WHERE(i, map->count, map->range[i].end > item->address);
    return *place < map->count && map->range[*place].start < item->address + item->bytes;
}

void data_map_enter(struct data_map *map, struct map_list list, struct copy_list *copies)
{
    for (size_t n = 0; n < list.count; n++) {
        const struct map_item *item = &list.item[n];
        if (item->kind == MAP_FIRSTPRIVATE) {
            add_copy(copies, item, TO_ACCELERATOR);
            continue;
        }
        size_t i;
        bool is_present = find(map, item, &i);
        if (!is_present) {
            map->range = xrealloc(map->range, map->count + 1, sizeof *map->range);
            memmove(&map->range[i + 1], &map->range[i], (map->count++ - i) * sizeof *map->range);
            map->range[i] = (struct present_range){item->address, item->address + item->bytes, 0};
        }
        map->range[i].references++;
        if (item->kind & MAP_TO && (!is_present || item->kind & MAP_ALWAYS))
            add_copy(copies, item, TO_ACCELERATOR);
    }
}

void data_map_exit(struct data_map *map, struct map_list list, struct copy_list *copies)
{
    for (size_t n = 0, i; n < list.count; n++) {
        const struct map_item *item = &list.item[n];
        if (item->kind == MAP_FIRSTPRIVATE || !find(map, item, &i))
            continue;
        bool is_last = --map->range[i].references == 0 || item->kind == MAP_DELETE;
        bool discards = item->kind == MAP_DELETE || item->kind == MAP_RELEASE;
        if (!discards && item->kind & MAP_FROM && (is_last || item->kind & MAP_ALWAYS))
            add_copy(copies, item, TO_HOST);
        if (is_last)
            memmove(&map->range[i], &map->range[i + 1], (--map->count - i) * sizeof *map->range);
    }
}

void data_map_update(struct map_list list, struct copy_list *copies)
{
    for (size_t n = 0; n < list.count; n++)
        add_copy(copies, &list.item[n], list.item[n].kind & MAP_TO ? TO_ACCELERATOR : TO_HOST);
}
