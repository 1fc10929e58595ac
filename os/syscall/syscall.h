/* How system calls are written. Those about files are behind os/fs/files.h instead.
 *
 * A handler acts for process->thread, and returns the result or minus an error number. One that
 * cannot finish yet returns call_block(). It is then run again, with the same arguments and with
 * `retried` set, whenever it may have become able to, until it returns something else. */
#ifndef OS_SYSCALL_SYSCALL_H
#define OS_SYSCALL_SYSCALL_H

#include "os/process.h"

typedef int64_t syscall_handler(struct process *process, const uint64_t *arg);

/* Names are the kernel's: SYSCALL_openat, SYSCALL_newfstatat. */
enum syscall_number {
#define SYSCALL(number, name) SYSCALL_##name = (number),
#include "os/syscall/syscall.def"
#undef SYSCALL
    SYSCALL_LIMIT
};

/* Each module's handlers, by number. */
typedef syscall_handler *const syscall_table[SYSCALL_LIMIT];
extern syscall_table clock_calls, futex_calls, identity_calls, limit_calls, mapping_calls,
    clone_calls, exec_calls, pidfd_calls, session_calls, wait_calls, refused_calls, signal_calls,
    system_calls, thread_calls, timer_calls;

/* Starts a handler that need not use both of its parameters. */
#define HANDLER(name)                                                                              \
    static int64_t name(struct process *process __attribute__((unused)),                           \
                        const uint64_t *arg __attribute__((unused)))

/* Null for a number that Linux does not have. */
const char *syscall_name(uint64_t number);

/* Chooses which calls exist, so that one that is added later stays unknown to an old recording. */
void calls_choose(struct process *process);

/* Makes the call in the running thread's registers; its PC is already past the ecall. */
void call_begin(struct process *process);
/* Tries the running thread's blocked call again. */
void call_retry(struct process *process);

/* For a handler that only converts arguments: runs RV64 Linux's handler of the same call. */
int64_t call_forward(struct process *process, const uint64_t *arg);
/* Makes a call of RV64 Linux, with six arguments, on behalf of a program that has asked for
 * something in another way. No register changes. One that would have to wait gives -EAGAIN. */
int64_t call_perform(struct process *process, uint64_t number, const uint64_t *arg);

enum {
    CALL_SCRATCH_SIZE = 16 << 10
};

/* Guest memory for the buffers of those two, which lies beyond the reach of RV32. */
addr_t call_scratch(struct process *process);

/* Blocks until the thread is woken, or until its call's `wake_at`. A handler that sets that must
 * give its own result once call_expired(). */
int64_t call_block(struct process *process, enum wait_reason reason,
                   enum interruption interruption);
bool call_expired(const struct process *process);
/* Wakes the threads of a process, or with null of all, that are blocked for this reason. */
void call_wake(struct process *process, const struct thread_group *group, enum wait_reason reason);
/* The result of fork and exec where process_may_fork() is false. */
int64_t call_refuse_processes(struct process *process);

/* Replaces the signal mask until the call ends, or a handler that interrupts it returns. */
void call_use_signal_mask(struct thread *thread, uint64_t mask);

/* Copies a result out, and returns 0 or -EFAULT. */
static inline int64_t call_put(struct process *process, addr_t to, const void *from, size_t size)
{
    return memory_write(process->memory, to, from, size) ? 0 : -EFAULT;
}

/* The same, for a result that the guest declines with a null address. */
static inline int64_t call_put_optional(struct process *process, addr_t to, const void *from,
                                        size_t size)
{
    return to ? call_put(process, to, from, size) : 0;
}

#endif
