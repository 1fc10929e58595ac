/* Multipliers, by the thesis's equation 3.2, and the memory timestamp record. */
#include "sample/threaded/region-record.h"
#include "sample/threaded/region.h"
#include "tests/unit/unit.h"

TEST(a_multiplier_is_the_work_of_the_cluster_over_that_of_its_representative)
{
    const double place[] = {0, 100, 1, 2, 101, 102};
    const uint64_t work[] = {10, 30, 20, 10, 50, 20};
    struct run_region region[COUNT_OF(work)];
    struct points vectors = {.dimensions = 1};
    for (uint64_t i = 0, at = 0; i < COUNT_OF(work); at += work[i++]) {
        region[i] = (struct run_region){.start.work = at, .end.work = at + work[i]};
        *points_add(&vectors, (double)work[i]) = place[i];
    }
    struct kmeans_config config = {.k_min = 2, .k_max = 2, .tries = 3};
    assert_int_equal(regions_choose(region, &vectors, config), 2);
    const double expected[] = {0, 0, 40.0 / 20, 0, 100.0 / 50, 0};
    for (size_t i = 0; i < COUNT_OF(work); i++) {
        assert_float_equal(region[i].multiplier, expected[i], 1e-6);
        assert_int_equal(region[i].cluster, place[i] >= 100);
    }
    points_free(&vectors);
}

struct played {
    uint64_t access[64];
    size_t count;
};

static uint64_t pack(unsigned core, addr_t address, bool write)
{
    return address << 8 | core << 1 | write;
}

static void note_access(void *self, unsigned core, addr_t address, bool write)
{
    struct played *played = self;
    assert_true(played->count < COUNT_OF(played->access));
    played->access[played->count++] = pack(core, address, write);
}

static void refer(struct timestamps *record, unsigned core, addr_t address, bool write)
{
    uint64_t ref = address << 1 | write;
    timestamps_consume(record, core, &(struct trace){.ref = &ref, .ref_count = 1});
}

static struct played play(struct timestamps *record)
{
    struct played played = {0};
    timestamps_play(record, (struct access_sink){note_access, &played});
    return played;
}

TEST(the_record_keeps_the_last_read_and_write_of_each_core_in_order)
{
    struct timestamps *record = timestamps_create(64, 64);
    refer(record, 0, 0x1000, false);
    refer(record, 2, 0x2000, false);
    refer(record, 1, 0x1008, true);
    refer(record, 2, 0x2010, true);
    refer(record, 0, 0x1020, false);
    refer(record, 1, 0x1030, false);
    const uint64_t expected[] = {pack(1, 0x1000, true), pack(2, 0x2000, true),
                                 pack(0, 0x1000, false), pack(1, 0x1000, false)};
    struct played played = play(record);
    assert_int_equal(played.count, COUNT_OF(expected));
    assert_memory_equal(played.access, expected, sizeof expected);
    assert_int_equal(play(record).count, 0);
    timestamps_destroy(record);
}

TEST(a_full_record_forgets_the_oldest)
{
    struct timestamps *record = timestamps_create(16, 64);
    for (addr_t line = 1; line <= 1000; line++)
        refer(record, 0, 64 * line, false);
    struct played played = play(record);
    assert_int_equal(played.count, 16);
    /* Whatever their sets, the last four fit. */
    for (addr_t back = 0; back < 4; back++)
        assert_int_equal(played.access[15 - back], pack(0, 64 * (1000 - back), false));
    timestamps_destroy(record);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_multiplier_is_the_work_of_the_cluster_over_that_of_its_representative),
        cmocka_unit_test(the_record_keeps_the_last_read_and_write_of_each_core_in_order),
        cmocka_unit_test(a_full_record_forgets_the_oldest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
