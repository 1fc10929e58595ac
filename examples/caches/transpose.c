/* Transposes a 128 x 128 matrix of doubles in square tiles; the argument is the side of a tile. The
 * exit status is 2 if the result is wrong. */
#include <stdlib.h>

#include "../roi.h"

#ifndef PAD
#define PAD 0 /* unused elements after each row */
#endif

enum {
    N = 128
};

_Alignas(64) double from[N][N + PAD], to[N][N + PAD];

int main(int argc, char **argv)
{
    int tile = argc > 1 ? atoi(argv[1]) : N;
    if (tile < 1 || N % tile != 0)
        return 1;
    for (int i = 0; i < N * N; i++)
        from[i / N][i % N] = i + 1;
    roi_begin();
    for (int top = 0; top < N; top += tile)
        for (int left = 0; left < N; left += tile)
            for (int i = top; i < top + tile; i++)
                for (int j = left; j < left + tile; j++)
                    to[j][i] = from[i][j];
    roi_end();
    for (int i = 0; i < N * N; i++)
        if (to[i % N][i / N] != i + 1)
            return 2;
    return 0;
}
