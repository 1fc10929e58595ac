/* Threads whose timing or end can be worked out by hand: teams SCENE [THREADS [AMOUNT]]. */
#define _GNU_SOURCE
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    THREADS_MAX = 128
};

static long threads, amount;
static volatile int flag;
static atomic_int arrived;
static struct {
    _Alignas(64) long value;
} result[THREADS_MAX];

static long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

static void meet(void)
{
    arrived++;
    while (arrived < threads)
        ;
}

/* Three instructions a trip, which takes as long as a multiplication. */
__attribute__((noipa)) void multiply(long trips)
{
    long product = 3;
    asm volatile("1: mul %0, %0, %0; addi %1, %1, -1; bnez %1, 1b" : "+r"(product), "+r"(trips));
}

static void processors(long me)
{
    char line[256];
    FILE *file = fopen("/proc/cpuinfo", "r");
    while (fgets(line, sizeof line, file))
        result[me].value += strncmp(line, "processor", 9) == 0;
    printf("%ld %ld ", sysconf(_SC_NPROCESSORS_ONLN), sysconf(_SC_NPROCESSORS_CONF));
}

static void compute(long me)
{
    multiply(amount);
}

static void spin_for_flag(void)
{
    while (!flag)
        ;
}

/* One works while the others spin. */
static void serial(long me)
{
    if (me == 0) {
        multiply(amount);
        flag = 1;
    }
    spin_for_flag();
}

/* The same, with other ways to wait. */
static void serial_yielding(long me)
{
    if (me == 0) {
        multiply(amount);
        flag = 1;
    }
    while (!flag)
        sched_yield();
}

static void serial_trying(long me)
{
    static pthread_mutex_t lock;
    if (me == 0)
        pthread_mutex_lock(&lock);
    meet();
    if (me == 0)
        multiply(amount);
    else
        while (pthread_mutex_trylock(&lock) != 0)
            ;
    pthread_mutex_unlock(&lock);
}

/* How far each has come when the first has finished. */
static void race(long me)
{
    meet();
    for (; !flag; result[me].value++) {
        multiply(100);
        flag |= me == 0 && result[me].value == amount;
    }
}

/* Each round, another thread has twice the work of the rest. The first times them all. */
static void rounds(long me)
{
    meet();
    long start = now();
    for (long round = 0; round < 200; round++) {
        multiply(round % threads == me ? 2 * amount : amount);
        arrived++;
        while (arrived < (round + 2) * threads)
            ;
    }
    result[me].value = now() - start;
}

/* Two threads wake each other in turn. */
static void volley(long me)
{
    static int turn;
    for (int mine = me; mine < amount; mine += 2) {
        for (int seen; (seen = *(volatile int *)&turn) != mine;)
            syscall(SYS_futex, &turn, FUTEX_WAIT_PRIVATE, seen, NULL);
        multiply(100);
        turn++;
        syscall(SYS_futex, &turn, FUTEX_WAKE_PRIVATE, 1);
    }
}

static void nap(long me)
{
    sleep(amount);
}

/* Between stretches of work, one sleeps for 20 ms while the others spin. */
static void doze(long me)
{
    multiply(amount);
    if (me == 0) {
        usleep(20000);
        flag = 1;
    }
    spin_for_flag();
    multiply(amount);
}

/* Polls a flag that never rises, in four instructions a try. */
static void give_up(long me)
{
    long tries = 0, seen;
    asm volatile("1: lw %1, %2; addi %0, %0, 1; bnez %1, 2f; bne %0, %3, 1b; 2:"
                 : "+r"(tries), "=&r"(seen)
                 : "m"(flag), "r"(amount));
    result[me].value = tries;
}

static void echo(long me)
{
    for (int c; me == threads - 1 && (c = getchar()) != EOF;)
        putchar(c);
    multiply(amount);
}

static void leave(long me)
{
    if (me == threads - 1) {
        multiply(10000);
        exit(amount);
    }
    spin_for_flag();
}

static void unmap(long me)
{
    static volatile int *volatile page;
    if (me == 0)
        page = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    meet();
    for (volatile int *word = page; me != 0 && !*word;)
        ;
    multiply(10000);
    munmap((void *)page, 4096);
}

static void cross_mutexes(long me)
{
    static pthread_mutex_t lock[2];
    pthread_mutex_lock(&lock[me]);
    meet();
    pthread_mutex_lock(&lock[!me]);
}

static void cross_spin_locks(long me)
{
    static atomic_int lock[2];
    lock[me] = 1;
    meet();
    while (atomic_exchange(&lock[!me], 1))
        ;
}

static void spin_for_nobody(long me)
{
    if (me != 0)
        spin_for_flag();
}

#define SCENE(name)                                                                                \
    {                                                                                              \
#name, name                                                                                \
    }

static const struct {
    const char *name;
    void (*play)(long me);
} scenes[] =
    {
        SCENE(processors),
        SCENE(compute),
        SCENE(serial),
        SCENE(serial_yielding),
        SCENE(serial_trying),
        SCENE(race),
        SCENE(rounds),
        SCENE(volley),
        SCENE(nap),
        SCENE(doze),
        SCENE(give_up),
        SCENE(echo),
        SCENE(leave),
        SCENE(unmap),
        SCENE(cross_mutexes),
        SCENE(cross_spin_locks),
        SCENE(spin_for_nobody),
},
  *scene = scenes;

static void *play(void *me)
{
    scene->play((long)me);
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t thread[THREADS_MAX];
    while (strcmp(scene->name, argv[1]) != 0)
        scene++;
    threads = argc > 2 ? atol(argv[2]) : 1;
    amount = argc > 3 ? atol(argv[3]) : 1;
    for (long i = 1; i < threads; i++)
        pthread_create(&thread[i], NULL, play, (void *)i);
    play(0);
    for (long i = 1; i < threads; i++)
        pthread_join(thread[i], NULL);
    for (long i = 0; i < threads; i++)
        printf("%ld\n", result[i].value);
    return 0;
}
