/* Constant expressions, with the operators and precedences of GNU as. */
#include <errno.h>
#include <stdlib.h>

#include "os/source/build.h"

struct evaluation {
    const struct source_unit *unit;
    struct tokens rest;
    unsigned depth;
    bool failed;
};

/* Longer ones come first. */
static const struct binary_operator {
    const char *text;
    int precedence;
} OPERATORS[] = {
    {"<<", 5}, {">>", 5}, {"<=", 2}, {">=", 2}, {"==", 2}, {"!=", 2},
    {"&&", 1}, {"||", 0}, {"*", 5},  {"/", 5},  {"%", 5},  {"|", 4},
    {"&", 4},  {"^", 4},  {"+", 3},  {"-", 3},  {"<", 2},  {">", 2},
};

static uint64_t binary(struct evaluation *e, int least_precedence);

static bool accept(struct evaluation *e, const char *text)
{
    size_t length = strlen(text);
    for (size_t i = 0; i < length; i++)
        if (!token_is(e->rest, i, (char[]){text[i], '\0'}))
            return false;
    e->rest = tokens_from(e->rest, length);
    return true;
}

static uint64_t fail(struct evaluation *e)
{
    e->failed = true;
    e->rest.count = 0;
    return 0;
}

static uint64_t number(struct evaluation *e, const char *text)
{
    bool is_binary = text[0] == '0' && (text[1] == 'b' || text[1] == 'B') && text[2];
    char *end;
    errno = 0;
    uint64_t value = is_binary ? strtoull(text + 2, &end, 2) : strtoull(text, &end, 0);
    return *end || errno ? fail(e) : value;
}

static uint64_t primary(struct evaluation *e)
{
    if (e->rest.count == 0)
        return fail(e);
    const struct token *token = e->rest.token;
    e->rest = tokens_from(e->rest, 1);
    if (token->kind == TOKEN_NUMBER)
        return number(e, token->text);
    const struct definition *name = unit_find(e->unit, token->text);
    bool is_known = name && name->is_constant && !(name->is_reassigned && e->unit->is_expanded);
    return is_known ? (uint64_t)name->value : fail(e);
}

static uint64_t unary(struct evaluation *e)
{
    if (e->depth == NESTING_MAX)
        return fail(e);
    e->depth++;
    uint64_t value;
    if (accept(e, "(")) {
        value = binary(e, 0);
        value = accept(e, ")") ? value : fail(e);
    } else {
        value = accept(e, "-")   ? -unary(e)
                : accept(e, "~") ? ~unary(e)
                : accept(e, "!") ? !unary(e)
                : accept(e, "+") ? unary(e)
                                 : primary(e);
    }
    e->depth--;
    return value;
}

/* A comparison that holds gives -1. */
static uint64_t compare(const char *operator, int64_t a, int64_t b)
{
    bool holds = *operator== '!' ? a != b : strchr(operator, "<=>"[COMPARE(a, b) + 1]) != NULL;
    return holds ? UINT64_MAX : 0;
}

static uint64_t apply(struct evaluation *e, const struct binary_operator *op, uint64_t a,
                      uint64_t b)
{
    if (op->precedence == 2)
        return compare(op->text, (int64_t)a, (int64_t)b);
    switch (*op->text) {
    case '<':
        return b < 64 ? a << b : 0;
    case '>':
        return b < 64 ? a >> b : 0;
    case '&':
        return op->text[1] ? a && b : a & b;
    case '|':
        return op->text[1] ? a || b : a | b;
    case '^':
        return a ^ b;
    case '+':
        return a + b;
    case '-':
        return a - b;
    case '*':
        return a * b;
    default:
        if (b == 0 || (b == UINT64_MAX && (int64_t)a == INT64_MIN))
            return fail(e);
        return (uint64_t)(*op->text == '/' ? (int64_t)a / (int64_t)b : (int64_t)a % (int64_t)b);
    }
}

static uint64_t binary(struct evaluation *e, int least_precedence)
{
    uint64_t value = unary(e);
    for (;;) {
        struct tokens before = e->rest;
        const struct binary_operator *op = OPERATORS, *end = OPERATORS + COUNT_OF(OPERATORS);
        while (e->rest.count > 0 && op < end && !accept(e, op->text))
            op++;
        if (before.count == 0 || op == end || op->precedence < least_precedence) {
            e->rest = before;
            return value;
        }
        value = apply(e, op, value, binary(e, op->precedence + 1));
    }
}

bool evaluate(const struct source_unit *unit, struct tokens expression, int64_t *value)
{
    struct evaluation e = {.unit = unit, .rest = expression};
    *value = (int64_t)binary(&e, 0);
    return !e.failed && e.rest.count == 0;
}
