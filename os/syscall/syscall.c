#include "os/syscall/syscall.h"

#include <inttypes.h>
#include <string.h>

#include "os/clock.h"
#include "os/replay/inputs.h"
#include "os/signal/signals.h"
#include "os/syscall/conventions.h"
#include "os/syscall/host-limits.h"

#define SCRATCH_ADDRESS                                                                            \
    ((addr_t)0x3000010000) /* between the mappings and the stack; see loader.h */

enum {
    ECALL_LENGTH = 4,
    WORD_BITS = 64,
};

const char *syscall_name(uint64_t number)
{
    static const char *const name[SYSCALL_LIMIT] = {
#define SYSCALL(number, name) [number] = #name,
#include "os/syscall/syscall.def"
#undef SYSCALL
    };
    return number < SYSCALL_LIMIT ? name[number] : NULL;
}

/* A program asks for these to confine itself, and does the same work on a kernel that lacks them.
 */
static bool only_confines(int64_t number)
{
    return number == SYSCALL_landlock_create_ruleset || number == SYSCALL_landlock_add_rule ||
           number == SYSCALL_landlock_restrict_self || number == SYSCALL_seccomp ||
           number == SYSCALL_mseal;
}

HANDLER(unknown_call)
{
    /* A program that tries every number must leave room for the report of its end. */
    struct warnings *warnings = process_warnings(process);
    if (warnings && warnings->warnings.count >= WARNINGS_MAX / 4)
        return -ENOSYS;
    int64_t number = (int64_t)process->thread->call.number;
    const char *name = syscall_name((uint64_t)number);
    if (only_confines(number))
        note(warnings,
             "system call %s (%" PRId64
             ") is not supported; the program gets ENOSYS, and runs unconfined",
             name, number);
    else if (number == SYSCALL_io_uring_setup) /* many a real kernel has it turned off */
        note(warnings,
             "io_uring is not supported; the program gets ENOSYS, after which libraries use epoll");
    else if (name)
        warn(warnings, "system call %s (%" PRId64 ") is not supported; the program gets ENOSYS",
             name, number);
    else
        warn(warnings, "system call %" PRId64 " is unknown; the program gets ENOSYS", number);
    return -ENOSYS;
}

void call_wake(struct process *process, const struct thread_group *group, enum wait_reason reason)
{
    FOR_EACH_THREAD (thread, process)
        if (thread->state == THREAD_BLOCKED && thread->call.reason == reason &&
            (!group || thread->group == group))
            thread->state = THREAD_WOKEN;
}

HANDLER(file_call)
{
    struct thread *thread = process->thread;
    struct file_call *call = &thread->file_call;
    if (!thread->call.retried)
        *call = (struct file_call){0};
    call->number = thread->call.number; /* even on a retry, as checkpoints keep only this copy */
    memcpy(call->arg, arg, sizeof call->arg);
    call->now = clock_now(process);
    files_call(process->files, call);
    if (call->wakes)
        call_wake(process, NULL, WAIT_FILE);
    if (call->broken_pipe)
        signal_raise(process, SIGPIPE);
    if (!call->blocks)
        return call->result;

    if (call->masks)
        call_use_signal_mask(thread, call->mask);
    thread->call.wake_at = clock_after(min_u64(call->until, call->recheck), 0);
    thread->call.signals = call->signals;
    thread->call.interrupted = call->result;
    bool restarts = call->restarts && call->result == -EINTR;
    return call_block(process, WAIT_FILE, restarts ? CALL_RESTARTS : CALL_FAILS);
}

static syscall_handler *internal_handler(uint64_t number)
{
    static syscall_handler *const *const tables[] = {
        clock_calls,  futex_calls, mapping_calls,  signal_calls, thread_calls,
        system_calls, timer_calls, identity_calls, limit_calls,  clone_calls,
        exec_calls,   pidfd_calls, session_calls,  wait_calls,   refused_calls,
    };
    for (size_t i = 0; number < SYSCALL_LIMIT && i < COUNT_OF(tables); i++)
        if (tables[i][number])
            return tables[i][number];
    return NULL;
}

void calls_choose(struct process *process)
{
    _Static_assert(SYSCALL_LIMIT <= CALL_SET_WORDS * WORD_BITS, "every call has a bit");
    struct kernel *kernel = &process->kernel;
    kernel->revision = input_value(process->files, KERNEL_REVISION);
    if (kernel->revision > KERNEL_REVISION)
        fatal("the recording '%s' was made by a later sim-sample; replay it with that release",
              process->launch.argv[0]);
    for (uint64_t word = 0; word < CALL_SET_WORDS; word++) {
        uint64_t on_files = 0, internal = 0;
        for (uint64_t bit = 0; bit < WORD_BITS; bit++) {
            on_files |= (uint64_t)files_handles(word * WORD_BITS + bit) << bit;
            internal |= (uint64_t)(internal_handler(word * WORD_BITS + bit) != NULL) << bit;
        }
        kernel->known_calls[word] = input_value(process->files, on_files | internal);
        kernel->file_calls[word] = input_value(process->files, on_files);
    }
}

