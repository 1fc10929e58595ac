#include "os/cpus.h"

#include "os/clock.h"
#include "os/schedule.h"
#include "os/signal/signals.h"
#include "os/signal/timer.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

static bool has_cpu(const struct cpus *cpus, const struct thread *thread)
{
    return thread->cpu != NO_CPU && cpus->cpu[thread->cpu].thread == thread;
}

static bool wants_cpu(const struct cpus *cpus, const struct thread *thread)
{
    return thread_is_runnable(thread) && !has_cpu(cpus, thread);
}

/* None while it waits for a launch or a copy. */
static uint64_t usable_by(const struct process *process, const struct thread *thread)
{
    return thread->placement.held_until > process->cpus->now ? 0 : cpus_allowed(process, thread);
}

static bool may_use(const struct process *process, const struct thread *thread, unsigned cpu)
{
    return usable_by(process, thread) & cpu_bit(cpu);
}

static uint64_t first_release(const struct process *process)
{
    uint64_t first = FOREVER;
    for (size_t i = 0; process->offload && i < process->thread_count; i++)
        if (process->threads[i]->placement.held_until > process->cpus->now)
            first = min_u64(first, process->threads[i]->placement.held_until);
    return first;
}

bool cpus_is_running(const struct process *process, const struct thread *thread)
{
    return process->cpus ? has_cpu(process->cpus, thread) : thread == process->thread;
}

uint64_t cpus_time_used(const struct process *process, const struct thread_group *group,
                        const struct thread *thread)
{
    const struct cpus *cpus = process->cpus;
    uint64_t used = thread ? thread->time_used : group ? group->usage.time : cpus->used;
    for (const struct cpu *cpu = cpus->cpu; cpu < cpus->cpu + cpus->count; cpu++)
        if (cpu->thread && (thread ? cpu->thread == thread : !group || cpu->thread->group == group))
            used += cpus->now - cpu->since;
    return used;
}

/* Time slices */

static void begin_time_slice(struct process *process, unsigned number, struct thread *thread)
{
    struct cpus *cpus = process->cpus;
    cpus->cpu[number] =
        (struct cpu){thread, cpus->now, cpus->now + schedule_draw_time_slice(process)};
    thread->queue_order = 0;
    if (thread->cpu != number)
        thread_move(thread, number);
}

static void charge_time(struct cpus *cpus, struct cpu *cpu)
{
    cpu->thread->time_used += cpus->now - cpu->since;
    cpu->thread->group->usage.time += cpus->now - cpu->since;
    cpus->used += cpus->now - cpu->since;
    cpu->since = cpus->now;
}

static void end_time_slice(struct process *process, struct cpu *cpu)
{
    charge_time(process->cpus, cpu);
    thread_preempt(cpu->thread);
    cpu->thread = NULL;
}

void cpus_create(struct process *process, unsigned count)
{
    process->cpus = xcalloc(1, sizeof *process->cpus);
    process->cpus->count = count;
    process->cpus->accelerator_count = process->launch.accelerator_cpus;
    begin_time_slice(process, 0, process->thread);
}

/* Puts the threads that want a CPU into the run queue, which is first in, first out. Returns the
 * CPUs that any of them could use. */
static uint64_t enqueue_runnable(struct process *process)
{
    uint64_t wanted = 0;
    for (size_t i = 0; i < process->thread_count; i++) {
        struct thread *thread = process->threads[i];
        if (!wants_cpu(process->cpus, thread))
            continue;
        if (!thread->queue_order)
            thread->queue_order = ++process->cpus->enqueued;
        wanted |= usable_by(process, thread);
    }
    return wanted;
}

static struct thread *first_queued(const struct process *process, uint64_t offered)
{
    struct thread *first = NULL;
    for (size_t i = 0; i < process->thread_count; i++) {
        struct thread *thread = process->threads[i];
        if (thread->queue_order && thread_is_runnable(thread) &&
            offered & usable_by(process, thread) &&
            (!first || thread->queue_order < first->queue_order))
            first = thread;
    }
    return first;
}

