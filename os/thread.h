/* Guest threads. They share the cores, in time slices whose lengths follow the seed. */
#ifndef OS_THREAD_H
#define OS_THREAD_H

#include "isa/hart.h"
#include "os/fs/files.h"
#include "os/linux.h"
#include "os/process/group.h"

enum {
    THREADS_MAX = 4096,
    THREAD_NAME_SIZE = 16,
    LAST_THREAD_ID = (1 << 22) - 1,
};

/* Checkpoints store the values of these three enums, so new ones go at the end. */
enum thread_state {
    THREAD_READY,
    THREAD_BLOCKED, /* inside a system call */
    THREAD_WOKEN,   /* its system call will be tried again when it next runs */
    THREAD_EXITED,
};

enum wait_reason {
    WAIT_FILE,
    WAIT_FUTEX,
    WAIT_SIGNAL, /* sleeping too */
    WAIT_CHILD,
};

/* What becomes of a blocked call when a signal handler runs. */
enum interruption {
    CALL_FAILS,
    CALL_RESTARTS, /* under SA_RESTART */
    CALL_ALWAYS_RESTARTS,
};

/* The system call that a thread is in. */
struct call {
    uint64_t number, arg[6];
    bool retried;
    enum wait_reason reason;
    enum interruption interruption;
    int64_t interrupted; /* its result if it does not restart */
    uint64_t wake_at;    /* by clock_now(), or FOREVER */
    addr_t futex;        /* the word that it waits on; zero once it has been woken */
    uint32_t futex_bits;
    uint64_t queue_order; /* lower is earlier in the futex's queue */
    uint64_t signals;     /* those that it waits for */
};

/* Where a thread runs, in a guest with an accelerator (os/offload/offload.h). Such a guest has no
 * checkpoints. */
struct placement {
    bool on_accelerator;
    unsigned team_size;  /* of its parallel regions there; zero leaves that to the program */
    uint64_t held_until; /* it waits for a launch or a copy until this time; see struct cpus */
    addr_t resumes_at;   /* a breakpoint that it has been through, but has not yet run */
};

/* A new field also needs a line in os/replay/checkpoint.c. */
struct thread {
    struct hart hart;
    struct vector_regfile vector_regfile; /* the hart points to it */
    int32_t id;
    enum thread_state state;
    struct thread_group *group;
    struct address_space *space; /* its process's, unless an exec has ended it */
    struct call call;
    struct file_call file_call;
    uint64_t time_used; /* in nanoseconds, up to the start of its present time slice */
    uint64_t blocked_signals;
    uint64_t saved_signals; /* the mask to go back to after a call with a temporary one */
    bool restore_signals;
    struct guest_stack signal_stack;
    addr_t clear_tid, robust_list, rseq;
    uint32_t rseq_signature;
    uint8_t vector_control; /* what prctl has asked for after an exec; see os/guest-isa.c */
    char name[THREAD_NAME_SIZE];

    /* For os/cpus.c. */
    unsigned cpu;           /* the last that it had, or NO_CPU */
    uint64_t excluded_cpus; /* the complement of its affinity */
    uint64_t queue_order;   /* lower is earlier in the run queue; zero if not in it */
    struct placement placement;
};

struct process;

/* No thread may be added or removed during the loop. */
#define FOR_EACH_THREAD(each, process)                                                             \
    for (struct thread *const *each##_at = (process)->threads, *each;                              \
         each##_at < (process)->threads + (process)->thread_count && (each = *each##_at, true);    \
         each##_at++)

/* Appends a thread in its reset state to the guest's list. */
struct thread *thread_add(struct process *process, struct thread_group *group, int32_t id);
/* The same with the registers, signal mask, name and affinity of the running thread. */
struct thread *thread_copy(struct process *process, struct thread_group *group, int32_t id);
/* Leaves it as a new program finds it, and names it after that path. */
void thread_reset(struct process *process, struct thread *thread, const char *path);
/* Marks it as exited. The scheduler removes it once it has no CPU. */
void thread_exit(struct process *process, struct thread *thread);
/* Frees it, and with the last one ends its process. If it was the running thread, the caller then
 * selects another. */
void thread_remove(struct process *process, struct thread *thread);
/* Finds a thread of one process. Null if it has none with that id. */
struct thread *thread_find_in(const struct process *process, const struct thread_group *group,
                              int64_t id);
/* The same in any process. */
struct thread *thread_find(const struct process *process, int64_t id);
/* Makes it the running thread. */
void thread_select(struct process *process, size_t index);
/* The same on several CPUs, where the index does not matter. */
void thread_make_current(struct process *process, struct thread *thread);
/* Nanoseconds for which it has had the one core. */
uint64_t thread_time_used(const struct process *process, const struct thread *thread);
/* Abandons any restartable sequence, and the reservation, before the thread loses the core. */
void thread_preempt(struct thread *thread);
/* Records that it is now on this CPU, in its rseq area too. */
void thread_move(struct thread *thread, unsigned cpu);

static inline bool thread_is_runnable(const struct thread *thread)
{
    return (thread->state == THREAD_READY || thread->state == THREAD_WOKEN) &&
           !thread->group->is_stopped;
}

#endif
