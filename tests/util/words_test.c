/* Every version that the host can run must do what the header says. */
#include "util/host/words.h"

#include "tests/support/unit.h"
#include "util/random.h"

enum {
    MOST = 70
};

TEST(keeping_takes_the_words_with_a_wanted_bit_and_no_barred_one)
{
    for (enum vector_unit unit = VECTORS_PLAIN; unit <= host_vector_unit(); unit++) {
        uint64_t words[] = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11};
        const uint64_t expected[] = {1, 4, 5, 9};
        assert_int_equal(words_keep(unit, words, words, COUNT_OF(words), 1 | 4, 2), 4);
        assert_memory_equal(words, expected, sizeof expected);
    }
}

TEST(keeping_works_for_every_length_and_writes_within_it)
{
    struct random r = random_stream(1, "words");
    for (size_t count = 0; count < MOST; count++)
        for (enum vector_unit unit = VECTORS_PLAIN; unit <= host_vector_unit(); unit++) {
            const uint64_t any = UINT64_C(3) << random_below(&r, 63);
            const uint64_t none = count % 2 ? UINT64_C(1) << random_below(&r, 64) : 0;
            uint64_t from[MOST], to[MOST] = {0}, expected[MOST];
            size_t kept = 0;
            for (size_t i = 0; i < count; i++) {
                from[i] = random_next(&r);
                if (from[i] & any && !(from[i] & none))
                    expected[kept++] = from[i];
            }
            assert_int_equal(words_keep(unit, to, from, count, any, none), kept);
            assert_memory_equal(to, expected, kept * sizeof *to);
            assert_true(is_all_zero(to + count, (MOST - count) * sizeof *to));
        }
}

TEST(transposing_puts_each_word_of_the_records_in_a_row_of_its_own)
{
    uint64_t record[MOST][TRANSPOSED_WORDS];
    const uint64_t *backwards[MOST];
    for (size_t i = 0; i < MOST; i++) {
        backwards[i] = record[MOST - 1 - i];
        for (size_t w = 0; w < TRANSPOSED_WORDS; w++)
            record[MOST - 1 - i][w] = 1000 * (w + 1) + i;
    }
    for (size_t count = 0; count <= MOST; count++)
        for (enum vector_unit unit = VECTORS_PLAIN; unit <= host_vector_unit(); unit++) {
            uint64_t rows[TRANSPOSED_WORDS * MOST] = {0};
            words_transpose(unit, rows, MOST, backwards, count);
            for (size_t w = 0; w < TRANSPOSED_WORDS; w++)
                for (size_t i = 0; i < MOST; i++)
                    assert_int_equal(rows[w * MOST + i], i < count ? 1000 * (w + 1) + i : 0);
        }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keeping_takes_the_words_with_a_wanted_bit_and_no_barred_one),
        cmocka_unit_test(keeping_works_for_every_length_and_writes_within_it),
        cmocka_unit_test(transposing_puts_each_word_of_the_records_in_a_row_of_its_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
