/* The intervals that the auto policy draws. */
#include "tests/support/unit.h"

#include <math.h>
#include <stdlib.h>

#include "sample/auto/phase-profile.h"
#include "util/alloc.h"

enum {
    INTERVAL_LENGTH = 1 << 20,
    INTERVALS = 100000,
    RARE_INTERVAL = 777, /* the only one in its phase */
};

static struct phase_profile *phase_profile_with_a_rare_phase(void)
{
    struct phase_profile *phase_profile = phase_profile_create(0);
    for (size_t bucket = 0; bucket < 2; bucket++) {
        phase_profile->blocks->count[bucket] += INTERVAL_LENGTH;
        phase_profile_close_interval(phase_profile);
    }
    phase_profile->phase[1] = 0;
    while (phase_profile->intervals < INTERVALS)
        *APPEND(phase_profile->phase, phase_profile->intervals) = 0;
    phase_profile->phase[RARE_INTERVAL] = 1;
    return phase_profile;
}

TEST(a_long_run_gets_no_more_units_than_fit_and_its_weights_still_add_up)
{
    struct phase_profile *phase_profile = phase_profile_with_a_rare_phase();
    struct random random = random_stream(1, "test");
    struct drawn_interval *drawn;
    size_t count = phase_profile_draw(phase_profile, 1, 2000, 6000, &random, &drawn);

    double units = 0, intervals = 0;
    bool rare_drawn = false;
    for (size_t i = 0; i < count; i++) {
        units += drawn[i].units;
        intervals += 1 / drawn[i].probability;
        rare_drawn |= drawn[i].interval == RARE_INTERVAL;
    }
    assert_in_range(units, 5900, 6100);
    assert_int_equal(lround(intervals), INTERVALS);
    assert_true(rare_drawn);
    free(drawn);
    phase_profile_destroy(phase_profile);
}

static void run_intervals(struct phase_profile *phase_profile, size_t intervals, size_t bucket,
                          size_t other_bucket)
{
    for (size_t i = 0; i < intervals; i++) {
        phase_profile->blocks->count[bucket] += INTERVAL_LENGTH / 2;
        phase_profile->blocks->count[other_bucket] += INTERVAL_LENGTH / 2;
        phase_profile_close_interval(phase_profile);
    }
}

static void run_sampled_interval(struct phase_profile *phase_profile, size_t bucket,
                                 double probability)
{
    phase_profile->blocks->count[bucket] += INTERVAL_LENGTH;
    phase_profile->drawn =
        (struct drawn_interval){phase_profile->intervals, 1, .probability = probability};
    phase_profile_close_interval(phase_profile);
}

TEST(only_phases_with_unseen_code_count_as_missed)
{
    struct phase_profile *phase_profile = phase_profile_create(0);
    run_sampled_interval(phase_profile, 0, 0.01);
    run_sampled_interval(phase_profile, 1, 0.01);
    run_sampled_interval(phase_profile, 2,
                         1); /* seen, but with a weight that says nothing of what follows */
    run_intervals(phase_profile, 97, 0, 1); /* a new phase of old code */
    run_intervals(phase_profile, 9, 2, 2);  /* intervals 100 to 108 */
    run_intervals(phase_profile, 1, 3, 3);

    struct drawn_interval *drawn;
    assert_int_equal(phase_profile_draw_missed(phase_profile, 0, 0, &drawn), 3);
    const size_t interval[] = {2, 100, 109}, weight[] = {5, 5, 1};
    for (size_t i = 0; i < COUNT_OF(interval); i++) {
        assert_int_equal(drawn[i].interval, interval[i]);
        assert_int_equal(lround(1 / drawn[i].probability), weight[i]);
    }
    assert_true(drawn[0].stratum == drawn[1].stratum && drawn[1].stratum != drawn[2].stratum);
    free(drawn);
    assert_int_equal(phase_profile_draw_missed(phase_profile, 1.5, 0, &drawn), 2);
    free(drawn);
    phase_profile_destroy(phase_profile);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_long_run_gets_no_more_units_than_fit_and_its_weights_still_add_up),
        cmocka_unit_test(only_phases_with_unseen_code_count_as_missed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
