#include "os/schedule.h"

#include "os/clock.h"
#include "os/cpus.h"
#include "os/signal/signals.h"
#include "os/signal/timer.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"

/* The next runnable thread in round-robin order after the running one, or null. */
static struct thread *const *next_runnable(const struct process *process)
{
    for (size_t step = 1; step < process->thread_count; step++) {
        size_t i = (process->kernel.running + step) % process->thread_count;
        if (thread_is_runnable(process->threads[i]))
            return &process->threads[i];
    }
    return NULL;
}

uint64_t schedule_first_timeout(const struct process *process)
{
    uint64_t first = FOREVER;
    for (size_t i = 0; i < process->thread_count; i++)
        if (process->threads[i]->state == THREAD_BLOCKED)
            first = min_u64(first, process->threads[i]->call.wake_at);
    return first;
}

static void wake_timed_out(struct process *process)
{
    uint64_t now = clock_now(process);
    for (size_t i = 0; i < process->thread_count; i++) {
        struct thread *thread = process->threads[i];
        if (thread->state == THREAD_BLOCKED && thread->call.wake_at <= now)
            thread->state = THREAD_WOKEN;
    }
}

/* Uniform in (quantum / 2, 3 * quantum / 2], so that time slices cannot fall into step with a loop
 * of the program. */
uint64_t schedule_draw_time_slice(struct process *process)
{
    struct kernel *kernel = &process->kernel;
    return kernel->quantum / 2 + 1 + random_below(&kernel->time_slices, kernel->quantum);
}

static void start_time_slice(struct process *process, size_t index)
{
    struct kernel *kernel = &process->kernel;
    thread_select(process, index);
    kernel->slice_start = timebase_time_used(process);
    kernel->slice_end = process->icount + schedule_draw_time_slice(process);
}

void schedule_charge(struct process *process)
{
    if (process->cpus)
        return;
    accounting_update(process);
    uint64_t now = timebase_time_used(process);
    if (process->group)
        process->group->usage.time += now - process->kernel.time_charged;
    process->kernel.time_charged = now;
}

static void switch_to(struct process *process, size_t index)
{
    timebase_update(process);
    process->thread->time_used = thread_time_used(process, process->thread);
    thread_preempt(process->thread);
    process->group->usage.switches++;
    start_time_slice(process, index);
}

/* Removes a thread that has exited. Another remains, as the last to exit ends the run. */
static void reap_running_thread(struct process *process)
{
    size_t i = process->kernel.running;
    thread_remove(process, process->thread);
    start_time_slice(process, i % process->thread_count);
}

/* Every thread is blocked or stopped, so time skips to whatever wakes one. */
static void idle(struct process *process)
{
    uint64_t wake_at = min_u64(schedule_first_timeout(process), timer_first_waking(process));
    if (wake_at == FOREVER)
        termination_deadlock(process);
    else
        process->kernel.slept += wake_at - min_u64(wake_at, clock_now(process));
}

/* Returns true when the running thread can go on. */
static bool step(struct process *process)
{
    struct thread *thread = process->thread;
    bool yields = !thread_is_runnable(thread) || process->icount >= process->kernel.slice_end;
    struct thread *const *next = yields ? next_runnable(process) : NULL;
    if (thread->state == THREAD_EXITED)
        reap_running_thread(process);
    else if (thread->state == THREAD_READY && !thread->group->is_stopped &&
             signal_next_handler(process))
        signal_deliver(process);
    else if (next)
        switch_to(process, (size_t)(next - process->threads));
    else if (!thread_is_runnable(thread))
        idle(process);
    else if (thread->state == THREAD_WOKEN)
        call_retry(process);
    else
        return true;
    return false;
}

/* Returns whether there was any. */
static bool remove_exited(struct process *process)
{
    size_t before = process->thread_count;
    for (size_t i = before; i-- > 0;) {
        struct thread *thread = process->threads[i];
        if (thread->state == THREAD_EXITED && !cpus_is_running(process, thread))
            thread_remove(process, thread);
    }
    if (!process->thread)
        thread_select(process, 0);
    return process->thread_count < before;
}

/* The end of one process can send signals that end others. */
void schedule_wake_threads(struct process *process)
{
    timer_fire(process);
    wake_timed_out(process);
    do
        signal_act_on_pending(process);
    while (process_running(process) && remove_exited(process));
}

/* The icount at which a timer or a time-out may next be due. */
static uint64_t time_deadline(const struct process *process)
{
    uint64_t left = timer_time_left(process), timeout = schedule_first_timeout(process);
    if (timeout != FOREVER)
        left = min_u64(left, timeout - min_u64(timeout, clock_now(process)));
    return timebase_deadline(process, left);
}

void schedule(struct process *process)
{
    if (process_running(process) && process->icount >= time_deadline(process))
        timebase_update(process);
    while (process_running(process)) {
        schedule_wake_threads(process);
        if (process_running(process) && step(process))
            return;
    }
}

uint64_t schedule_deadline(const struct process *process)
{
    uint64_t deadline = time_deadline(process);
    return next_runnable(process) ? min_u64(deadline, process->kernel.slice_end) : deadline;
}
