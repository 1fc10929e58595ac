/* busy-waits SCENE ROUNDS: two threads, whose work is chains of divisions.
 *
 * counting, calling, yielding: in each round one thread runs STEP divisions while the other waits
 *     in a home-made loop, and then they change places.
 * pacing: in each round both run STEP divisions, and then watch the clock until the round has
 *     lasted ROUND_TIME.
 * timed: both run divisions, and count them under a lock, for ROUNDS times ROUND_TIME.
 * swapping: in each round one runs STEP divisions and the other as many instructions of a fast
 *     loop, and then they meet and change places.
 * logging: in each round both run a short chain, the first prints a line, and they meet at a
 *     barrier. signalling: the same, at a barrier made of a mutex and a condition variable.
 * printing, reading: as swapping, but with a write or a read of a byte after every few divisions.
 */
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define CALLED static __attribute__((noipa))

enum {
    STEP = 20000,
    PIECE = 500,
    SHORT_STEP = 6000,
    ROUND_TIME = 200000 /* nanoseconds */
};

static const char *scene;
static long rounds, start, pieces, arrivals;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t all_arrived = PTHREAD_COND_INITIALIZER;
static pthread_barrier_t barrier;
static struct {
    _Alignas(64) volatile long value;
} turn, tries[2];

CALLED void divide(long count)
{
    long value = 1000003;
    for (long i = 0; i < count; i++)
        __asm__ volatile("div %0, %0, %1" : "+r"(value) : "r"(1L));
}

CALLED void add(long count)
{
    long value = 0;
    for (long i = 0; i < count; i++)
        __asm__ volatile("add %0, %0, %1" : "+r"(value) : "r"(1L));
}

CALLED long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

CALLED long read_turn(void)
{
    return turn.value;
}

CALLED void relax(void)
{
    for (volatile int i = 0; i < 3; i++)
        continue;
}

CALLED int is_turn(long round)
{
    relax();
    return read_turn() == round;
}

static int (*volatile test)(long) = is_turn;

CALLED void await_counting(long round, long thread)
{
    while (turn.value != round)
        tries[thread].value++;
}

CALLED void await_calling(long round)
{
    while (!test(round))
        continue;
}

CALLED void await_yielding(long round)
{
    for (unsigned count = 1; read_turn() != round; count++)
        if (count % 16 == 0)
            sched_yield();
}

static int is(const char *name)
{
    return strcmp(scene, name) == 0;
}

static void take_turns(long thread)
{
    for (long round = thread; round < rounds; round += 2) {
        if (is("counting"))
            await_counting(round, thread);
        else if (is("calling"))
            await_calling(round);
        else
            await_yielding(round);
        divide(STEP);
        turn.value++;
    }
}

static void pace(void)
{
    for (long round = 1; round <= rounds; round++) {
        divide(STEP);
        while (now() < start + round * ROUND_TIME)
            continue;
    }
}

static void run_for_a_time(void)
{
    while (now() < start + rounds * ROUND_TIME) {
        divide(PIECE);
        pthread_mutex_lock(&mutex);
        pieces++;
        pthread_mutex_unlock(&mutex);
    }
}

static void divide_with_input_or_output(void)
{
    char byte = '.';
    for (long done = 0; done < STEP; done += 10 * PIECE) {
        divide(10 * PIECE);
        if ((is("printing") ? write(1, &byte, 1) : read(0, &byte, 1)) != 1)
            exit(3);
    }
}

static void swap(long thread)
{
    for (long round = 0; round < rounds; round++) {
        if (round % 2 != thread)
            add(STEP);
        else if (is("swapping"))
            divide(STEP);
        else
            divide_with_input_or_output();
        pthread_barrier_wait(&barrier);
    }
}

static void meet_by_signal(long round)
{
    pthread_mutex_lock(&mutex);
    if (++arrivals == 2 * (round + 1))
        pthread_cond_broadcast(&all_arrived);
    while (arrivals < 2 * (round + 1))
        pthread_cond_wait(&all_arrived, &mutex);
    pthread_mutex_unlock(&mutex);
}

static void log_rounds(long thread)
{
    int signals = is("signalling");
    for (long round = 0; round < rounds; round++) {
        divide(SHORT_STEP);
        if (thread == 0 && (printf("%ld\n", round) < 0 || fflush(stdout) != 0))
            exit(3);
        if (signals)
            meet_by_signal(round);
        else
            pthread_barrier_wait(&barrier);
    }
}

static void *work(void *other)
{
    if (is("pacing"))
        pace();
    else if (is("timed"))
        run_for_a_time();
    else if (is("swapping") || is("printing") || is("reading"))
        swap(other != NULL);
    else if (is("logging") || is("signalling"))
        log_rounds(other != NULL);
    else
        take_turns(other != NULL);
    return NULL;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    scene = argv[1];
    rounds = atol(argv[2]);
    pthread_barrier_init(&barrier, NULL, 2);
    start = now();
    pthread_t other;
    void *is_other = &other;
    pthread_create(&other, NULL, work, is_other);
    work(NULL);
    pthread_join(other, NULL);
    if (is("timed"))
        printf("%ld\n", pieces * PIECE);
    return 0;
}
