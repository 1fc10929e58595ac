/* Makes a program that is linked with picolibc one for RV32 Linux, which qemu-user can run too. */
#include <stdio.h>

#include "ecall.h"

static char buffer[4096];
static long used;

static void flush(void)
{
    CALL(WRITE, 1, (long)buffer, used);
    used = 0;
}

static int put(char c, FILE *file)
{
    (void)file;
    buffer[used++] = c;
    if (used == sizeof buffer)
        flush();
    return 0;
}

static FILE output = FDEV_SETUP_STREAM(put, NULL, NULL, _FDEV_SETUP_WRITE);
FILE *const stdout = &output;

int main(int argc, char **argv);

void start(long *stack)
{
    int status = main(stack[0], (char **)stack + 1);
    flush();
    CALL(EXIT, status);
}

__asm__(".globl _start\n_start:\n.option push\n.option norelax\nla gp, __global_pointer$\n"
        ".option pop\nmv a0, sp\ntail start");
