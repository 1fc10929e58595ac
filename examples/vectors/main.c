/* Runs a function of add.s 100 times on 1,000 words, and checks what it wrote. The argument is
 * scalar or vector. */
#include <stdio.h>
#include <string.h>

#include "../roi.h"

enum {
    N = 1000,
    REPEATS = 100 /* so that the misses of the first run count for little */
};

typedef void adder(long n, const int *a, const int *b, int *c);
adder scalar_add, vector_add;

static _Alignas(64) int a[N + 1], b[N + 1], c[N + 1];

int main(int argc, char **argv)
{
    adder *add = argc > 1 && strcmp(argv[1], "scalar") == 0 ? scalar_add : vector_add;
    for (int i = 0; i <= N; i++) {
        a[i] = i;
        b[i] = 2 * i + 1;
        c[i] = -1;
    }
    roi_begin();
    for (int repeat = 0; repeat < REPEATS; repeat++)
        add(N, a, b, c);
    roi_end();
    for (int i = 0; i <= N; i++) {
        if (c[i] != (i < N ? 3 * i + 1 : -1)) {
            printf("c[%d] is wrong: it is %d\n", i, c[i]);
            return 1;
        }
    }
    return 0;
}
