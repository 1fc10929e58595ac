/* The system calls about signals. */
#include "os/clock.h"
#include "os/process/pidfd.h"
#include "os/signal/sigframe.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"

enum {
    MASK_BLOCK,
    MASK_UNBLOCK,
    MASK_SET,
};

static int64_t read_set(struct process *process, addr_t address, uint64_t size, uint64_t *set)
{
    if (size != sizeof *set)
        return -EINVAL;
    if (!memory_read(process->memory, address, set, sizeof *set))
        return -EFAULT;
    *set &= BLOCKABLE_SIGNALS;
    return 0;
}

HANDLER(sys_rt_sigaction)
{
    int number = (int)arg[0];
    if (arg[3] != sizeof(uint64_t) || number < 1 || number > GUEST_SIGNALS)
        return -EINVAL;
    struct guest_sigaction old = process->group->action[number], action;
    if (arg[1]) {
        if (!memory_read(process->memory, arg[1], &action, sizeof action))
            return -EFAULT;
        if (!(SIGNAL_BIT(number) & BLOCKABLE_SIGNALS))
            return -EINVAL;
        action.mask &= BLOCKABLE_SIGNALS;
        process->group->action[number] = action;
        if (signal_is_ignored(process, process->group, number))
            signal_drop(process->group, number);
    }
    return call_put_optional(process, arg[2], &old, sizeof old);
}

HANDLER(sys_rt_sigprocmask)
{
    uint64_t *mask = &process->thread->blocked_signals, old = *mask, set;
    if (arg[3] != sizeof set)
        return -EINVAL;
    if (arg[1]) {
        int64_t error = read_set(process, arg[1], arg[3], &set);
        uint32_t how = (uint32_t)arg[0];
        if (error || how > MASK_SET)
            return error ? error : -EINVAL;
        *mask = how == MASK_BLOCK ? old | set : how == MASK_UNBLOCK ? old & ~set : set;
    }
    return call_put_optional(process, arg[2], &old, sizeof old);
}

HANDLER(sys_rt_sigpending)
{
    uint64_t set = signal_pending(process) & process->thread->blocked_signals;
    return arg[1] > sizeof set ? -EINVAL : call_put(process, arg[0], &set, arg[1]);
}

HANDLER(sys_rt_sigsuspend)
{
    if (!process->thread->call.retried) {
        uint64_t mask;
        int64_t error = read_set(process, arg[0], arg[1], &mask);
        if (error)
            return error;
        call_use_signal_mask(process->thread, mask);
    }
    return call_block(process, WAIT_SIGNAL, CALL_FAILS);
}

HANDLER(sys_rt_sigtimedwait)
{
    struct call *call = &process->thread->call;
    if (!call->retried) {
        uint64_t timeout;
        int64_t error = read_set(process, arg[0], arg[3], &call->signals);
        if (!error)
            error = clock_read_timespec(process, arg[2], &timeout);
        if (error)
            return error;
        call->wake_at = clock_after(clock_now(process), timeout);
    }
    union {
        uint8_t bytes[SIGINFO_SIZE];
        struct guest_siginfo info;
    } taken = {{0}};
    if (signal_take(process, call->signals, &taken.info))
        return call_put_optional(process, arg[1], &taken, sizeof taken) ? -EFAULT
                                                                        : taken.info.number;
    return call_expired(process) ? -EAGAIN : call_block(process, WAIT_SIGNAL, CALL_FAILS);
}

HANDLER(sys_rt_sigreturn)
{
    if (sigframe_pop(process))
        return (int64_t)process->hart->reg[REG_A0];
    signal_raise(process, SIGSEGV);
    return 0;
}

HANDLER(sys_sigaltstack)
{
    struct guest_stack old = sigframe_stack(process->thread), stack;
    if (arg[0]) {
        if (!memory_read(process->memory, arg[0], &stack, sizeof stack))
            return -EFAULT;
        int64_t error = sigframe_set_stack(process->thread, stack);
        if (error)
            return error;
    }
    return call_put_optional(process, arg[1], &old, sizeof old);
}

/* Sending. The host's processes do not exist here, so a signal never leaves the guest. */

static struct guest_siginfo from_caller(const struct process *process, int code)
{
    return (struct guest_siginfo){.code = code, .sender = {process->group->id, GUEST_UID}};
}

/* Signal zero only asks whether the target exists. */
static int64_t send(struct process *process, struct thread_group *group, int32_t thread,
                    uint64_t number, struct guest_siginfo info)
{
    if (!group)
        return -ESRCH;
    if ((uint32_t)number > GUEST_SIGNALS)
        return -EINVAL;
    info.number = (int32_t)number;
    return signal_send(process, group, thread, info);
}

