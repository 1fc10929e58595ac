/* The estimator against hand-worked samples, and its coverage by Monte Carlo. */
#include "tests/support/unit.h"

#include <gsl/gsl_cdf.h>
#include <math.h>

#include "estimate/estimator.h"
#include "estimate/quantile.h"
#include "estimate/regression.h"
#include "util/random.h"

enum {
    UNIT = 1000,
    POPULATION = 20000,
    CLUSTER = 100, /* units */
    TRIALS = 2000,
};

struct bench {
    uint64_t insns, cycles, misses;
    struct stats *stats;
    struct estimator *e;
};

static void open_bench(struct bench *b)
{
    b->stats = stats_create();
    stats_counter(b->stats, "sim_num_insn", "", &b->insns)->roles |= ROLE_INSN_COUNT;
    stats_counter(b->stats, "sim_cycle", "", &b->cycles);
    stats_counter(b->stats, "misses", "", &b->misses);
    stats_formula(b->stats, "cpi", "", FORMAT_REAL, SUM(&b->cycles), SUM(&b->insns));
    stats_formula(b->stats, "ipc", "", FORMAT_REAL, SUM(&b->insns), SUM(&b->cycles));
    stats_formula(b->stats, "each", "", FORMAT_REAL, SUM(&b->cycles), SUM(&b->misses));
    stats_share(b->stats, "miss_share", "", FORMAT_REAL, SUM(&b->misses), SUM(&b->insns));
    b->e = estimator_create(b->stats, 0.95);
}

static void close_bench(struct bench *b)
{
    estimator_destroy(b->e);
    stats_destroy(b->stats);
}

static struct unit *add(struct bench *b, uint64_t cycles, uint64_t misses, uint32_t stratum)
{
    const uint64_t counters[] = {UNIT, cycles, misses};
    return estimator_add(b->e, (struct measurement){.length = UNIT, .counters = counters}, stratum);
}

static struct estimate estimate(struct bench *b, const char *name)
{
    return estimator_estimate(b->e, stats_find(b->stats, name));
}

static void assert_near(double value, double expected, double tolerance)
{
    if (!(fabs(value - expected) <= tolerance))
        fail_msg("%.10g is not within %g of %.10g", value, tolerance, expected);
}

TEST(quantiles_agree_with_gsl)
{
    static const double confidences[] = {0.5, 0.8, 0.9, 0.95, 0.99, 0.997, 0.999999};
    static const double freedoms[] = {1, 1.5, 2, 3, 7.25, 30, 100, 5000, 1e6};
    for (size_t c = 0; c < COUNT_OF(confidences); c++) {
        double tail = (1 - confidences[c]) / 2;
        assert_near(normal_critical(confidences[c]), gsl_cdf_ugaussian_Qinv(tail), 1e-8);
        for (size_t f = 0; f < COUNT_OF(freedoms); f++) {
            double t = student_critical(confidences[c], freedoms[f]);
            assert_near(gsl_cdf_tdist_Q(t, freedoms[f]) / tail, 1, 1e-6);
        }
    }
}

static void add_warm_cluster(struct bench *b, double probability, uint64_t length, uint64_t misses)
{
    estimator_add_cluster(b->e, probability, probability < 1);
    estimator_set_cluster_warm_counts(b->e, length, (const uint64_t[]){0, 0, misses});
}

/* It belongs to the latest cluster. */
static void add_warm_unit(struct bench *b, double weight, uint64_t misses, uint64_t warm_misses)
{
    struct unit *unit = add(b, UNIT, misses, 0);
    unit->weight = weight;
    unit->cluster = (uint32_t)b->e->cluster_count - 1;
    estimator_set_unit_warm_counts(b->e, (const uint64_t[]){0, 0, warm_misses});
}

/* Warming counted 500 misses in 100 units. Two of those were measured, and had 1 and 3 more in
 * detail: 500 + 50 * 1 + 50 * 3. The errors are 50 * -1 and 50 * 1, so the variance is 2 * 5000. */
