/* The system calls of programs that are not for RV64 Linux. Each is rewritten as a call of that. */
#ifndef OS_SYSCALL_CONVENTIONS_H
#define OS_SYSCALL_CONVENTIONS_H

#include "os/syscall/syscall.h"

/* For building such calls: AT_FDCWD, the flags of openat(), and the mode that fopen() gives. */
#define LINUX_CWD ((uint64_t)-100)

enum {
    LINUX_WRITE_ONLY = 1,
    LINUX_READ_WRITE = 2,
    LINUX_CREATE = 0x40,
    LINUX_EXCLUSIVE = 0x80,
    LINUX_TRUNCATE = 0x200,
    LINUX_APPEND = 0x400,
    LINUX_FILE_MODE = 0666,
};

/* newlib.c */

/* Rewrites a call that is about to begin, if it is newlib's. */
void newlib_rewrite_call(struct process *process, struct call *call);
/* A result with newlib's error number in the place of Linux's. picolibc has the same numbers. */
int64_t newlib_result(int64_t result);

/* rv32.c */

/* Rewrites the number and the scalar arguments of a call that is about to begin. */
void rv32_rewrite_call(struct call *call);
/* A handler that converts the call's structures, or refuses it; null if RV64's serves as it is. */
syscall_handler *rv32_handler(const struct process *process, uint64_t number);
/* Whether the call is simulated only in RV64. */
bool rv32_refuses(uint64_t number);

#endif
