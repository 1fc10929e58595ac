/* The life of a thread: clone, exit, and what it registers with the kernel in between. */
#include "os/thread.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "os/cpus.h"
#include "os/signal/signals.h"
#include "os/syscall/futex.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"
#include "util/alloc.h"

#define THREAD_FLAGS (CLONE_VM | CLONE_SIGHAND | CLONE_THREAD)

enum {
    ROBUST_HEAD_SIZE = 24,
    CLONE_ARGS_SIZE = 64, /* in its first version */
    RSEQ_SIZE = 32,
    RSEQ_UNREGISTER = 1,
    RSEQ_SEQUENCE_OFFSET = 8,
};

struct thread *thread_add(struct process *process)
{
    return *APPEND(process->threads, process->thread_count) = xcalloc(1, sizeof(struct thread));
}

void thread_remove(struct process *process, struct thread *thread)
{
    size_t i = 0;
    while (process->threads[i] != thread)
        i++;
    memmove(&process->threads[i], &process->threads[i + 1],
            (--process->thread_count - i) * sizeof(struct thread *));
    free(thread);
}

struct thread *thread_find(const struct process *process, int64_t id)
{
    for (size_t i = 0; i < process->thread_count; i++)
        if (process->threads[i]->id == id)
            return process->threads[i];
    return NULL;
}

void thread_select(struct process *process, size_t index)
{
    process->kernel.running = (uint32_t)index;
    process->thread = process->threads[index];
    process->hart = &process->thread->hart;
}

uint64_t thread_time_used(const struct process *process, const struct thread *thread)
{
    bool running = thread == process->thread;
    return thread->time_used +
           (running ? timebase_time_used(process) - process->kernel.slice_start : 0);
}

void thread_preempt(struct process *process, struct thread *thread)
{
    thread->hart.reservation = NO_RESERVATION;

    struct {
        uint32_t version, flags;
        addr_t start, length, abort;
    } sequence;
    addr_t slot = thread->rseq + RSEQ_SEQUENCE_OFFSET, pointer, none = 0;
    if (!thread->rseq || !memory_read(process->memory, slot, &pointer, sizeof pointer) ||
        !memory_read(process->memory, pointer, &sequence, sizeof sequence))
        return;
    if (thread->hart.pc - sequence.start < sequence.length)
        thread->hart.pc = sequence.abort & ~(addr_t)1;
    memory_write(process->memory, slot, &none, sizeof none);
}

void thread_move(struct process *process, struct thread *thread, unsigned cpu)
{
    const uint32_t ids[2] = {cpu, cpu}; /* the first two fields of its rseq area */
    thread->cpu = cpu;
    if (thread->rseq)
        memory_write(process->memory, thread->rseq, ids, sizeof ids);
}

/* Creation */

struct clone_args {
    uint64_t flags;
    addr_t pidfd, child_tid, parent_tid;
    uint64_t exit_signal;
    addr_t stack;
    uint64_t stack_size;
    addr_t tls;
};

static int32_t unused_id(struct process *process)
{
    int32_t *id = &process->kernel.last_thread_id;
    do
        *id = *id == LAST_THREAD_ID ? GUEST_PID + 1 : *id + 1;
    while (thread_find(process, *id));
    return *id;
}

static int64_t clone_thread(struct process *process, const struct clone_args *args)
{
    uint64_t flags = args->flags;
    if ((flags & CLONE_THREAD && !(flags & CLONE_SIGHAND)) ||
        (flags & CLONE_SIGHAND && !(flags & CLONE_VM)))
        return -EINVAL;
    if ((flags & THREAD_FLAGS) != THREAD_FLAGS) {
        warn(process_warnings(process),
             "the program tried to start another process (fork, system or popen), and got ENOSYS; "
             "only threads are simulated");
        return -ENOSYS;
    }
    if (process->thread_count >= min_u64(THREADS_MAX, process->kernel.limit[LIMIT_NPROC].soft))
        return -EAGAIN;

    int32_t id = unused_id(process);
    const struct thread *parent = process->thread;
    struct thread *child = thread_add(process);
    child->id = id;
    child->cpu = NO_CPU;
    child->excluded_cpus = parent->excluded_cpus;
    child->blocked_signals = parent->blocked_signals;
    memcpy(child->name, parent->name, sizeof child->name);
    child->hart = parent->hart;
    child->hart.reg[REG_A0] = 0;
    if (args->stack)
        child->hart.reg[REG_SP] = args->stack + args->stack_size;
    if (flags & CLONE_SETTLS)
        child->hart.reg[REG_TP] = args->tls;
    if (flags & CLONE_CHILD_CLEARTID)
        child->clear_tid = args->child_tid;
    if (flags & CLONE_CHILD_SETTID)
        call_put(process, args->child_tid, &id, sizeof id);
    if (flags & CLONE_PARENT_SETTID)
        call_put(process, args->parent_tid, &id, sizeof id);
    return id;
}

HANDLER(sys_clone)
{
    struct clone_args args = {
        .flags = arg[0], .stack = arg[1], .parent_tid = arg[2], .tls = arg[3], .child_tid = arg[4]};
    return clone_thread(process, &args);
}

HANDLER(sys_clone3)
{
    struct clone_args args;
    if (arg[1] < CLONE_ARGS_SIZE || arg[1] > GUEST_PAGE_SIZE)
        return arg[1] < CLONE_ARGS_SIZE ? -EINVAL : -E2BIG;
    if (!memory_read(process->memory, arg[0], &args, sizeof args))
        return -EFAULT;
    if (!args.stack != !args.stack_size || (args.flags & CLONE_THREAD && args.exit_signal))
        return -EINVAL;
    return clone_thread(process, &args);
}

/* Exit */

HANDLER(sys_exit_group)
{
    termination_exit(process, (uint8_t)arg[0]);
    return 0;
}

HANDLER(sys_exit)
{
    struct thread *thread = process->thread;
    if (thread->id == GUEST_PID)
        process->kernel.main_status = (uint8_t)arg[0];
    if (process->thread_count == 1) {
        termination_exit(process, process->kernel.main_status);
        return 0;
    }
    futex_exit(process, thread);
    signal_drop_thread(process, thread->id);
    thread->state = THREAD_EXITED;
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
    [SYSCALL_clone] = sys_clone,
    [SYSCALL_clone3] = sys_clone3,
    [SYSCALL_exit] = sys_exit,
    [SYSCALL_exit_group] = sys_exit_group,
    [SYSCALL_get_robust_list] = sys_get_robust_list,
    [SYSCALL_gettid] = sys_gettid,
    [SYSCALL_rseq] = sys_rseq,
    [SYSCALL_sched_yield] = sys_sched_yield,
    [SYSCALL_set_robust_list] = sys_set_robust_list,
    [SYSCALL_set_tid_address] = sys_set_tid_address,
};
