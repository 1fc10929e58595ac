/* What a program can learn of the machine that docs/programs.md describes. */
#include "check.h"

#include <linux/membarrier.h>
#include <linux/rseq.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <time.h>

#define SECOND 1000000000L
#define READ_COUNTER(name, to) __asm__ volatile("rd" name " %0" : "=r"(to))

static long now(clockid_t clock)
{
    struct timespec time;
    CHECK(clock_gettime(clock, &time) == 0);
    return time.tv_sec * SECOND + time.tv_nsec;
}

/* Twice that many instructions. */
static void loop(long turns)
{
    __asm__ volatile("1: addi %0, %0, -1; bnez %0, 1b" : "+r"(turns));
}

static int is_about(long value, long least)
{
    return value >= least && value < least + 1000;
}

CASE(start_up_calls)
{
    struct utsname name;
    struct sysinfo info;
    CHECK(uname(&name) == 0 && !strcmp(name.sysname, "Linux") && !strcmp(name.machine, "riscv64"));
    CHECK(sysinfo(&info) == 0 && info.totalram * info.mem_unit == 16L << 30);
    CHECK(sched_getcpu() == 0);
    CHECK_FAILS(syscall(SYS_clone3, &info, 8), EINVAL);
    CHECK_FAILS(getrandom(&info, 8, 8), EINVAL);
    CHECK_FAILS(syscall(SYS_getrandom, 8, 8, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0), EPERM);
    CHECK(syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0) == 0);
    CHECK(syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0) == 0);
}

/* The numbers are those of Linux's asm/hwprobe.h. */
CASE(extensions)
{
    long pair[3][2] = {{3}, {4}, {12345, 1}};
    CHECK(syscall(258, pair, 3, 0, NULL, 0) == 0);
    CHECK(pair[0][1] == 1 && pair[1][1] == (1 | 2 | 8 | 16 | 32 | 1L << 35));
    CHECK(pair[2][0] == -1 && pair[2][1] == 0);
    unsigned long letters = 0;
    for (const char *letter = "imafdcb"; *letter; letter++)
        letters |= 1UL << (*letter - 'a');
    CHECK(getauxval(AT_HWCAP) == letters && getauxval(AT_PAGESZ) == 4096);
}

CASE(identity)
{
    cpu_set_t cores;
    char name[16];
    struct rlimit limit;
    CHECK(sched_getaffinity(0, sizeof cores, &cores) == 0 && CPU_COUNT(&cores) == 1);
    CPU_CLR(0, &cores);
    CHECK_FAILS(sched_setaffinity(0, sizeof cores, &cores), EINVAL);
    CHECK(getpid() == gettid() && getuid() == geteuid() && getuid() == getauxval(AT_UID));
    CHECK_FAILS(setuid(0), EPERM);
    CHECK_FAILS(kill(1, 0), ESRCH);
    CHECK_FAILS(wait(NULL), ECHILD);
    CHECK(nice(3) == 3);
    CHECK(prctl(PR_GET_NAME, name) == 0 && strcmp(name, "machine") == 0);
    CHECK(prctl(PR_SET_NAME, "a name that is too long") == 0 && prctl(PR_GET_NAME, name) == 0);
    CHECK(strcmp(name, "a name that is ") == 0);
    CHECK(prctl(PR_SET_DUMPABLE, 0) == 0 && prctl(PR_GET_DUMPABLE) == 0);
    CHECK(getrlimit(RLIMIT_STACK, &limit) == 0 && limit.rlim_cur == 8 << 20);
    CHECK_FAILS(setrlimit(RLIMIT_CORE, &(struct rlimit){2, 1}), EINVAL);
    CHECK(setrlimit(RLIMIT_CORE, &(struct rlimit){1, 1}) == 0);
    CHECK_FAILS(setrlimit(RLIMIT_CORE, &(struct rlimit){1, 2}), EPERM);
}

CASE(counters)
{
    long before, after, turns = 1000;
    __asm__ volatile("rdinstret %0; 1: addi %2, %2, -1; bnez %2, 1b; rdinstret %1"
                     : "=&r"(before), "=&r"(after), "+r"(turns));
    CHECK(after - before == 2001);
    __asm__ volatile("rdcycle %0; nop; rdcycle %1" : "=&r"(before), "=&r"(after));
    CHECK(after - before == 2);
    READ_COUNTER("time", before);
    sleep(5);
    READ_COUNTER("time", after);
    CHECK(is_about(after - before, 5 * SECOND));
}

