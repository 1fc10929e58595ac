/* The state of the guest's kernel that belongs to no one process. Whatever changes as the guest
 * runs also needs a line in os/replay/checkpoint.c. */
#ifndef OS_KERNEL_H
#define OS_KERNEL_H

#include "os/linux.h"
#include "util/random.h"

enum {

    CALL_SET_WORDS = 16, /* a bit for each system call number */

    /* A replay carries out the system calls again, and must get the same results. To change what
     * one (or the loader) does, or what it asks the host, raise this, and keep the old behaviour
     * where `kernel.revision` is lower. Adding a call needs neither. */
    KERNEL_REVISION = 3,
    REVISION_WITH_PROCESSES = 2, /* several processes, sockets and the other ways between them */
    REVISION_WITH_RVA23 = 2,
    REVISION_WITH_RV32 = 3, /* and with programs for newlib and for bare metal */
};

struct kernel {
    /* In a replay, these are what the recorded run had. */
    uint64_t revision;
    uint64_t known_calls[CALL_SET_WORDS], file_calls[CALL_SET_WORDS];
    bool counts_cycles;  /* see os/timebase.h */
    uint64_t host_limit; /* what `ulimit -v` leaves for the guest's memory */

    struct random time_slices;

    uint64_t cycles, cycles_icount; /* at the latest timebase_update(), if it counts cycles */
    uint64_t slept;                 /* nanoseconds in which no thread ran */
    uint64_t time_less_icount;      /* modulo 2^64, as is `slept`; see cpus_save() */
    bool from_several_cpus;         /* it resumed a checkpoint that was written on those */
    uint64_t quantum;               /* the mean time slice, in instructions */
    uint64_t slice_start;           /* by timebase_time_used() */
    uint64_t slice_end;             /* an icount */
    uint64_t time_charged;          /* the timebase_time_used() up to which processes have paid */
    uint64_t enqueued;              /* how many times a thread has joined the queue of a futex */
    uint32_t running;
    int32_t last_thread_id;
    uint64_t spaces_made;
    bool first_has_ended;
    int32_t first_status; /* then its status, as wait() gives it */
};

#endif
