/* One loop of dependent look-ups, in rounds of exactly 2^17 instructions on RISC-V. In a few short
 * stretches, an eighth of each round reaches over 32 MB in place of 4 KB. Whatever looks at the run
 * once in a power of two of instructions sees the same part of every round. Scale: rounds. */
#include <stdlib.h>

#include "../workload.h"

enum {
    TABLE_BYTES = 32 << 20,
    NEAR_BYTES = 4096,
    ROUND_BITS = 13, /* a round has 2^13 steps of 16 instructions */
    PART_BITS = 3,
    ROUNDS_BETWEEN = 1700,
    SLOW_ROUNDS = 24
};

/* The steps of one part of each round add the bits of `far` to their addresses. */
static uint64_t look_up(const uint8_t *table, uint64_t key, long rounds, uint64_t part,
                        uint64_t far)
{
    const uint64_t factor = 6364136223846793005, near = NEAR_BYTES - 1;
    uint64_t step = 0, end = (uint64_t)rounds << ROUND_BITS;
#ifdef __riscv
    uint64_t mask, at;
    __asm__("1: srli %[mask], %[step], %[shift]\n"
            "   andi %[mask], %[mask], %[parts]\n"
            "   xor  %[mask], %[mask], %[part]\n"
            "   seqz %[mask], %[mask]\n"
            "   neg  %[mask], %[mask]\n"
            "   and  %[mask], %[mask], %[far]\n"
            "   or   %[mask], %[mask], %[near]\n"
            "   srli %[at], %[key], 32\n"
            "   and  %[at], %[at], %[mask]\n"
            "   add  %[at], %[at], %[table]\n"
            "   lbu  %[at], 0(%[at])\n"
            "   mul  %[key], %[key], %[factor]\n"
            "   addi %[step], %[step], 1\n"
            "   add  %[key], %[key], %[step]\n"
            "   add  %[key], %[key], %[at]\n"
            "   bne  %[step], %[end], 1b"
            : [key] "+&r"(key), [step] "+&r"(step), [mask] "=&r"(mask), [at] "=&r"(at)
            : [table] "r"(table), [part] "r"(part), [far] "r"(far), [near] "r"(near),
              [factor] "r"(factor), [end] "r"(end), [shift] "i"(ROUND_BITS - PART_BITS),
              [parts] "i"((1 << PART_BITS) - 1)
            : "memory");
#else
    while (step != end) {
        uint64_t now = step >> (ROUND_BITS - PART_BITS) & ((1 << PART_BITS) - 1);
        uint64_t mask = (now == part ? far : 0) | near;
        key = key * factor + ++step + table[key >> 32 & mask];
    }
#endif
    return key;
}

uint64_t workload(long scale)
{
    uint8_t *table = allocate(TABLE_BYTES);
    uint64_t seed = 3, key = 1;
    for (long i = 0; i < TABLE_BYTES; i += NEAR_BYTES)
        table[i] = next_random(&seed);
    for (int slow = 0; scale > 0; slow = !slow) {
        long rounds = slow ? SLOW_ROUNDS : ROUNDS_BETWEEN + next_random(&seed) % ROUNDS_BETWEEN;
        key = look_up(table, key, take(&scale, rounds), next_random(&seed) % (1 << PART_BITS),
                      slow ? TABLE_BYTES - 1 : 0);
    }
    free(table);
    return key;
}
