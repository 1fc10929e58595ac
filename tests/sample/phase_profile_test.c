/* The cells that the auto policy draws. */
#include "tests/support/unit.h"

#include <math.h>
#include <stdlib.h>

#include "sample/auto/phase-profile.h"
#include "util/alloc.h"

enum {
    CELLS = 100000,
    RARE_CELL = 777, /* the only one in its phase */
};

static struct census *census_with_a_rare_phase(void)
{
    struct census *census = census_create(0);
    for (size_t bucket = 0; bucket < 2; bucket++) {
        census->blocks->count[bucket] += CELL;
        census_close_cell(census);
    }
    census->phase[1] = 0;
    while (census->cells < CELLS)
        *APPEND(census->phase, census->cells) = 0;
    census->phase[RARE_CELL] = 1;
    return census;
}

TEST(a_long_run_gets_no_more_units_than_fit_and_its_weights_still_add_up)
{
    struct census *census = census_with_a_rare_phase();
    struct random random = random_stream(1, "test");
    struct drawn_cell *drawn;
    size_t count = census_draw(census, 1, 2000, 6000, &random, &drawn);

    double units = 0, cells = 0;
    bool rare_drawn = false;
    for (size_t i = 0; i < count; i++) {
        units += drawn[i].units;
        cells += 1 / drawn[i].chance;
        rare_drawn |= drawn[i].cell == RARE_CELL;
    }
    assert_in_range(units, 5900, 6100);
    assert_int_equal(lround(cells), CELLS);
    assert_true(rare_drawn);
    free(drawn);
    census_destroy(census);
}

static void run_cells(struct census *census, size_t cells, size_t bucket, size_t other_bucket)
{
    for (size_t i = 0; i < cells; i++) {
        census->blocks->count[bucket] += CELL / 2;
        census->blocks->count[other_bucket] += CELL / 2;
        census_close_cell(census);
    }
}

static void visit(struct census *census, size_t bucket, double chance)
{
    census->blocks->count[bucket] += CELL;
    census_close_visited_cell(census, chance);
}

TEST(only_phases_with_unseen_code_count_as_missed)
{
    struct census *census = census_create(0);
    visit(census, 0, 0.01);
    visit(census, 1, 0.01);
    visit(census, 2, 1);         /* seen, but with a weight that says nothing of what follows */
    run_cells(census, 97, 0, 1); /* a new phase of old code */
    run_cells(census, 9, 2, 2);  /* cells 100 to 108 */
    run_cells(census, 1, 3, 3);

    struct drawn_cell *drawn;
    assert_int_equal(census_draw_missed(census, 0, 0, &drawn), 3);
    const size_t cell[] = {2, 100, 109}, stands_for[] = {5, 5, 1};
    for (size_t i = 0; i < COUNT_OF(cell); i++) {
        assert_int_equal(drawn[i].cell, cell[i]);
        assert_int_equal(lround(1 / drawn[i].chance), stands_for[i]);
    }
    assert_true(drawn[0].stratum == drawn[1].stratum && drawn[1].stratum != drawn[2].stratum);
    free(drawn);
    assert_int_equal(census_draw_missed(census, 1.5, 0, &drawn), 2);
    free(drawn);
    census_destroy(census);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_long_run_gets_no_more_units_than_fit_and_its_weights_still_add_up),
        cmocka_unit_test(only_phases_with_unseen_code_count_as_missed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
