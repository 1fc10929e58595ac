/* Makes random system calls with wild arguments: wild SEED COUNT.
 *
 * It needs to survive them, so it keeps its own pages, timer and output out of their way; all else
 * is fair. A repeating alarm gets it out of any call that blocks. Now and then it forks a child
 * that makes such calls beside it, and ends with a wild exec. */
#include "check.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>

#define ARENA (1UL << 33)
#define ARENA_SIZE (64 * 4096UL)
#define OUTPUT 900

static uint64_t state;
static const int scratch[2] = {
    901, 902}; /* a pipe, through which it reads memory that may be unmapped */

static uint64_t below(uint64_t bound)
{
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return (state >> 8) % bound;
}

static uint64_t wild(void)
{
    static const uint64_t edges[] = {
        -1UL,
        -100UL,
        -4096UL,
        1UL << 31,
        (1UL << 31) - 1,
        1UL << 32,
        1UL << 38,
        1UL << 63,
        (1UL << 63) - 1,
        (1UL << 38) - 1,
        0x555555554000,
        0x7ffffffde000,
        1000,
        4096,
        1001,
        17,
        0x4111,
        999999999,
        0x22,
        0x32,
        0x80000,
    };
    static const char *const names[] = {"a", "b", "d", "d/e", ".", "", "d/../a"};
    switch (below(10)) {
    case 0:
        return 0;
    case 1:
        return edges[below(sizeof edges / sizeof *edges)];
    case 2:
        return ARENA + below(64) * 4096;
    case 3:
        return ARENA + below(ARENA_SIZE / 8) * 8;
    case 4:
        return ARENA + ARENA_SIZE - below(64);
    case 5:
        return below(2) ? (uintptr_t)names[below(7)] : below(20) * 4096;
    case 6:
        return below(2) ? state | 1UL << 45 : below(300);
    default:
        return below(10);
    }
}

static int touches_self(uint64_t start, uint64_t length)
{
    return start < ARENA ||
           (start < 1UL << 38 && length <= 1UL << 38 && start + length > 1UL << 37);
}

static int is_fatal(uint64_t signal)
{
    return (int)signal == SIGKILL || (int)signal == SIGSTOP;
}

static int is_suicidal(long number, const uint64_t *arg)
{
    uint64_t signal;
    switch (number) {
    case SYS_exit:
    case SYS_exit_group:
    case SYS_rt_sigreturn:
    case SYS_setitimer:
    case SYS_close_range:
    case SYS_brk:
    case SYS_rseq:
    case SYS_rt_sigprocmask:
    case SYS_rt_sigsuspend:
    case SYS_rt_sigaction:
        return 1;
    case SYS_clone:
        return is_fatal(arg[0] & 0xff);
    case SYS_clone3: /* the fifth word is the signal that the child's exit sends */
        return arg[0] >= ARENA && arg[0] < ARENA + ARENA_SIZE - 40 &&
               (write(scratch[1], (void *)(arg[0] + 32), 8) != 8 ||
                read(scratch[0], &signal, 8) != 8 || is_fatal(signal));
    case SYS_madvise: /* it acts even on a range that runs out of the address space */
        return touches_self(arg[0], arg[1]) || touches_self(arg[0], arg[1] >> 38 ? 1UL << 38 : 0);
    case SYS_munmap:
    case SYS_mprotect:
        return touches_self(arg[0], arg[1]);
    case SYS_mmap:
        return arg[3] & MAP_FIXED && touches_self(arg[0], arg[1]);
    case SYS_shmat: /* like MAP_FIXED; a segment has at most 256 MiB in the test */
        return arg[2] & SHM_REMAP && touches_self(arg[1], 1UL << 28);
    case SYS_mremap:
        return touches_self(arg[0], arg[1]) || touches_self(arg[4], arg[2]);
    case SYS_kill:
    case SYS_tkill:
    case SYS_pidfd_send_signal:
    case SYS_rt_sigqueueinfo:
        return is_fatal(arg[1]);
    case SYS_tgkill:
    case SYS_rt_tgsigqueueinfo:
        return is_fatal(arg[2]);
    case SYS_timer_settime: /* its signal could be SIGKILL, or come faster than a handler runs */
        return arg[2] >= ARENA && arg[2] < ARENA + ARENA_SIZE;
    case SYS_ppoll: /* a mask could hold off the alarm */
        return arg[3] && arg[4] == 8;
    case SYS_epoll_pwait:
    case 441:
        return arg[4] && arg[5] == 8;
    case SYS_pselect6:
        return arg[5] != 0;
    default:
        return 0;
    }
}

static void refill_arena(void)
{
    uint64_t *words = mmap((void *)ARENA, ARENA_SIZE, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    for (size_t i = 0; words != MAP_FAILED && i < ARENA_SIZE / 8; i++)
        words[i] = wild();
}

static void ignore(int number)
{
}

/* A wild clone may leave its child with no stack, so that exits at once. */
static long call(long number, const uint64_t *arg)
{
    register long a0 __asm__("a0") = arg[0], a1 __asm__("a1") = arg[1], a2 __asm__("a2") = arg[2];
    register long a3 __asm__("a3") = arg[3], a4 __asm__("a4") = arg[4], a5 __asm__("a5") = arg[5];
    register long a7 __asm__("a7") = number;
    __asm__ volatile(
        "ecall\n beqz %[clones], 1f\n bnez a0, 1f\n li a7, %[exit]\n ecall\n 1:"
        : "+r"(a0)
        : "r"(a1), "r"(a2), "r"(a3), "r"(a4), "r"(a5),
          "r"(a7), [clones] "r"(number == SYS_clone || number == SYS_clone3), [exit] "i"(SYS_exit)
        : "memory");
    return a0;
}

static int call_wildly(void)
{
    uint64_t arg[6];
    long number = below(50) ? (long)below(295) : (long)(below(2) ? 424 + below(40) : wild());
    for (int j = 0; j < 6; j++)
        arg[j] = wild();
    return !is_suicidal(number, arg) && (unsigned long)call(number, arg) < -4095UL;
}

static void start_alarm(void)
{
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 10000}, {0, 10000}}, NULL);
}

static void live_as_child(void)
{
    state = ~state;
    close(scratch[0]); /* its parent's */
    close(scratch[1]);
    start_alarm();
    for (int i = 0; i < 500; i++)
        call_wildly();
    for (int i = 0; i < 20; i++)
        syscall(SYS_execve, "/proc/self/exe", wild(), wild());
    _exit(0);
}

int main(int argc, char **argv)
{
    int ends[2];
    if (argc != 3 || atol(argv[2]) == 0 || pipe(ends) != 0)
        return 0;
    for (int i = 0; i < 2; i++) {
        dup2(ends[i], scratch[i]);
        close(ends[i]);
    }
    state = strtoull(argv[1], NULL, 0) * 0x9e3779b97f4a7c15 + 1;
    long count = atol(argv[2]), succeeded = 0;
    dup2(1, OUTPUT);
    close(1);
    close(2);
    for (int number = 1; number <= 64; number++) {
        const uintptr_t action[3] = {(uintptr_t)ignore};
        syscall(SYS_rt_sigaction, number, action, NULL, 8);
    }
    start_alarm();

    for (long i = 0; i < count; i++) {
        if (i % 5000 == 0)
            refill_arena();
        if (i % 2500 == 0 && fork() == 0)
            live_as_child();
        succeeded += call_wildly();
    }
    char line[40];
    int length = snprintf(line, sizeof line, "survived %ld\n", succeeded);
    return write(OUTPUT, line, length) != length;
}
