/* How traces, diagrams and profiles observe a pipeline. Observing never changes the timing. */
#ifndef CORE_OBSERVER_H
#define CORE_OBSERVER_H

#include "core/cause.h"
#include "isa/insn.h"

enum {
    OPERANDS = 3 /* the most registers that an instruction reads */
};

/* An instruction is first fetched, and is last committed or squashed.
 *
 * Out of order, it passes through DISPATCH, ISSUE and WRITEBACK. For a load or store those two are
 * its address, and ACCESS and ACCESSED follow (in the same cycle, for a store).
 *
 * On the modern core a load or store has only ISSUE, ACCESS and ACCESSED. A load that is turned
 * back, and any instruction that is replayed, begins again at ISSUE.
 *
 * In the five-stage core FETCH, DISPATCH, ISSUE, ACCESS and COMMIT are the first cycles that any
 * instruction spends in IF, ID, EX, MEM and WB.
 *
 * On the scoreboard and Tomasulo's core DISPATCH is the textbook's issue, ISSUE is reading the
 * operands or beginning to execute, ACCESSED is the cycle after any instruction's execution, and
 * WRITEBACK is writing the result. Without a reorder buffer COMMIT comes in that same cycle. There,
 * and on five stages with pipelined units, instructions commit out of order. */
enum pipeline_step {
    STEP_FETCH,
    STEP_DISPATCH,
    STEP_ISSUE,
    STEP_WRITEBACK,
    STEP_ACCESS,
    STEP_ACCESSED,
    STEP_COMMIT,
    STEP_SQUASH,
    STEP_COUNT,
};

/* What has happened to an instruction so far. */
enum insn_mark {
    MARK_IL1_MISS = 1 << 0,
    MARK_ITLB_MISS = 1 << 1,
    MARK_DL1_MISS = 1 << 2, /* a store's misses are known only when it commits */
    MARK_DL2_MISS = 1 << 3,
    MARK_DTLB_MISS = 1 << 4,
    MARK_MISPREDICTED = 1 << 5, /* fetch did not follow it to its next PC */
    MARK_WRONG_PATH = 1 << 6,
    MARK_NO_CODE = 1 << 7, /* a no-op, standing in for an address that cannot be executed */
};

/* Why a textbook pipeline holds an instruction where it is. */
enum hazard {
    HAZARD_RAW,          /* an operand is not ready */
    HAZARD_WAR,          /* an older instruction has yet to read its destination */
    HAZARD_WAW,          /* an older instruction has yet to write its destination */
    HAZARD_UNIT,         /* no functional unit or reservation station of its kind is free */
    HAZARD_PORT,         /* another instruction has the write port or the result bus */
    HAZARD_WINDOW,       /* no more instructions can be in flight */
    HAZARD_STORE_BUFFER, /* that is full */
    HAZARD_MEMORY_ORDER, /* an older load or store must go first */
    HAZARD_CONTROL,      /* an older branch is not decided */
    HAZARD_SERIAL,       /* it must follow all older instructions */
    HAZARD_COUNT,
};

struct source; /* core/source.h */

struct pipeline_event {
    enum pipeline_step step;
    cycle_t cycle;
    uint64_t id; /* counts the instructions fetched while there was an observer */
    addr_t pc;
    const struct insn *insn;
    addr_t address; /* of a load or store, once it has executed */
    unsigned marks;
    uint64_t producer[OPERANDS]; /* at DISPATCH: the ids whose results it still awaits, or 0 */
    struct source *source;       /* of the core's instructions */
};

/* Any of the functions may be null. */
struct observer {
    /* Called in order of cycle. */
    void (*event)(void *self, const struct pipeline_event *event);
    /* Attributes every cycle, as the CPI stack does: a useful slot goes to the instruction that
     * committed, and an empty one to the instruction that was waited for, or the branch to blame.
     * It is not told of time asleep, and is given the true causes in a spin loop. */
    void (*charge)(void *self, addr_t pc, enum cause cause, double cycles);
    /* The simulator has just executed the instruction, so the source has the registers that it
     * left. That comes before its DISPATCH is reported, and on the modern core some cycles before.
     */
    void (*executed)(void *self, const struct pipeline_event *event);
    /* Called in each cycle in which a hazard holds the instruction, by the models that tell. */
    void (*held)(void *self, uint64_t id, enum hazard hazard);
    /* Called as a cycle ends, or several in which nothing happens, before the clock moves on. */
    void (*cycle_ended)(void *self);
    bool commits_only; /* `event` is called only for STEP_COMMIT */
    void *self;
};

#endif
