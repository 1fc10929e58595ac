/* A guest: the program that the user named, with every process that it starts and the Linux kernel
 * above them, and nothing about timing. Each of those processes is a struct thread_group. As with
 * Linux's `current`, the fields for a thread, its process and its memory follow whichever runs.
 *
 * Every level drives it alike: execute process_hart() until an instruction traps or `icount`
 * reaches `deadline`, add the instructions completed to `icount`, and call process_service().
 * A pause in between has no effect on what the process does. Several CPUs are driven
 * as os/cpus.h says. */
#ifndef OS_PROCESS_H
#define OS_PROCESS_H

#include <signal.h>

#include "isa/hart.h"
#include "options/options.h"
#include "os/classroom/convention.h"
#include "os/guest-isa.h"
#include "os/kernel.h"
#include "os/memory/memory.h"
#include "os/process/accounting.h"
#include "os/process/group.h"
#include "os/process/space.h"
#include "os/thread.h"
#include "os/timebase.h"
#include "stats.h"
#include "util/error.h"

enum process_state {
    PROCESS_RUNNING,
    PROCESS_EXITED,
    PROCESS_KILLED,      /* by a guest signal, or a deadlock; the cause has been reported */
    PROCESS_INTERRUPTED, /* by the user while it waited for the host, or by os/watchdog.h */
    PROCESS_STOPPED,     /* by the end of a partial recording, or by the debugger */
};

/* What a process takes from the host, besides its options. */
struct launch {
    char *const *argv; /* null-terminated; argv[0] is a program or a recording */
    int stdio[3];      /* host descriptors; the process duplicates them */
    uint64_t seed;
    uint64_t sample_seed;      /* neither the guest nor the machine depends on it */
    bool replayable;           /* keep a journal, so that os/replay/replay.h works */
    unsigned cpus;             /* for os/cpus.h; with 0, threads share a core */
    unsigned accelerator_cpus; /* those of them that are an accelerator's */
    bool in_full_detail; /* one machine on one core measures all, so time can follow its cycles */
    bool tracks_pages;   /* some machine asks which are unwritten or huge */
    bool is_rerun;       /* set by process_rerun() */
    bool joins_log;      /* another process has begun -files:log */
    /* For os/replay/saved-run.h. The first is for the run that is saved. With the second, which the
     * process takes over, argv[0] only names the file. */
    bool keeps_inputs;
    struct archive *recording;
    bool keeps_writes;
    struct warnings *warnings;
    volatile sig_atomic_t *interrupted; /* nonzero ends a wait for the host; may be null */
};

/* All that decides how the guest starts, besides its files. A recording holds it. */
struct startup {
    char *const *argv, *const *envp; /* null-terminated */
    uint64_t seed;
    uint64_t stack_limit;
    uint64_t memory_limit; /* or GUEST_UNLIMITED */
    enum guest_system system;
};

/* Sees what the guest writes to its standard output and error. */
struct output_observer {
    void (*write)(void *self, const char *bytes, size_t size);
    void *self;
};

/* What ptrace() is to Linux. The debugger may change registers and memory, and stop the process. */
struct debug_hook {
    /* The thread is about to enter a handler, or to die of the signal. False discards the signal,
     * after which an instruction that faulted runs again. */
    bool (*passes_signal)(void *self, struct thread *thread, const struct guest_siginfo *info,
                          bool is_fatal);
    void *self;
    bool was_called; /* the functional loop then returns early, and clears this */
};

struct process {
    enum process_state state;
    int exit_status;       /* as a shell reports it: the code, or 128 + the signal */
    uint64_t icount;       /* instructions completed, by all threads */
    uint64_t deadline;     /* the icount of the next timer or change of thread; above icount */
    uint64_t icount_limit; /* from -limit:inst, or UINT64_MAX */
    uint64_t output_limit; /* from -limit:output, or UINT64_MAX */
    uint64_t output_bytes; /* written so far to the host's files and streams */
    struct hart *hart;     /* the running thread's, as are the next two */
    struct memory *memory;
    struct address_space *space;
    struct address_space *spaces[SPACES_MAX]; /* by index; null where there is none */
    struct memory_pool pool;
    struct symbols *symbols; /* of all programs, by relocated address */
    struct accounting accounting;
    struct guest_isa isa;
    struct convention_record classroom;     /* zeros unless it was built for a teaching tool */
    struct roi *roi;                        /* null unless only regions are measured */
    struct offload *offload;                /* null unless it has an accelerator */
    struct cpus *cpus;                      /* null unless it was launched with some */
    struct output_observer output_observer; /* optional */
    struct debug_hook debug_hook;           /* optional */

