/* The rough CPI and the signature of hand-made traces. */
#include <math.h>

#include "sample/memory-profile.h"
#include "tests/support/unit.h"

enum {
    BLOCKS = 100,
    INSNS_IN_BLOCK = 10
};

/* An interval of blocks that take turns at two addresses, and have no branches or references. */
static struct profiled_interval alternate(const struct memory_profile *profile, addr_t a, addr_t b)
{
    const struct block pair[] = {{.pc = a, .count = INSNS_IN_BLOCK},
                                 {.pc = b, .count = INSNS_IN_BLOCK}};
    const struct block *block[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        block[i] = &pair[i % 2];
    trace_sink_consume(memory_profile_everywhere(profile).sink,
                       &(struct trace){.block = block, .block_count = BLOCKS});
    return memory_profile_collect(profile);
}

/* A miss costs 4 cycles, and an interval has 1000 instructions. */
static void code_misses_where_it_conflicts(void **state)
{
    (void)state;
    struct memory_profile profile = memory_profile_create();
    assert_float_equal(alternate(&profile, 0x10000, 0x12000).rough_cpi, 0.5 + 2 * 0.004, 1e-6);
    assert_float_equal(alternate(&profile, 0x10000, 0x12000).rough_cpi, 0.5, 1e-6);
    struct profiled_interval thrashing = alternate(&profile, 0x14000, 0x10000);
    assert_float_equal(thrashing.rough_cpi, 0.5 + 100 * 0.004, 1e-6);
    assert_float_equal(thrashing.signature[0], log(0.9), 1e-6);
    assert_float_equal(thrashing.signature[1], log(0.5), 1e-6);
    memory_profile_free(&profile);
}

/* One block, whose fetch misses, ends in a jump to a target that was never seen. */
static void a_misprediction_has_its_own_coordinate(void **state)
{
    (void)state;
    struct memory_profile profile = memory_profile_create();
    struct block jump = {.pc = 0x10000, .last_pc = 0x1001c, .count = 8, .flags = INSN_INDIRECT};
    struct trace trace = {
        .block = (const struct block *[]){&jump}, .block_count = 1, .next_pc = 0x20000};
    trace_sink_consume(memory_profile_everywhere(&profile).sink, &trace);
    struct profiled_interval seen = memory_profile_collect(&profile);
    assert_float_equal(seen.rough_cpi, 0.5 + 4.0 / 8 + 12.0 / 8, 1e-6);
    assert_float_equal(seen.signature[0], log(0.5 + 4.0 / 8), 1e-6);
    assert_float_equal(seen.signature[1], log(0.5 + 12.0 / 8), 1e-6);
    memory_profile_free(&profile);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(code_misses_where_it_conflicts),
        cmocka_unit_test(a_misprediction_has_its_own_coordinate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