/* Prefers the thread's last CPU, whose caches it has filled; or else the one on which the fewest
 * threads last ran. */
static unsigned best_cpu(const struct process *process, const struct thread *thread,
                         uint64_t offered)
{
    if (thread->cpu != NO_CPU && offered & cpu_bit(thread->cpu))
        return thread->cpu;
    unsigned last_users[NO_CPU + 1] = {0}, best = (unsigned)__builtin_ctzll(offered);
    for (size_t i = 0; i < process->thread_count; i++)
        last_users[process->threads[i]->cpu]++;
    for (unsigned cpu = best; cpu < process->cpus->count; cpu++)
        if (offered & cpu_bit(cpu) && last_users[cpu] < last_users[best])
            best = cpu;
    return best;
}

static uint64_t idle_cpus(const struct cpus *cpus)
{
    uint64_t idle = 0;
    for (unsigned cpu = 0; cpu < cpus->count; cpu++)
        idle |= cpus->cpu[cpu].thread ? 0 : cpu_bit(cpu);
    return idle;
}

/* Returns the CPUs that threads are still waiting for. */
static uint64_t fill_idle_cpus(struct process *process)
{
    struct cpus *cpus = process->cpus;
    if (!enqueue_runnable(process))
        return 0;
    uint64_t idle = idle_cpus(cpus);
    for (struct thread *thread; (thread = first_queued(process, idle));) {
        unsigned cpu = best_cpu(process, thread, idle & usable_by(process, thread));
        begin_time_slice(process, cpu, thread);
        idle &= ~cpu_bit(cpu);
        cpus->woken |= cpu_bit(cpu);
        cpus->interrupt_pending |= cpu_bit(cpu);
    }
    return enqueue_runnable(process);
}

/* Interrupts each CPU whose thread must be preempted, move, stop or take a signal. Returns when the
 * next time slice ends on a CPU that some thread is waiting for. */
static uint64_t raise_interrupts(struct process *process, uint64_t wanted)
{
    struct cpus *cpus = process->cpus;
    uint64_t next = FOREVER;
    for (unsigned number = 0; number < cpus->count; number++) {
        const struct cpu *cpu = &cpus->cpu[number];
        if (!cpu->thread)
            continue;
        uint64_t end = wanted & cpu_bit(number) ? cpu->slice_end : FOREVER;
        if (end <= cpus->now || !may_use(process, cpu->thread, number) ||
            !thread_is_runnable(cpu->thread) || signal_has_handler_due(process, cpu->thread))
            cpus->interrupt_pending |= cpu_bit(number);
        else
            next = min_u64(next, end);
    }
    return next;
}

static void update_deadline(struct process *process)
{
    struct cpus *cpus = process->cpus;
    uint64_t slice_end = raise_interrupts(process, fill_idle_cpus(process));
    unsigned busy = cpus->count - (unsigned)__builtin_popcountll(idle_cpus(cpus));
    uint64_t timer = busy ? timer_first_due(process, busy) : timer_first_waking(process);
    uint64_t due = min_u64(min_u64(slice_end, timer), schedule_first_timeout(process));
    due = min_u64(due, first_release(process));
    cpus->deadline = due == FOREVER ? FOREVER : cpus->started + (due - min_u64(due, cpus->origin));
    if (!busy && due == FOREVER)
        termination_deadlock(process);
}

static void set_time(struct cpus *cpus, uint64_t now)
{
    cpus->now = max_u64(cpus->now, cpus->origin + now - min_u64(now, cpus->started));
}

void cpus_enter(struct process *process, unsigned cpu, uint64_t now)
{
    set_time(process->cpus, now);
    process->cpus->current = cpu;
    thread_make_current(process, process->cpus->cpu[cpu].thread);
}

void cpus_tick(struct process *process, uint64_t now)
{
    set_time(process->cpus, now);
    schedule_wake_threads(process);
    if (process_running(process))
        update_deadline(process);
}

