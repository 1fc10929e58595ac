/* The Pareto front against its definition. */
#include "tests/unit/unit.h"

#include <string.h>

#include "sample/ranking.h"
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

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_front_is_what_nothing_beats)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
