/* One loop hashes slots of a small array into other slots. In a few short stretches each step reads
 * the slot that the step before it wrote, so the steps cannot overlap. Its blocks, misses and
 * mispredictions are the same all the time. Scale: passes over the array. */
#include "../workload.h"

enum {
    SLOTS = 512,
    /* A pass has about 8,000 instructions. */
    PASSES_BETWEEN = 24000,
    SLOW_PASSES = 250
};

static __attribute__((noipa)) void pass(uint64_t *to, const uint64_t *from, uint64_t factor)
{
    for (int i = 0; i < SLOTS; i++) {
        uint64_t value = from[i] * factor;
        value = (value ^ value >> 31) * factor;
        value = (value ^ value >> 27) * factor;
        to[i] = (value ^ value >> 33) + factor;
    }
}

uint64_t workload(long scale)
{
    static uint64_t slot[2 * SLOTS];
    uint64_t seed = 5, sum = 0;
    for (int i = 0; i < SLOTS; i++)
        slot[i] = next_random(&seed);
    for (int slow = 0; scale > 0; slow = !slow) {
        long passes = slow ? SLOW_PASSES : PASSES_BETWEEN + next_random(&seed) % PASSES_BETWEEN;
        for (passes = take(&scale, passes); passes > 0; passes--) {
            pass(slot + (slow ? 1 : SLOTS), slot, sum | 1);
            sum = checksum(sum, slot[SLOTS]);
        }
    }
    return sum;
}