TEST(units_estimate_only_what_detail_adds_to_the_warm_counts)
{
    struct bench b = {0};
    open_bench(&b);
    add_warm_cluster(&b, 1, 100 * UNIT, 500);
    add_warm_unit(&b, 50, 1, 0);
    add_warm_unit(&b, 50, 93, 90);
    estimator_conclude(b.e, 100 * UNIT);
    struct estimate misses = estimate(&b, "misses");
    assert_near(misses.value, 700, 1e-9);
    assert_near(misses.within, 10000, 1e-6);
    assert_near(misses.between, 0, 0);
    close_bench(&b);
}

/* One cluster stands for itself. The two others stand for five each, and their warm counts are 10
 * either side of their mean, so the variance between them is (1 - 0.2) * 2 * 2 * (5 * 10)^2. */
TEST(drawn_clusters_estimate_the_warm_counts_of_the_rest)
{
    struct bench b = {0};
    open_bench(&b);
    const double probability[] = {1, 0.2, 0.2};
    const uint64_t warm_misses[] = {1000, 30, 50};
    for (size_t i = 0; i < COUNT_OF(probability); i++) {
        add_warm_cluster(&b, probability[i], 10 * UNIT, warm_misses[i]);
        add_warm_unit(&b, 10 / probability[i], 7, 7);
    }
    estimator_conclude(b.e, 110 * UNIT);
    struct estimate misses = estimate(&b, "misses");
    assert_near(misses.value, 1000 + 5 * 30 + 5 * 50, 1e-9);
    assert_near(misses.between, 8000, 1e-6);
    close_bench(&b);
}

/* The references took 10 and 30 cycles fewer, and each stands for 50 times itself. The errors are
 * 50 * 10 either way. If half is withheld, the interval reaches to the whole. */
TEST(corrections_move_the_estimate_and_add_their_variance)
{
    struct bench b = {0};
    open_bench(&b);
    add_warm_cluster(&b, 1, 100 * UNIT, 0);
    for (int i = 0; i < 2; i++) {
        add_warm_unit(&b, 50, 0, 0);
        struct correction *correction = estimator_add_correction(b.e);
        correction->difference[1] = i == 0 ? -10 : -30;
        correction->cycles = UNIT;
        correction->weight = 50;
    }
    estimator_conclude(b.e, 100 * UNIT);
    struct estimate cycles = estimate(&b, "sim_cycle");
    assert_near(cycles.value, 98000, 1e-6);
    assert_near(cycles.of_correction, 2 * 2 * 500 * 500, 1e-3);

    b.e->withheld = 0.5;
    estimator_conclude(b.e, 100 * UNIT);
    cycles = estimate(&b, "sim_cycle");
    assert_near(cycles.value, 99000, 1e-6);
    assert_near(cycles.of_correction, 2 * 500 * 500, 1e-3);
    assert_near(cycles.low + cycles.margin, 98000, 1e-3);
    assert_near(cycles.high - cycles.margin, 99000, 1e-3);
    close_bench(&b);
}

TEST(totals_come_before_ratios)
{
    struct bench b;
    open_bench(&b);
    add(&b, 1000, 0, 0);
    add(&b, 4000, 0, 1);
    estimator_weigh(b.e, 0, 75000);
    estimator_weigh(b.e, 1, 25000);
    estimator_conclude(b.e, 100000);
    assert_near(estimate(&b, "cpi").value, 1.75, 1e-12);
    assert_near(estimate(&b, "ipc").value, 1 / 1.75, 1e-12);
    close_bench(&b);
}

