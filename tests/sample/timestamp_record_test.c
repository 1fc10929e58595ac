/* The memory timestamp record: what it keeps of accesses whose order is given by hand. */
#include "sample/timestamp-record.h"

#include "tests/support/unit.h"

enum {
    LINE = 64
};

static struct timestamps *create(size_t lines, unsigned uses)
{
    return timestamps_create(
        (struct timestamps_shape){.lines = lines, .line_bytes = LINE, .uses = uses});
}

static void refer(struct timestamps *record, unsigned core, addr_t address, bool write)
{
    uint64_t ref = address << 1 | write;
    timestamps_consume(record, core, &(struct trace){.ref = &ref, .ref_count = 1});
}

static void expect(struct timestamps *record, const struct recorded_access *expected, size_t count)
{
    struct recorded_accesses kept = timestamps_accesses(record);
    assert_int_equal(kept.count, count);
    assert_memory_equal(kept.access, expected, count * sizeof *expected);
}

TEST(the_record_keeps_the_last_read_and_write_of_each_core_in_order)
{
    struct timestamps *record = create(64, 1);
    refer(record, 0, 0x1000, false);
    refer(record, 2, 0x2000, false);
    refer(record, 1, 0x1008, true);
    refer(record, 2, 0x2010, true);
    refer(record, 0, 0x1020, false);
    refer(record, 1, 0x1030, false);
    const struct recorded_access expected[] = {{RECORDED_STORE, 0x1000, 1, 0},
                                               {RECORDED_STORE, 0x2000, 2, 0},
                                               {RECORDED_LOAD, 0x1000, 0, 0},
                                               {RECORDED_LOAD, 0x1000, 1, 0}};
    expect(record, expected, COUNT_OF(expected));
    assert_false(timestamps_accesses(record).is_partial);
    timestamps_clear(record);
    assert_int_equal(timestamps_accesses(record).count, 0);
    timestamps_destroy(record);
}

TEST(a_full_record_forgets_the_oldest)
{
    struct timestamps *record = create(16, 1);
    for (addr_t line = 1; line <= 200000; line++)
        refer(record, 0, LINE * line, false);
    struct recorded_accesses kept = timestamps_accesses(record);
    assert_int_equal(kept.count, 16);
    assert_true(kept.is_partial);
    for (addr_t back = 0; back < 16; back++)
        assert_int_equal(kept.access[15 - back].address, LINE * (200000 - back));
    timestamps_destroy(record);
}

TEST(a_loop_is_kept_as_often_as_there_are_uses)
{
    for (unsigned uses = 1; uses <= 3; uses++) {
        struct timestamps *record = create(100, uses);
        for (addr_t i = 0; i < 10 * 20; i++)
            refer(record, 0, LINE * (i % 20), false);
        struct recorded_accesses kept = timestamps_accesses(record);
        assert_int_equal(kept.count, uses * 20);
        for (size_t i = 0; i < kept.count; i++)
            assert_int_equal(kept.access[i].address, LINE * (i % 20));
        timestamps_destroy(record);
    }
}

/* It hits the filter every time, and so is recorded only when that has been emptied. */
TEST(a_line_in_constant_use_is_not_forgotten)
{
    struct timestamps *record = create(4096, 1);
    for (addr_t i = 0; i < 100000; i++) {
        refer(record, 0, 0, false);
        refer(record, 0, LINE * (2 * i + 1), false);
    }
    struct recorded_accesses kept = timestamps_accesses(record);
    size_t age = 0;
    while (age < kept.count && kept.access[kept.count - 1 - age].address != 0)
        age++;
    assert_in_range(age, 1, 4096 / 8);
    timestamps_destroy(record);
}

TEST(a_block_gives_its_lines_of_code_and_the_pcs_of_its_references)
{
    const struct insn insn[] = {
        {.length = 4, .flags = INSN_MEMORY}, {.length = 2}, {.length = 4, .flags = INSN_MEMORY}};
    const struct block block = {.pc = 0x13c, .last_pc = 0x142, .count = 3, .refs = 2, .insn = insn};
    struct timestamps *record = timestamps_create(
        (struct timestamps_shape){.lines = 4096, .line_bytes = LINE, .uses = 1, .has_pcs = true});
    const struct block *blocks[] = {&block, &block};
    uint64_t ref[] = {0x8000 << 1, 0x8008 << 1 | 1, 0x8010 << 1, 0x9048 << 1 | 1};
    timestamps_consume(
        record, 0, &(struct trace){.block = blocks, .block_count = 2, .ref = ref, .ref_count = 4});
    const struct recorded_access expected[] = {{RECORDED_FETCH, 0x100, 0, 0},
                                               {RECORDED_FETCH, 0x140, 0, 0},
                                               {RECORDED_STORE, 0x8000, 0, 0x13c},
                                               {RECORDED_STORE, 0x9040, 0, 0x142}};
    expect(record, expected, COUNT_OF(expected));
    timestamps_destroy(record);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_record_keeps_the_last_read_and_write_of_each_core_in_order),
        cmocka_unit_test(a_full_record_forgets_the_oldest),
        cmocka_unit_test(a_loop_is_kept_as_often_as_there_are_uses),
        cmocka_unit_test(a_line_in_constant_use_is_not_forgotten),
        cmocka_unit_test(a_block_gives_its_lines_of_code_and_the_pcs_of_its_references),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
