/* A thread a processor goes through rounds of work, with barriers between the steps.
 *
 * Usage: rounds KIND ROUNDS
 *   sleep, spin  three steps that differ in speed and in balance, and that way of waiting
 *   steady       one loop in registers, so that time follows the clock exactly
 *   recursive    no loop and no barrier
 *   slowing      one loop, which runs far more slowly in the last third of the rounds
 *   racing       polls with a store in the loop, so that the work depends on timing
 *   endless      as sleep, but says so after those rounds and goes on
 *
 * It copies a line of its input to its output, and exits with 7. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    THREADS_MAX = 64,
    WORDS = 512,
    TRIPS = 4000
};

static const char *kind;
static long rounds, threads;
static pthread_barrier_t barrier;
static atomic_long arrivals;
static volatile unsigned long table[THREADS_MAX][WORDS];

static int is(const char *name)
{
    return strcmp(kind, name) == 0;
}

static __attribute__((noipa)) void divide(long self, long trips)
{
    unsigned long x = 1;
    for (long i = 1; i <= trips; i++)
        x = (x + 1000003 * i) / (i | 1);
    table[self][0] = x;
}

static __attribute__((noipa)) void sweep(long self, long trips)
{
    for (long i = 0; i < trips; i++)
        table[self][i % WORDS] += i;
}

/* Its branch goes at random if `mask` is 1, and always the same way if it is 0. Both ways are in
 * one block but for a single instruction, so that the vectors hardly differ. */
static __attribute__((noipa)) void gamble(long self, unsigned long mask)
{
    unsigned long x = 88172645463325252 + table[self][1];
    for (long i = 0; i < TRIPS; i++) {
        x ^= x << 13;
        x ^= x >> 7;
        x ^= x << 17;
        __asm__ volatile("beqz %0, 1f; nop; 1:" : : "r"(x & mask));
    }
    table[self][1] = x;
}

static __attribute__((noipa, optimize("O1"))) unsigned long descend(long depth, unsigned long x)
{
    return depth ? descend(depth - 1, 3 * x) ^ descend(depth - 1, x + 1) : x * x;
}

static __attribute__((noipa)) void meet(long self, long *meetings)
{
    long all = ++*meetings * threads;
    if (is("spin")) {
        for (arrivals++; atomic_load_explicit(&arrivals, memory_order_relaxed) < all;)
            continue;
    } else if (is("racing")) {
        for (arrivals++; atomic_load_explicit(&arrivals, memory_order_relaxed) < all;)
            table[self][2] = table[self][2] * 3 + 1;
    } else {
        pthread_barrier_wait(&barrier);
    }
}

static void three_steps(long self, long *meetings)
{
    sweep(self, TRIPS);
    meet(self, meetings);
    divide(self, TRIPS * (self + 1) / threads);
    meet(self, meetings);
    if (self == 0)
        gamble(self, 1);
    meet(self, meetings);
}

static void *work(void *number)
{
    long self = (long)number, meetings = 0;
    if (is("steady")) {
        divide(self, rounds * TRIPS);
    } else if (is("recursive")) {
        table[self][0] = descend(rounds, 1);
    } else if (is("slowing")) {
        for (long round = 0; round < rounds; round++)
            gamble(self, 3 * round >= 2 * rounds);
    } else {
        for (long round = 0; round < rounds || is("endless"); round++) {
            three_steps(self, &meetings);
            if (round == rounds && self == 0)
                dprintf(1, "going on\n");
        }
    }
    return NULL;
}

int main(int argc, char **argv)
{
    cpu_set_t allowed;
    if (argc != 3 || sched_getaffinity(0, sizeof allowed, &allowed))
        return 2;
    kind = argv[1];
    rounds = atol(argv[2]);
    threads = CPU_COUNT(&allowed);
    pthread_barrier_init(&barrier, NULL, threads);
    pthread_t thread[THREADS_MAX];
    for (long i = 1; i < threads; i++)
        pthread_create(&thread[i], NULL, work, (void *)i);
    work(0);
    for (long i = 1; i < threads; i++)
        pthread_join(thread[i], NULL);
    char line[80];
    if (fgets(line, sizeof line, stdin))
        fputs(line, stdout);
    return 7;
}
