/* Multipliers, by the thesis's equation 3.2 and by drawing. */
#include "sample/regions/choose.h"

#include "tests/support/unit.h"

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
    assert_int_equal(regions_cluster(region, &vectors, config), 2);
    const double expected[] = {0, 0, 40.0 / 20, 0, 100.0 / 50, 0};
    for (size_t i = 0; i < COUNT_OF(work); i++) {
        assert_float_equal(region[i].multiplier, expected[i], 1e-6);
        assert_int_equal(region[i].cluster, place[i] >= 100);
    }
    points_free(&vectors);
}

enum {
    DRAWN_FROM = 120
};

/* Regions of 1,000, in which one core works where `serial` says so and otherwise four do. */
static void make_run(struct run_region *region, bool (*serial)(size_t))
{
    struct boundary at = {0};
    for (size_t i = 0; i < DRAWN_FROM; i++) {
        region[i] = (struct run_region){.start = at};
        at.work = at.insns += 1000;
        at.cycles += serial(i) ? 1000 : 250;
        region[i].end = at;
    }
}

static bool every_fifth(size_t i)
{
    return i % 5 == 0;
}

static bool never(size_t i)
{
    (void)i;
    return false;
}

/* The 24 serial regions take as long as the 96 others, so each kind gets half of the parts. */
TEST(parts_take_equal_times_and_do_not_mix_serial_with_parallel)
{
    struct run_region region[DRAWN_FROM];
    make_run(region, every_fifth);
    for (uint64_t seed = 1; seed <= 20; seed++) {
        regions_draw(region, DRAWN_FROM, (struct draw_config){12, 1, 0, seed});
        size_t drawn[2] = {0};
        for (size_t i = 0; i < DRAWN_FROM; i++) {
            if (region[i].multiplier == 0)
                continue;
            drawn[every_fifth(i)]++;
            assert_float_equal(region[i].multiplier, every_fifth(i) ? 4 : 16, 1e-6);
        }
        assert_true(drawn[0] == 6 && drawn[1] == 6);
    }
}

/* With a warm-up as long as itself a region costs 2 in 120, so a tenth pays for six. */
TEST(a_draw_keeps_to_its_budget_and_spreads_over_the_run)
{
    struct run_region region[DRAWN_FROM];
    make_run(region, never);
    regions_draw(region, DRAWN_FROM, (struct draw_config){100, 0.101, 1000, 1});
    for (size_t sixth = 0; sixth < 6; sixth++) {
        double sum = 0;
        for (size_t i = 20 * sixth; i < 20 * (sixth + 1); i++) {
            assert_true(region[i].multiplier == 0 || region[i].multiplier == 20);
            sum += region[i].multiplier;
        }
        assert_float_equal(sum, 20, 1e-6);
    }
}

/* If each region's multiplier is 1 on average, any counter's estimate is right on average. */
TEST(a_draw_has_no_bias_and_leaves_out_no_cluster)
{
    const uint64_t work[] = {100, 300, 600, 50};
    const int draws = 20000;
    struct run_region region[COUNT_OF(work)];
    double mean[COUNT_OF(work)] = {0};
    for (uint64_t i = 0, at = 0; i < COUNT_OF(work); at += work[i++])
        region[i] =
            (struct run_region){.start.work = at, .end.work = at + work[i], .cluster = i / 3};
    for (int seed = 0; seed < draws; seed++) {
        regions_draw(region, COUNT_OF(work), (struct draw_config){1, 1e-6, 0, seed});
        for (size_t i = 0; i < COUNT_OF(work); i++)
            mean[i] += region[i].multiplier / draws;
    }
    for (size_t i = 0; i < COUNT_OF(work); i++)
        assert_float_equal(mean[i], 1, 0.07);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_multiplier_is_the_work_of_the_cluster_over_that_of_its_representative),
        cmocka_unit_test(parts_take_equal_times_and_do_not_mix_serial_with_parallel),
        cmocka_unit_test(a_draw_keeps_to_its_budget_and_spreads_over_the_run),
        cmocka_unit_test(a_draw_has_no_bias_and_leaves_out_no_cluster),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
