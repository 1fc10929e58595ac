#include "util/number.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <strings.h>

/* The factor that the rest of a word stands for, or zero. */
static uint64_t suffix_factor(const char *suffix, uint64_t kilo)
{
    if (*suffix == '\0')
        return 1;
    uint64_t factor = 1;
    for (const char *letter = "kmgt"; *letter; letter++) {
        factor *= kilo;
        if (tolower((unsigned char)suffix[0]) == *letter && suffix[1] == '\0')
            return factor;
    }
    return 0;
}

bool parse_count(const char *word, uint64_t kilo, uint64_t *count)
{
    if (!isdigit((unsigned char)*word))
        return false;
    char *end;
    errno = 0;
    uint64_t whole = strtoull(word, &end, 0);
    uint64_t factor = suffix_factor(end, kilo);
    if (factor)
        return errno == 0 && !__builtin_mul_overflow(whole, factor, count);

    if (!strpbrk(word, ".eE") || strpbrk(word, "xX"))
        return false;
    double real = strtod(word, &end);
    factor = suffix_factor(end, kilo);
    real *= (double)factor;
    /* 1.1M is whole, although binary fractions make it miss by a hair. */
    if (!factor || real >= 0x1p64 || fabs(real - round(real)) > real * 1e-15)
        return false;
    *count = (uint64_t)round(real);
    return true;
}

bool parse_integer(const char *word, int64_t *integer)
{
    bool negative = *word == '-';
    uint64_t size;
    if (!parse_count(word + negative, 1000, &size) || size > INT64_MAX)
        return false;
    *integer = negative ? -(int64_t)size : (int64_t)size;
    return true;
}

static bool parse_real_with(const char *word, const char *optional_suffix, double *real)
{
    char *end;
    *real = strtod(word, &end);
    return end != word && isfinite(*real) && (*end == '\0' || strcmp(end, optional_suffix) == 0);
}

bool parse_real(const char *word, double *real)
{
    return parse_real_with(word, "", real);
}

bool parse_percent(const char *word, double *percent)
{
    return parse_real_with(word, "%", percent);
}

bool parse_flag(const char *word, bool *flag)
{
    static const char *const spellings[][2] = {
        {"false", "true"}, {"f", "t"}, {"no", "yes"}, {"n", "y"}, {"off", "on"}, {"0", "1"},
    };
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        for (int value = 0; value <= 1; value++) {
            if (strcasecmp(word, spellings[i][value]) == 0) {
                *flag = value;
                return true;
            }
        }
    }
    return false;
}

struct phrase spell_count(double count)
{
    static const char *const names[] = {"million", "billion", "trillion"};
    if (count < 1e6)
        return phrase("%.0f", count);
    size_t name = 0;
    for (count /= 1e6; count >= 999.5 && name + 1 < COUNT_OF(names); name++)
        count /= 1000;
    return phrase("%.3g %s", count, names[name]);
}
