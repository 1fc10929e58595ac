/* One kernel, called 60 times. About a third of the calls reach over 16 MB, and the others over
 * 1 KB, but all run the same instructions. */
#include <stdlib.h>

unsigned table[1 << 22];

__attribute__((noipa)) unsigned gather(unsigned mask, unsigned x)
{
    for (int i = 0; i < 4000; i++)
        x = x * 1664525 + 1013904223 + table[x >> 8 & mask];
    return x;
}

int main(void)
{
    unsigned x = 1;
    for (int i = 0; i < 60; i++)
        x = gather(rand() % 3 ? 255 : (1 << 22) - 1, x);
    return 0;
}