static bool is_among(const uint64_t *calls, uint64_t number)
{
    return calls[number / WORD_BITS] >> number % WORD_BITS & 1;
}

static syscall_handler *find_handler(const struct kernel *kernel, uint64_t number)
{
    if (!syscall_name(number) || !is_among(kernel->known_calls, number))
        return unknown_call;
    syscall_handler *handler =
        is_among(kernel->file_calls, number) ? file_call : internal_handler(number);
    return handler ? handler : unknown_call;
}

static void finish(struct thread *thread, int64_t result)
{
    bool is_newlib = thread->space->image.system != SYSTEM_LINUX;
    hart_set(&thread->hart, REG_A0, (uint64_t)(is_newlib ? newlib_result(result) : result));
    thread->call = (struct call){0};
}

static void interrupt(struct thread *thread, const struct guest_sigaction *action)
{
    const struct call *call = &thread->call;
    bool restarts = call->interruption == CALL_ALWAYS_RESTARTS ||
                    (call->interruption == CALL_RESTARTS && action->flags & GUEST_SA_RESTART);
    if (restarts)
        thread->hart.pc -= ECALL_LENGTH;
    thread->state = THREAD_READY;
    finish(thread, restarts ? (int64_t)call->arg[0] : call->interrupted);
}

int64_t call_forward(struct process *process, const uint64_t *arg)
{
    return find_handler(&process->kernel, process->thread->call.number)(process, arg);
}

int64_t call_perform(struct process *process, uint64_t number, const uint64_t *arg)
{
    struct thread *thread = process->thread;
    struct call outer = thread->call;
    thread->call = (struct call){.number = number, .interrupted = -EINTR, .wake_at = FOREVER};
    errno = 0;
    int64_t result = call_forward(process, arg);
    host_limits_check_call(process, result);
    thread->call = outer;
    if (thread->state != THREAD_BLOCKED)
        return result;
    thread->state = THREAD_READY;
    return -EAGAIN;
}

/* If a limit refuses the memory, the call that wanted it fails with EFAULT. */
addr_t call_scratch(struct process *process)
{
    if (memory_is_free(process->memory, SCRATCH_ADDRESS, CALL_SCRATCH_SIZE))
        memory_map(process->memory, SCRATCH_ADDRESS, CALL_SCRATCH_SIZE, PAGE_READ | PAGE_WRITE);
    return SCRATCH_ADDRESS;
}

static void attempt(struct process *process)
{
    struct thread *thread = process->thread;
    thread->state = THREAD_READY;
    errno = 0;
    syscall_handler *converter =
        hart_is_rv32(&thread->hart) ? rv32_handler(process, thread->call.number) : NULL;
    int64_t result = (converter ? converter : call_forward)(process, thread->call.arg);
    host_limits_check_call(process, result);
    if (thread->state == THREAD_BLOCKED) {
        const struct guest_sigaction *action = signal_next_handler(process);
        if (action)
            interrupt(thread, action);
        return;
    }
    if (thread->restore_signals)
        thread->blocked_signals = thread->saved_signals;
    thread->restore_signals = false;
    finish(thread, result);
}

void call_begin(struct process *process)
{
    struct thread *thread = process->thread;
    thread->call = (struct call){
        .number = thread->hart.reg[REG_A7], .interrupted = -EINTR, .wake_at = FOREVER};
    for (size_t i = 0; i < COUNT_OF(thread->call.arg); i++)
        thread->call.arg[i] = hart_unsigned(&thread->hart, thread->hart.reg[REG_A0 + i]);
    if (hart_is_rv32(&thread->hart))
        rv32_rewrite_call(&thread->call);
    newlib_rewrite_call(process, &thread->call);
    attempt(process);
}

void call_retry(struct process *process)
{
    process->thread->call.retried = true;
    attempt(process);
}

int64_t call_block(struct process *process, enum wait_reason reason, enum interruption interruption)
{
    process->thread->state = THREAD_BLOCKED;
    process->thread->call.reason = reason;
    process->thread->call.interruption = interruption;
    return 0;
}

bool call_expired(const struct process *process)
{
    return clock_now(process) >= process->thread->call.wake_at;
}

void call_use_signal_mask(struct thread *thread, uint64_t mask)
{
    if (!thread->restore_signals)
        thread->saved_signals = thread->blocked_signals;
    thread->restore_signals = true;
    thread->blocked_signals = mask & BLOCKABLE_SIGNALS;
}
