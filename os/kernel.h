/* The state that Linux keeps for a process besides its threads, memory and files. Whatever changes
 * as the guest runs also needs a line in os/replay/checkpoint.c. */
#ifndef OS_KERNEL_H
#define OS_KERNEL_H

#include "os/linux.h"
#include "util/random.h"

enum {
    PENDING_MAX = 1024, /* signals that can be queued */
    TIMERS_MAX = 64,
    NICEST = 19,
    CALL_SET_WORDS = 16, /* a bit for each system call number */

    /* A replay carries out the system calls again, and must get the same results. To change what
     * one (or the loader) does, or what it asks the host, raise this, and keep the old behaviour
     * where `kernel.revision` is lower. Adding a call needs neither. */
    KERNEL_REVISION = 2,
    REVISION_WITH_PROCESSES = 2, /* several processes, sockets and the other ways between them */
};

/* The interval timers come first in the kernel's array. */
enum {
    INTERVAL_REAL,
    INTERVAL_VIRTUAL,
    INTERVAL_PROFILE,
    INTERVAL_TIMERS,
};

/* Where the loader put things. */
struct image {
    addr_t entry, text_base, data_base, environment, auxiliary, stack_top;
    uint64_t text_size, data_size, auxiliary_size;
    addr_t interpreter_start, interpreter_end;
    addr_t heap_start, heap_end;
    addr_t stack_bottom;
    uint32_t stack_permissions;
    addr_t map_top;       /* mappings are allocated downwards from here */
    addr_t signal_return; /* where a handler returns to */
};

struct pending_signal {
    struct guest_siginfo info;
    int32_t thread; /* zero: any */
};

struct timer {
    uint64_t expires, interval; /* zero: stopped, and no repeat */
    uint64_t value;
    int32_t clock; /* as clock_read() takes it */
    int32_t signal, thread, overrun;
    bool is_realtime_clock; /* absolute times count from 1970 */
    bool used;
};

struct kernel {
    /* In a replay, these are what the recorded run had. */
    uint64_t revision;
    uint64_t known_calls[CALL_SET_WORDS], file_calls[CALL_SET_WORDS];
    bool counts_cycles;  /* see os/timebase.h */
    uint64_t host_limit; /* what `ulimit -v` leaves for the guest's memory */

    struct image image;
    struct guest_rlimit limit[LIMIT_COUNT];
    struct random entropy, time_slices;

    uint64_t cycles, cycles_icount; /* at the latest timebase_update(), if it counts cycles */
    uint64_t slept;                 /* nanoseconds in which no thread ran */
    uint64_t time_less_icount;      /* modulo 2^64, as is `slept`; see cpus_save() */
    bool from_several_cpus;         /* it resumed a checkpoint that was written on those */
    uint64_t quantum;               /* the mean time slice, in instructions */
    uint64_t slice_start;           /* by timebase_time_used() */
    uint64_t slice_end;             /* an icount */
    uint64_t switches;              /* of context */
    uint64_t enqueued;              /* how many times a thread has joined the queue of a futex */
    uint32_t running;
    int32_t last_thread_id;
    int32_t main_status; /* what the first thread passed to exit, if others outlived it */

    struct guest_sigaction action[GUEST_SIGNALS + 1];
    struct pending_signal pending[PENDING_MAX]; /* oldest first */
    uint32_t pending_count;
    struct timer timer[TIMERS_MAX];
    uint32_t timer_count; /* none beyond it has been used */

    int32_t niceness;
    uint32_t personality, barriers;
    uint64_t control[8]; /* settings of prctl that are only read back */
};

#endif
