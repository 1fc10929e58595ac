/* The Pareto front against its definition, and the choice and review of finalists by hand. */
#include "tests/support/unit.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/shortlist.h"
#include "util/random.h"

enum {
    DESIGNS = 40
};

static bool is_beaten(struct tradeoff one, const struct tradeoff *all, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (all[i].time <= one.time && all[i].energy <= one.energy &&
            (all[i].time < one.time || all[i].energy < one.energy))
            return true;
    return false;
}

/* Few distinct values make many ties. */
TEST(the_front_is_what_nothing_beats)
{
    struct random random = random_stream(1, "test");
    for (int trial = 0; trial < 2000; trial++) {
        struct tradeoff all[DESIGNS], front[DESIGNS];
        size_t count = random_below(&random, DESIGNS + 1), unbeaten = 0;
        for (size_t i = 0; i < count; i++)
            all[i] = (struct tradeoff){i, (double)random_below(&random, 12),
                                       (double)random_below(&random, 12)};
        memcpy(front, all, count * sizeof *all);
        size_t kept = pareto_front(front, count);
        for (size_t i = 0; i < count; i++)
            unbeaten += !is_beaten(all[i], all, count);
        assert_int_equal(kept, unbeaten);
        for (size_t i = 0; i < kept; i++) {
            assert_false(is_beaten(all[front[i].design], all, count));
            assert_true(
                i == 0 || front[i - 1].time < front[i].time ||
                (front[i - 1].time == front[i].time && front[i - 1].design < front[i].design));
        }
    }
}

/* Designs in order of merit. The second axis hardly matters, and the last design is far behind. */
static void assert_shortlist(const size_t *expected, size_t count)
{
    char *values[][2] = {{"0", "0"}, {"0", "1"}, {"0", "2"}, {"0", "3"},
                         {"1", "0"}, {"1", "1"}, {"2", "0"}, {"3", "0"}};
    struct design design[8];
    struct standing place[8];
    for (size_t i = 0; i < COUNT_OF(place); i++) {
        design[i] = (struct design){.setting = {values[i], 2}};
        place[i] = (struct standing){.design = i, .behind.value = i < 7 ? 0.01 * (double)i : 0.5};
    }
    size_t *list = shortlist_choose(&(struct ranking){.place = place, .count = COUNT_OF(place)},
                                    &(struct designs){design, COUNT_OF(design)}, count);
    assert_memory_equal(list, expected, count * sizeof *list);
    free(list);
}

TEST(finalists_differ_where_they_stand_a_chance)
{
    assert_shortlist((size_t[]){0}, 1);
    assert_shortlist((size_t[]){0, 1}, 2);
    assert_shortlist((size_t[]){0, 1, 4}, 3);
    assert_shortlist((size_t[]){0, 1, 2, 4}, 4);
    assert_shortlist((size_t[]){0, 1, 2, 3, 4, 6}, 6);
    assert_shortlist((size_t[]){0, 1, 2, 3, 4, 5, 6}, 7);
    assert_shortlist((size_t[]){0, 1, 2, 3, 4, 5, 6, 7}, 8);
}

/* The first and third of four designs were measured, and the third won. */
static struct screening_error screening_error_of(bool greatest, const double *model, double first,
                                                 double third)
{
    struct standing screened[4];
    struct standing confirmed[] = {{.design = 1, .value.value = third}, {.value.value = first}};
    for (size_t i = 0; i < COUNT_OF(screened); i++)
        screened[i] = (struct standing){.design = i, .value.value = model[i]};
    return ranking_screening_error(
        &(struct ranking){.criterion.greatest = greatest, .place = screened, .count = 4},
        &(struct ranking){.place = confirmed, .count = 2}, (size_t[]){0, 2}, 2);
}

static void assert_screening_error(struct screening_error h, double least, double most,
                                   size_t rivals, double lead)
{
    assert_true(fabs(h.least_error - least) + fabs(h.most_error - most) < 1e-12);
    assert_int_equal(h.rivals, rivals);
    assert_true(fabs(h.lead - lead) < 1e-12);
}

/* With the winner's error of 25%, the second design's 90 would really be 72, a tenth under 80. With
 * one of -20%, its 110 would be 137.5, a tenth over 125. */
TEST(those_left_out_get_the_benefit_of_the_doubt)
{
    assert_screening_error(screening_error_of(false, (double[]){81, 90, 100, 101}, 90, 80), -0.1,
                           0.25, 1, 0.1);
    assert_screening_error(screening_error_of(true, (double[]){120, 110, 100, 99}, 120, 125), -0.2,
                           0, 1, 0.1);
    assert_screening_error(screening_error_of(false, (double[]){0, 0, 0, 1}, 2, 0), -1, -1, 0, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_front_is_what_nothing_beats),
        cmocka_unit_test(finalists_differ_where_they_stand_a_chance),
        cmocka_unit_test(those_left_out_get_the_benefit_of_the_doubt),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