TEST(a_simple_random_sample_gives_the_textbook_interval)
{
    /* Mean 2,500, s^2 = 5e6 / 3, a tenth of the population; t(3) = 3.182446. */
    struct bench b;
    open_bench(&b);
    for (uint64_t cycles = 1000; cycles <= 4000; cycles += 1000)
        add(&b, cycles, 0, 0);
    estimator_weigh(b.e, 0, 40 * UNIT);
    estimator_conclude(b.e, UINT64_C(40) * UNIT);
    struct estimate cpi = estimate(&b, "cpi");
    assert_near(cpi.value, 2.5, 1e-12);
    assert_near(cpi.high - cpi.value, 3.182446 * sqrt(0.9 * 5e6 / 3 / 4) / UNIT, 1e-6);
    assert_near(estimate(&b, "sim_num_insn").margin, 0, 1e-6);

    /* No miss in 4 units: up to 2.9957 in each 4 of the other 36. */
    struct estimate misses = estimate(&b, "misses");
    assert_near(misses.low, 0, 0);
    assert_near(misses.high, 2.995732 * 9, 1e-4);
    assert_true(isnan(estimate(&b, "each").value));
    close_bench(&b);
}

TEST(the_exact_part_adds_no_error_and_bias_bound_adds_its_own)
{
    struct bench b;
    open_bench(&b);
    estimator_add_exact(
        b.e, (struct measurement){.length = 10000, .counters = (uint64_t[]){10000, 50000, 0}});
    add(&b, 1000, 0, 0);
    add(&b, 1000, 0, 0);
    estimator_weigh(b.e, 0, 90000);
    estimator_conclude(b.e, 100000);
    b.e->cycles_fewer = 7000;
    struct estimate cpi = estimate(&b, "cpi");
    assert_near(cpi.low, 1.33, 1e-9);
    assert_near(cpi.high, 1.4, 1e-9);
    close_bench(&b);
}

TEST(ipc_has_the_bounds_of_cpi_turned_over)
{
    /* CPI is 2, and half the cycles are within the bias bound: 1 to 2. */
    struct bench b;
    open_bench(&b);
    add(&b, 2000, 0, 0);
    add(&b, 2000, 0, 0);
    estimator_conclude(b.e, 100000);
    b.e->cycles_fewer = 100000;
    assert_near(estimate(&b, "ipc").low, 0.5, 1e-9);
    assert_near(estimate(&b, "ipc").high, 1, 1e-9);

    b.e->cycles_fewer = 200000;
    assert_true(isnan(estimate(&b, "ipc").low) && isnan(estimate(&b, "ipc").high));
    close_bench(&b);
}

TEST(a_share_stays_between_zero_and_one)
{
    /* 0.5 +- 12.7 * 0.4, by t(1). */
    struct bench b;
    open_bench(&b);
    add(&b, 1000, 100, 0);
    add(&b, 1000, 900, 0);
    estimator_conclude(b.e, 100000);
    assert_near(estimate(&b, "miss_share").low, 0, 0);
    assert_near(estimate(&b, "miss_share").high, 1, 0);
    close_bench(&b);
}

TEST(a_control_variate_never_makes_a_share_negative)
{
    /* The control variates are 1, 1, 1 and 3 where the run's mean is 0. Calibration would multiply
     * the weights by 2, 2, 2 and -2, and only the last unit has misses. */
    struct bench b;
    open_bench(&b);
    for (unsigned i = 0; i < 4; i++)
        add(&b, UNIT, i == 3 ? UNIT : 0, 0)->control_variate = i == 3 ? 3 : 1;
    estimator_conclude(b.e, UINT64_C(100) * UNIT);
    assert_near(estimate(&b, "miss_share").value, 0.25, 1e-9);
    close_bench(&b);
}

TEST(a_control_variate_that_never_varies_changes_nothing)
{
    /* With these weights the mean of the control variates is rounded, and differs from each. */
    struct bench b;
    open_bench(&b);
    for (unsigned i = 1; i <= 7; i++) {
        struct unit *unit = add(&b, 2 * UNIT, 0, 0);
        unit->control_variate = 0.7;
        unit->weight = 1.1 * i;
    }
    estimator_conclude(b.e, UINT64_C(100) * UNIT);
    assert_near(estimate(&b, "sim_cycle").value, 200 * UNIT, 1e-6);
    close_bench(&b);
}

