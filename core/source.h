/* Where a pipeline's instructions come from: a running process, a live point, a process that
 * several machines share, or a synthetic trace. The pipeline knows nothing else about the guest.
 *
 * Fetch asks for code at whatever address it predicts. Dispatch then executes each instruction, in
 * order, and so learns of a misprediction long before the modelled machine does. What it executes
 * between speculate() and recover() is a wrong path, and must leave no trace.
 *
 * A source embeds this struct as its first member. It may change its functions between calls. */
#ifndef CORE_SOURCE_H
#define CORE_SOURCE_H

#include "cache.h"
#include "core/cause.h"
#include "isa/block.h"
#include "isa/execute.h"

#define NO_ADDRESS UINT64_MAX

struct outcome {
    addr_t next_pc; /* where the instruction itself leads, whatever then interrupts the stream */
    /* Of a load, store or atomic; NO_ADDRESS if a wrong path may not touch it. */
    addr_t address;
};

/* A discontinuity in the correct path: a signal, another thread, new code, or the end. */
enum redirect {
    REDIRECT_NONE,
    REDIRECT_AFTER,   /* the instruction completed first */
    REDIRECT_INSTEAD, /* it did not complete, and is not counted */
};

/* An instruction of a synthetic trace, with all that caches, predictor and renaming would decide.
 */
struct synthetic_insn {
    /* The length must be 4. The in-order core goes by its registers, and not by the distances. */
    struct insn insn;
    uint32_t distance[3];  /* instructions back to each operand's producer, or 0; as rs1 to rs3 */
    uint32_t fetch_delay;  /* cycles that fetch waits for it; 0 on a hit */
    uint32_t load_latency; /* at least 1 */
    uint8_t fetch_cause, load_cause; /* enum cause, for the CPI stack */
    bool taken;                      /* it ends its fetch group */
    bool misfetched;                 /* fetch is redirected at dispatch */
    bool mispredicted;               /* fetch is redirected at writeback */
    bool l0_overridden;              /* the L0 BTB lacked it, or took it wrongly */
    /* For CLASS_VECTOR. With any lines, the source must have a synthetic_access(). */
    struct vector_setting setting;
    uint16_t lines;
};

/* For most instructions, a running process has nothing to do but execute and count them. It may
 * then let the pipeline do that itself, which saves two calls. */
struct direct_execution {
    uint64_t allowed; /* instructions that may still go this way; the pipeline may set it to 0 */
    struct hart *hart;
    const struct memory *memory;
    struct spec_memory *spec_memory; /* on a wrong path; otherwise null */
    uint64_t *completed;             /* counts them */
};

struct source;
typedef struct outcome execute_fn(struct source *self, const struct insn *insn, addr_t pc);

struct source {
    /* The address of the next correct-path instruction, or NO_ADDRESS if there is none. Called
     * whenever fetch starts afresh, and when the correct path reaches code that block_at() refused:
     * the source must then raise the fault, or stop. */
    addr_t (*resume)(struct source *self);

    /* The code at any address, or null if it cannot be executed. The pipeline uses only the latest
     * block, and none once core_run() or core_step() has returned. */
    const struct block *(*block_at)(struct source *self, addr_t pc);

    /* Never given an INSN_TRAP instruction on a wrong path. */
    execute_fn *execute;
    struct direct_execution direct; /* optional; it is not for what traps, or for CLASS_VECTOR */
    void (*speculate)(struct source *self);
    void (*recover)(struct source *self);
    /* The registers on which execute() will next work. They say how much a vector instruction does.
     * Null for a source that never gives it one, and for a synthetic trace. */
    const struct hart *(*hart)(struct source *self);
    /* insn_extents() of the wide access that execute() is given next. Null if hart() is. */
    size_t (*extents)(struct source *self, const struct insn *insn, struct extent *extent);

    /* Set by execute() on the correct path; the pipeline clears it, flushes and calls resume(). */
    enum redirect redirect;

    /* Null, but for a synthetic trace, where it replaces block_at(). Instruction n of the trace is
     * at address 4n and always leads to the next, so a wrong path is the trace itself, fetched
     * again later. Past the end it must still give something. A load's address only serves to match
     * it with stores. The machine's caches and predictor are not used. */
    void (*synthetic_at)(struct source *self, addr_t pc, struct synthetic_insn *synthetic);
    /* Optional, for a trace whose accesses affect each other's timing. Called when the instruction
     * at pc would go to the data cache; the answer replaces its load_latency and load_cause. A wide
     * access asks for each of its lines; any other has only line 0. */
    struct access (*synthetic_access)(struct source *self, addr_t pc, unsigned line, cycle_t now);

    /* Kept true by a source on a chip while it runs a loop that only waits, for the CPI stack. */
    bool spinning;
};

#endif
