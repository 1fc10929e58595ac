/* The ratio estimator against a hand-worked sample, and its coverage by Monte Carlo. */
#include "tests/support/unit.h"

#include <math.h>

#include "estimate/comparison.h"
#include "estimate/pairs.h"
#include "util/random.h"

enum {
    UNIT = 1000,
    POPULATION = 20000,
    SAMPLE = 200,
    TRIALS = 2000,
};

/* Two machines' cycles over the same instructions. */
struct bench {
    uint64_t insns, first, second;
    struct stats *stats;
    struct estimator *e;
};

static void open_bench(struct bench *b)
{
    b->stats = stats_create();
    stats_counter(b->stats, "sim_num_insn", "", &b->insns)->roles |= ROLE_INSN_COUNT;
    stats_counter(b->stats, "sim_cycle", "", &b->first);
    stats_counter(b->stats, "second", "", &b->second);
    stats_formula(b->stats, "speedup", "", FORMAT_REAL, SUM(&b->first), SUM(&b->second));
    b->e = estimator_create(b->stats, 0.95);
}

static void close_bench(struct bench *b)
{
    estimator_destroy(b->e);
    stats_destroy(b->stats);
}

static void add(struct bench *b, uint64_t first, uint64_t second)
{
    const uint64_t counters[] = {UNIT, first, second};
    estimator_add(b->e, (struct measurement){.length = UNIT, .counters = counters}, 0);
}

static void conclude(struct bench *b, uint64_t population)
{
    estimator_weigh(b->e, 0, (double)(population * UNIT));
    estimator_conclude(b->e, population * UNIT);
}

static struct estimate compare(const struct bench *b, const char *plus, const char *minus)
{
    return estimator_compare(b->e, stats_find(b->stats, plus),
                             minus ? stats_find(b->stats, minus) : NULL);
}

static void assert_close(double value, double expected)
{
    if (!(fabs(value - expected) <= 1e-6 * fabs(expected)))
        fail_msg("%.10g is not %.10g", value, expected);
}

/* Four units of forty; t(3) = 3.182446. */
static void open_worked_sample(struct bench *b)
{
    open_bench(b);
    add(b, 2100, 1000);
    add(b, 3900, 2000);
    add(b, 6100, 3000);
    add(b, 7900, 4000);
    conclude(b, 40);
}

TEST(the_speedup_has_the_ratio_estimators_variance)
{
    /* R = 20000 / 10000. Each y - R x is +-100, so s_y^2 + R^2 s_x^2 - 2 R s_xy = 40000 / 3, and
     * var(R) = 0.9 (40000 / 3) / (4 * 2500^2) = 0.00048. */
    struct bench b;
    open_worked_sample(&b);
    struct estimate speedup = compare(&b, "speedup", NULL);
    assert_close(speedup.value, 2);
    assert_close(speedup.within, 0.00048);
    assert_close(speedup.high, 2 + 3.182446 * sqrt(0.00048));
    close_bench(&b);
}

TEST(a_difference_has_the_variance_of_matched_pairs)
{
    /* The differences are 1100, 1900, 3100 and 3900: mean 2500, s^2 = 4640000 / 3. */
    struct bench b;
    open_worked_sample(&b);
    struct estimate change = compare(&b, "second", "sim_cycle");
    assert_close(change.value, -40 * 2500);
    assert_close(change.within, 40 * 40 * 0.9 * (4640000.0 / 3) / 4);
    close_bench(&b);
}

TEST(one_designs_columns_make_an_estimator_of_their_own)
{
    /* 1000 to 4000: mean 2500, s^2 = 5e6 / 3. */
    struct bench b;
    open_worked_sample(&b);
    struct stats *own = stats_create();
    const struct statistic *cycles = stats_counter(own, "sim_cycle", "", &b.second);
    struct estimator *e = estimator_extract(b.e, own, 2);
    estimator_conclude(e, (uint64_t)40 * UNIT);
    assert_close(estimator_estimate(e, cycles).value, 40 * 2500);
    assert_close(estimator_estimate(e, cycles).within, 40 * 40 * 0.9 * (5e6 / 3) / 4);
    estimator_destroy(e);
    stats_destroy(own);
    close_bench(&b);
}

TEST(speedup_intervals_hold_at_their_rate)
{
    /* A fifth of the units wait for memory, which the second machine does little to help. */
    static uint64_t first[POPULATION], second[POPULATION];
    struct random random = random_stream(1, "pairs");
    double first_total = 0, second_total = 0;
    for (size_t i = 0; i < POPULATION; i++) {
        uint64_t work = 500 + random_below(&random, 500);
        uint64_t wait = random_below(&random, 5) == 0 ? random_below(&random, 4000) : 0;
        first_total += (double)(first[i] = work + wait);
        second[i] = work * 3 / 4 + wait * 9 / 10 + random_below(&random, 50);
        second_total += (double)second[i];
    }
    struct bench b;
    open_bench(&b);
    unsigned held = 0;
    for (unsigned trial = 0; trial < TRIALS; trial++) {
        estimator_drop_units(b.e);
        for (unsigned i = 0; i < SAMPLE; i++) {
            size_t drawn = random_below(&random, POPULATION);
            add(&b, first[drawn], second[drawn]);
        }
        conclude(&b, POPULATION);
        held += estimate_holds(compare(&b, "speedup", NULL), first_total / second_total);
    }
    /* Three standard deviations of the binomial are 1.5%. */
    assert_in_range(held, TRIALS * 935 / 1000, TRIALS * 965 / 1000);
    close_bench(&b);
}

TEST(bias_bounds_add_unless_they_have_one_cause)
{
    struct bias_bound plus = {8, 4}, minus = {6, 1};
    struct bias_bound apart = bias_bound_of_difference(plus, minus, false);
    assert_close(apart.below, 8 + 1);
    assert_close(apart.above, 4 + 6);
    /* Both low gives -8 + 6, and both high 4 - 1; a quarter of the common 6 + 1 is left over. */
    struct bias_bound together = bias_bound_of_difference(plus, minus, true);
    assert_close(together.below, 2 + 1.75);
    assert_close(together.above, 3 + 1.75);
}

static enum speedup_verdict judge(double value, double low, double high, bool exact)
{
    return judge_speedup((struct estimate){.value = value, .low = low, .high = high}, exact);
}

TEST(a_verdict_needs_an_interval_that_leaves_out_one)
{
    assert_int_equal(judge(1.02, 1.001, 1.04, false), VERDICT_FASTER);
    assert_int_equal(judge(0.98, 0.96, 0.999, false), VERDICT_SLOWER);
    assert_int_equal(judge(1.02, 1, 1.04, false), VERDICT_NOT_DISTINGUISHABLE);
    assert_int_equal(judge(2, NAN, NAN, false), VERDICT_NOT_DISTINGUISHABLE);
    assert_int_equal(judge(1.0001, NAN, NAN, true), VERDICT_FASTER);
    assert_int_equal(judge(1, NAN, NAN, true), VERDICT_NOT_DISTINGUISHABLE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_speedup_has_the_ratio_estimators_variance),
        cmocka_unit_test(a_difference_has_the_variance_of_matched_pairs),
        cmocka_unit_test(one_designs_columns_make_an_estimator_of_their_own),
        cmocka_unit_test(speedup_intervals_hold_at_their_rate),
        cmocka_unit_test(bias_bounds_add_unless_they_have_one_cause),
        cmocka_unit_test(a_verdict_needs_an_interval_that_leaves_out_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
