/* Basic-block vectors, online phases and their predictor, against values worked out by hand. */
#include <math.h>

#include "bbv.h"
#include "phase.h"
#include "tests/support/unit.h"
#include "util/random.h"

static void count(struct block_counters block_counters, addr_t last_pc, uint64_t instructions)
{
    *block_counters.counter(block_counters.self, last_pc) += instructions;
}

TEST(neighbouring_blocks_get_neighbouring_buckets)
{
    struct bbv_hashed *bbv = bbv_hashed_create(4096, 32);
    size_t first = bbv_hashed_bucket(bbv, 0x10000);
    for (size_t i = 0; i < 4096; i++)
        assert_int_equal(bbv_hashed_bucket(bbv, 0x10000 + 2 * i), (first + i) % 4096);
    bbv_hashed_destroy(bbv);
}

TEST(blocks_a_power_of_two_apart_spread_over_the_buckets)
{
    struct bbv_hashed *bbv = bbv_hashed_create(32, 32);
    for (addr_t page = 0; page < 3200; page++)
        count(bbv_hashed_block_counters(bbv), page << 12, 1);
    for (size_t b = 0; b < 32; b++)
        assert_in_range(bbv->count[b], 60, 140); /* 100, give or take four deviations */
    bbv_hashed_destroy(bbv);
}

TEST(a_signature_holds_the_shares_of_one_interval)
{
    struct bbv_hashed *bbv = bbv_hashed_create(16, 4);
    bbv->count[1] = 10;
    bbv->count[13] = 20;
    bbv->count[2] = 10;
    assert_int_equal(bbv_hashed_collect(bbv), 40);
    assert_memory_equal(bbv->signature, ((float[]){0, 0.75F, 0.25F, 0}), 4 * sizeof(float));
    bbv->count[2] += 5;
    assert_int_equal(bbv_hashed_collect(bbv), 5);
    assert_memory_equal(bbv->signature, ((float[]){0, 0, 1, 0}), 4 * sizeof(float));
    assert_int_equal(bbv->count[2], 15);
    assert_int_equal(bbv_hashed_collect(bbv), 0);
    assert_memory_equal(bbv->signature, ((float[]){0, 0, 0, 0}), 4 * sizeof(float));
    bbv_hashed_destroy(bbv);
}

static void assert_vector(struct bbv vector, const struct bbv_entry *expected, size_t length)
{
    assert_int_equal(vector.count, length);
    assert_memory_equal(vector.entry, expected, length * sizeof *expected);
}

TEST(ids_follow_the_first_interval_and_then_the_address)
{
    struct bbv_exact *bbv = bbv_exact_create();
    struct block_counters block_counters = bbv_exact_block_counters(bbv);
    count(block_counters, 0x300, 7);
    count(block_counters, 0x100, 0); /* translated, but not yet run */
    count(block_counters, 0x50, 0);  /* never run */
    count(block_counters, 0x200, 5);
    assert_vector(bbv_exact_collect(bbv), (struct bbv_entry[]){{1, 5}, {2, 7}}, 2);
    count(block_counters, 0x100, 3);
    count(block_counters, 0x300, 4);
    assert_vector(bbv_exact_collect(bbv), (struct bbv_entry[]){{2, 4}, {3, 3}}, 2);
    assert_int_equal(bbv_exact_collect(bbv).count, 0);
    bbv_exact_destroy(bbv);
}

TEST(counters_stay_put_as_blocks_are_added)
{
    struct bbv_exact *bbv = bbv_exact_create();
    struct block_counters block_counters = bbv_exact_block_counters(bbv);
    uint64_t *first = block_counters.counter(block_counters.self, 0);
    for (uint64_t i = 20000; i-- > 0;)
        count(block_counters, 4 * i, i + 1);
    assert_ptr_equal(block_counters.counter(block_counters.self, 0), first);
    struct bbv vector = bbv_exact_collect(bbv);
    assert_int_equal(vector.count, 20000);
    for (size_t i = 0; i < vector.count; i++)
        assert_true(vector.entry[i].id == i + 1 && vector.entry[i].count == i + 1);
    bbv_exact_destroy(bbv);
}

