/* Prints hashes of vfrec7.v and vfrsqrt7.v, with their flags, for the leading 16 bits of every
 * number of each width, and for as many subnormal numbers. Build it with -march=rv64gcv. */
#include <stdint.h>
#include <stdio.h>

#define ESTIMATE(operation, vtype, operand)                                                        \
    ({                                                                                             \
        uint64_t result, flags;                                                                    \
        __asm__ volatile("vsetvl zero, %2, %3\n vmv.s.x v1, %4\n" operation " v2, v1\n"            \
                         "vmv.x.s %0, v2\n fsflags %1, zero"                                       \
                         : "=r"(result), "=r"(flags)                                               \
                         : "r"(1), "r"(vtype), "r"(operand));                                      \
        result * 32 + flags + (result >> 59);                                                      \
    })

int main(void)
{
    for (uint64_t shift = 1; shift < 4; shift++) {
        uint64_t hash = 0, unused_bits = (8 << shift) - 16;
        for (uint64_t n = 0; n < 1 << 16; n++) {
            uint64_t operands[] = {n << unused_bits, n << n % (unused_bits + 1)};
            __asm__ volatile("fsrm %0" : : "r"(n % 5));
            for (int i = 0; i < 2; i++) {
                hash = hash * 1000003 + ESTIMATE("vfrec7.v", shift << 3, operands[i]);
                hash = hash * 1000003 + ESTIMATE("vfrsqrt7.v", shift << 3, operands[i]);
                hash ^= hash >> 31;
            }
        }
        printf("%d bits: %016lx\n", 8 << shift, hash);
    }
}
