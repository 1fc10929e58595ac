/* The life of a thread: its start, its exit, and what it registers with the kernel in between. */
#include "os/thread.h"

#include <stdlib.h>
#include <string.h>

#include "os/cpus.h"
#include "os/offload/offload.h"
#include "os/process/descriptors.h"
#include "os/schedule.h"
#include "os/signal/signals.h"
#include "os/syscall/futex.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"
#include "util/alloc.h"

enum {
    ROBUST_HEAD_SIZE = 24,
    RSEQ_SIZE = 32,
    RSEQ_UNREGISTER = 1,
    RSEQ_SEQUENCE_OFFSET = 8,
};

static struct hart reset_hart(const struct process *process, struct thread *thread)
{
    return (struct hart){.reservation = NO_RESERVATION,
                         .vector = {.file = &thread->vector_regfile,
                                    .vlenb = process->isa.vlenb,
                                    .vtype = VTYPE_ILLEGAL}};
}

struct thread *thread_add(struct process *process, struct thread_group *group, int32_t id)
{
    struct thread *thread = xcalloc(1, sizeof *thread);
    thread->hart = reset_hart(process, thread);
    thread->id = id;
    thread->group = group;
    thread->space = space_hold(group->space);
    group->thread_count++;
    return *APPEND(process->threads, process->thread_count) = thread;
}

struct thread *thread_copy(struct process *process, struct thread_group *group, int32_t id)
{
    const struct thread *parent = process->thread;
    struct thread *child = thread_add(process, group, id);
    child->cpu = NO_CPU;
    child->excluded_cpus = parent->excluded_cpus;
    if (group == parent->group) {
        child->placement.on_accelerator = parent->placement.on_accelerator;
        child->placement.team_size = parent->placement.team_size;
    }
    child->blocked_signals = parent->blocked_signals;
    memcpy(child->name, parent->name, sizeof child->name);
    child->hart = parent->hart;
    child->hart.vector.file = &child->vector_regfile;
    child->hart.vector.bytes = 0;
    child->vector_regfile = parent->vector_regfile;
    child->vector_control = parent->vector_control;
    return child;
}

void thread_reset(struct process *process, struct thread *thread, const char *path)
{
    process->vector_bytes += thread->hart.vector.bytes;
    thread->hart = reset_hart(process, thread);
    thread->vector_regfile = (struct vector_regfile){0};
    thread->vector_control = guest_isa_vector_control_after_exec(thread->vector_control);
    thread->signal_stack = (struct guest_stack){0};
    offload_abandon(process->offload, thread);
    thread->clear_tid = thread->robust_list = thread->rseq = 0;
    memset(thread->name, 0, sizeof thread->name);
    snprintf(thread->name, sizeof thread->name, "%s", basename(path));
}

void thread_remove(struct process *process, struct thread *thread)
{
    struct thread_group *group = thread->group;
    size_t i = 0;
    process->vector_bytes += thread->hart.vector.bytes;
    while (process->threads[i] != thread)
        i++;
    memmove(&process->threads[i], &process->threads[i + 1],
            (--process->thread_count - i) * sizeof(struct thread *));
    process->kernel.running -= i < process->kernel.running;
    schedule_charge(process);
    if (process->thread == thread)
        process->thread = NULL;
    memcpy(group->last_name, thread->name, sizeof thread->name);
    space_release(thread->space);
    free(thread);
    if (--group->thread_count == 0)
        group_finish(process, group);
}

struct thread *thread_find_in(const struct process *process, const struct thread_group *group,
                              int64_t id)
{
    struct thread *thread = thread_find(process, id);
    return thread && thread->group == group ? thread : NULL;
}

struct thread *thread_find(const struct process *process, int64_t id)
{
    for (size_t i = 0; i < process->thread_count; i++)
        if (process->threads[i]->id == id)
            return process->threads[i];
    return NULL;
}

void thread_make_current(struct process *process, struct thread *thread)
{
    process->thread = thread;
    process->hart = &thread->hart;
    process->space = thread->space;
    process->memory = thread->space->memory;
    process->group = thread->group;
    descriptors_select(process->files, thread->group);
}

void thread_select(struct process *process, size_t index)
{
    if (process->threads[index]->group != process->group)
        schedule_charge(process);
    process->kernel.running = (uint32_t)index;
    thread_make_current(process, process->threads[index]);
}

uint64_t thread_time_used(const struct process *process, const struct thread *thread)
{
    bool running = thread == process->thread;
    return thread->time_used +
           (running ? timebase_time_used(process) - process->kernel.slice_start : 0);
}

