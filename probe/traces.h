/* Traces for other simulators: ChampSim's records, and Dinero IV's extended din. */
#ifndef PROBE_TRACES_H
#define PROBE_TRACES_H

#include "isa/trace.h"

enum trace_format {
    TRACE_CHAMPSIM,
    TRACE_DINERO,
    TRACE_FORMATS,
};

struct trace_file;

/* A name that ends in .gz is compressed. A path that cannot be written is fatal. */
struct trace_file *trace_file_open(const char *path, enum trace_format format);
void trace_file_write(struct trace_file *file, const struct trace *trace);
/* Both free it; only the first leaves a file. */
void trace_file_close(struct trace_file *file);
void trace_file_discard(struct trace_file *file);

#endif