    /* The rest is for os/ alone. */
    struct kernel kernel;
    struct timebase timebase;
    struct thread **threads; /* of all processes, in order of creation */
    size_t thread_count;
    struct thread *thread;        /* threads[kernel.running] */
    struct thread_group **groups; /* in order of creation */
    size_t group_count, space_count;
    struct thread_group *group;         /* the running thread's */
    uint64_t program_key[PROGRAMS_MAX]; /* by number; see space_set_program() */
    struct image first_image;           /* as the named program was loaded */
    struct hart final_hart;             /* of the thread that ended the first process, */
    bool has_final_hart;                /* if one has */
    struct files *files;
    struct startup startup; /* the strings belong to `files` */
    const struct options *options;
    struct launch launch;
    uint64_t vector_bytes; /* of the harts that are gone; see process_take_vector_bytes() */
    bool logs_calls;       /* -d */
    bool silent;           /* a later pass or a worker: it prints nothing */
    bool is_worker;        /* see process_fork() */
};

/* -env, -sysroot, -sandbox, the guest's limits, recordings and checkpoints. */
void process_declare_options(struct options *options);

/* Loads the program. Bad input is fatal. The options and argv must outlive the process. */
struct process *process_create(const struct options *options, const struct launch *launch);
/* Also completes any recording. */
void process_destroy(struct process *process);

static inline bool process_running(const struct process *process)
{
    return process->state == PROCESS_RUNNING;
}

/* Whether the first thread has called set_tid_address(), as every C library does when it starts. */
bool process_has_started_a_c_library(const struct process *process);

/* Zero until it has ended. */
static inline int process_status(const struct process *process)
{
    return process_running(process) ? 0 : process->exit_status;
}

static inline struct hart *process_hart(const struct process *process)
{
    return process->hart;
}

/* The registers with which the first process ended, or else those of the running thread, if any. */
static inline const struct hart *process_final_hart(const struct process *process)
{
    return process->has_final_hart ? &process->final_hart : process->thread ? process->hart : NULL;
}

/* Handles the trap, if any: it completes the instruction (icount grows by one) or raises a signal.
 * Then handles what is due at the deadline. The hart, its PC, the address space and the code_epoch
 * may all change; no two spaces have the same code_epoch. */
void process_service(struct process *process, enum trap trap);

/* For the driver of several CPUs: the instructions until a checkpoint is due, a recording ends or
 * -limit:inst is reached; and the function that acts on those limits, which returns true if it ends
 * the process. */
uint64_t process_room(const struct process *process);
bool process_check_limits(struct process *process);

/* Whether it has ever had a second process or a second program. */
static inline bool process_is_several(const struct process *process)
{
    return process->accounting.count > 1 || process->accounting.has_called_exec;
}

/* The `bytes` of every hart's vector state, since the last call. */
uint64_t process_take_vector_bytes(struct process *process);

/* The function that holds an address of the running thread's, or null. */
const char *process_function(const struct process *process, addr_t address);

/* Adds the roi.*, ld_* and mem.* constants, as they stand now. */
void process_add_stats(const struct process *process, struct stats *stats);

/* For os/: process_create() with the files given. The process takes them over. */
struct process *process_build(const struct options *options, const struct launch *launch,
                              struct files *files);

/* For os/: frees every thread and process, with no effect that the guest could see. */
void process_clear(struct process *process);

/* False in the replay of a recording that is older than processes. */
static inline bool process_may_fork(const struct process *process)
{
    return process->kernel.revision >= REVISION_WITH_PROCESSES;
}

/* The memory that the guest's machine says it has. */
static inline uint64_t process_ram(const struct process *process)
{
    return process->startup.memory_limit != GUEST_UNLIMITED ? process->startup.memory_limit
                                                            : (uint64_t)16 << 30;
}

/* For warn(): null while the process is silent. */
static inline struct warnings *process_warnings(const struct process *process)
{
    return process->silent ? NULL : process->launch.warnings;
}

#endif
