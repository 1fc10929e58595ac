#include "os/signal/signals.h"

#include <string.h>

#include "os/signal/sigframe.h"
#include "os/termination.h"

/* No other process could continue a stopped guest, so the signals that stop one do nothing. */
#define HARMLESS_SIGNALS                                                                           \
    (SIGNAL_BIT(SIGCHLD) | SIGNAL_BIT(SIGCONT) | SIGNAL_BIT(SIGURG) | SIGNAL_BIT(SIGWINCH) |       \
     SIGNAL_BIT(SIGSTOP) | SIGNAL_BIT(SIGTSTP) | SIGNAL_BIT(SIGTTIN) | SIGNAL_BIT(SIGTTOU))

bool signal_is_ignored(const struct process *process, int number)
{
    addr_t handler = process->kernel.action[number].handler;
    return handler == HANDLER_IGNORE ||
           (handler == HANDLER_DEFAULT && HARMLESS_SIGNALS & SIGNAL_BIT(number));
}

static bool has_handler(const struct process *process, int number)
{
    return process->kernel.action[number].handler > HANDLER_IGNORE;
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
static struct thread *recipient(const struct process *process, int32_t id, int number)
{
    for (size_t i = 0; i < process->thread_count; i++) {
        struct thread *thread = process->threads[i];
        if ((id == ANY_THREAD || id == thread->id) && thread->state != THREAD_EXITED &&
            accepts(thread, number))
            return thread;
    }
    return NULL;
}

bool signal_would_wake(const struct process *process, int32_t thread, int number)
{
    const struct thread *target = recipient(process, thread, number);
    return target && (waits_for(target, number) || !signal_is_ignored(process, number));
}

/* The queue */

static struct guest_siginfo dequeue(struct kernel *kernel, size_t i)
{
    struct guest_siginfo info = kernel->pending[i].info;
    memmove(&kernel->pending[i], &kernel->pending[i + 1],
            (--kernel->pending_count - i) * sizeof *kernel->pending);
    return info;
}

int64_t signal_send(struct process *process, int32_t thread, struct guest_siginfo info)
{
    struct kernel *kernel = &process->kernel;
    if (info.number == SIGKILL) {
        termination_signal(process, process->thread, &info);
        return 0;
    }
    bool realtime = info.number >= FIRST_REALTIME_SIGNAL;
    for (size_t i = 0; !realtime && i < kernel->pending_count; i++)
        if (kernel->pending[i].info.number == info.number && kernel->pending[i].thread == thread)
            return 0;
    uint64_t room = realtime ? kernel->limit[LIMIT_SIGPENDING].soft : PENDING_MAX;
    if (kernel->pending_count >= min_u64(room, PENDING_MAX))
        return -EAGAIN;
    kernel->pending[kernel->pending_count++] = (struct pending_signal){info, thread};
    return 0;
}

void signal_raise(struct process *process, int number)
{
    struct guest_siginfo info = {.number = number, .sender = {GUEST_PID, GUEST_UID}};
    signal_send(process, process->thread->id, info);
}

void signal_drop(struct process *process, int number)
{
    for (size_t i = process->kernel.pending_count; i-- > 0;)
        if (process->kernel.pending[i].info.number == number)
            dequeue(&process->kernel, i);
}

void signal_drop_thread(struct process *process, int32_t thread)
{
    for (size_t i = process->kernel.pending_count; i-- > 0;)
        if (process->kernel.pending[i].thread == thread)
            dequeue(&process->kernel, i);
}

static bool is_visible(const struct process *process, const struct pending_signal *pending)
{
    return pending->thread == ANY_THREAD || pending->thread == process->thread->id;
}

uint64_t signal_pending(const struct process *process)
{
    uint64_t set = 0;
    for (size_t i = 0; i < process->kernel.pending_count; i++)
        if (is_visible(process, &process->kernel.pending[i]))
            set |= SIGNAL_BIT(process->kernel.pending[i].info.number);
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
    struct kernel *kernel = &process->kernel;
    const struct pending_signal *best = NULL;
    for (size_t i = 0; i < kernel->pending_count; i++)
        if (is_visible(process, &kernel->pending[i]) &&
            wanted & SIGNAL_BIT(kernel->pending[i].info.number))
            best = more_urgent(best, &kernel->pending[i]);
    if (best)
        *info = dequeue(kernel, (size_t)(best - kernel->pending));
    return best;
}

/* Delivery */

void signal_act_on_pending(struct process *process)
{
    struct kernel *kernel = &process->kernel;
    for (size_t i = 0; i < kernel->pending_count && process_running(process); i++) {
        int number = kernel->pending[i].info.number;
        struct thread *thread = recipient(process, kernel->pending[i].thread, number);
        if (!thread)
            continue;
        if (waits_for(thread, number) || has_handler(process, number)) {
            if (thread->state == THREAD_BLOCKED)
                thread->state = THREAD_WOKEN;
        } else if (signal_is_ignored(process, number)) {
            dequeue(kernel, i--);
        } else {
            termination_signal(process, thread, &kernel->pending[i].info);
        }
    }
}

static const struct pending_signal *next_handled(const struct process *process,
                                                 const struct thread *thread)
{
    const struct pending_signal *best = NULL;
    for (size_t i = 0; i < process->kernel.pending_count; i++) {
        const struct pending_signal *pending = &process->kernel.pending[i];
        if (has_handler(process, pending->info.number) &&
            recipient(process, pending->thread, pending->info.number) == thread)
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
    return next ? &process->kernel.action[next->info.number] : NULL;
}

/* False if there is no room for the frame. */
static bool enter_handler(struct process *process, const struct guest_siginfo *info)
{
    struct thread *thread = process->thread;
    struct guest_sigaction *action = &process->kernel.action[info->number];
    thread_preempt(process, thread);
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

static bool catches(struct process *process, const struct guest_siginfo *info)
{
    return has_handler(process, info->number) && accepts(process->thread, info->number) &&
           enter_handler(process, info);
}

/* What Linux raises when a frame does not fit. */
static struct guest_siginfo frame_fault(const struct process *process)
{
    return (struct guest_siginfo){
        .number = SIGSEGV, .code = SI_KERNEL, .address = process->hart->reg[REG_SP] - 1};
}

void signal_force(struct process *process, struct guest_siginfo info)
{
    if (!catches(process, &info))
        termination_signal(process, process->thread, &info);
}

void signal_deliver(struct process *process)
{
    const struct pending_signal *next;
    while (process_running(process) && (next = next_handled(process, process->thread))) {
        struct guest_siginfo info =
            dequeue(&process->kernel, (size_t)(next - process->kernel.pending));
        if (!enter_handler(process, &info))
            signal_force(process, frame_fault(process));
    }
}
