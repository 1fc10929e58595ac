/* The drawing of a general library's points, and the bias bounds from its checks. */
#include <stdlib.h>

#include "study/livepoints/general/checks.h"
#include "study/livepoints/general/draw.h"
#include "tests/support/unit.h"

enum {
    INTERVALS = 1000,
    SPAN = 1 << 19,
    SLOW = 501,
};

/* Every tenth interval is in one of twenty rare phases. One is alone in another, and its score is
 * 2 where all the others have 0.5. */
static struct phase_profile *profile_with_a_slow_interval(void)
{
    struct phase_profile *profile = phase_profile_create(INTERVALS);
    profile->first = 0;
    for (size_t i = 0; i < INTERVALS; i += 10)
        profile->phase[i] = (uint8_t)(1 + i / 10 % 20);
    profile->phase[SLOW] = 21;
    profile->stalls[SLOW].cpi[BURST_FAR_MISS] = 1.5F;
    return profile;
}

static struct general_contents drawn_from(struct phase_profile *profile, uint64_t interval)
{
    struct general_contents g = {.window_end = (uint64_t)INTERVALS * SPAN,
                                 .layout = {.unit = SPAN / 32, .spacing = SPAN / 4, .units = 4}};
    struct random random = random_stream(1, "points");
    draw_points(&g, profile, interval, 256, &random);
    phase_profile_destroy(profile);
    return g;
}

static size_t points_in(const struct general_contents *g, uint64_t span)
{
    size_t count = 0;
    for (size_t i = 0; i < g->point_count; i++)
        count += g->point[i].first_unit / SPAN == span;
    return count;
}

static double spans_represented(const struct general_contents *g)
{
    double sum = 0;
    for (size_t i = 0; i < g->point_count; i++)
        sum += (double)g->point[i].weight / WEIGHT_OF_A_SPAN;
    return sum / (double)g->rounds;
}

static void a_slow_interval_in_a_phase_of_its_own_is_in_every_round(void **state)
{
    (void)state;
    struct general_contents g = drawn_from(profile_with_a_slow_interval(), SPAN);
    assert_int_equal(points_in(&g, SLOW), g.rounds);
    assert_true(points_in(&g, SLOW - 1) > 2 && points_in(&g, SLOW + 1) > 2);
    assert_float_equal(spans_represented(&g), INTERVALS, 0.03 * INTERVALS);
    free(g.point);
}

static void a_profile_of_merged_intervals_covers_the_same_run(void **state)
{
    (void)state;
    struct phase_profile *profile = profile_with_a_slow_interval();
    phase_profile_merge_pairs(profile);
    assert_int_equal(profile->intervals, INTERVALS / 2);
    assert_float_equal(phase_profile_score(profile, SLOW / 2), (0.5 + 2) / 2, 1e-6);
    struct general_contents g = drawn_from(profile, 2 * (uint64_t)SPAN);
    assert_true(points_in(&g, SLOW - 1) + points_in(&g, SLOW) >= g.rounds);
    assert_float_equal(spans_represented(&g), INTERVALS, 0.03 * INTERVALS);
    free(g.point);
}

/* With reduced warming every point loses 1% outside its stalls, and one also waits far longer. The
 * reference always waits 1% of the cycles less. */
static const struct point_cycles BASELINE[][ROUND_PASSES] = {
    {{1000, 200}, {1410, 600}, {990, 190}},
    {{1000, 200}, {1010, 200}, {990, 190}},
    {{1000, 200}, {1010, 200}, {990, 190}},
    {{1000, 200}, {1010, 200}, {990, 190}},
};

static struct design_checks checks_of(const struct point_cycles (*own)[ROUND_PASSES],
                                      const struct design_checks *baseline)
{
    struct design_checks checks = {.baseline = baseline};
    for (size_t i = 0; i < COUNT_OF(BASELINE); i++)
        checks_add_point(&checks, own[i], BASELINE[i], ROUND_PASSES, 3);
    return checks;
}

static void a_steady_change_is_bias_and_one_stall_is_noise(void **state)
{
    (void)state;
    struct design_checks checks = checks_of(BASELINE, NULL);
    assert_float_equal(checks_warming_loss(&checks), 0.01, 1e-7);
    assert_float_equal(checks_bias_bound(&checks).below, 0.01 / (sqrt(2) - 1) + 0.01, 1e-7);
    assert_float_equal(checks_bias_bound(&checks).above, 0, 1e-7);
}

/* This one takes twice as long. It has the same loss and noise of its own, but its reference always
 * waits 2% of the cycles longer. */
static void a_design_with_the_same_predictor_adds_only_what_is_significant(void **state)
{
    (void)state;
    static const struct point_cycles own[][ROUND_PASSES] = {
        {{2000, 400}, {2020, 400}, {2040, 440}},
        {{2000, 400}, {2220, 400}, {2040, 440}},
        {{2000, 400}, {2020, 400}, {2040, 440}},
        {{2000, 400}, {2020, 400}, {2040, 440}},
    };
    struct design_checks baseline = checks_of(BASELINE, NULL), checks = checks_of(own, &baseline);
    assert_float_equal(checks_bias_bound(&checks).below, 0.01 / (sqrt(2) - 1), 1e-7);
    assert_float_equal(checks_bias_bound(&checks).above, 0.02, 1e-7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slow_interval_in_a_phase_of_its_own_is_in_every_round),
        cmocka_unit_test(a_profile_of_merged_intervals_covers_the_same_run),
        cmocka_unit_test(a_steady_change_is_bias_and_one_stall_is_noise),
        cmocka_unit_test(a_design_with_the_same_predictor_adds_only_what_is_significant),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
