/* The profile's notes, the phase strip and the charts' axes. */
#include <math.h>

#include "probe/costs.h"
#include "probe/series-log.h"
#include "report/html/chart.h"
#include "tests/support/unit.h"
#include "util/alloc.h"
#include "util/random.h"

enum {
    ADDRESSES = 3000
};

TEST(notes_carry_weighted_costs)
{
    struct random random = random_stream(1, "costs");
    static double expected[ADDRESSES][COST_COLUMNS];
    struct cost_table unit = {0}, sum = {0};
    for (int weight = 1; weight <= 20; weight++) {
        costs_clear(&unit);
        for (uint64_t left = random_below(&random, 5000); left > 0; left--) {
            size_t address = random_below(&random, ADDRESSES);
            size_t column = random_below(&random, COST_COLUMNS);
            double slots = (double)random_below(&random, 1 << random_below(&random, 30));
            costs_at(&unit, mix64(address))->amount[column] += slots / 4;
            expected[address][column] += weight * slots / 4;
        }
        costs_add_notes(&sum, costs_to_notes(&unit), weight);
    }
    for (size_t address = 0; address < ADDRESSES; address++)
        assert_memory_equal(costs_at(&sum, mix64(address))->amount, expected[address],
                            sizeof expected[address]);
    assert_int_equal(sum.count, ADDRESSES);
    costs_free(&unit);
    costs_free(&sum);
}

TEST(the_phase_strip_keeps_its_shape_as_it_coarsens)
{
    const uint64_t length = 100, stretches = 1000000, each_phase = stretches / 4;
    struct series_log *series = xcalloc(1, sizeof *series);
    for (uint64_t i = 0; i < stretches; i++)
        series_log_phase(series, i * length, length, (uint32_t)(i / each_phase));
    const struct phase_strip *strip = &series->strip;
    assert_in_range(strip->columns, PHASE_COLUMNS / 2, PHASE_COLUMNS);
    assert_in_range(stretches * length / strip->each, strip->columns - 1, strip->columns);
    for (size_t i = 0; i < strip->columns; i++)
        assert_in_range(strip->column[i], i * strip->each / length / each_phase,
                        (i + 1) * strip->each / length / each_phase);
    assert_int_equal(strip->instructions[3], each_phase * length);
    series_log_destroy(series);
}

TEST(an_axis_covers_its_range_in_a_few_steps)
{
    struct random random = random_stream(1, "axes");
    for (int i = 0; i < 10000; i++) {
        double scale = pow(10, 18 * random_fraction(&random) - 4);
        double low = i % 2 ? 0 : scale * random_fraction(&random);
        double high = low + (i % 7 ? scale * random_fraction(&random) : 0);
        struct axis axis = axis_linear("", low, high);
        assert_true(axis.low <= low && high <= axis.high);
        assert_in_range(llround((axis.high - axis.low) / axis.step), 1, 7);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(notes_carry_weighted_costs),
        cmocka_unit_test(the_phase_strip_keeps_its_shape_as_it_coarsens),
        cmocka_unit_test(an_axis_covers_its_range_in_a_few_steps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
