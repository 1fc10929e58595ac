#include "os/signal/signals.h"

#include <string.h>

#include "os/signal/sigframe.h"
#include "os/termination.h"

#define HARMLESS_SIGNALS                                                                           \
    (SIGNAL_BIT(SIGCHLD) | SIGNAL_BIT(SIGCONT) | SIGNAL_BIT(SIGURG) | SIGNAL_BIT(SIGWINCH))
#define STOP_SIGNALS                                                                               \
    (SIGNAL_BIT(SIGSTOP) | SIGNAL_BIT(SIGTSTP) | SIGNAL_BIT(SIGTTIN) | SIGNAL_BIT(SIGTTOU))

/* Nobody could continue a process that is alone, so it never stops. As in Linux, only SIGSTOP stops
 * a member of an orphaned process group. */
static bool can_stop(const struct process *process, const struct thread_group *group, int number)
{
    return process->group_count > 1 &&
           (number == SIGSTOP || !process_group_is_orphaned(process, group->process_group));
}

bool signal_is_ignored(const struct process *process, const struct thread_group *group, int number)
{
    addr_t handler = group->action[number].handler;
    if (handler != HANDLER_DEFAULT)
        return handler == HANDLER_IGNORE;
    return HARMLESS_SIGNALS & SIGNAL_BIT(number) ||
           (STOP_SIGNALS & SIGNAL_BIT(number) && !can_stop(process, group, number));
}

static bool has_handler(const struct thread_group *group, int number)
{
    return group->action[number].handler > HANDLER_IGNORE;
}

void signal_reset_handlers(struct thread_group *group)
{
    for (int number = 1; number <= GUEST_SIGNALS; number++)
        group->action[number] = (struct guest_sigaction){
            .handler =
                has_handler(group, number) ? HANDLER_DEFAULT : group->action[number].handler};
}

static bool waits_for(const struct thread *thread, int number)
{
    return thread->call.signals & SIGNAL_BIT(number);
}

static bool accepts(const struct thread *thread, int number)
{
    return waits_for(thread, number) || !(thread->blocked_signals & SIGNAL_BIT(number));
}

/* The thread that would take the signal, or null while all block it. As in Linux, the main thread
 * is tried first. */
static struct thread *recipient(const struct process *process, const struct thread_group *group,
                                int32_t id, int number)
{
    FOR_EACH_THREAD (thread, process)
        if (thread->group == group && (id == ANY_THREAD || id == thread->id) &&
            thread->state != THREAD_EXITED && accepts(thread, number))
            return thread;
    return NULL;
}

bool signal_would_wake(const struct process *process, const struct thread_group *group,
                       int32_t thread, int number)
{
    if (group->is_stopped)
        return number == SIGKILL || number == SIGCONT;
    const struct thread *target = recipient(process, group, thread, number);
    return target && (waits_for(target, number) || !signal_is_ignored(process, group, number));
}

/* The queue */

static struct guest_siginfo dequeue(struct thread_group *group, size_t i)
{
    struct guest_siginfo info = group->pending[i].info;
    memmove(&group->pending[i], &group->pending[i + 1],
            (--group->pending_count - i) * sizeof *group->pending);
    return info;
}

static void drop_set(struct thread_group *group, uint64_t set)
{
    for (size_t i = group->pending_count; i-- > 0;)
        if (set & SIGNAL_BIT(group->pending[i].info.number))
            dequeue(group, i);
}

/* SIGCONT acts as it is sent, even if it is blocked or ignored. It and the stop signals cancel each
 * other. */
static void control_job(struct process *process, struct thread_group *group, int number)
{
    if (process->group_count > 1 && SIGNAL_BIT(number) & (STOP_SIGNALS | SIGNAL_BIT(SIGCONT)))
        drop_set(group, number == SIGCONT ? STOP_SIGNALS : SIGNAL_BIT(SIGCONT));
    if (number == SIGCONT && group->is_stopped)
        group_continue(process, group);
}

int64_t signal_send(struct process *process, struct thread_group *group, int32_t thread,
                    struct guest_siginfo info)
{
    if (info.number == 0 || group->state != GROUP_LIVE)
        return 0;
    if (info.number == SIGKILL) {
        bool is_running = process->thread && process->thread->group == group;
        termination_signal(
            process, is_running ? process->thread : group_first_thread(process, group), &info);
        return 0;
    }
    control_job(process, group, info.number);
    bool realtime = info.number >= FIRST_REALTIME_SIGNAL;
    for (size_t i = 0; !realtime && i < group->pending_count; i++)
        if (group->pending[i].info.number == info.number && group->pending[i].thread == thread)
            return 0;
    uint64_t room = realtime ? group->limit[LIMIT_SIGPENDING].soft : PENDING_MAX;
    if (group->pending_count >= min_u64(room, PENDING_MAX))
        return -EAGAIN;
    group->pending[group->pending_count++] = (struct pending_signal){info, thread};
    return 0;
}

size_t signal_send_to_process_group(struct process *process, int32_t id, struct guest_siginfo info)
{
    size_t members = 0;
    FOR_EACH_GROUP (group, process) {
        if (group->process_group != id)
            continue;
        signal_send(process, group, ANY_THREAD, info);
        members++;
    }
    return members;
}

void signal_raise(struct process *process, int number)
{
    struct guest_siginfo info = {.number = number, .sender = {process->group->id, GUEST_UID}};
    signal_send(process, process->group, process->thread->id, info);
}

void signal_drop(struct thread_group *group, int number)
{
    drop_set(group, SIGNAL_BIT(number));
}

