#include "study/constraint.h"

#include <math.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/number.h"

struct condition_parser {
    const char *condition, *at;
    const struct options *options;
    uint64_t kilo;   /* what a number's k stands for */
    bool names_size; /* an option whose own k is 1024 has been read */
};

static _Noreturn void refuse(const struct condition_parser *r)
{
    fatal("-sweep:where cannot be '%s'; compare two products of numbers and options, as in "
          "'lsq:size <= ruu:size/2'",
          r->condition);
}

static void skip_blanks(struct condition_parser *r)
{
    r->at += strspn(r->at, " \t");
}

static double option_number(struct condition_parser *r, const char *name)
{
    const struct option *option = options_find(r->options, name);
    if (!option || !option_takes_number(option))
        fatal("-sweep:where '%s': %s is not a number, or an option that takes one", r->condition,
              name);
    r->names_size |= option->kind == OPTION_BYTES;
    return option_real(r->options, name);
}

static double read_operand(struct condition_parser *r)
{
    skip_blanks(r);
    size_t length = strcspn(r->at, " \t*/<>=!");
    if (length == 0)
        refuse(r);
    const char *word = SPRINTF("%.*s", (int)length, r->at);
    r->at += length;
    skip_blanks(r);

    uint64_t count;
    double value;
    if (parse_count(word, r->kilo, &count))
        value = (double)count;
    else if (!parse_real(word, &value))
        value = option_number(r, word + (*word == '-'));
    return value;
}

static double read_side(struct condition_parser *r)
{
    double value = read_operand(r);
    while (*r->at == '*' || *r->at == '/') {
        bool divides = *r->at++ == '/';
        double operand = read_operand(r);
        value = divides ? value / operand : value * operand;
    }
    if (isnan(value))
        fatal("-sweep:where '%s' divides by zero in some design; multiply the other side instead",
              r->condition);
    return value;
}

static bool read_relation(struct condition_parser *r)
{
    static const struct {
        const char *sign;
        bool less, equal, greater;
    } relations[] = {
        {"<=", true, true, false}, {">=", false, true, true}, {"==", false, true, false},
        {"!=", true, false, true}, {"<", true, false, false}, {">", false, false, true},
        {"=", false, true, false},
    };
    double left = read_side(r);
    for (size_t i = 0; i < COUNT_OF(relations); i++) {
        if (!starts_with(r->at, relations[i].sign))
            continue;
        r->at += strlen(relations[i].sign);
        double right = read_side(r);
        if (*r->at)
            break;
        return left < right   ? relations[i].less
               : left > right ? relations[i].greater
                              : relations[i].equal;
    }
    refuse(r);
}

/* A k means 1,024 if the condition names a size in bytes, which takes a first parse to find out. */
bool constraint_holds(const char *condition, const struct options *options)
{
    struct condition_parser r = {condition, condition, options, 1000, false};
    bool holds = read_relation(&r);
    return r.names_size ? read_relation(
                              &(struct condition_parser){condition, condition, options, 1024, true})
                        : holds;
}
