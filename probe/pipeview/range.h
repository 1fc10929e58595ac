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

/* An address stands for the instruction that has a byte there. */
static inline bool edge_is_in(struct range_edge edge, addr_t pc, unsigned length)
{
    return edge.value - pc < length;
}

/* An end of +N is relative to the start. A mistake is fatal, in a message that names `option`. */
struct view_range range_parse(const char *option, const char *text, const struct symbols *symbols);

#endif