void thread_preempt(struct thread *thread)
{
    const struct memory *memory = thread->space->memory;
    thread->hart.reservation = NO_RESERVATION;

    struct {
        uint32_t version, flags;
        addr_t start, length, abort;
    } sequence;
    addr_t slot = thread->rseq + RSEQ_SEQUENCE_OFFSET, pointer, none = 0;
    if (!thread->rseq || !memory_read(memory, slot, &pointer, sizeof pointer) ||
        !memory_read(memory, pointer, &sequence, sizeof sequence))
        return;
    if (thread->hart.pc - sequence.start < sequence.length)
        thread->hart.pc = sequence.abort & ~(addr_t)1;
    memory_write(memory, slot, &none, sizeof none);
}

void thread_move(struct thread *thread, unsigned cpu)
{
    const uint32_t ids[2] = {cpu, cpu}; /* the first two fields of its rseq area */
    thread->cpu = cpu;
    if (thread->rseq)
        memory_write(thread->space->memory, thread->rseq, ids, sizeof ids);
}

/* Exit */

void thread_exit(struct process *process, struct thread *thread)
{
    if (thread->state == THREAD_EXITED)
        return;
    thread->call.futex = 0;
    thread->state = THREAD_EXITED;
    futex_exit(process, thread);
    offload_abandon(process->offload, thread);
    signal_drop_thread(thread);
}

HANDLER(sys_exit_group)
{
    termination_exit(process, (uint8_t)arg[0]);
    return 0;
}

HANDLER(sys_exit)
{
    struct thread_group *group = process->group;
    if (process->thread->id == group->id)
        group->main_status = (uint8_t)arg[0];
    if (group_live_threads(process, group) == 1)
        termination_exit(process, group->main_status);
    else
        thread_exit(process, process->thread);
    return 0;
}

/* Registration */

HANDLER(sys_gettid)
{
    return process->thread->id;
}

HANDLER(sys_set_tid_address)
{
    process->thread->clear_tid = arg[0];
    return process->thread->id;
}

HANDLER(sys_set_robust_list)
{
    if (arg[1] != ROBUST_HEAD_SIZE)
        return -EINVAL;
    process->thread->robust_list = arg[0];
    return 0;
}

HANDLER(sys_get_robust_list)
{
    int32_t id = (int32_t)arg[0];
    const struct thread *thread = id ? thread_find(process, id) : process->thread;
    if (!thread)
        return -ESRCH;
    uint64_t size = ROBUST_HEAD_SIZE;
    int64_t error = call_put(process, arg[2], &size, sizeof size);
    return error ? error : call_put(process, arg[1], &thread->robust_list, sizeof(addr_t));
}

HANDLER(sys_rseq)
{
    struct thread *thread = process->thread;
    addr_t area = arg[0];
    uint32_t size = (uint32_t)arg[1], flags = (uint32_t)arg[2], signature = (uint32_t)arg[3];
    bool leaving = flags == RSEQ_UNREGISTER;
    if (flags > RSEQ_UNREGISTER || size < RSEQ_SIZE || area % RSEQ_SIZE ||
        (thread->rseq ? area != thread->rseq : leaving))
        return -EINVAL;
    if (thread->rseq && signature != thread->rseq_signature)
        return -EPERM;
    if (thread->rseq && !leaving)
        return -EBUSY;
    int32_t here = (int32_t)cpus_current(process);
    int32_t cpu[2] = {leaving ? 0 : here, leaving ? -1 : here};
    if (call_put(process, area, cpu, sizeof cpu))
        return -EFAULT;
    thread->rseq = leaving ? 0 : area;
    thread->rseq_signature = signature;
    return 0;
}

HANDLER(sys_sched_yield)
{
    if (process->cpus)
        process->cpus->cpu[process->cpus->current].slice_end = process->cpus->now;
    else
        process->kernel.slice_end = process->icount;
    return 0;
}

syscall_table thread_calls = {
    [SYSCALL_exit] = sys_exit,
    [SYSCALL_exit_group] = sys_exit_group,
    [SYSCALL_get_robust_list] = sys_get_robust_list,
    [SYSCALL_gettid] = sys_gettid,
    [SYSCALL_rseq] = sys_rseq,
    [SYSCALL_sched_yield] = sys_sched_yield,
    [SYSCALL_set_robust_list] = sys_set_robust_list,
    [SYSCALL_set_tid_address] = sys_set_tid_address,
};

bool process_has_started_a_c_library(const struct process *process)
{
    return process->thread_count > 0 && process->threads[0]->clear_tid != 0;
}
