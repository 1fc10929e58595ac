/* From an address in a process to the source: function, file and line. */
#ifndef OS_DEBUG_SOURCE_LINES_H
#define OS_DEBUG_SOURCE_LINES_H

#include <elfutils/libdw.h>

#include "os/symbols.h"
#include "util/error.h"

/* What is not known is null or zero. The strings last as long as the symbols and the sources. */
struct source_location {
    const char *symbol;
    const char *object; /* the program or library */
    addr_t address;     /* in that file */
    const char *file;
    int line;
};

/* Locations that were looked up earlier, for use without the program. Each range runs up to the
 * start of the next. Zero is the empty one. */
struct source_map {
    struct source_range {
        addr_t start;
        struct source_location location;
    } * range;
    size_t count;
};

/* Add the addresses in rising order. */
void source_map_add(struct source_map *map, addr_t pc, struct source_location location);

struct debug_info;

/* It uses the map if there is one, and otherwise the symbols. */
struct debug_info *debug_info_create(struct symbols *symbols, const struct source_map *map,
                                     struct warnings *warnings);
void debug_info_destroy(struct debug_info *debug_info);

struct source_location debug_info_find(struct debug_info *debug_info, addr_t pc);

/* The same, and then the places into which that code was inlined, from the inside out. Returns how
 * many locations that is: at least one, and at most `most`. It needs the symbols. */
size_t debug_info_find_inlined(struct debug_info *debug_info, addr_t pc,
                               struct source_location *location, size_t most);
/* The rules of the call frame information at that address, for the caller to free; or null. */
Dwarf_Frame *debug_info_frame_rules(struct debug_info *debug_info, addr_t pc);

/* The symbol as a programmer wrote it, where the host has a C++ library to tell; to be freed. */
char *debug_info_demangle(struct debug_info *debug_info, const char *symbol);

#endif
