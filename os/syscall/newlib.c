/* The calls of newlib's libgloss, which were made for Berkeley's proxy kernel. Most are Linux's,
 * and their structures are those of RV64 in RV32 too. */
#include "os/syscall/conventions.h"

/* The calls that RISC-V Linux never had. */
enum {
    CALL_OPEN = 1024,
    CALL_LINK = 1025,
    CALL_UNLINK = 1026,
    CALL_MKDIR = 1030,
    CALL_ACCESS = 1033,
    CALL_STAT = 1038,
    CALL_LSTAT = 1039,
};

enum {
    NEWLIB_CWD = -2,
    NEWLIB_NO_FOLLOW = 2,
    LINUX_NO_FOLLOW = 0x100,
    ACCESS_MODES = 3,
};

/* newlib has the flags of BSD, but the RISC-V fork of it had Linux's. Linux's O_CREAT tells them
 * apart, as newlib has no use for that bit, and the others seldom come without it. */
static uint64_t open_flags(uint64_t flags)
{
    static const struct {
        uint32_t newlib, linux_flag;
    } same[] = {
        {0x8, LINUX_APPEND},      {0x200, LINUX_CREATE}, {0x400, LINUX_TRUNCATE},
        {0x800, LINUX_EXCLUSIVE}, {0x4000, 0x800}, /* O_NONBLOCK */
        {0x100000, 0x20000},                       /* O_NOFOLLOW */
        {0x200000, 0x10000},                       /* O_DIRECTORY */
    };
    if (flags & LINUX_CREATE)
        return flags;
    uint64_t converted = flags & ACCESS_MODES;
    for (size_t i = 0; i < COUNT_OF(same); i++)
        converted |= flags & same[i].newlib ? same[i].linux_flag : 0;
    return converted;
}

static uint64_t folder(uint64_t descriptor)
{
    return (int32_t)descriptor == NEWLIB_CWD ? LINUX_CWD : descriptor;
}

#define AS_CALL(name, ...) ((struct call){.number = SYSCALL_##name, .arg = {__VA_ARGS__}})

static struct call in_linux_terms(const struct hart *hart, const struct call *call)
{
    const uint64_t *arg = call->arg;
    switch (call->number) {
    case CALL_OPEN:
        return AS_CALL(openat, LINUX_CWD, arg[0], open_flags(arg[1]), arg[2]);
    case CALL_LINK:
        return AS_CALL(linkat, LINUX_CWD, arg[0], LINUX_CWD, arg[1]);
    case CALL_UNLINK:
        return AS_CALL(unlinkat, LINUX_CWD, arg[0]);
    case CALL_MKDIR:
        return AS_CALL(mkdirat, LINUX_CWD, arg[0], arg[1]);
    case CALL_ACCESS:
        return AS_CALL(faccessat, LINUX_CWD, arg[0], arg[1]);
    case CALL_STAT:
        return AS_CALL(newfstatat, LINUX_CWD, arg[0], arg[1]);
    case CALL_LSTAT:
        return AS_CALL(newfstatat, LINUX_CWD, arg[0], arg[1], LINUX_NO_FOLLOW);
    case SYSCALL_openat:
        return AS_CALL(openat, folder(arg[0]), arg[1], open_flags(arg[2]), arg[3]);
    case SYSCALL_faccessat:
        return AS_CALL(faccessat, folder(arg[0]), arg[1], arg[2]);
    case SYSCALL_newfstatat:
        return AS_CALL(newfstatat, folder(arg[0]), arg[1], arg[2],
                       arg[3] & NEWLIB_NO_FOLLOW ? LINUX_NO_FOLLOW : 0);
    case SYSCALL_lseek:
        return AS_CALL(lseek, arg[0], hart_signed(hart, arg[1]), arg[2]);
    case SYSCALL_gettimeofday: /* it may leave anything in the register for the time zone */
        return AS_CALL(gettimeofday, arg[0]);
    default:
        return *call;
    }
}

/* A stripped program shows what it is by its first call that Linux lacks. */
static bool shows_newlib(const struct process *process, uint64_t number)
{
    bool is_own = (number >= CALL_OPEN && number <= CALL_LSTAT) ||
                  (hart_is_rv32(process->hart) && number == SYSCALL_fstat);
    return is_own && process->startup.system == SYSTEM_AUTO &&
           !process_has_started_a_c_library(process);
}

void newlib_rewrite_call(struct process *process, struct call *call)
{
    struct image *image = &process->space->image;
    if (image->system == SYSTEM_LINUX && shows_newlib(process, call->number))
        image->system = SYSTEM_NEWLIB;
    if (image->system == SYSTEM_LINUX)
        return;
    struct call rewritten = in_linux_terms(process->hart, call);
    call->number = rewritten.number;
    memcpy(call->arg, rewritten.arg, sizeof call->arg);
}

/* The numbers agree up to ERANGE. */
int64_t newlib_result(int64_t result)
{
    static const uint8_t number[] = {
        [EDEADLK] = 45,   [ENAMETOOLONG] = 91, [ENOLCK] = 46,    [ENOSYS] = 88,
        [ENOTEMPTY] = 90, [ELOOP] = 92,        [EOVERFLOW] = 139};
    bool differs = result < 0 && result > -(int64_t)COUNT_OF(number) && number[-result];
    return differs ? -number[-result] : result;
}
