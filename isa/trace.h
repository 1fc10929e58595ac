/* What the functional engines can report while they run. Neither form depends on the machine, so
 * one pass can warm several. */
#ifndef ISA_TRACE_H
#define ISA_TRACE_H

#include "isa/block.h"
#include "isa/execute.h"
#include "isa/opcode.h"

/* A trace of a few thousand instructions: the blocks in order, and apart from them the data
 * references in order. A block that was cut short appears as its prefix. A control transfer counts
 * as taken when the next block does not follow it in memory. An INSN_TRAP instruction appears once
 * it has completed, and a trace never continues past a trap, a signal or a change of thread. A sink
 * is given relocated addresses (os/process/space.h), and so are block counters.
 *
 * A wide access has one reference like any other, to its first byte, so that a block's references
 * are known when it is decoded. All that it touched is in a third list, which is empty for scalar
 * code. There each wide access has its extents, in order, or one of no bytes if it had none. An
 * instruction that manages a cache block has an extent there too, but no reference.
 *
 * A fourth list has the vl and vtype that each instruction of CLASS_VECTOR left.
 *
 * A fifth has the address of each prefetch.r and prefetch.w, or 0 where no page can be. It is
 * optional: a trace that is not an engine's may leave it empty. */
struct trace {
    const struct block **block;
    size_t block_count;
    uint64_t *ref; /* address << 1 | is a store; one for each instruction that touches memory */
    size_t ref_count;
    addr_t next_pc;        /* where the last block led */
    struct extent *extent; /* it grows as needed, and the trace's owner frees it */
    size_t extent_count, extent_capacity;
    struct vector_setting *setting; /* it has room for every instruction */
    size_t setting_count;
    addr_t *prefetch; /* null, or it has room for every instruction */
    size_t prefetch_count;
};

static inline void trace_clear(struct trace *trace)
{
    trace->block_count = trace->ref_count = trace->extent_count = trace->setting_count = 0;
    trace->prefetch_count = 0;
}

/* For the engines: insn_execute() of an instruction of CLASS_VECTOR. If it completes, its setting
 * and any extents are appended, and the reference of a wide access is written at `ref`. */
enum trap trace_execute_vector(struct trace *trace, uint64_t *ref, const struct insn *insn,
                               struct hart *hart, const struct memory *memory);
/* For the engines: notes a data prefetch that is being executed. */
void trace_add_prefetch(struct trace *trace, const struct insn *insn, const struct hart *hart);
/* Appends the extents of one instruction. */
void trace_add_extents(struct trace *trace, const struct extent *extent, size_t count);

/* extents_relocate() of all its extents. */
void trace_relocate_extents(struct trace *trace, const struct memory *memory);

/* The number of extents of the wide access whose first extent this is. */
static inline size_t trace_extents_of_insn(const struct extent *first)
{
    size_t count = 1;
    while (!first[count - 1].last)
        count++;
    return count;
}

/* What a trace holds of one instruction in its last two lists. */
struct vector_record {
    struct vector_setting setting;
    struct extent *extent;
    size_t extent_count;
};

/* Takes that from the front of those lists, in a copy of the trace. Call it for each instruction
 * of CLASS_VECTOR in turn; for most others it does nothing. */
static inline struct vector_record trace_take_vector(struct trace *rest, const struct insn *insn)
{
    struct vector_record record = {.extent = rest->extent};
    if (insn->unit == CLASS_VECTOR) {
        record.setting = *rest->setting++;
        rest->setting_count--;
    }
    if (insn_has_extents(insn)) {
        record.extent_count = trace_extents_of_insn(rest->extent);
        rest->extent += record.extent_count;
        rest->extent_count -= record.extent_count;
    }
    return record;
}

/* The same for the list of prefetches: the instruction's address, or 0 if it asks for nothing. */
static inline addr_t trace_take_prefetch(struct trace *rest, const struct insn *insn)
{
    if (likely(rest->prefetch_count == 0) || !is_data_prefetch(insn))
        return 0;
    rest->prefetch_count--;
    return *rest->prefetch++;
}

/* Consumes the successive traces of a run. The blocks are valid only during the call. */
struct trace_sink {
    void (*consume)(void *self, const struct trace *trace);
    void *self;
};

static inline void trace_sink_consume(struct trace_sink sink, const struct trace *trace)
{
    sink.consume(sink.self, trace);
}

/* Gives the sink the same instructions, in one or more traces with no extents or settings, and with
 * a reference for each cache line that a wide access touched. Blocks are split after any that has
 * not exactly one, so the references of a block beyond one for each memory instruction all belong
 * to its last. */
void trace_split_by_lines(const struct trace *trace, unsigned line_bytes, struct trace_sink sink);

/* trace_split_by_lines(), at no cost for a trace of scalar code. */
static inline void trace_by_lines(const struct trace *trace, unsigned line_bytes,
                                  struct trace_sink sink)
{
    if (likely(trace->extent_count == 0))
        sink.consume(sink.self, trace);
    else
        trace_split_by_lines(trace, line_bytes, sink);
}

/* Basic-block profiling: gives the counter of the instructions executed in the blocks that end at
 * `last_pc`. An engine asks once and keeps the address, so the counter must not move. Null means
 * that those blocks are not counted, and the functional engines then spend nothing on them. */
struct block_counters {
    uint64_t *(*counter)(void *self, addr_t last_pc);
    void *self;
};

static inline void block_counters_add(const struct block_counters *block_counters, addr_t last_pc,
                                      uint64_t instructions)
{
    uint64_t *counter = block_counters->counter(block_counters->self, last_pc);
    if (counter)
        *counter += instructions;
}

#endif
