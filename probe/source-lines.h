/* From an address in a process to the source: function, file and line. */
#ifndef PROBE_SOURCE_LINES_H
#define PROBE_SOURCE_LINES_H

#include "os/symbols.h"
#include "util/error.h"

/* What is not known is null or zero. The strings last as long as the symbols and the sources. */
struct place {
    const char *symbol;
    const char *object; /* the program or library */
    addr_t address;     /* in that file */
    const char *file;
    int line;
};

struct sources;

struct sources *sources_create(struct symbols *symbols, struct warnings *warnings);
void sources_destroy(struct sources *sources);

struct place sources_find(struct sources *sources, addr_t pc);

/* The symbol as a programmer wrote it, where the host has a C++ library to tell; to be freed. */
char *sources_readable(struct sources *sources, const char *symbol);

#endif
