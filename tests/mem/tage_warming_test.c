/* The test for a settled branch, against its definition in words. */
#include "models/tage-warming.h"

#include "tests/support/unit.h"

enum {
    TAG = 0x8a5,
    OTHER_TAG = 0x9a5, /* it differs only in its high byte */
};

TEST(the_two_longest_matches_are_the_provider_and_the_alternate)
{
    const struct tage_entry entry[] = {{TAG, -2, 1}, {TAG, 1, 2}, {OTHER_TAG, 2, 0}, {TAG, -3, 0}};
    struct tage_choice choice = tage_choose_base(3);
    assert_int_equal(tage_source(choice), 0);
    for (int table = 0; table < 4; table++)
        tage_choose_entry(&choice, &entry[table], TAG, table);
    assert_int_equal(tage_source(choice), 4);
    assert_true(tage_entry_of(choice.provider).counter == -3);
    assert_true(tage_entry_of(choice.alternate).counter == 1);
    assert_int_equal(tage_entry_of(choice.alternate).useful, 2);
}

TEST(the_base_is_settled_only_when_its_counter_is_saturated_the_right_way)
{
    for (uint8_t counter = 0; counter < 4; counter++) {
        assert_int_equal(tage_is_settled(tage_choose_base(counter), tage_at_rest(0)), counter == 0);
        assert_int_equal(tage_is_settled(tage_choose_base(counter), tage_at_rest(1)), counter == 3);
    }
}

TEST(a_tagged_entry_is_settled_when_it_is_saturated_and_can_become_no_more_useful)
{
    for (unsigned each = 0; each < 2 * 4 * 4 * 8; each++) {
        const bool taken = each % 2;
        const uint8_t base = each / 2 % 4;
        const struct tage_entry entry = {TAG, (int8_t)((int)(each / 32) - 4), each / 8 % 4};
        struct tage_choice choice = tage_choose_base(base);
        tage_choose_entry(&choice, &entry, TAG, 0);
        const bool is_saturated = entry.counter == (taken ? 3 : -4);
        const bool alternate_is_right = (base >= 2) == taken;
        assert_int_equal(tage_is_settled(choice, tage_at_rest(taken)),
                         is_saturated && (entry.useful == 3 || alternate_is_right));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_two_longest_matches_are_the_provider_and_the_alternate),
        cmocka_unit_test(the_base_is_settled_only_when_its_counter_is_saturated_the_right_way),
        cmocka_unit_test(
            a_tagged_entry_is_settled_when_it_is_saturated_and_can_become_no_more_useful),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
