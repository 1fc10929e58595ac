/* Traces for other simulators: ChampSim's records, and Dinero IV's extended din. */
#ifndef PROBE_TRACES_H
#define PROBE_TRACES_H

#include "isa/trace.h"
#include "util/file.h"

enum trace_format {
    TRACE_CHAMPSIM,
    TRACE_DINERO,
    TRACE_FORMATS,
};

/* A name that ends in .gz is compressed. A path that cannot be written is fatal. */
struct output *trace_file_open(const char *path);
/* Returns the instructions in the trace. */
uint64_t trace_file_write(struct output *file, enum trace_format format, const struct trace *trace);

#endif
