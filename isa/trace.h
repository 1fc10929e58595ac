/* What the functional engines can report while they run. Neither form depends on the machine, so
 * one pass can warm several. */
#ifndef ISA_TRACE_H
#define ISA_TRACE_H

#include "isa/block.h"

/* A trace of a few thousand instructions: the blocks in order, and apart from them the data
 * references in order. A block that was cut short appears as its prefix. A control transfer counts
 * as taken when the next block does not follow it in memory. An INSN_TRAP instruction appears once
 * it has completed, and a trace never continues past a trap, a signal or a change of thread. A sink
 * is given relocated addresses (os/process/space.h), and so are block counters. */
struct trace {
    const struct block **block;
    size_t block_count;
    uint64_t *ref; /* address << 1 | is a store; one for each instruction that touches memory */
    size_t ref_count;
    addr_t next_pc; /* where the last block led */
};

/* Consumes the successive traces of a run. The blocks are valid only during the call. */
struct trace_sink {
    void (*consume)(void *self, const struct trace *trace);
    void *self;
};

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