/* Returns true once the current CPU is idle, or its thread can go on. */
static bool step(struct process *process)
{
    struct cpus *cpus = process->cpus;
    struct cpu *cpu = &cpus->cpu[cpus->current];
    struct thread *thread = cpu->thread;
    bool preempted =
        cpus->now >= cpu->slice_end && fill_idle_cpus(process) & cpu_bit(cpus->current);
    if (thread_is_runnable(thread) && may_use(process, thread, cpus->current) && !preempted) {
        if (thread->state == THREAD_WOKEN)
            call_retry(process);
        else if (signal_next_handler(process))
            signal_deliver(process);
        else
            return true;
        return false;
    }

    enqueue_runnable(process);
    end_time_slice(process, cpu);
    thread->group->usage.switches += preempted;
    if (thread->state == THREAD_EXITED) {
        thread_remove(process, thread);
        thread_select(process, 0);
    }
    struct thread *next = first_queued(process, cpu_bit(cpus->current));
    if (next) {
        begin_time_slice(process, cpus->current, next);
        thread_make_current(process, next);
    }
    return !next;
}

void cpus_schedule(struct process *process)
{
    process->cpus->interrupt_pending &= ~cpu_bit(process->cpus->current);
    do
        schedule_wake_threads(process);
    while (process_running(process) && !step(process));
    /* A signal that was meant for a thread which has just exited may now wake another. */
    cpus_tick(process, 0);
}

/* Checkpoints */

/* On one core the process's time is icount + time_less_icount, and the wall clock is that + slept.
 */
void cpus_save(struct process *process)
{
    struct cpus *cpus = process->cpus;
    struct kernel *kernel = &process->kernel;
    for (struct cpu *cpu = cpus->cpu; cpu < cpus->cpu + cpus->count; cpu++)
        if (cpu->thread)
            charge_time(cpus, cpu);
    kernel->from_several_cpus = true;
    kernel->time_less_icount = cpus->used - process->icount;
    kernel->slept = cpus->now - cpus->used;
    kernel->slice_start = kernel->time_charged = cpus->used;
}

/* Every thread loses its CPU, and any affinity that names none of the present ones. */
void cpus_resume(struct process *process)
{
    struct cpus *cpus = process->cpus;
    if (!cpus && !process->kernel.from_several_cpus)
        return;
    for (size_t i = 0; i < process->thread_count; i++) {
        struct thread *thread = process->threads[i];
        thread_preempt(thread);
        thread_move(thread, 0);
        if (!cpus_allowed(process, thread))
            thread->excluded_cpus = 0;
    }
    if (!cpus)
        return;
    uint64_t used = timebase_time_used(process), now = used + process->kernel.slept;
    process->group->usage.time += used - process->kernel.time_charged;
    process->thread->time_used = thread_time_used(process, process->thread);
    process->kernel.counts_cycles = false;
    *cpus = (struct cpus){.count = cpus->count, .now = now, .origin = now, .used = used};
    begin_time_slice(process, 0, process->thread);
}

void cpus_exchange_placement(const struct codec *c, struct process *process)
{
    struct cpus *cpus = process->cpus;
    if (c->reading)
        cpus->cpu[0].thread = NULL;
    FOR_EACH_THREAD (thread, process) {
        unsigned cpu = (unsigned)codec_below(c, thread->cpu % NO_CPU, cpus->count);
        bool runs = codec_number(c, has_cpu(cpus, thread), false, true);
        if (!c->reading)
            continue;
        thread_move(thread, cpu);
        if (!runs)
            continue;
        codec_require(c, !cpus->cpu[cpu].thread);
        begin_time_slice(process, cpu, thread);
        cpus->interrupt_pending |= cpu_bit(cpu);
        cpus_enter(process, cpu, 0);
    }
    if (c->reading && idle_cpus(cpus) == cpus_all(process))
        begin_time_slice(process, 0, process->thread);
}
