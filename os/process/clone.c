/* clone() and clone3(), which make a thread or a process. fork(), vfork() and posix_spawn() are the
 * C library's names for some of their flags. */
#include <sched.h>
#include <string.h>

#include "os/process/descriptors.h"
#include "os/process/pidfd.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"

#define GUEST_CLONE_PIDFD 0x1000U
#define GUEST_CLONE_CLEAR_SIGHAND (UINT64_C(1) << 32)
#define NAMESPACES                                                                                 \
    (CLONE_NEWNS | CLONE_NEWCGROUP | CLONE_NEWUTS | CLONE_NEWIPC | CLONE_NEWUSER | CLONE_NEWPID |  \
     CLONE_NEWNET)

enum {
    CLONE_ARGS_SIZE = 64 /* in its first version */
};

struct clone_args {
    uint64_t flags;
    addr_t pidfd, child_tid, parent_tid;
    uint64_t exit_signal;
    addr_t stack;
    uint64_t stack_size;
    addr_t tls;
};

static bool is_in_use(const struct process *process, int32_t id)
{
    FOR_EACH_GROUP (group, process)
        if (group->id == id || group->process_group == id || group->session == id)
            return true;
    return thread_find(process, id);
}

static int32_t unused_id(struct process *process)
{
    int32_t *id = &process->kernel.last_thread_id;
    do
        *id = *id == LAST_THREAD_ID ? GUEST_PID + 1 : *id + 1;
    while (is_in_use(process, *id));
    return *id;
}

static struct thread *start_thread(struct process *process, struct thread_group *group, int32_t id,
                                   const struct clone_args *args)
{
    struct thread *child = thread_copy(process, group, id);
    child->hart.reg[REG_A0] = 0;
    if (args->stack)
        child->hart.reg[REG_SP] = args->stack + args->stack_size;
    if (args->flags & CLONE_SETTLS)
        child->hart.reg[REG_TP] = args->tls;
    if (args->flags & CLONE_CHILD_CLEARTID)
        child->clear_tid = args->child_tid;
    if (args->flags & CLONE_CHILD_SETTID)
        memory_write(child->space->memory, args->child_tid, &id, sizeof id);
    if (args->flags & CLONE_PARENT_SETTID)
        call_put(process, args->parent_tid, &id, sizeof id);
    return child;
}

/* Processes */

static size_t count_zombies(const struct process *process)
{
    size_t count = 0;
    FOR_EACH_GROUP (group, process)
        count += group->state == GROUP_ZOMBIE;
    return count;
}

/* Takes over a reference to the space. Timers and pending signals are not inherited. */
static struct thread_group *copy_group(struct process *process, struct address_space *space,
                                       const struct clone_args *args)
{
    struct thread_group *parent = process->group, *child = group_add(process, unused_id(process));
    bool is_sibling = args->flags & CLONE_PARENT;
    child->parent = is_sibling ? parent->parent : parent;
    child->exit_signal = is_sibling ? parent->exit_signal : (int32_t)args->exit_signal;
    child->process_group = parent->process_group;
    child->session = parent->session;
    child->space = space;
    descriptors_inherit(child, parent, args->flags & CLONE_FILES, args->flags & CLONE_FS);

    memcpy(child->limit, parent->limit, sizeof child->limit);
    memcpy(child->action, parent->action, sizeof child->action);
    if (args->flags & GUEST_CLONE_CLEAR_SIGHAND)
        signal_reset_handlers(child);
    memcpy(child->control, parent->control, sizeof child->control);
    child->control[CONTROL_DEATH_SIGNAL] = child->control[CONTROL_SUBREAPER] = 0;
    child->niceness = parent->niceness;
    child->personality = parent->personality;

    /* Its random numbers do not depend on which other processes have asked for some. */
    child->lineage = mix64(parent->lineage + ++parent->forks * GOLDEN_RATIO);
    child->entropy = random_stream(process->startup.seed ^ child->lineage, "guest entropy");
    accounting_begin(process, child);
    return child;
}

/* The parent takes no signal meanwhile, as a handler would run on the stack that the child uses.
 * The child's id waits in `interrupted`. */
static int64_t wait_in_vfork(struct process *process, int32_t id)
{
    const struct thread_group *child = group_find(process, id);
    if (!child || child->vfork_parent != process->thread->id)
        return id;
    process->thread->call.interrupted = id;
    call_use_signal_mask(process->thread, UINT64_MAX);
    return call_block(process, WAIT_CHILD, CALL_FAILS);
}

