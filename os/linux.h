/* The constants and structure layouts of RISC-V Linux that several parts of os/ share.
 *
 * Error and signal numbers are Linux's generic ones, which the host shares, so its names serve. */
#ifndef OS_LINUX_H
#define OS_LINUX_H

#include <errno.h>
#include <signal.h>

#include "util/base.h"

_Static_assert(EAGAIN == 11 && ENOSYS == 38 && ETIMEDOUT == 110, "generic error numbers");
_Static_assert(SIGBUS == 7 && SIGUSR1 == 10 && SIGCHLD == 17, "generic signal numbers");
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && sizeof(void *) == 8,
               "guest memory is used in place");

enum {
    ERRNO_MAX = 4095,
    GUEST_PID = 1000,
    GUEST_PARENT_PID = 999,
    GUEST_UID = 1000,
    GUEST_GID = 1000,
    GUEST_SIGNALS = 64,
    GUEST_OPEN_MAX = 1024, /* the initial, and the largest, limit on descriptors */
};

struct guest_timespec {
    int64_t seconds, nanoseconds;
};

struct guest_timeval {
    int64_t seconds, microseconds;
};

enum guest_resource {
    LIMIT_DATA = 2,
    LIMIT_STACK = 3,
    LIMIT_CORE = 4,
    LIMIT_NPROC = 6,
    LIMIT_NOFILE = 7,
    LIMIT_AS = 9,
    LIMIT_SIGPENDING = 11,
    LIMIT_COUNT = 16,
};

#define GUEST_UNLIMITED UINT64_MAX

struct guest_rlimit {
    uint64_t soft, hard;
};

struct guest_sigaction {
    addr_t handler;
    uint64_t flags, mask;
};

struct guest_stack {
    addr_t base;
    int32_t flags, padding;
    uint64_t size;
};

/* The part of the 128-byte siginfo_t that Linux keeps; the rest reads as zeros. */
struct guest_siginfo {
    int32_t number, error, code, padding;
    union {
        addr_t address;
        struct {
            int32_t pid, uid;
        } sender;
        struct {
            int32_t id, overrun;
        } timer;
    };
    uint64_t value, rest[2];
};

#endif