TEST(one_unit_or_a_chosen_sample_gives_no_interval)
{
    struct bench b;
    open_bench(&b);
    add(&b, 1000, 0, 0);
    estimator_conclude(b.e, 50000);
    assert_true(isnan(estimate(&b, "cpi").low));
    add(&b, 2000, 0, 0);
    b.e->has_interval = false;
    estimator_conclude(b.e, 50000);
    assert_true(isnan(estimate(&b, "cpi").low));
    close_bench(&b);
}

/* Skewed: log-normal noise over clusters that differ, with one unit in a hundred ten times slower.
 */
struct population {
    uint64_t cycles[POPULATION], misses[POPULATION];
    double control_variate[POPULATION];
    double total_cycles, total_misses;
};

static void populate(struct population *p, struct random *r)
{
    double level = 1, mean_control_variate = 0;
    p->total_cycles = p->total_misses = 0;
    for (size_t i = 0; i < POPULATION; i++) {
        if (i % CLUSTER == 0)
            level = exp(0.4 * gsl_cdf_ugaussian_Pinv(random_fraction(r)));
        p->control_variate[i] = (random_below(r, 100) == 0 ? 10 : 1) * 800.0;
        double noise = exp(0.6 * gsl_cdf_ugaussian_Pinv(random_fraction(r)));
        p->cycles[i] = (uint64_t)(p->control_variate[i] * level * noise);
        p->misses[i] = p->cycles[i] / 50 + random_below(r, 10);
        p->total_cycles += (double)p->cycles[i];
        p->total_misses += (double)p->misses[i];
        mean_control_variate += p->control_variate[i] / POPULATION;
    }
    for (size_t i = 0; i < POPULATION; i++)
        p->control_variate[i] -= mean_control_variate;
}

typedef void design(struct bench *b, const struct population *p, struct random *r);

static void draw_at_random(struct bench *b, const struct population *p, struct random *r)
{
    for (size_t i = 0; i < POPULATION; i++)
        if (random_below(r, 20) == 0)
            add(b, p->cycles[i], p->misses[i], 0);
    estimator_weigh(b->e, 0, (double)POPULATION * UNIT);
}

static void draw_with_doubling_period(struct bench *b, const struct population *p, struct random *r)
{
    size_t start = 0;
    for (uint32_t stratum = 0; stratum < 4; stratum++) {
        size_t end = POPULATION >> (3 - stratum), period = (size_t)5 << stratum;
        for (size_t at = start; at < end; at += period) {
            size_t i = at + random_below(r, period);
            add(b, p->cycles[i], p->misses[i], stratum);
        }
        estimator_weigh(b->e, stratum, (double)(end - start) * UNIT);
        start = end;
    }
}

/* Two clusters of each four, and one unit of each ten in those; calibrated on the control variate.
 */
static void draw_in_two_stages(struct bench *b, const struct population *p, struct random *r)
{
    for (size_t group = 0; group < POPULATION / CLUSTER / 4; group++) {
        size_t first = random_below(r, 4), drawn[] = {first, (first + 1 + random_below(r, 3)) % 4};
        for (size_t c = 0; c < 2; c++) {
            uint32_t cluster = estimator_add_cluster(b->e, 0.5, (uint32_t)group);
            for (size_t at = 0; at < CLUSTER; at += 10) {
                size_t i = (4 * group + drawn[c]) * CLUSTER + at + random_below(r, 10);
                struct unit *unit = add(b, p->cycles[i], p->misses[i], b->e->unit_count / 2);
                unit->cluster = cluster;
                unit->probability = 0.1;
                unit->weight = 20;
                unit->control_variate = p->control_variate[i];
            }
        }
    }
}

