/* A process on several CPUs. The driver (sim/smp/) keeps the time, and lets the CPUs into the
 * kernel one at a time: cpus_enter(), then process_service().
 *
 * As in Linux, a CPU changes only its own thread. It can hand a thread to an idle CPU, and send a
 * busy one an inter-processor interrupt, which makes that enter the kernel. */
#ifndef OS_CPUS_H
#define OS_CPUS_H

#include "os/process.h"

enum {
    CPUS_MAX = 64, /* so that a set of them is one word */
    NO_CPU = CPUS_MAX,
};

struct cpu {
    struct thread *thread; /* null while it is idle */
    uint64_t since, slice_end;
};

struct cpus {
    unsigned count, current;
    unsigned accelerator_count; /* so many of the last are an accelerator's */
    uint64_t now;               /* the guest's time, in nanoseconds */
    uint64_t origin;            /* the guest's time when it was loaded, as after a checkpoint */
    uint64_t started;  /* the driver's time when the process was loaded; the driver sets it */
    uint64_t deadline; /* the driver's time at which cpus_tick() is next due, or FOREVER */
    uint64_t interrupt_pending; /* the CPUs that must soon call process_service() */
    uint64_t woken;             /* those of them that were idle; the driver clears it */
    uint64_t used;              /* nanoseconds of CPU time, up to each `since` */
    uint64_t enqueued;          /* how many threads have joined the run queue */
    struct cpu cpu[CPUS_MAX];
};

/* Gives the first CPU the process's one thread. The process frees them. */
void cpus_create(struct process *process, unsigned count);

/* Makes the CPU's thread, which it must have, the running one. Time never goes back. */
void cpus_enter(struct process *process, unsigned cpu, uint64_t now);
/* Handles the timers and time slices that have run out. */
void cpus_tick(struct process *process, uint64_t now);

/* For os/. */

/* What schedule() is to a single core; the current CPU may be left idle. */
void cpus_schedule(struct process *process);
/* Nanoseconds for which the thread has had a CPU; or with null, all threads of the process; or with
 * that null too, all threads. */
uint64_t cpus_time_used(const struct process *process, const struct thread_group *group,
                        const struct thread *thread);

/* Before a checkpoint: puts the times into the fields that one core uses. */
void cpus_save(struct process *process);

/* After the rest of a checkpoint, for a reader with as many CPUs: which CPU each thread has, or
 * last had. */
struct codec;
void cpus_exchange_placement(const struct codec *c, struct process *process);

/* These also serve a process on a single core. */

/* Whether the thread has a CPU. */
bool cpus_is_running(const struct process *process, const struct thread *thread);

/* After reading a checkpoint: fits its threads and times to the CPUs that there are. */
void cpus_resume(struct process *process);

/* Those that the guest is told of, which leaves out an accelerator's. */
static inline unsigned cpus_count(const struct process *process)
{
    return process->cpus ? process->cpus->count - process->cpus->accelerator_count : 1;
}

static inline unsigned cpus_current(const struct process *process)
{
    return process->cpus ? process->cpus->current : 0;
}

/* NO_CPU is in no set. */
static inline uint64_t cpu_bit(unsigned cpu)
{
    return cpu < CPUS_MAX ? (uint64_t)1 << cpu : 0;
}

static inline uint64_t cpus_all(const struct process *process)
{
    return cpu_bit(cpus_count(process)) - 1;
}

/* Affinity does not apply on an accelerator. */
static inline uint64_t cpus_allowed(const struct process *process, const struct thread *thread)
{
    if (process->cpus && thread->placement.on_accelerator)
        return (cpu_bit(process->cpus->count) - 1) & ~cpus_all(process);
    return cpus_all(process) & ~thread->excluded_cpus;
}

#endif
