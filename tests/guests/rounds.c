/* rounds ROUNDS STEP SERIAL spin|sleep|busy: a thread for each processor. In each round, thread t
 * runs a chain of (t + 1) STEP divisions; after a barrier the first runs SERIAL more, and they meet
 * again. So the longest path has ROUNDS (threads STEP + SERIAL) divisions. A busy thread computes
 * as it waits, which cannot be told from work. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static long rounds, step, serial, threads;
static bool sleeps, busy;
static pthread_barrier_t barrier;
static atomic_long arrivals;

static __attribute__((noinline)) void divide(long count)
{
    long value = 1000003;
    for (long i = 0; i < count; i++)
        __asm__ volatile("div %0, %0, %1" : "+r"(value) : "r"(1L));
}

/* Through a pointer, so that the code does not show what the wait calls. */
static void (*volatile pass_time)(long) = divide;

static void meet(long meeting)
{
    if (sleeps) {
        pthread_barrier_wait(&barrier);
        return;
    }
    arrivals++;
    while (busy && arrivals < meeting * threads)
        pass_time(4);
    while (arrivals < meeting * threads)
        continue;
}

static void *work(void *number)
{
    long thread = *(long *)number;
    for (long round = 0; round < rounds; round++) {
        divide((thread + 1) * step);
        meet(2 * round + 1);
        divide(thread == 0 ? serial : 0);
        meet(2 * round + 2);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        return 2;
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    threads = CPU_COUNT(&allowed);
    rounds = atol(argv[1]);
    step = atol(argv[2]);
    serial = atol(argv[3]);
    sleeps = strcmp(argv[4], "sleep") == 0;
    busy = strcmp(argv[4], "busy") == 0;
    pthread_barrier_init(&barrier, NULL, threads);

    static long number[CPU_SETSIZE];
    for (long t = 1; t < threads; t++) {
        number[t] = t;
        pthread_create(&(pthread_t){0}, NULL, work, &number[t]);
    }
    work(&number[0]);
    printf("%ld threads\n", threads);
    return 0;
}
