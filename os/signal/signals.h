/* Guest signals: which thread takes each, and when. They are unrelated to the host's. */
#ifndef OS_SIGNAL_SIGNALS_H
#define OS_SIGNAL_SIGNALS_H

#include "os/process.h"

#define SIGNAL_BIT(number) (UINT64_C(1) << ((number)-1))
#define BLOCKABLE_SIGNALS (~(SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP)))

enum {
    HANDLER_DEFAULT = 0,
    HANDLER_IGNORE = 1,
    FIRST_REALTIME_SIGNAL = 32,
    ANY_THREAD = 0,
    SIGINFO_SIZE = 128,
};

#define GUEST_SA_ONSTACK 0x08000000U
#define GUEST_SA_RESTART 0x10000000U
#define GUEST_SA_NODEFER 0x40000000U
#define GUEST_SA_RESETHAND 0x80000000U

/* Whether an instruction raised it, and not a call of kill(). */
static inline bool signal_is_fault(const struct guest_siginfo *info)
{
    return info->code > 0 && (info->number == SIGSEGV || info->number == SIGILL ||
                              info->number == SIGBUS || info->number == SIGTRAP);
}

/* Sends a signal to the process's thread with that id, or to ANY_THREAD. Returns 0 or -EAGAIN.
 * Signal zero does nothing. */
int64_t signal_send(struct process *process, struct thread_group *group, int32_t thread,
                    struct guest_siginfo info);
/* Returns how many members it has. */
size_t signal_send_to_process_group(struct process *process, int32_t id, struct guest_siginfo info);
/* Sends one to the running thread, as a failed write does. */
void signal_raise(struct process *process, int number);
/* For a fault: the running thread enters its handler now, or else the process dies. */
void signal_force(struct process *process, struct guest_siginfo info);
/* Lets any debugger stop at a signal that the thread is about to take. False if it is discarded. */
bool signal_passes_debugger(struct process *process, struct thread *thread,
                            const struct guest_siginfo *info, bool is_fatal);

/* Whether sending it now would wake a thread or end the process. */
bool signal_would_wake(const struct process *process, const struct thread_group *group,
                       int32_t thread, int number);
/* Acts on pending signals that need no handler, and wakes the threads that can take the rest. */
void signal_act_on_pending(struct process *process);
/* The first handler that the running thread is about to enter, or null. */
const struct guest_sigaction *signal_next_handler(const struct process *process);
/* Whether there is one for that thread. */
bool signal_has_handler_due(const struct process *process, const struct thread *thread);
/* Has the running thread enter the handlers of all the signals that it can take. */
void signal_deliver(struct process *process);

/* Removes the running thread's most urgent pending signal among these. False if it has none. */
bool signal_take(struct process *process, uint64_t wanted, struct guest_siginfo *info);
uint64_t signal_pending(const struct process *process);
bool signal_is_ignored(const struct process *process, const struct thread_group *group, int number);
/* Drops pending signals: all with this number, and all for this thread. */
void signal_drop(struct thread_group *group, int number);
void signal_drop_thread(const struct thread *thread);
/* For exec: signals that have handlers get their default actions. */
void signal_reset_handlers(struct thread_group *group);

#endif
