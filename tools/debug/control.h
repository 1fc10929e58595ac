/* Run control, as the debugger's front ends see it. Breakpoints and watchpoints are tables that are
 * consulted before each instruction, so the guest's memory never holds one. */
#ifndef TOOLS_DEBUG_CONTROL_H
#define TOOLS_DEBUG_CONTROL_H

#include "probe/pipeview/record.h"
#include "tools/debug/debugger.h"
#include "util/hashmap.h"

enum {
    BREAKPOINTS_MAX = 1 << 16,
    WATCHPOINTS_MAX = 256,
};

struct watchpoint {
    addr_t address;
    uint64_t length;
    unsigned accesses; /* INSN_LOAD, INSN_STORE or both */
};

/* The thread's next instruction has not run, whatever the reason. */
struct debug_stop {
    enum stop_reason {
        STOP_STEP,
        STOP_BREAKPOINT,
        STOP_WATCHPOINT,
        STOP_SIGNAL,
        STOP_CYCLE,
        STOP_INTERRUPT,
        STOP_EXEC,
    } reason;
    struct thread *thread;
    struct watchpoint watchpoint; /* with the first address in it that is about to be accessed */
    struct guest_siginfo signal;
    bool is_fatal; /* the signal has no handler */
};

/* How the program goes on. Zero is up to a breakpoint. */
struct resumption {
    uint64_t steps;
    int32_t thread; /* whose steps those are; 0 is any */
    bool is_alone;  /* the other threads still run in their turn, but pass their breakpoints */
    int signal;     /* that of the stop is discarded, unless this is the same */
    bool detaches;  /* it never stops again */
    bool ends_run;
};

struct debug_front_end {
    /* Takes commands until the program is to go on. */
    struct resumption (*stop)(void *self, const struct debug_stop *stop);
    bool (*is_interrupted)(void *self); /* optional; it is asked every few milliseconds */
    void (*close)(void *self);
    /* As under ptrace(), it sees only the first process, and every signal of that. Otherwise it
     * sees all processes, but only their faults and fatal signals. */
    bool first_process_only;
    void *self;
};

struct debugger {
    struct pipeline_tracer tracer; /* it comes first, being the `self` of the core's observer */
    const struct sim *sim;
    struct process *process;
    struct debug_front_end front_end; /* zeros once it has gone */

    struct hashmap breakpoints; /* by address; the value is nonzero while there is one */
    size_t breakpoint_count;
    struct watchpoint watchpoint[WATCHPOINTS_MAX];
    size_t watchpoint_count;
    cycle_t stop_cycle; /* it stops once this has ended; or NEVER */
    bool cycle_has_ended;

    /* The rest is for control.c. */
    struct resumption resumed;
    uint64_t steps_made; /* by its thread, since then */
    /* The instruction that is next. It may be met again, after a trap that the guest never sees. */
    struct debug_place {
        uint64_t icount;
        addr_t pc;
        int32_t thread;
        bool passes_breakpoint, passes_watchpoint, was_let_go;
    } place;
    uint64_t space_serial; /* of the first process, as the front end knows it */
    uint64_t polled_at;    /* an icount */
    int sent_signal;       /* by the user, who need not be told of it */
    bool must_deliver;
};

/* False if there are too many, or the address is odd; or if there is none to remove. */
bool breakpoint_add(struct debugger *d, addr_t address);
bool breakpoint_remove(struct debugger *d, addr_t address);
bool watchpoint_add(struct debugger *d, struct watchpoint watchpoint);
bool watchpoint_remove(struct debugger *d, struct watchpoint watchpoint);
void debugger_remove_all(struct debugger *d);

/* Makes it stop after so many more cycles have ended, or with 0 not. False without a pipeline. */
bool debugger_stop_after_cycles(struct debugger *d, uint64_t cycles);
/* Writes even to code. False, with nothing written, if any page cannot be. */
bool debugger_write_memory(struct debugger *d, const struct thread *thread, addr_t address,
                           const void *data, size_t size);
/* Call it for any change to the guest, which the results then mention. */
void debugger_note_change(const struct debugger *d);

/* console.c */

struct debug_front_end console_open(struct debugger *d);
/* Carries out a line that gdb's `monitor` has sent. Returns whether the program is to go on. */
bool console_monitor(struct debugger *d, struct thread *thread, char *line, FILE *out);

/* gdb-stub.c */

struct debug_front_end gdb_open(struct debugger *d, const char *address);

#endif