CASE(clocks)
{
    long wall = now(CLOCK_MONOTONIC), cpu = now(CLOCK_PROCESS_CPUTIME_ID);
    loop(100000);
    CHECK(is_about(now(CLOCK_MONOTONIC) - wall, 200000));
    sleep(86400);
    CHECK(is_about(now(CLOCK_MONOTONIC) - wall, 86400 * SECOND + 200000));
    CHECK(is_about(now(CLOCK_PROCESS_CPUTIME_ID) - cpu, 200000));

    struct timeval date;
    struct rusage usage;
    CHECK(gettimeofday(&date, NULL) == 0 && date.tv_sec == now(CLOCK_REALTIME) / SECOND);
    CHECK(gmtime(&date.tv_sec)->tm_year == 2025 - 1900);
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss > 0);
    CHECK(labs(usage.ru_utime.tv_usec - clock()) <= 1);
    CHECK(times(NULL) / sysconf(_SC_CLK_TCK) == now(CLOCK_MONOTONIC) / SECOND);

    struct timespec then = {date.tv_sec + 10, 0};
    CHECK(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &then, NULL) == 0);
    CHECK(is_about(now(CLOCK_REALTIME), then.tv_sec * SECOND));
    CHECK_FAILS(nanosleep(&(struct timespec){0, SECOND}, NULL), EINVAL);
    CHECK_FAILS(clock_gettime(99, &then), EINVAL);
}

static void *work(void *turns)
{
    long before = now(CLOCK_THREAD_CPUTIME_ID);
    loop((long)turns);
    CHECK(is_about(now(CLOCK_THREAD_CPUTIME_ID) - before, 2 * (long)turns));
    return NULL;
}

CASE(thread_clocks)
{
    pthread_t thread;
    pthread_create(&thread, NULL, work, (void *)100000);
    work((void *)150000);
    pthread_join(thread, NULL);
}

static void ignore(int number)
{
}

/* The sequence spins until the timer's signal, which must abandon it. */
CASE(restartable_sequence)
{
    static struct rseq_cs sequence;
    extern char sequence_start[], sequence_abort[];
    static struct rseq own = {.cpu_id = -1};
    extern const long __rseq_offset __attribute__((weak));
    struct rseq *area = &own;
    if (syscall(SYS_rseq, area, sizeof own, 0, 0xf1401073) != 0) /* the C library got there first */
        area = (struct rseq *)((char *)__builtin_thread_pointer() + __rseq_offset);
    CHECK(area->cpu_id == 0);
    CHECK_FAILS(syscall(SYS_rseq, area, sizeof own, 0, 0xf1401073), EBUSY);
    sequence.start_ip = (uintptr_t)sequence_start;
    sequence.post_commit_offset = 2;
    sequence.abort_ip = (uintptr_t)sequence_abort;
    signal(SIGALRM, ignore);
    ualarm(50, 0);
    __asm__ volatile("sd %0, 0(%1); sequence_start: j sequence_start\n"
                     ".word 0xf1401073; sequence_abort:" ::"r"(&sequence),
                     "r"(&area->rseq_cs)
                     : "memory");
    CHECK(area->rseq_cs == 0);
}

CASE(refusals)
{
    for (int i = 0; i < 3; i++) {
        CHECK_FAILS(syscall(SYS_io_setup, 1, NULL), ENOSYS);
        CHECK_FAILS(syscall(9999), ENOSYS);
        CHECK_FAILS(socket(AF_INET, SOCK_RAW, 1), EPERM);
    }
}

static volatile unsigned long history;

static void *race(void *id)
{
    for (int i = 0; i < 20000; i++)
        history = history * 3 + (unsigned long)id;
    return NULL;
}

/* All that could differ from run to run. */
CASE(fingerprint)
{
    unsigned long random;
    pthread_t thread;
    CHECK(getrandom(&random, sizeof random, 0) == sizeof random);
    printf("random %lx %lx\n", random, *(unsigned long *)getauxval(AT_RANDOM));
    pthread_create(&thread, NULL, race, (void *)1);
    race((void *)2);
    pthread_join(thread, NULL);
    printf("race %lx\n", history);
    printf("places %p %p %p\n", (void *)&random, malloc(1), malloc(1 << 20));
    for (char **setting = environ; *setting; setting++)
        printf("env %s\n", *setting);
    printf("time %ld\n", now(CLOCK_REALTIME));
}

RUN_CASES
