/* From an address in a process to the source: function, file and line. */
#ifndef PROBE_SOURCE_LINES_H
#define PROBE_SOURCE_LINES_H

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

struct debug_info;

struct debug_info *debug_info_create(struct symbols *symbols, struct warnings *warnings);
void debug_info_destroy(struct debug_info *debug_info);

struct source_location debug_info_find(struct debug_info *debug_info, addr_t pc);

/* The symbol as a programmer wrote it, where the host has a C++ library to tell; to be freed. */
char *debug_info_demangle(struct debug_info *debug_info, const char *symbol);

#endif
