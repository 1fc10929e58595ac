/* Vector kernels in turn, for the samplers. Build it with -march=rv64gcv.
 *
 * Usage: vector-mix ROUNDS [lengths]
 * With a second word it runs only one loop, whose vectors are long in about one round in four. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define ASM(text, ...) __asm__ volatile(text:__VA_ARGS__ : "memory", "t0")

enum {
    LENGTH = 1 << 16,
    PAGE = 4096,
};

static float x[LENGTH], y[LENGTH];
static uint32_t offset[LENGTH];
static uint64_t state = 1, total;

static uint32_t draw(void)
{
    return (state = state * 6364136223846793005 + 1442695040888963407) >> 33;
}

static void stream(size_t first, size_t count)
{
    for (size_t i = first, vl; i < first + count; i += vl)
        ASM("vsetvli %0, %1, e32, m8, ta, ma\n vle32.v v8, (%2)\n vle32.v v16, (%3)\n"
            "vfmacc.vv v16, v8, v8\n vse32.v v16, (%3)",
            "=&r"(vl)
            : "r"(first + count - i), "r"(x + i), "r"(y + i));
}

/* The branch on each sum is unpredictable, so there are wrong paths with gathers on them. */
static void gather(size_t first, size_t count)
{
    for (size_t i = first, sum; i < first + count; i += 4) {
        ASM("vsetivli zero, 4, e32, m1, ta, ma\n vle32.v v1, (%1)\n vluxei32.v v2, (%2), v1\n"
            "vredsum.vs v3, v2, v2\n vmv.x.s %0, v3",
            "=r"(sum)
            : "r"(offset + i), "r"(offset));
        if (sum & 16)
            ASM("vsse32.v v0, (%0), %1", : "r"(y + i / 2), "r"(256));
        total += sum;
    }
}

/* The string ends where the mapping does, so its last load is cut short. */
static void find_end(const char *text)
{
    for (long vl, at = -1; at < 0; text += vl, total += vl)
        ASM("vsetvli t0, zero, e8, m2, ta, ma\n vle8ff.v v4, (%2)\n csrr %0, vl\n"
            "vmseq.vi v6, v4, 0\n vfirst.m %1, v6",
            "=&r"(vl), "=&r"(at)
            : "r"(text));
}

/* A vector load of what scalar stores have just written, and the other way round. */
static void spill(size_t count)
{
    static volatile uint64_t pair[2];
    for (size_t i = 0; i < count; i++) {
        pair[1] = total + i;
        ASM("vsetivli zero, 2, e64, m1, ta, ma\n vle64.v v1, (%0)\n vadd.vv v1, v1, v1\n"
            "vse64.v v1, (%0)",
            : "r"(pair));
        total ^= pair[1];
    }
}

static void zero_and_flush(size_t first)
{
    for (size_t i = first; i < first + 256; i += 16)
        ASM(".insn i 0x0f, 2, x0, %0, 4\n .insn i 0x0f, 2, x0, %1, 2", : "r"(y + i), "r"(x + i));
}

static __attribute__((noinline)) void multiply(size_t vl)
{
    ASM("vsetvli zero, %0, e32, m8, ta, ma", : "r"(vl));
    for (int i = 0; i < 400000; i++)
        ASM("vmul.vv v8, v16, v16\n vmul.vv v24, v16, v16", :);
}

int main(int argc, char **argv)
{
    char *page = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    munmap(page + PAGE, PAGE);
    memset(page, 'a', PAGE - 1);
    size_t rounds = (size_t)atol(argv[1]), used = rounds < 8 ? 2048 : LENGTH;
    for (size_t i = 0; argc == 2 && i < used; i++)
        offset[i] = draw() % used * sizeof *offset;
    for (size_t round = 0; argc > 2 && round < rounds; round++)
        multiply(draw() % 4 ? 8 : 32);
    for (size_t round = 0; argc == 2 && round < rounds; round++) {
        size_t first = draw() % (used / 2) & -16;
        stream(first, used / 8 + draw() % 64);
        gather(first, 1024);
        find_end(page + draw() % 2048);
        spill(100);
        zero_and_flush(first);
    }
    printf("%lu\n", total);
    return 0;
}
