/* Threads that repeat a loop whose cost on a chip can be worked out by hand.
 *
 *     sharing KERNEL THREADS ROUNDS [PARAMETER]
 *
 * It prints the word that the kernels with atomics and locks count in. */
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BLOCK 64
#define THREADS_MAX 8
#define STREAM_BYTES (1 << 20)

/* Each has a block to itself. */
static struct {
    _Alignas(BLOCK) volatile long value;
} arrived, total, ticket, serving, flag[2];

static _Alignas(BLOCK) char slots[THREADS_MAX * BLOCK];
static _Alignas(BLOCK) char streams[THREADS_MAX][STREAM_BYTES];
static sem_t turn[2];
static long threads, rounds, parameter;
static void (*kernel)(long self);

/* To words that lie PARAMETER bytes apart. */
static void store(long self)
{
    long left = rounds;
    __asm__ volatile("1: sd %0, 0(%1); addi %0, %0, -1; bnez %0, 1b"
                     : "+r"(left)
                     : "r"(slots + self * parameter)
                     : "memory");
}

static void add(long self)
{
    (void)self;
    for (long left = rounds; left > 0; left--)
        __atomic_fetch_add(&total.value, 1, __ATOMIC_RELAXED);
}

/* Two threads answer each other with plain loads and stores. */
static void flags(long self)
{
    for (long round = 1, last = rounds; round <= last; round++) {
        if (self == 0)
            flag[1].value = round;
        while (flag[self].value != round)
            continue;
        if (self == 1)
            flag[0].value = round;
    }
}

/* The same, asleep. */
static void semaphores(long self)
{
    for (long left = rounds; left > 0; left--) {
        if (self == 0)
            sem_post(&turn[1]);
        sem_wait(&turn[self]);
        if (self == 1)
            sem_post(&turn[0]);
    }
}

/* A ticket lock, held for PARAMETER divisions, each of which needs the one before. */
static void lock(long self)
{
    (void)self;
    for (long left = rounds, divisions = parameter; left > 0; left--) {
        long mine = __atomic_fetch_add(&ticket.value, 1, __ATOMIC_RELAXED), one = 1;
        while (serving.value != mine)
            continue;
        for (long i = 0; i < divisions; i++)
            __asm__ volatile("div %0, %0, %0" : "+r"(one));
        __asm__ volatile("fence rw, w" ::: "memory");
        serving.value = mine + one;
    }
}

/* Reads a new block each round. */
static void stream(long self)
{
    const volatile char *next = streams[self];
    for (long left = rounds; left > 0; left--, next += BLOCK)
        (void)*next;
}

static void *run(void *self)
{
    __atomic_fetch_add(&arrived.value, 1, __ATOMIC_RELAXED);
    while (arrived.value != threads)
        continue;
    kernel((long)self);
    return NULL;
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(long self);
    } kernels[] = {{"store", store},           {"add", add},   {"flags", flags},
                   {"semaphores", semaphores}, {"lock", lock}, {"stream", stream}};
    pthread_t thread[THREADS_MAX];

    for (size_t i = 0; i < sizeof kernels / sizeof *kernels; i++)
        if (strcmp(argv[1], kernels[i].name) == 0)
            kernel = kernels[i].run;
    threads = atol(argv[2]);
    rounds = atol(argv[3]);
    parameter = argc > 4 ? atol(argv[4]) : 0;
    sem_init(&turn[0], 0, 0);
    sem_init(&turn[1], 0, 0);
    for (long i = 1; i < threads; i++)
        pthread_create(&thread[i], NULL, run, (void *)i);
    run(0);
    for (long i = 1; i < threads; i++)
        pthread_join(thread[i], NULL);
    printf("%08ld\n", total.value + serving.value);
    return 0;
}
