/* Threads that meet while they run at the same time. The cases hold on any Linux machine with at
 * least two processors. */
#include "check.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>

enum {
    TEAM_MAX = 200,
    ROUNDS = 60,
    MICROSECOND = 1000
};

static int processors(void)
{
    cpu_set_t set;
    CHECK(sched_getaffinity(0, sizeof set, &set) == 0);
    return CPU_COUNT(&set);
}

/* Linux's riscv_hwprobe takes any set that holds a processor. */
CASE(the_second_processor_can_be_probed)
{
    long pair[2] = {3}, second = 2;
    CHECK((syscall(258, pair, 1, sizeof second, &second, 0) == 0 && pair[1] == 1) ||
          errno == ENOSYS);
}

static int team_size;

static void run_team(int size, void *(*body)(void *))
{
    pthread_t thread[TEAM_MAX];
    team_size = size < TEAM_MAX ? size : TEAM_MAX;
    for (long i = 1; i < team_size; i++)
        CHECK(pthread_create(&thread[i], NULL, body, (void *)i) == 0);
    body(NULL);
    for (int i = 1; i < team_size; i++)
        CHECK(pthread_join(thread[i], NULL) == 0);
}

static long now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

CASE(affinity)
{
    cpu_set_t all, one;
    CHECK(sched_getaffinity(0, sizeof all, &all) == 0);
    for (int cpu = CPU_SETSIZE - 1; cpu >= 0; cpu--) {
        if (!CPU_ISSET(cpu, &all))
            continue;
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        CHECK(sched_setaffinity(0, sizeof one, &one) == 0);
        CHECK(sched_getcpu() == cpu && processors() == 1);
    }
    CPU_ZERO(&one);
    CHECK_FAILS(sched_setaffinity(0, sizeof one, &one), EINVAL);
    CHECK(sched_setaffinity(0, sizeof all, &all) == 0);
}

static struct {
    pthread_mutex_t mutex;
    pthread_spinlock_t spin;
    pthread_rwlock_t rwlock;
    atomic_int swapped;
    volatile long under_mutex, under_spin, under_rwlock, under_swap;
    atomic_long added, exchanged;
    atomic_uchar bytes[4];
} tallies = {.mutex = PTHREAD_MUTEX_INITIALIZER, .rwlock = PTHREAD_RWLOCK_INITIALIZER};

static void *tally(void *member)
{
    for (int i = 0; i < ROUNDS; i++) {
        pthread_mutex_lock(&tallies.mutex);
        tallies.under_mutex++;
        pthread_mutex_unlock(&tallies.mutex);
        pthread_spin_lock(&tallies.spin);
        tallies.under_spin++;
        pthread_spin_unlock(&tallies.spin);
        pthread_rwlock_wrlock(&tallies.rwlock);
        tallies.under_rwlock++;
        pthread_rwlock_unlock(&tallies.rwlock);
        while (atomic_exchange(&tallies.swapped, 1))
            ;
        tallies.under_swap++;
        tallies.swapped = 0;
        tallies.added++;
        for (long old = tallies.exchanged;
             !atomic_compare_exchange_weak(&tallies.exchanged, &old, old + 1);)
            ;
        tallies.bytes[i % 4]++;
    }
    return member;
}

CASE(no_update_is_lost)
{
    pthread_spin_init(&tallies.spin, 0);
    run_team(processors(), tally);
    long total = (long)team_size * ROUNDS;
    CHECK(tallies.under_mutex == total && tallies.under_spin == total);
    CHECK(tallies.under_rwlock == total && tallies.under_swap == total);
    CHECK(tallies.added == total && tallies.exchanged == total);
    for (int i = 0; i < 4; i++)
        CHECK(tallies.bytes[i] == (unsigned char)(total / 4));
}

static pthread_barrier_t barrier;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static atomic_long turn;

