/* Times a chain of divides, and prints a name and a number on each line. Each round is three
 * instructions, and takes the divider's 20 cycles. */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/times.h>
#include <time.h>
#include <unistd.h>

#define COUNTER(name)                                                                              \
    ({                                                                                             \
        long value;                                                                                \
        __asm__ volatile("rd" name " %0" : "=r"(value) : : "memory");                              \
        value;                                                                                     \
    })

static long rounds;

static void divide(long count)
{
    long x = 1;
    __asm__ volatile("1: div %0, %0, %0\n addi %1, %1, -1\n bnez %1, 1b" : "+r"(x), "+r"(count));
}

static long read_clock(clockid_t id)
{
    struct timespec now;
    clock_gettime(id, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

static long nanoseconds(struct timeval time)
{
    return time.tv_sec * 1000000000 + time.tv_usec * 1000;
}

static const char *const CLOCKS[] = {"instret", "cycle",  "time",         "monotonic", "realtime",
                                     "process", "thread", "gettimeofday", "getrusage", "times"};

static void read_all(long *reading)
{
    struct timeval day;
    struct rusage usage;
    struct tms ticks;
    gettimeofday(&day, NULL);
    getrusage(RUSAGE_SELF, &usage);
    times(&ticks);
    long all[] = {COUNTER("instret"),
                  COUNTER("cycle"),
                  COUNTER("time"),
                  read_clock(CLOCK_MONOTONIC),
                  read_clock(CLOCK_REALTIME),
                  read_clock(CLOCK_PROCESS_CPUTIME_ID),
                  read_clock(CLOCK_THREAD_CPUTIME_ID),
                  nanoseconds(day),
                  nanoseconds(usage.ru_utime),
                  ticks.tms_utime * 10000000};
    memcpy(reading, all, sizeof all);
}

static void clocks(void)
{
    long before[10], after[10];
    read_all(before);
    divide(rounds);
    read_all(after);
    for (int i = 0; i < 10; i++)
        printf("%s %ld\n", CLOCKS[i], after[i] - before[i]);
}

/* One load that misses in every cache. The second round has its code in the cache. */
static void load(void)
{
    static char far[3 << 16];
    long before, after;
    for (long i = 1; i <= rounds; i++)
        __asm__ volatile("rdcycle %0\n lb %1, 0(%2)\n rdcycle %1"
                         : "=&r"(before), "=&r"(after)
                         : "r"(far + (i << 16)));
    printf("load %ld\n", after - before);
}

/* Laps of 100 rounds, of which every third is a region. */
static void laps(void)
{
    long at[30];
    for (int i = 0; i < 30; i++) {
        if (i % 3 == 1)
            __asm__ volatile("slti x0, x0, 0x521");
        divide(100);
        at[i] = COUNTER("cycle");
        if (i % 3 == 1)
            __asm__ volatile("slti x0, x0, 0x522");
    }
    for (int i = 1; i < 30; i++)
        printf("%d %ld\n", i, at[i] - at[i - 1]);
}

static volatile long rung;

static void ring(int number)
{
    (void)number;
    rung = 1;
}

static long rounds_until_rung(void)
{
    long x = 1, done = 0;
    for (; !rung; done++)
        __asm__ volatile("div %0, %0, %0" : "+r"(x));
    rung = 0;
    return done;
}

static void *nap(void *unused)
{
    usleep(1000);
    rung = 1;
    return unused;
}

/* How many rounds fit in a millisecond, by each way to wait for one. */
static void timers(void)
{
    const struct itimerval millisecond = {.it_value = {0, 1000}};
    signal(SIGALRM, ring);
    signal(SIGPROF, ring);
    setitimer(ITIMER_REAL, &millisecond, NULL);
    printf("real %ld\n", rounds_until_rung());
    setitimer(ITIMER_PROF, &millisecond, NULL);
    printf("profile %ld\n", rounds_until_rung());
    pthread_t sleeper;
    pthread_create(&sleeper, NULL, nap, NULL);
    printf("sleep %ld\n", rounds_until_rung());
    pthread_join(sleeper, NULL);
}

static void *work(void *count)
{
    divide((long)count);
    return (void *)read_clock(CLOCK_THREAD_CPUTIME_ID);
}

/* Two threads take turns, and one has twice the other's work. */
static void threads(void)
{
    pthread_t thread[2];
    void *used[2];
    for (long i = 0; i < 2; i++)
        pthread_create(&thread[i], NULL, work, (void *)((i + 1) * rounds));
    for (int i = 0; i < 2; i++)
        pthread_join(thread[i], &used[i]);
    printf("once %ld\ntwice %ld\n", (long)used[0], (long)used[1]);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } parts[] = {{"clocks", clocks},
                 {"load", load},
                 {"laps", laps},
                 {"timers", timers},
                 {"threads", threads}};
    rounds = argc > 2 ? atol(argv[2]) : 10000;
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
        if (strcmp(argv[1], parts[i].name) == 0)
            parts[i].run();
}
