/* The quoted forms follow the shell's rules for single quotes (POSIX, Shell Command Language, 2.2).
 */
#include "tests/support/unit.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/text.h"

static void a_null_follows_the_words_at_every_length(void **state)
{
    (void)state;
    struct words words = words_copy((char *[]){NULL});
    for (size_t count = 0; count < 20; count++) {
        assert_int_equal(words.count, count);
        assert_null(words.word[count]);
        words_add(&words, xprintf("word %zu", count));
    }
    struct words copy = words_copy(words.word);
    words_free(&words);
    assert_int_equal(copy.count, 20);
    assert_string_equal(copy.word[19], "word 19");
    words_free(&copy);
}

static void a_word_is_quoted_only_if_a_shell_would_change_it(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"./run-1.eio", "./run-1.eio"}, {"", "''"},
        {"two words", "'two words'"},   {"$HOME", "'$HOME'"},
        {"it's", "'it'\\''s'"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char *text;
        size_t size;
        FILE *stream = xmemstream(&text, &size);
        word_print_for_shell(stream, cases[i][0]);
        fclose(stream);
        assert_string_equal(text, cases[i][1]);
        free(text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_null_follows_the_words_at_every_length),
        cmocka_unit_test(a_word_is_quoted_only_if_a_shell_would_change_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