void signal_drop_thread(const struct thread *thread)
{
    for (size_t i = thread->group->pending_count; i-- > 0;)
        if (thread->group->pending[i].thread == thread->id)
            dequeue(thread->group, i);
}

static bool is_visible(const struct process *process, const struct pending_signal *pending)
{
    return pending->thread == ANY_THREAD || pending->thread == process->thread->id;
}

uint64_t signal_pending(const struct process *process)
{
    uint64_t set = 0;
    for (size_t i = 0; i < process->group->pending_count; i++)
        if (is_visible(process, &process->group->pending[i]))
            set |= SIGNAL_BIT(process->group->pending[i].info.number);
    return set;
}

/* The thread's own signals come first, then lower numbers, then older signals. */
static int urgency(const struct pending_signal *pending)
{
    return (pending->thread != ANY_THREAD) * GUEST_SIGNALS - pending->info.number;
}

static const struct pending_signal *more_urgent(const struct pending_signal *best,
                                                const struct pending_signal *other)
{
    return !best || urgency(other) > urgency(best) ? other : best;
}

bool signal_take(struct process *process, uint64_t wanted, struct guest_siginfo *info)
{
    struct thread_group *group = process->group;
    const struct pending_signal *best = NULL;
    for (size_t i = 0; i < group->pending_count; i++)
        if (is_visible(process, &group->pending[i]) &&
            wanted & SIGNAL_BIT(group->pending[i].info.number))
            best = more_urgent(best, &group->pending[i]);
    if (best)
        *info = dequeue(group, (size_t)(best - group->pending));
    return best;
}

/* Delivery */

bool signal_passes_debugger(struct process *process, struct thread *thread,
                            const struct guest_siginfo *info, bool is_fatal)
{
    struct debug_hook *hook = &process->debug_hook;
    if (!hook->passes_signal)
        return true;
    hook->was_called = true;
    return hook->passes_signal(hook->self, thread, info, is_fatal);
}

/* Returns whether the process has stopped, which may have sent its parent a signal. */
static bool act_on_pending(struct process *process, struct thread_group *group)
{
    for (size_t i = 0; i < group->pending_count && group->state == GROUP_LIVE; i++) {
        struct guest_siginfo info = group->pending[i].info;
        struct thread *thread = recipient(process, group, group->pending[i].thread, info.number);
        if (!thread)
            continue;
        if (waits_for(thread, info.number) || has_handler(group, info.number)) {
            if (thread->state == THREAD_BLOCKED)
                thread->state = THREAD_WOKEN;
        } else if (signal_is_ignored(process, group, info.number)) {
            dequeue(group, i--);
        } else if (STOP_SIGNALS & SIGNAL_BIT(info.number)) {
            group_stop(process, group, dequeue(group, i).number);
            return true;
        } else {
            dequeue(group, i--);
            if (signal_passes_debugger(process, thread, &info, true))
                termination_signal(process, thread, &info);
        }
    }
    return false;
}

void signal_act_on_pending(struct process *process)
{
    for (bool again = true; again;) {
        again = false;
        FOR_EACH_GROUP (group, process)
            if (group->pending_count > 0 && !group->is_stopped && process_running(process))
                again |= act_on_pending(process, group);
    }
}

static const struct pending_signal *next_handled(const struct process *process,
                                                 const struct thread *thread)
{
    const struct thread_group *group = thread->group;
    const struct pending_signal *best = NULL;
    for (size_t i = 0; i < group->pending_count; i++) {
        const struct pending_signal *pending = &group->pending[i];
        if (has_handler(group, pending->info.number) &&
            recipient(process, group, pending->thread, pending->info.number) == thread)
            best = more_urgent(best, pending);
    }
    return best;
}

bool signal_has_handler_due(const struct process *process, const struct thread *thread)
{
    return next_handled(process, thread);
}

const struct guest_sigaction *signal_next_handler(const struct process *process)
{
    const struct pending_signal *next = next_handled(process, process->thread);
    return next ? &process->group->action[next->info.number] : NULL;
}

/* False if there is no room for the frame. */
static bool enter_handler(struct process *process, const struct guest_siginfo *info)
{
    struct thread *thread = process->thread;
    struct guest_sigaction *action = &process->group->action[info->number];
    thread_preempt(thread);
    if (!sigframe_push(process, action, info))
        return false;
    thread->restore_signals = false;
    thread->blocked_signals |= action->mask;
    if (!(action->flags & GUEST_SA_NODEFER))
        thread->blocked_signals |= SIGNAL_BIT(info->number);
    if (action->flags & GUEST_SA_RESETHAND)
        action->handler = HANDLER_DEFAULT;
    return true;
}

/* What Linux raises when a frame does not fit. */
static struct guest_siginfo frame_fault(const struct process *process)
{
    return (struct guest_siginfo){
        .number = SIGSEGV, .code = SI_KERNEL, .address = process->hart->reg[REG_SP] - 1};
}

void signal_force(struct process *process, struct guest_siginfo info)
{
    struct thread *thread = process->thread;
    bool is_caught = has_handler(process->group, info.number) && accepts(thread, info.number);
    if (signal_passes_debugger(process, thread, &info, !is_caught) &&
        !(is_caught && enter_handler(process, &info)))
        termination_signal(process, thread, &info);
}

void signal_deliver(struct process *process)
{
    const struct pending_signal *next;
    while (process_running(process) && (next = next_handled(process, process->thread))) {
        struct guest_siginfo info =
            dequeue(process->group, (size_t)(next - process->group->pending));
        if (signal_passes_debugger(process, process->thread, &info, false) &&
            !enter_handler(process, &info))
            signal_force(process, frame_fault(process));
    }
}
