/* Two OpenMP threads claim short, equal pieces of a loop. It prints how many there were, and how
 * many went to another thread than the one before. */
#include <omp.h>
#include <stdio.h>

enum {
    PIECES = 4000,
    STEPS = 100
};

int main(void)
{
    static int owner[PIECES];
#pragma omp parallel for schedule(dynamic, 1) num_threads(2)
    for (int piece = 0; piece < PIECES; piece++) {
        for (int step = 0; step < STEPS; step++)
            __asm__ volatile("");
        owner[piece] = omp_get_thread_num();
    }
    int changes = 0;
    for (int piece = 1; piece < PIECES; piece++)
        changes += owner[piece] != owner[piece - 1];
    printf("%d %d\n", PIECES, changes);
    return 0;
}
