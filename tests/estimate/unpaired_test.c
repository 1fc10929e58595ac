/* Intervals from separate runs: hand-worked cases, and their coverage by Monte Carlo. */
#include "tests/support/unit.h"

#include <math.h>

#include "estimate/unpaired.h"
#include "util/random.h"

enum {
    TRIALS = 20000
};

static struct estimate around(double value, double margin, double below, double above)
{
    return (struct estimate){.value = value,
                             .low = value - margin - below,
                             .high = value + margin + above,
                             .margin = margin};
}

static void assert_interval(struct estimate e, double low, double value, double high)
{
    assert_true(fabs(e.low - low) < 1e-9);
    assert_true(fabs(e.value - value) < 1e-9);
    assert_true(fabs(e.high - high) < 1e-9);
}

TEST(margins_add_in_quadrature_and_biases_in_full)
{
    assert_interval(unpaired_difference(around(100, 3, 0, 0), around(60, 4, 0, 0)), 35, 40, 45);
    assert_interval(unpaired_difference(around(100, 3, 1, 2), around(60, 4, 8, 16)), 18, 40, 55);
}

TEST(an_exact_term_leaves_the_other_ones_interval)
{
    assert_interval(unpaired_ratio(around(100, 10, 2, 0), around(50, 0, 0, 0)), 1.76, 2, 2.2);
    assert_interval(unpaired_ratio(around(120, 0, 0, 0), around(50, 10, 0, 20)), 1.5, 2.4, 3);
}

/* (5 - 5 r)^2 = 9 + 9 r^2 has the roots (25 -+ 3 sqrt(41)) / 16. */
TEST(a_ratio_has_fiellers_interval)
{
    assert_interval(unpaired_ratio(around(5, 3, 0, 0), around(5, 3, 0, 0)),
                    (25 - 3 * sqrt(41)) / 16, 1, (25 + 3 * sqrt(41)) / 16);
}

TEST(there_is_no_interval_unless_both_have_one_and_the_divisor_is_not_zero)
{
    struct estimate bare = {.value = 4, .low = NAN, .high = NAN}, good = around(8, 1, 0, 0);
    assert_true(isnan(unpaired_ratio(bare, good).low) && isnan(unpaired_ratio(good, bare).high));
    assert_true(isnan(unpaired_difference(good, bare).low));
    assert_true(isnan(unpaired_ratio(good, around(4, 3, 1, 0)).high));
    assert_true(unpaired_ratio(good, bare).value == 2);
}

static struct estimate draw(struct random *random, double truth, double deviation)
{
    double radius = sqrt(-2 * log(1 - random_fraction(random)));
    double normal = radius * cos(2 * M_PI * random_fraction(random));
    return around(truth + deviation * normal, 1.96 * deviation, 0, 0);
}

TEST(intervals_hold_at_their_rate)
{
    struct random random = random_stream(1, "unpaired");
    int ratios = 0, differences = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        struct estimate a = draw(&random, 300, 9), b = draw(&random, 100, 8);
        ratios += estimate_holds(unpaired_ratio(a, b), 3);
        differences += estimate_holds(unpaired_difference(a, b), 200);
    }
    assert_in_range(ratios, 0.944 * TRIALS, 0.956 * TRIALS);
    assert_in_range(differences, 0.944 * TRIALS, 0.956 * TRIALS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(margins_add_in_quadrature_and_biases_in_full),
        cmocka_unit_test(an_exact_term_leaves_the_other_ones_interval),
        cmocka_unit_test(a_ratio_has_fiellers_interval),
        cmocka_unit_test(there_is_no_interval_unless_both_have_one_and_the_divisor_is_not_zero),
        cmocka_unit_test(intervals_hold_at_their_rate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
