/* When the warm bits say that tables have warmed up. */
#include <string.h>

#include "sample/warmup-monitor.h"
#include "tests/support/unit.h"

struct bench {
    struct srams *srams;
    struct sram *l1, *l2;
    struct warmup_monitor *warmup_monitor;
    uint64_t position;
};

/* At most 1% of accesses may be cold. */
static struct bench open_bench(size_t window)
{
    struct sram_shape shape = {.entries = 1, .bytes = 1, .bits = 1};
    struct bench b = {.srams = srams_create()};
    b.l1 = sram_create(b.srams, "near", "near", shape);
    b.l2 = sram_create(b.srams, "far", "far", shape);
    b.l1->penalty = b.l2->penalty = 100;
    b.warmup_monitor = warmup_monitor_create(b.srams, 1, 0.99, window);
    warmup_monitor_begin(b.warmup_monitor, 0);
    return b;
}

static void close_bench(struct bench *b)
{
    warmup_monitor_destroy(b->warmup_monitor);
    srams_destroy(b->srams);
}

/* 20,000 instructions, with 1,000 accesses to the first table and only cold ones to the second. */
static bool step(struct bench *b, uint64_t l1_cold, uint64_t l2_cold)
{
    b->l1->writes += 1000;
    b->l1->cold_misses += l1_cold;
    b->l2->writes += l2_cold;
    b->l2->cold_hits += l2_cold;
    return warmup_monitor_observe(b->warmup_monitor, b->position += 20000);
}

TEST(early_cold_accesses_count_until_they_leave_the_window)
{
    struct bench b = open_bench(3);
    assert_false(step(&b, 500, 0));
    assert_false(step(&b, 29, 0));
    assert_false(step(&b, 0, 0));
    assert_true(step(&b, 0, 0));   /* 29 of 3,000 */
    assert_false(step(&b, 31, 0)); /* 31 of 3,000 */
    warmup_monitor_begin(b.warmup_monitor, b.position);
    assert_true(step(&b, 9, 0));
    close_bench(&b);
}

/* 1% of a cycle for each of 20,000 instructions pays for two accesses at 100 cycles. */
TEST(a_quiet_table_passes_if_its_cold_accesses_cost_little)
{
    struct bench b = open_bench(1);
    assert_true(step(&b, 0, 1));
    assert_false(step(&b, 0, 3));
    close_bench(&b);
}

TEST(only_the_cold_table_is_reported)
{
    struct bench b = open_bench(1);
    struct warnings warnings = {0};
    step(&b, 0, 50);
    warmup_monitor_report(b.warmup_monitor, &warnings, "wait");
    assert_int_equal(warnings.warnings.count, 0);
    warmup_monitor_give_up(b.warmup_monitor);
    warmup_monitor_report(b.warmup_monitor, &warnings, "wait");
    assert_int_equal(warnings.warnings.count, 1);
    assert_non_null(strstr(warnings.warnings.text[0], "far never warmed in 1 of 1"));
    warnings_clear(&warnings);
    close_bench(&b);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(early_cold_accesses_count_until_they_leave_the_window),
        cmocka_unit_test(a_quiet_table_passes_if_its_cold_accesses_cost_little),
        cmocka_unit_test(only_the_cold_table_is_reported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
