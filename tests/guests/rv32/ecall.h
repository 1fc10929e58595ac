/* System calls with no C library. */
enum {
    OPENAT = 56,
    CLOSE = 57,
    SEEK = 62,
    READ = 63,
    WRITE = 64,
    WRITEV = 66,
    PREAD = 67,
    FSTAT = 80,
    EXIT = 93,
    KILL = 129,
    SIGACTION = 134,
    GETTIMEOFDAY = 169,
    GETPID = 172,
    BRK = 214,
    MMAP = 222,
    MPROTECT = 226,
};

#define CALL(number, ...) call(number, (long[6]){__VA_ARGS__})

static inline long call(long number, const long *arg)
{
    register long a0 __asm__("a0") = arg[0], a1 __asm__("a1") = arg[1], a2 __asm__("a2") = arg[2];
    register long a3 __asm__("a3") = arg[3], a4 __asm__("a4") = arg[4], a5 __asm__("a5") = arg[5];
    register long a7 __asm__("a7") = number;
    __asm__ volatile("ecall"
                     : "+r"(a0)
                     : "r"(a1), "r"(a2), "r"(a3), "r"(a4), "r"(a5), "r"(a7)
                     : "memory");
    return a0;
}