static void *queue_asleep(void *member)
{
    for (long round = 0; round < 2; round++) {
        pthread_mutex_lock(&mutex);
        while (turn != round * team_size + (long)member)
            pthread_cond_wait(&changed, &mutex);
        turn++;
        pthread_cond_broadcast(&changed);
        pthread_mutex_unlock(&mutex);
        pthread_barrier_wait(&barrier);
        CHECK(turn >= (round + 1) * team_size);
    }
    return NULL;
}

static void *queue_spinning(void *member)
{
    long mine = team_size - 1 - (long)member;
    while (turn != mine)
        ;
    turn++;
    return NULL;
}

CASE(more_threads_than_processors)
{
    turn = 0;
    pthread_barrier_init(&barrier, NULL, 2 * processors() + 1);
    run_team(2 * processors() + 1, queue_asleep);
    CHECK(turn == 2 * team_size);
    turn = 0;
    run_team(processors() + 2, queue_spinning);
    CHECK(turn == team_size);
}

static atomic_int flag, handled_by, spinner;

static void raise_flag(int number)
{
    handled_by = gettid();
    flag = number;
}

static void *spin(void *unused)
{
    spinner = gettid();
    while (!flag)
        ;
    return unused;
}

static pthread_t start_spinner(void)
{
    pthread_t thread;
    flag = spinner = 0;
    CHECK(pthread_create(&thread, NULL, spin, NULL) == 0);
    while (!spinner)
        ;
    return thread;
}

CASE(wait_times_out_while_another_spins)
{
    pthread_t thread = start_spinner();
    long end = now(CLOCK_REALTIME) + 40 * MICROSECOND;
    struct timespec until = {end / 1000000000, end % 1000000000};
    pthread_mutex_lock(&mutex);
    CHECK(pthread_cond_timedwait(&changed, &mutex, &until) == ETIMEDOUT);
    pthread_mutex_unlock(&mutex);
    CHECK(now(CLOCK_REALTIME) >= end);
    flag = 1;
    pthread_join(thread, NULL);
}

CASE(signal_reaches_a_spinning_thread)
{
    signal(SIGUSR1, raise_flag);
    pthread_t thread = start_spinner();
    usleep(30);
    CHECK(pthread_kill(thread, SIGUSR1) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(flag == SIGUSR1 && handled_by == spinner);
}

CASE(timer_ends_a_spin)
{
    flag = 0;
    signal(SIGALRM, raise_flag);
    long start = now(CLOCK_MONOTONIC);
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 40}, NULL);
    spin(NULL);
    CHECK(flag == SIGALRM && now(CLOCK_MONOTONIC) - start >= 40 * MICROSECOND);
}

static void *read_flag(void *file)
{
    CHECK(read((long)file, &flag, sizeof flag) == sizeof flag);
    return NULL;
}

CASE(kernel_writes_what_is_polled)
{
    int ends[2], value = 7;
    pthread_t reader, thread = start_spinner();
    CHECK(pipe(ends) == 0 && pthread_create(&reader, NULL, read_flag, (void *)(long)ends[0]) == 0);
    usleep(30);
    CHECK(write(ends[1], &value, sizeof value) == sizeof value);
    CHECK(pthread_join(thread, NULL) == 0 && pthread_join(reader, NULL) == 0 && flag == 7);
}

static void *call(void *code)
{
    return (void *)((long (*)(void))code)();
}

CASE(code_changes_under_another_thread)
{
    const uint32_t li_a0_0 = 0x00000513, li_a0_1 = 0x00100513, beqz_a0_back = 0xfe050ee3;
    const uint32_t ret = 0x00008067;
    volatile uint32_t *code =
        mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    code[0] = li_a0_0, code[1] = beqz_a0_back, code[2] = ret;
    __builtin___clear_cache((char *)code, (char *)(code + 3));
    pthread_t thread;
    void *result;
    CHECK(pthread_create(&thread, NULL, call, (void *)code) == 0);
    usleep(30);
    code[0] = li_a0_1;
    __builtin___clear_cache((char *)code, (char *)(code + 3));
    CHECK(pthread_join(thread, &result) == 0 && result == (void *)1);
}

RUN_CASES
