/* The RANGE of -ptrace and the pipeline views: [start]:[end], with both ends included. */
#ifndef PROBE_PIPEVIEW_RANGE_H
#define PROBE_PIPEVIEW_RANGE_H

#include "os/symbols.h"

enum edge_kind {
    EDGE_OPEN,
    EDGE_COUNT, /* N: the instruction that has N measured ones before it */
    EDGE_CYCLE, /* #N */
    EDGE_PC,    /* @ADDRESS, or a symbol */
};

struct range_edge {
    enum edge_kind kind;
    uint64_t value;
};

struct view_range {
    struct range_edge start, end;
};

/* An end of +N is relative to the start. A mistake is fatal, in a message that names `option`. */
struct view_range range_parse(const char *option, const char *text, const struct symbols *symbols);

#endif
