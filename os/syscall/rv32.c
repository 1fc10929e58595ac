/* The system calls of RV32 Linux. Its times have 64 bits, so a call differs from RV64's only if it
 * has a long or a pointer in a structure, or a 64-bit value in two registers. */
#include "options/needs.h"
#include "os/syscall/conventions.h"

enum {
    VECTORS_MAX = 1024, /* of readv() and writev() */
    MAPPING_IS_FIXED = 0x10 | 0x100000,
    ACTION_WANTS_INFORMATION = 4, /* SA_SIGINFO */
};

/* Those that need no conversion, once rv32_rewrite_call() has seen them. */
static const char same_calls[] =
    "getcwd eventfd2 dup dup3 fcntl ioctl flock mknodat mkdirat unlinkat symlinkat linkat truncate "
    "ftruncate faccessat faccessat2 chdir fchdir fchmod fchmodat fchownat fchown openat close "
    "close_range pipe2 getdents64 lseek read write pread64 pwrite64 ppoll readlinkat newfstatat "
    "fstat statx sync fsync fdatasync utimensat renameat2 memfd_create umask exit exit_group clone "
    "clone3 set_tid_address futex clock_gettime clock_getres clock_nanosleep nanosleep "
    "gettimeofday sched_yield kill tkill tgkill rt_sigsuspend rt_sigprocmask rt_sigpending "
    "rt_sigreturn uname getcpu getpid getppid getuid geteuid getgid getegid gettid prlimit64 brk "
    "munmap mremap mprotect msync madvise getrandom membarrier riscv_flush_icache";

static uint64_t joined(const uint64_t *halves)
{
    return halves[1] << 32 | halves[0];
}

void rv32_rewrite_call(struct call *call)
{
    static const struct {
        uint16_t number, same;
    } with_64_bit_time[] = {{403, SYSCALL_clock_gettime},   {406, SYSCALL_clock_getres},
                            {407, SYSCALL_clock_nanosleep}, {412, SYSCALL_utimensat},
                            {414, SYSCALL_ppoll},           {422, SYSCALL_futex}};
    for (size_t i = 0; i < COUNT_OF(with_64_bit_time); i++)
        if (call->number == with_64_bit_time[i].number)
            call->number = with_64_bit_time[i].same;
    if (call->number == SYSCALL_pread64 || call->number == SYSCALL_pwrite64)
        call->arg[3] = joined(&call->arg[3]);
    if (call->number == SYSCALL_truncate || call->number == SYSCALL_ftruncate)
        call->arg[1] = joined(&call->arg[1]);
}

/* Its offset is in pages. */
HANDLER(mmap2)
{
    bool fits = arg[0] + arg[1] <= RV32_MEMORY_SIZE;
    if (!fits && arg[3] & MAPPING_IS_FIXED)
        return -ENOMEM;
    return call_forward(process, (const uint64_t[6]){fits ? arg[0] : 0, arg[1], arg[2], arg[3],
                                                     arg[4], arg[5] * GUEST_PAGE_SIZE});
}

HANDLER(llseek)
{
    int64_t position =
        call_forward(process, (const uint64_t[6]){arg[0], arg[1] << 32 | arg[2], arg[4]});
    return position < 0 ? position : call_put(process, arg[3], &position, sizeof position);
}

/* Copies an array of words as one of doublewords. */
static bool widen(struct process *process, addr_t from, addr_t to, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t value = 0;
        if (!memory_read(process->memory, from + i * sizeof(uint32_t), &value, sizeof(uint32_t)))
            return false;
        call_put(process, to + i * sizeof value, &value, sizeof value);
    }
    return true;
}

HANDLER(transfer_vectors)
{
    _Static_assert(VECTORS_MAX * 2 * sizeof(uint64_t) <= CALL_SCRATCH_SIZE, "they must fit");
    addr_t scratch = call_scratch(process);
    if (arg[2] > VECTORS_MAX)
        return -EINVAL;
    if (!widen(process, arg[1], scratch, 2 * arg[2]))
        return -EFAULT;
    return call_forward(process, (const uint64_t[6]){arg[0], scratch, arg[2]});
}

HANDLER(sigaction32)
{
    struct {
        uint32_t handler, flags;
        uint64_t mask;
    } narrow = {0};
    addr_t scratch = call_scratch(process);
    if (arg[1] && !memory_read(process->memory, arg[1], &narrow, sizeof narrow))
        return -EFAULT;
    if (narrow.flags & ACTION_WANTS_INFORMATION && narrow.handler > 1)
        warn(process_warnings(process),
             "a signal handler of an RV32 program gets its siginfo_t and "
             "its ucontext_t as RV64 lays them out; build it for RV64");
    struct guest_sigaction wide = {narrow.handler, narrow.flags, narrow.mask};
    call_put(process, scratch, &wide, sizeof wide);
    int64_t error =
        call_forward(process, (const uint64_t[6]){arg[0], arg[1] ? scratch : 0, scratch, arg[3]});
    if (error)
        return error;
    memory_read(process->memory, scratch, &wide, sizeof wide);
    narrow.handler = (uint32_t)wide.handler;
    narrow.flags = (uint32_t)wide.flags;
    narrow.mask = wide.mask;
    return call_put_optional(process, arg[2], &narrow, sizeof narrow);
}

/* The C libraries try these as they start, and do without them. */
HANDLER(quietly_absent)
{
    return -ENOSYS;
}

HANDLER(refused)
{
    warn(process_warnings(process),
         "system call %s is not supported in RV32; the program gets ENOSYS; build it for RV64",
         syscall_name(process->thread->call.number));
    return -ENOSYS;
}

static syscall_handler *handler_of(uint64_t number)
{
    switch (number) {
    case SYSCALL_mmap:
        return mmap2;
    case SYSCALL_lseek:
        return llseek;
    case SYSCALL_readv:
    case SYSCALL_writev:
        return transfer_vectors;
    case SYSCALL_rt_sigaction:
        return sigaction32;
    case SYSCALL_set_robust_list:
    case SYSCALL_rseq:
    case SYSCALL_riscv_hwprobe:
        return quietly_absent;
    default:
        return !syscall_name(number) || list_has(same_calls, syscall_name(number)) ? NULL : refused;
    }
}

syscall_handler *rv32_handler(const struct process *process, uint64_t number)
{
    if (number == SYSCALL_lseek && process->space->image.system != SYSTEM_LINUX)
        return NULL;
    return handler_of(number);
}

bool rv32_refuses(uint64_t number)
{
    return handler_of(number) == refused;
}
