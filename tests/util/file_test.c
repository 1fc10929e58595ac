/* Text in UTF-16 and UTF-32. The C library's iconv() says what it means, or that it is malformed.
 */
#include "tests/support/unit.h"

#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/file.h"
#include "util/random.h"

enum {
    TEXTS = 2000,
    UNITS = 4, /* after the byte-order mark */
    BYTES_MAX = 4 * (UNITS + 1),
};

static char *read_as_file(const char *bytes, size_t size)
{
    int fd = memfd_create("text", 0);
    assert_true(write_all(fd, bytes, size));
    char *text = file_try_text(SPRINTF("/proc/self/fd/%d", fd), BYTES_MAX);
    close(fd);
    return text;
}

static bool decode(const char *encoding, char *bytes, size_t size, char *text, size_t room)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    assert_true((intptr_t)converter != -1);
    bool is_text = iconv(converter, &bytes, &size, &text, &room) != (size_t)-1;
    iconv_close(converter);
    return is_text;
}

/* The units lie on either side of each boundary of UTF-8's lengths and of the surrogates. */
static void agree_on_random_texts(const char *encoding, size_t unit, bool is_big_endian)
{
    static const uint32_t edges[] = {0x41,   0x7f,   0x80,    0x7ff,    0x800,
                                     0xd7ff, 0xd800, 0xdbff,  0xdc00,   0xdfff,
                                     0xe000, 0xffff, 0x10000, 0x10ffff, 0x110000};
    size_t choices = COUNT_OF(edges) - (unit == 2 ? 3 : 0);
    struct random random = random_stream(unit + is_big_endian, "file test");
    int valid = 0;
    for (int i = 0; i < TEXTS; i++) {
        char bytes[BYTES_MAX], expected[BYTES_MAX + 1] = "";
        size_t size = 0;
        for (int j = 0; j <= UNITS; j++) {
            uint32_t value = j ? edges[random_next(&random) % choices] : 0xfeff;
            for (size_t k = 0; k < unit; k++)
                bytes[size++] = (char)(value >> 8 * (is_big_endian ? unit - 1 - k : k));
        }
        size -= i % 10 == 0; /* cut short within a unit */
        bool is_text = decode(encoding, bytes, size, expected, BYTES_MAX);
        AUTO_FREE char *text = read_as_file(bytes, size);
        assert_int_equal(text != NULL, is_text);
        if (text)
            assert_string_equal(text, expected);
        valid += is_text;
    }
    assert_in_range(valid, TEXTS / 10, TEXTS / 2);
}

TEST(decodes_utf16)
{
    agree_on_random_texts("UTF-16", 2, false);
    agree_on_random_texts("UTF-16", 2, true);
}

TEST(decodes_utf32)
{
    agree_on_random_texts("UTF-32", 4, false);
    agree_on_random_texts("UTF-32", 4, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(decodes_utf16),
        cmocka_unit_test(decodes_utf32),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
