/* Built with -DLIBRARY, a function of exactly 2 n + 1 instructions. Otherwise a program that idles
 * for argv[2] turns, opens the library argv[1], and calls that function three times. */
#ifdef LIBRARY
__attribute__((naked)) void work(long n)
{
    __asm__("1: addi a0, a0, -1; bnez a0, 1b; ret");
}
#else
#include <dlfcn.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
    for (volatile long turns = atol(argv[2]); turns > 0; turns--)
        continue;
    void (*work)(long) = dlsym(dlopen(argv[1], RTLD_NOW), "work");
    for (int call = 0; call < 3; call++)
        work(100000);
    return 0;
}
#endif