TEST(an_interval_joins_the_nearest_phase_within_the_threshold)
{
    struct phases *p = phases_create(3, 0.25, 10);
    assert_int_equal(phases_classify(p, (float[]){1, 0, 0}, 100), 0);
    /* Exactly a quarter away, which moves the centre to (0.875, 0.125, 0). */
    assert_int_equal(phases_classify(p, (float[]){0.75F, 0.25F, 0}, 100), 0);
    assert_memory_equal(p->centre, ((float[]){0.875F, 0.125F, 0}), 3 * sizeof(float));
    assert_int_equal(phases_classify(p, (float[]){0.5F, 0.5F, 0}, 100), 1);
    assert_float_equal(phases_distance(p, 0, 1), 0.375, 0);
    /* Within reach of the last phase, at 0.25, but nearer the first. */
    assert_int_equal(phases_classify(p, (float[]){0.75F, 0.25F, 0}, 30), 0);
    assert_int_equal(p->phase[0].intervals, 3);
    assert_int_equal(p->phase[0].instructions, 230);
    assert_int_equal(p->instructions, 330);
    phases_destroy(p);
}

TEST(at_the_limit_the_nearest_phase_takes_all)
{
    struct phases *p = phases_create(3, 0.1, 2);
    assert_int_equal(phases_classify(p, (float[]){1, 0, 0}, 1), 0);
    assert_int_equal(phases_classify(p, (float[]){0, 1, 0}, 1), 1);
    assert_int_equal(phases_classify(p, (float[]){0.25F, 0, 0.75F}, 1), 0);
    assert_int_equal(p->count, 2);
    phases_destroy(p);
}

static double plain_distance(const float *a, const float *b, size_t length)
{
    double sum = 0;
    for (size_t i = 0; i < length; i++)
        sum += fabs((double)a[i] - b[i]);
    return sum / 2;
}

TEST(giving_up_early_never_misses_the_nearest_phase)
{
    enum {
        LENGTH = 21
    };
    struct random random = random_stream(1, "phases");
    struct phases *p = phases_create(LENGTH, 0.4, 5000);
    for (int round = 0; round < 2000; round++) {
        float signature[LENGTH] = {0};
        for (int part = 0; part < 8; part++)
            signature[random_below(&random, LENGTH)] += 0.125F;
        double distance[2000], least = INFINITY;
        uint32_t known = p->count;
        for (uint32_t i = 0; i < known; i++) {
            distance[i] = plain_distance(signature, p->centre + i * p->stride, LENGTH);
            least = fmin(least, distance[i]);
        }
        uint32_t phase = phases_classify(p, signature, 1);
        assert_true(phase == known ? least > 0.4 - 1e-6
                                   : distance[phase] < fmin(least, 0.4) + 1e-6);
    }
    assert_in_range(p->count, 100, 1900);
    phases_destroy(p);
}

/* Phases are written as letters. */
static void assert_forecast(unsigned history, const char *seen, const char *expected)
{
    struct phase_predictor *predictor = phase_predictor_create(history, 1 << 16);
    for (const char *phase = seen; *phase; phase++)
        phase_predictor_update(predictor, (uint32_t)(*phase - 'a'));
    uint32_t forecast[10];
    char letters[11] = {0};
    phase_predictor_forecast(predictor, forecast, 10);
    for (int i = 0; i < 10; i++)
        letters[i] = (char)('a' + forecast[i]);
    assert_string_equal(letters, expected);
    phase_predictor_destroy(predictor);
}

TEST(with_nothing_learnt_the_last_phase_goes_on)
{
    assert_forecast(2, "aab", "bbbbbbbbbb");
}

TEST(a_cycle_is_forecast_with_its_run_lengths)
{
    assert_forecast(2, "aaabbcaaabbca", "aabbcaaabb");
}

TEST(a_longer_history_tells_two_successors_apart)
{
    assert_forecast(2, "abacabacab", "acabacabac");
    assert_forecast(1, "abacabacab", "ababababab");
}

TEST(a_change_that_did_not_recur_is_forgotten)
{
    assert_forecast(1, "aabaaaca", "aacaaacaaa");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(neighbouring_blocks_get_neighbouring_buckets),
        cmocka_unit_test(blocks_a_power_of_two_apart_spread_over_the_buckets),
        cmocka_unit_test(a_signature_holds_the_shares_of_one_interval),
        cmocka_unit_test(ids_follow_the_first_interval_and_then_the_address),
        cmocka_unit_test(counters_stay_put_as_blocks_are_added),
        cmocka_unit_test(an_interval_joins_the_nearest_phase_within_the_threshold),
        cmocka_unit_test(at_the_limit_the_nearest_phase_takes_all),
        cmocka_unit_test(giving_up_early_never_misses_the_nearest_phase),
        cmocka_unit_test(with_nothing_learnt_the_last_phase_goes_on),
        cmocka_unit_test(a_cycle_is_forecast_with_its_run_lengths),
        cmocka_unit_test(a_longer_history_tells_two_successors_apart),
        cmocka_unit_test(a_change_that_did_not_recur_is_forgotten),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
