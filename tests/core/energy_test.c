/* The energy model's circuits by hand, its counts on random programs, and the interval of a
 * product.
 */
#include "tests/support/unit.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/estimator.h"
#include "power/activity.h"
#include "power/technology.h"
#include "tests/support/toy_source.h"
#include "util/alloc.h"
#include "util/random.h"

#define assert_near(value, expected) assert_true(fabs((value) / (expected)-1) < 1e-6)

/* A cell is 0.657 by 0.45, so four words of eight bits take 15.768 square micrometres, of side
 * 3.970894. In femtojoules, at 0.0429156 a gate and 0.265 a micrometre:
 *   a bit line    4 x (0.0429156 + 0.11925)                = 0.6486624
 *   a column      0.2599362 + 0.2 x 0.6486624 + 2.7        = 3.0896687
 *   the bus       (8 + 2) x 0.5 x 1.6 x 0.265 x 3.970894   = 8.418295 */
TEST(a_small_array_by_hand)
{
    struct array_cost cost =
        array_cost((struct array){.entries = 4, .ways = 1, .ports = 1, .bits = 8, .moved = 8});
    assert_near(cost.area, 15.768);
    assert_near(cost.read, (8 * 3.0896687 + 8.418295) * 1e-15);
    assert_near(cost.write, (8 * 3.0896687 + 8.418295 + 8 * 0.6486624) * 1e-15);
    assert_near(cost.leakage, 32 * 5.02e-7 * 0.2079 * 0.282);
}

/* With two ports a cell is 1.314 + 0.225 wide and 0.45 + 0.1125 high. */
TEST(a_search_by_hand)
{
    assert_near(search_energy(16, 4, 2), 64 * (2 * 0.0429156 + 0.265 * 2.1015) * 1e-15);
}

TEST(more_entries_or_ports_never_cost_less)
{
    struct random random = random_stream(1, "test");
    for (int trial = 0; trial < 2000; trial++) {
        struct array a = {.ways = 1 << random_below(&random, 4),
                          .ports = (double)(1 + random_below(&random, 16)),
                          .moved = (double)(1 + random_below(&random, 512)),
                          .tag_bits = (double)random_below(&random, 40),
                          .tags_first = random_below(&random, 2)};
        a.bits = a.moved + a.tag_bits;
        a.entries = a.ways * (double)(2 + random_below(&random, 5000));
        struct array larger = a, wider = a;
        larger.entries += a.ways;
        wider.ports++;
        struct array_cost cost = array_cost(a);
        assert_true(cost.read > 0 && cost.write > cost.read);
        assert_true(array_cost(larger).read > cost.read && array_cost(wider).read > cost.read);
        assert_true(array_cost(larger).leakage > cost.leakage);
        assert_true(array_cost(wider).leakage > cost.leakage);
    }
}

static struct machine *run_toy(const char *options, const char *more, uint64_t seed, uint64_t step)
{
    char *text = xprintf("%s %s", options, more);
    struct machine *machine = machine_with(text);
    struct toy toy;
    toy_start(&toy, seed, 6000, 900);
    while (machine_run(machine, &toy.source, step) == step)
        continue;
    machine_drain(machine, &toy.source);
    free(text);
    return machine;
}

static void assert_same_statistics(const struct machine *some, const struct machine *all)
{
    for (size_t i = 0; i < some->stats->count; i++) {
        const char *name = some->stats->entry[i].name;
        double a = stats_now(some->stats, name), b = stats_now(all->stats, name);
        if (a != b && !(isnan(a) && isnan(b)))
            fail_msg("%s is %g in one and %g in the other", name, a, b);
    }
}

static void assert_counts_agree(const struct machine *machine)
{
    const struct activity *a = machine->activity;
    const struct stats *stats = machine->stats;
    assert_int_equal(a->dispatched, stats_now(stats, "sim_total_insn"));
    assert_int_equal(a->references, stats_now(stats, "sim_total_refs"));
    assert_int_equal(a->committed, stats_now(stats, "sim_num_insn"));
    assert_int_equal(a->committed_stores, stats_now(stats, "sim_num_stores"));
    assert_true(a->fetched >= a->dispatched && a->results >= a->committed_results);
    for (unsigned gate = 0; gate < GATE_COUNT; gate++)
        assert_true(a->busy[gate] <= machine_now(machine));
}

