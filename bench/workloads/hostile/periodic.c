/* Alternates 8,000 fast instructions with 8,000 slow ones, exactly. A sampler whose period is 1,000
 * times a power of two, from 16 up, lands on the same spot every time. Scale: periods. */
#include "../workload.h"

enum {
    FAST_STEPS = 1999,
    SLOW_STEPS = 2000
};

uint64_t workload(long scale)
{
    const uint64_t factor = 0x9e3779b97f4a7c15;
    uint64_t total = 0, parity = 0, chain = 1;
    long step;
#ifdef __riscv
    /* In assembly, because the count matters: 1 + 4 * 1999 + 1 + 4 * 2000 + 2. */
    __asm__("1: li %[step], %[fast]\n"
            "2: add %[total], %[total], %[step]\n"
            "   xor %[parity], %[parity], %[total]\n"
            "   addi %[step], %[step], -1\n"
            "   bnez %[step], 2b\n"
            "   li %[step], %[slow]\n"
            "3: mul %[chain], %[chain], %[factor]\n"
            "   xor %[chain], %[chain], %[step]\n"
            "   addi %[step], %[step], -1\n"
            "   bnez %[step], 3b\n"
            "   addi %[scale], %[scale], -1\n"
            "   bnez %[scale], 1b"
            : [step] "=&r"(step), [total] "+&r"(total), [parity] "+&r"(parity),
              [chain] "+&r"(chain), [scale] "+&r"(scale)
            : [factor] "r"(factor), [fast] "i"(FAST_STEPS), [slow] "i"(SLOW_STEPS));
#else
    for (; scale > 0; scale--) {
        for (step = FAST_STEPS; step > 0; step--) {
            total += step;
            parity ^= total;
        }
        for (step = SLOW_STEPS; step > 0; step--)
            chain = chain * factor ^ step;
    }
#endif
    return checksum(checksum(total, parity), chain);
}
