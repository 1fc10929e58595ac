/* The system calls of RV32 Linux, or with -DNEWLIB those that libgloss makes. It has no C library,
 * and exits with the line of the first check that fails. */
#include "ecall.h"

#define CHECK(condition) ((condition) ? 0 : CALL(EXIT, __LINE__))

static char text[16];

#ifdef NEWLIB

enum {
    OPEN = 1024,
    UNLINK = 1026,
    MKDIR = 1030,
    ACCESS = 1033,
    STAT = 1038
};

/* libgloss's struct kernel_stat, which is the same in RV32 and RV64. */
static struct {
    long long device, inode;
    int mode, links, user, group;
    long long special, padding, size, rest[9];
} status;

static void check_calls(void)
{
    long fd = CALL(OPEN, (long)"notes", 0x601, 0644); /* newlib's flags for fopen's "w" */
    CHECK(fd == 3 && CALL(WRITE, fd, (long)"abcdef", 6) == 6 && CALL(CLOSE, fd) == 0);
    fd = CALL(OPENAT, -2, (long)"notes", 0x209, 0644); /* and for "a" */
    CHECK(CALL(WRITE, fd, (long)"gh", 2) == 2);
    CHECK(CALL(FSTAT, fd, (long)&status) == 0 && status.size == 8 && status.mode >> 12 == 8);
    fd = CALL(OPEN, (long)"notes", 0);
    CHECK(CALL(SEEK, fd, -3, 2) == 5 && CALL(READ, fd, (long)text, 16) == 3 && text[0] == 'f');
    CALL(OPEN, (long)"notes", 0x241, 0644); /* "w" as the RISC-V fork of newlib had it */
    CHECK(CALL(STAT, (long)"notes", (long)&status) == 0 && status.size == 0);
    CHECK(CALL(UNLINK, (long)"notes") == 0 && CALL(ACCESS, (long)"notes", 0) == -2);
    CHECK(CALL(MKDIR, (long)"folder", 0755) == 0);
    CHECK(CALL(600) == -88); /* newlib's ENOSYS */

    long long time[2];
    CHECK(CALL(GETTIMEOFDAY, (long)time, 1) == 0 && time[0] == 1735689600);
}

#else

enum {
    CLOCK_GETTIME = 403,
    NO_SUCH_FILE = -2
};

static volatile int caught;

static void handler(int number)
{
    caught = number;
}

static void check_calls(void)
{
    CHECK(CALL(OPENAT, -100, (long)"absent") == NO_SUCH_FILE);
    long fd = CALL(OPENAT, -100, (long)"notes", 0x242, 0644);
    long vectors[] = {(long)"abc", 3, (long)"defg", 4};
    long long position;
    CHECK(CALL(SEEK, fd, 0, 4096, (long)&position, 0) == 0 && position == 4096);
    CHECK(CALL(WRITEV, fd, (long)vectors, 2) == 7);
    CHECK(CALL(SEEK, fd, -1, -2, (long)&position, 2) == 0 && position == 4101);
    CHECK(CALL(PREAD, fd, (long)text, 16, 4099, 0) == 4 && text[0] == 'd');
    CHECK(CALL(PREAD, fd, (long)text, 16, 4099, 1) == 0);
    CHECK(*(char *)CALL(MMAP, 0, 4096, 1, 2, fd, 1) == 'a'); /* the offset is in pages */

    volatile int *high = (int *)CALL(MMAP, 0xc0000000, 4096, 3, 0x32, -1);
    CHECK(high == (int *)0xc0000000 && (*high = 5) == *high);

    long action[4] = {(long)handler}, old[4];
    CHECK(CALL(SIGACTION, 10, (long)action, 0, 8) == 0 &&
          CALL(SIGACTION, 10, 0, (long)old, 8) == 0);
    CHECK(old[0] == (long)handler && CALL(KILL, CALL(GETPID), 10) == 0 && caught == 10);

    long long time[2];
    CHECK(CALL(CLOCK_GETTIME, 0, (long)time) == 0 && time[0] >= 1735689600 && time[1] < 1000000000);
}

#endif

void start(long *stack)
{
    char **argv = (char **)stack + 1;
    CHECK((long)stack % 16 == 0 && stack[0] == 2 && argv[1][0] == 'x' && !argv[2]);
    long heap = CALL(BRK, 0);
    CHECK(CALL(BRK, heap + 10000) == heap + 10000 && ((volatile char *)heap)[9999] == 0);
    check_calls();
    CALL(EXIT, 0);
}

__asm__(".globl _start\n_start:\nmv a0, sp\ntail start");