static int64_t check_process(struct process *process, const struct clone_args *args)
{
    size_t zombies = count_zombies(process);
    if (args->flags & NAMESPACES)
        return -EPERM;
    if (args->flags & CLONE_SIGHAND) {
        warn(process_warnings(process),
             "the program asked for a process that shares its signal "
             "handlers (CLONE_SIGHAND), and got EINVAL; that is not supported");
        return -EINVAL;
    }
    if (args->flags & GUEST_CLONE_PIDFD) {
        if (memory_span(process->memory, args->pidfd, sizeof(int32_t), PAGE_WRITE) !=
            sizeof(int32_t))
            return -EFAULT;
        if (file_table_full(&(struct request){.files = process->files, .process = process}))
            return -EMFILE;
    }
    if (process->thread_count + zombies >= process->group->limit[LIMIT_NPROC].soft)
        return -EAGAIN;
    if (process->group_count - zombies < PROCESSES_MAX && process->group_count < THREAD_GROUPS_MAX)
        return 0;
    warn(process_warnings(process),
         "fork failed with EAGAIN: the guest can have %d processes at once, or %d with its zombies",
         PROCESSES_MAX, THREAD_GROUPS_MAX);
    return -EAGAIN;
}

static int64_t start_process(struct process *process, const struct clone_args *args)
{
    int64_t error = check_process(process, args);
    if (error)
        return error;
    bool shares_memory = args->flags & CLONE_VM;
    struct address_space *space =
        shares_memory ? space_hold(process->space) : space_fork(process->space);
    if (!space)
        return -EAGAIN;

    struct thread_group *group = copy_group(process, space, args);
    const struct thread *parent = process->thread;
    struct thread *child = start_thread(process, group, group->id, args);
    if (!shares_memory || args->flags & CLONE_VFORK)
        child->signal_stack = parent->signal_stack;
    child->rseq = shares_memory ? 0 : parent->rseq;
    child->rseq_signature = parent->rseq_signature;
    if (args->flags & GUEST_CLONE_PIDFD) {
        int32_t fd = (int32_t)pidfd_create(process, group, 0);
        call_put(process, args->pidfd, &fd, sizeof fd);
    }
    group->vfork_parent = args->flags & CLONE_VFORK ? parent->id : 0;
    return wait_in_vfork(process, group->id);
}

static int64_t clone_with(struct process *process, const struct clone_args *args)
{
    uint64_t flags = args->flags;
    if ((flags & CLONE_THREAD && !(flags & CLONE_SIGHAND)) ||
        (flags & CLONE_SIGHAND && !(flags & CLONE_VM)))
        return -EINVAL;
    if (!(flags & CLONE_THREAD) && !process_may_fork(process))
        return call_refuse_processes(process);
    if (process->thread_count >= min_u64(THREADS_MAX, process->group->limit[LIMIT_NPROC].soft))
        return -EAGAIN;
    return flags & CLONE_THREAD
               ? start_thread(process, process->group, unused_id(process), args)->id
               : start_process(process, args);
}

HANDLER(sys_clone)
{
    struct clone_args args = {.flags = (uint32_t)arg[0] & ~(uint32_t)CSIGNAL,
                              .exit_signal =
                                  (arg[0] & CSIGNAL) <= GUEST_SIGNALS ? arg[0] & CSIGNAL : 0,
                              .stack = arg[1],
                              .parent_tid = arg[2],
                              .pidfd = arg[2],
                              .tls = arg[3],
                              .child_tid = arg[4]};
    if (process->thread->call.retried)
        return wait_in_vfork(process, (int32_t)process->thread->call.interrupted);
    if (args.flags & GUEST_CLONE_PIDFD && args.flags & CLONE_PARENT_SETTID &&
        !(args.flags & CLONE_THREAD))
        return -EINVAL;
    return clone_with(process, &args);
}

HANDLER(sys_clone3)
{
    struct clone_args args;
    if (process->thread->call.retried)
        return wait_in_vfork(process, (int32_t)process->thread->call.interrupted);
    if (arg[1] < CLONE_ARGS_SIZE || arg[1] > GUEST_PAGE_SIZE)
        return arg[1] < CLONE_ARGS_SIZE ? -EINVAL : -E2BIG;
    if (!memory_read(process->memory, arg[0], &args, sizeof args))
        return -EFAULT;
    if (!args.stack != !args.stack_size || args.exit_signal > GUEST_SIGNALS ||
        (args.flags & CLONE_THREAD && args.exit_signal))
        return -EINVAL;
    return clone_with(process, &args);
}

syscall_table clone_calls = {
    [SYSCALL_clone] = sys_clone,
    [SYSCALL_clone3] = sys_clone3,
};
