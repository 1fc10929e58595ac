/* OpenMP's device data environment (OpenMP 5.0, 2.19.7.1). It counts the references to each mapped
 * range, and so knows which map clauses copy: data goes to the device when it is first mapped, and
 * comes back when its last reference ends. Addresses are physical, which keeps processes apart. */
#ifndef OS_OFFLOAD_DATA_MAP_H
#define OS_OFFLOAD_DATA_MAP_H

#include "os/process.h"

enum copy_direction {
    TO_ACCELERATOR,
    TO_HOST,
    DIRECTIONS
};

struct copy_list {
    struct data_copy {
        addr_t address;
        uint64_t bytes;
        enum copy_direction direction;
    } * copy;
    size_t count;
};

/* The list items of one construct's clauses. */
struct map_list {
    struct map_item {
        addr_t address;
        uint64_t bytes;
        uint8_t kind; /* as GCC encodes it */
    } * item;
    size_t count;
};

/* Zero is the empty one. */
struct data_map {
    struct present_range {
        addr_t start, end;
        uint64_t references;
    } * range; /* in order, and apart */
    size_t count;
};

/* Reads the four arguments by which GCC passes a list to libgomp: its length, and arrays of
 * addresses, sizes and kinds. Items that move no data are left out. The caller frees `item`. */
struct map_list map_list_read(const struct memory *memory, const uint64_t argument[4]);

/* Each of these appends what it copies. */
void data_map_enter(struct data_map *map, struct map_list list, struct copy_list *copies);
void data_map_exit(struct data_map *map, struct map_list list, struct copy_list *copies);
/* This copies even what is not mapped, as variables of `declare target` are in no clause. */
void data_map_update(struct map_list list, struct copy_list *copies);

#endif
