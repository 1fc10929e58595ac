/* The intervals that the auto policy draws. */
#include "tests/support/unit.h"

#include <math.h>
#include <stdlib.h>

#include "sample/auto/first-stage.h"
#include "util/alloc.h"

enum {
    INTERVAL_LENGTH = 1 << 20,
    INTERVALS = 100000,
    RARE_INTERVAL = 777,
};

static void run_intervals(struct phase_profile *profile, size_t intervals, size_t bucket,
                          size_t other_bucket)
{
    for (size_t i = 0; i < intervals; i++) {
        profile->blocks->count[bucket] += INTERVAL_LENGTH / 2;
        profile->blocks->count[other_bucket] += INTERVAL_LENGTH / 2;
        phase_profile_close_interval(profile);
    }
}

/* It has two phases, but all its intervals are in the first, and have no stalls. */
static struct phase_profile *uniform_profile(void)
{
    struct phase_profile *profile = phase_profile_create(INTERVALS - 2);
    run_intervals(profile, 1, 0, 0);
    run_intervals(profile, 1, 1, 1);
    profile->phase[INTERVALS - 1] = 0;
    profile->first = 0;
    return profile;
}

static struct drawn_intervals draw(const struct phase_profile *profile, double share, uint64_t seed)
{
    struct random random = random_stream(seed, "test");
    struct strata strata = strata_form(profile, (struct planned_size){share, .units = 2000});
    struct drawn_intervals list = strata_draw(&strata, 1, &random);
    strata_free(&strata);
    return list;
}

/* The intervals from `first` to before `end` that the list represents. */
static double represented(struct drawn_intervals list, size_t first, size_t end)
{
    double intervals = 0;
    for (size_t i = 0; i < list.count; i++)
        if (list.drawn[i].interval >= first && list.drawn[i].interval < end)
            intervals += 1 / list.drawn[i].probability;
    return intervals;
}

TEST(the_rarest_phase_is_drawn_and_the_weights_and_units_add_up)
{
    struct phase_profile *profile = uniform_profile();
    profile->phase[RARE_INTERVAL] = 1;
    struct drawn_intervals list = draw(profile, 0.03, 1);
    double units = 0;
    for (size_t i = 0; i < list.count; i++)
        units += list.drawn[i].units;
    assert_in_range(list.count, 2990, 3010);
    assert_in_range(units, 2000, 2005);
    assert_int_equal(lround(represented(list, 0, INTERVALS)), INTERVALS);
    assert_true(represented(list, RARE_INTERVAL, RARE_INTERVAL + 1) == 1);
    free(list.drawn);
    phase_profile_destroy(profile);
}

TEST(a_sample_grows_by_new_intervals_and_still_represents_the_run)
{
    struct phase_profile *profile = uniform_profile();
    profile->phase[RARE_INTERVAL] = 1;
    for (uint64_t seed = 0; seed < 5; seed++) {
        struct random random = random_stream(seed, "test");
        struct strata strata = strata_form(profile, (struct planned_size){0.03, .units = 2000});
        struct drawn_intervals first = strata_draw(&strata, 1, &random);
        struct drawn_intervals more = strata_draw(&strata, 1.4, &random);
        assert_true(fabs((double)more.count - 0.4 * (double)first.count) < 2);
        AUTO_FREE bool *is_drawn = xcalloc(INTERVALS, sizeof *is_drawn);
        for (struct drawn_interval *d = first.drawn; d < first.drawn + first.count; d++) {
            is_drawn[d->interval] = true;
            d->probability = stratum_probability(&strata.stratum[d->stratum]);
        }
        for (size_t i = 0; i < more.count; i++)
            assert_false(is_drawn[more.drawn[i].interval]);
        double all = represented(first, 0, INTERVALS) + represented(more, 0, INTERVALS);
        assert_int_equal(lround(all), INTERVALS);
        free(first.drawn);
        free(more.drawn);
        strata_free(&strata);
    }
    phase_profile_destroy(profile);
}

/* A sample of 100 would miss a stretch of 20 intervals 49 times in 50. */
TEST(a_stretch_with_unusual_bursts_is_represented_exactly_whatever_the_seed)
{
    struct phase_profile *profile = uniform_profile();
    for (size_t i = 0; i < INTERVALS; i++)
        profile->stalls[i].cpi[BURST_MISPREDICTION] = i >= 5000 && i < 5020 ? 0 : 0.5F;
    for (size_t i = RARE_INTERVAL; i < RARE_INTERVAL + 20; i++)
        profile->stalls[i].cpi[BURST_FARTHEST_MISS] = 8;
    for (uint64_t seed = 0; seed < 5; seed++) {
        struct drawn_intervals list = draw(profile, 0.001, seed);
        assert_int_equal(lround(represented(list, RARE_INTERVAL, RARE_INTERVAL + 20)), 20);
        assert_int_equal(lround(represented(list, 5000, 5020)), 20);
        assert_int_equal(lround(represented(list, 0, INTERVALS)), INTERVALS);
        free(list.drawn);
    }
    phase_profile_destroy(profile);
}

TEST(only_phases_with_unseen_code_count_as_missed)
{
    struct phase_profile *profile = phase_profile_create(0);
    for (size_t bucket = 0; bucket < 3; bucket++)
        run_intervals(profile, 1, bucket, bucket);
    run_intervals(profile, 97, 0, 1); /* a new phase of old code */
    run_intervals(profile, 9, 2, 2);  /* intervals 100 to 108 */
    run_intervals(profile, 1, 3, 3);
    /* Bucket 2 was seen, but with a weight that says nothing of what follows. */
    const double sampled[FEATURES] = {100.0 * INTERVAL_LENGTH, 100.0 * INTERVAL_LENGTH,
                                      INTERVAL_LENGTH};

    struct drawn_intervals list = first_stage_draw_missed(profile, sampled, 0, 0);
    const struct drawn_interval *drawn = list.drawn;
    assert_int_equal(list.count, 3);
    const size_t interval[] = {2, 100, 109}, weight[] = {5, 5, 1};
    for (size_t i = 0; i < COUNT_OF(interval); i++) {
        assert_int_equal(drawn[i].interval, interval[i]);
        assert_int_equal(lround(1 / drawn[i].probability), weight[i]);
    }
    assert_true(drawn[0].stratum == drawn[1].stratum && drawn[1].stratum != drawn[2].stratum);
    free(list.drawn);
    list = first_stage_draw_missed(profile, sampled, 1.5, 0);
    assert_int_equal(list.count, 2);
    free(list.drawn);
    phase_profile_destroy(profile);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_rarest_phase_is_drawn_and_the_weights_and_units_add_up),
        cmocka_unit_test(a_sample_grows_by_new_intervals_and_still_represents_the_run),
        cmocka_unit_test(a_stretch_with_unusual_bursts_is_represented_exactly_whatever_the_seed),
        cmocka_unit_test(only_phases_with_unseen_code_count_as_missed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