static int64_t send_to_thread(struct process *process, int32_t group, int32_t id, uint64_t number,
                              struct guest_siginfo info)
{
    if (group <= 0 || id <= 0)
        return -EINVAL;
    const struct thread *thread = thread_find(process, id);
    return send(process, thread && thread->group->id == group ? thread->group : NULL, id, number,
                info);
}

/* Zero is the caller's process group, -1 is every other process, and the rest name a process group.
 */
static int64_t send_to_many(struct process *process, int32_t id, uint64_t number)
{
    int64_t result = -ESRCH, wanted = id == 0 ? process->group->process_group : -(int64_t)id;
    FOR_EACH_GROUP (group, process) {
        if (id == -1 ? group == process->group : group->process_group != wanted)
            continue;
        int64_t error = send(process, group, ANY_THREAD, number, from_caller(process, SI_USER));
        result = result == 0 ? 0 : error;
    }
    return result;
}

HANDLER(sys_kill)
{
    if ((int32_t)arg[0] <= 0)
        return send_to_many(process, (int32_t)arg[0], arg[1]);
    return send(process, group_named(process, arg[0]), ANY_THREAD, arg[1],
                from_caller(process, SI_USER));
}

HANDLER(sys_tkill)
{
    const struct thread_group *group = group_named(process, arg[0]);
    return send_to_thread(process, group ? group->id : GUEST_PID, (int32_t)arg[0], arg[1],
                          from_caller(process, SI_TKILL));
}

HANDLER(sys_tgkill)
{
    return send_to_thread(process, (int32_t)arg[0], (int32_t)arg[1], arg[2],
                          from_caller(process, SI_TKILL));
}

/* A signal for another process may not claim to come from the kernel or from kill(). */
static int64_t read_info(struct process *process, const struct thread_group *target, addr_t address,
                         struct guest_siginfo *info)
{
    if (!memory_read(process->memory, address, info, sizeof *info))
        return -EFAULT;
    return target && target != process->group && (info->code >= 0 || info->code == SI_TKILL)
               ? -EPERM
               : 0;
}

HANDLER(sys_rt_sigqueueinfo)
{
    struct guest_siginfo info;
    struct thread_group *group = (int32_t)arg[0] ? group_named(process, arg[0]) : NULL;
    return read_info(process, group, arg[2], &info)
               ?: send(process, group, ANY_THREAD, arg[1], info);
}

HANDLER(sys_rt_tgsigqueueinfo)
{
    struct guest_siginfo info;
    return read_info(process, group_named(process, arg[0]), arg[3], &info)
               ?: send_to_thread(process, (int32_t)arg[0], (int32_t)arg[1], arg[2], info);
}

HANDLER(sys_pidfd_send_signal)
{
    struct pidfd_target target = pidfd_target(process, (int32_t)arg[0]);
    struct guest_siginfo info = from_caller(process, SI_USER);
    if ((uint32_t)arg[3] || !target.is_pidfd)
        return (uint32_t)arg[3] ? -EINVAL : -EBADF;
    int64_t error = arg[2] ? read_info(process, target.group, arg[2], &info) : 0;
    return error ?: send(process, target.group, ANY_THREAD, arg[1], info);
}

/* Linux makes this call for the program, after a stop; here there is never one to restart. */
HANDLER(sys_restart_syscall)
{
    return -EINTR;
}

syscall_table signal_calls = {
    [SYSCALL_kill] = sys_kill,
    [SYSCALL_pidfd_send_signal] = sys_pidfd_send_signal,
    [SYSCALL_restart_syscall] = sys_restart_syscall,
    [SYSCALL_rt_sigaction] = sys_rt_sigaction,
    [SYSCALL_rt_sigpending] = sys_rt_sigpending,
    [SYSCALL_rt_sigprocmask] = sys_rt_sigprocmask,
    [SYSCALL_rt_sigqueueinfo] = sys_rt_sigqueueinfo,
    [SYSCALL_rt_sigreturn] = sys_rt_sigreturn,
    [SYSCALL_rt_sigsuspend] = sys_rt_sigsuspend,
    [SYSCALL_rt_sigtimedwait] = sys_rt_sigtimedwait,
    [SYSCALL_rt_tgsigqueueinfo] = sys_rt_tgsigqueueinfo,
    [SYSCALL_sigaltstack] = sys_sigaltstack,
    [SYSCALL_tgkill] = sys_tgkill,
    [SYSCALL_tkill] = sys_tkill,
};