/* 2,000 trials at 95% have a standard deviation of 0.5%. Too wide an interval is a fault too. */
static void check_coverage(design *draw)
{
    static struct population p;
    struct random r = random_stream(1, "coverage");
    populate(&p, &r);
    struct bench b;
    open_bench(&b);
    double truth = p.total_cycles / POPULATION / UNIT, held = 0, ratio_held = 0, mean = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        estimator_drop_units(b.e);
        draw(&b, &p, &r);
        estimator_conclude(b.e, (uint64_t)POPULATION * UNIT);
        struct estimate cpi = estimate(&b, "cpi");
        held += estimate_holds(cpi, truth);
        mean += cpi.value / TRIALS;
        ratio_held += estimate_holds(estimate(&b, "each"), p.total_cycles / p.total_misses);
    }
    assert_near(held / TRIALS, 0.955, 0.025);
    assert_near(ratio_held / TRIALS, 0.955, 0.025);
    assert_near(mean / truth, 1, 0.005);
    close_bench(&b);
}

TEST(random_units_cover_the_truth)
{
    check_coverage(draw_at_random);
}

TEST(strata_cover_the_truth)
{
    check_coverage(draw_with_doubling_period);
}

TEST(two_stages_cover_the_truth)
{
    check_coverage(draw_in_two_stages);
}

TEST(regression_solves_the_ridge_equations)
{
    /* X'X + I = [3 1; 1 6] and X'y = (7, 25), so b = (1, 4). */
    const struct regression_row rows[] = {
        {(struct feature[]){{0, 1}}, 1, 2},
        {(struct feature[]){{0, 1}, {2, 1}}, 2, 5},
        {(struct feature[]){{2, 2}}, 1, 10},
    };
    double b[3];
    regression_fit(rows, COUNT_OF(rows), 1, 3, b);
    assert_near(b[0], 1, 1e-9);
    assert_near(b[1], 0, 0);
    assert_near(b[2], 4, 1e-9);
    assert_near(regression_predict(&rows[1], b), 5, 1e-9);
}

/* Feature 0 alone would be (2 * 7 + 1 * 1) / (2 * 2 + 1) = 3, drawn from 3.5 towards its initial 1.
 * Feature 1 would be negative, and stops at its bound. Feature 2 is in no row, and keeps its value.
 */
static void regression_keeps_to_its_ranges_and_near_its_start(void **state)
{
    (void)state;
    const struct regression_row rows[] = {{&(struct feature){0, 2}, 1, 7},
                                          {&(struct feature){1, 3}, 1, -9}};
    const struct coefficient_range range[] = {{0, 10}, {0.5, 10}, {0, 10}};
    double b[] = {1, 1, 8};
    regression_refit_within(rows, COUNT_OF(rows), 1, range, COUNT_OF(b), b);
    assert_near(b[0], 3, 1e-6);
    assert_near(b[1], 0.5, 0);
    assert_near(b[2], 8, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quantiles_agree_with_gsl),
        cmocka_unit_test(units_estimate_only_what_detail_adds_to_the_warm_counts),
        cmocka_unit_test(drawn_clusters_estimate_the_warm_counts_of_the_rest),
        cmocka_unit_test(corrections_move_the_estimate_and_add_their_variance),
        cmocka_unit_test(totals_come_before_ratios),
        cmocka_unit_test(a_simple_random_sample_gives_the_textbook_interval),
        cmocka_unit_test(the_exact_part_adds_no_error_and_bias_bound_adds_its_own),
        cmocka_unit_test(ipc_has_the_bounds_of_cpi_turned_over),
        cmocka_unit_test(a_share_stays_between_zero_and_one),
        cmocka_unit_test(a_control_variate_never_makes_a_share_negative),
        cmocka_unit_test(a_control_variate_that_never_varies_changes_nothing),
        cmocka_unit_test(one_unit_or_a_chosen_sample_gives_no_interval),
        cmocka_unit_test(random_units_cover_the_truth),
        cmocka_unit_test(strata_cover_the_truth),
        cmocka_unit_test(two_stages_cover_the_truth),
        cmocka_unit_test(regression_solves_the_ridge_equations),
        cmocka_unit_test(regression_keeps_to_its_ranges_and_near_its_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
