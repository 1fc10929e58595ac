/* Parallel loops of known length, for the policies that sample by regions.
 *
 *     regions ROUNDS KIND
 *
 * In a round, each of four threads makes TRIPS trips round `adding`, and then as many round
 * `dividing`. Both loops have four instructions. KIND is one of:
 *     fork     each loop is a parallel region of its own
 *     barrier  one region holds all the rounds, with barriers between the loops
 *     steady   only `adding`, and no barrier
 *     racing   thread 0 adds for as long as the others divide, so its work depends on timing */
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    THREADS = 4,
    TRIPS = 2600
};

#define LOOP(name, operation)                                                                      \
    static __attribute__((noinline, noclone)) void name(long trips)                                \
    {                                                                                              \
        long value = 1;                                                                            \
        __asm__ volatile("1: " operation " %1, %1, %0\n"                                           \
                         "   addi %1, %1, 3\n"                                                     \
                         "   addi %0, %0, -1\n" #name "_latch: bnez %0, 1b"                        \
                         : "+r"(trips), "+r"(value));                                              \
    }

LOOP(adding, "add")
LOOP(dividing, "div")

static void race(long rounds)
{
    static _Atomic int done;
    if (omp_get_thread_num() == 0) {
        while (done < THREADS - 1)
            adding(TRIPS);
    } else {
        dividing(rounds * TRIPS);
        done++;
    }
}

static void run_thread(long rounds, const char *kind)
{
    if (strcmp(kind, "steady") == 0) {
        adding(2 * rounds * TRIPS);
    } else if (strcmp(kind, "racing") == 0) {
        race(rounds);
    } else {
        for (long round = 0; round < rounds; round++) {
            adding(TRIPS);
#pragma omp barrier
            dividing(TRIPS);
#pragma omp barrier
        }
    }
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    long rounds = atol(argv[1]);
    omp_set_num_threads(THREADS);
    if (strcmp(argv[2], "fork") != 0) {
#pragma omp parallel
        run_thread(rounds, argv[2]);
    } else {
        for (long round = 0; round < rounds; round++) {
#pragma omp parallel
            adding(TRIPS);
#pragma omp parallel
            dividing(TRIPS);
        }
    }
    puts("done");
    return 7;
}
