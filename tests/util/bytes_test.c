/* The expected bytes are the examples of unsigned LEB128 in the DWARF standard, and 2^64 - 1. */
#include "tests/support/unit.h"

#include "util/bytes.h"

static const uint64_t NUMBERS[] = {2, 127, 128, 129, 12857, UINT64_MAX};
static const uint8_t ENCODED[] = {2,    127,  0x80, 1,    0x81, 1,    0xb9, 100,  0xff,
                                  0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1};

static void numbers_are_written_in_leb128(void **state)
{
    (void)state;
    struct bytes bytes = {0};
    put_numbers(&bytes, NUMBERS, COUNT_OF(NUMBERS));
    assert_int_equal(bytes.size, sizeof ENCODED);
    assert_memory_equal(bytes.data, ENCODED, sizeof ENCODED);

    uint64_t read[COUNT_OF(NUMBERS)];
    struct cursor cursor = cursor_over(&bytes);
    assert_true(get_numbers(&cursor, read, COUNT_OF(read)));
    assert_memory_equal(read, NUMBERS, sizeof read);
    assert_false(get_numbers(&cursor, read, 1));
    bytes_free(&bytes);
}

static void a_number_that_is_cut_short_fails_the_cursor(void **state)
{
    (void)state;
    struct cursor cursor = cursor_at(ENCODED, sizeof ENCODED - 1);
    for (size_t i = 0; i + 1 < COUNT_OF(NUMBERS); i++)
        assert_int_equal(get_number(&cursor), NUMBERS[i]);
    assert_false(cursor.failed);
    assert_int_equal(get_number(&cursor), 0);
    assert_true(cursor.failed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_are_written_in_leb128),
        cmocka_unit_test(a_number_that_is_cut_short_fails_the_cursor),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