TEST(counting_changes_no_timing_and_pauses_change_no_count)
{
    static const char *const machines[] = {
        "",
        "-pipeline five-stage",
        "-issue:inorder -bpred perfect -lsq:storebuf 2",
        "-ruu:size 64 -decode:width 8 -fetch:speed 2 -issue:queue 12 -ruu:iregs 48 -bpred tage",
        "-cache:il1 dl1 -cache:victim 4 -prefetcher stride -bugcompat",
    };
    for (size_t i = 0; i < COUNT_OF(machines); i++) {
        struct machine *off = run_toy(machines[i], "", i + 1, UINT64_MAX);
        struct machine *on = run_toy(machines[i], "-power", i + 1, UINT64_MAX);
        struct machine *paused = run_toy(machines[i], "-power", i + 1, 7);
        assert_null(off->activity);
        assert_same_statistics(off, on);
        assert_same_statistics(on, paused);
        assert_counts_agree(on);
        machine_destroy(off);
        machine_destroy(on);
        machine_destroy(paused);
    }
}

/* Samples of joules and cycles. */
struct survey {
    uint64_t joules, cycles;
    struct stats *stats;
    struct estimator *e;
};

static void open_survey(struct survey *s)
{
    s->stats = stats_create();
    struct statistic *product =
        stats_formula(s->stats, "product", "", FORMAT_REAL, SUM(&s->joules), NULL);
    stats_add_term(s->stats, &product->factor, &s->cycles, 1);
    stats_counter(s->stats, "sim_cycle", "", &s->cycles);
    s->e = estimator_create(s->stats, 0.95);
}

static struct estimate close_survey(struct survey *s, uint64_t population)
{
    estimator_weigh(s->e, 0, (double)population);
    estimator_conclude(s->e, population);
    struct estimate estimate = estimator_estimate(s->e, &s->stats->entry[0]);
    estimator_destroy(s->e);
    stats_destroy(s->stats);
    return estimate;
}

/* Four units of forty give totals of 400 and 200. A unit moves the product by 200 x joules + 400 x
 * cycles: 2800, 3600, 4400 and 5200, with a variance of 3,200,000 / 3. t(3) is 3.182446. */
TEST(the_interval_of_a_product_by_hand)
{
    static const uint64_t units[][2] = {{8, 3}, {10, 4}, {10, 6}, {12, 7}};
    struct survey s;
    open_survey(&s);
    for (size_t i = 0; i < COUNT_OF(units); i++)
        estimator_add(s.e, (struct measurement){.length = 1, .counters = units[i]}, 0);
    struct estimate product = close_survey(&s, 40);
    assert_near(product.value, 80000);
    assert_near(product.high - product.value, 3.182446 * 40 * sqrt(0.9 * 3.2e6 / 3 / 4));
}

/* Slow units also spend more, so an interval that took the two as independent would be too narrow.
 */
TEST(the_interval_of_a_product_holds_as_often_as_it_says)
{
    enum {
        POPULATION = 1000000,
        SAMPLE = 150,
        TRIALS = 1500
    };
    /* Cycles are uniform on 100 to 500, and joules are twice those, plus 0 to 200. */
    const double truth = (300.0 * POPULATION) * (700.0 * POPULATION);
    struct random random = random_stream(2, "test");
    int held = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        struct survey s;
        open_survey(&s);
        for (int i = 0; i < SAMPLE; i++) {
            uint64_t cycles = 100 + random_below(&random, 401);
            uint64_t unit[] = {2 * cycles + random_below(&random, 201), cycles};
            estimator_add(s.e, (struct measurement){.length = 1, .counters = unit}, 0);
        }
        held += estimate_holds(close_survey(&s, POPULATION), truth);
    }
    assert_in_range(held, 0.93 * TRIALS, 0.97 * TRIALS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_array_by_hand),
        cmocka_unit_test(a_search_by_hand),
        cmocka_unit_test(more_entries_or_ports_never_cost_less),
        cmocka_unit_test(counting_changes_no_timing_and_pauses_change_no_count),
        cmocka_unit_test(the_interval_of_a_product_by_hand),
        cmocka_unit_test(the_interval_of_a_product_holds_as_often_as_it_says),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
