/* Turns a file's lines into statements, with no macro, repeat or included file left among them. */
#include <ctype.h>
#include <strings.h>

#include "options/needs.h"
#include "os/source/build.h"

#define REPEATS ".rept .rep .irp .irpc .irep .irepc"
#define MACRO_ENDS ".endm .end_macro .endmacro"

struct expansion {
    struct build *build;
    struct source_unit *unit;
    const struct origin *call; /* the outermost call of a macro, or null */
    unsigned depth;
    bool leaves_macro; /* after .exitm */
    bool has_hyphens;  /* in some label */
};

static void expand_lines(struct expansion *e, struct source_lines lines);

static struct source_lines lines_between(struct source_lines lines, size_t after, size_t before)
{
    return (struct source_lines){lines.line + after + 1, before - after - 1};
}

static const char *first_word(struct build *build, const struct source_line *line)
{
    build_charge(build, 1);
    return *line->text == '.' ? build_copy(build, line->text, name_length(line->text)) : "none";
}

static bool is_among(const char *list, const char *word)
{
    return strcmp(list, ".if") == 0 ? strncasecmp(word, list, strlen(list)) == 0
                                    : list_has(list, word);
}

/* The next line with one of `stops`, outside any inner block from `openers` to `closers`. */
static size_t find_in_block(struct expansion *e, struct source_lines lines, size_t start,
                            const char *openers, const char *closers, const char *stops)
{
    size_t depth = 0;
    for (size_t i = start + 1; i < lines.count; i++) {
        const char *word = first_word(e->build, &lines.line[i]);
        if (depth == 0 && list_has(stops, word))
            return i;
        depth += is_among(openers, word);
        depth -= list_has(closers, word);
    }
    build_fail(e->build, "this %s never ends; close it with %s",
               first_word(e->build, &lines.line[start]),
               list_has(closers, ".endm") ? ".end_macro, or GNU's .endm" : closers);
}

/* Names */

static void replace_names(struct expansion *e, struct tokens *to, struct tokens from,
                          unsigned depth)
{
    if (depth == NESTING_MAX)
        build_fail(e->build, "a name of .eqv is defined by way of itself");
    for (size_t i = 0; i < from.count; i++) {
        const struct definition *name =
            from.token[i].kind == TOKEN_NAME ? unit_find(e->unit, from.token[i].text) : NULL;
        size_t first = to->count;
        build_charge(e->build, depth > 0);
        if (name && name->replacement.count > 0)
            replace_names(e, to, name->replacement, depth + 1);
        else
            *PUSH(e->build, to->token, to->count) = from.token[i];
        to->token[first].after_blank = from.token[i].after_blank;
    }
}

static struct tokens with_names_replaced(struct expansion *e, struct tokens tokens)
{
    struct tokens replaced = {0};
    if (!e->unit->has_replacements)
        return tokens;
    replace_names(e, &replaced, tokens, 0);
    return replaced;
}

static void add_statement(struct expansion *e, enum statement_kind kind, const char *name,
                          struct tokens tokens)
{
    *PUSH(e->build, e->unit->statement, e->unit->count) =
        (struct statement){kind, e->build->at, name, tokens};
}

/* A name for a register or a string can only be replaced, whichever directive defines it. */
static void define_name(struct expansion *e, const char *name, struct tokens value, bool is_textual)
{
    struct definition *definition = unit_define(e->build, e->unit, name);
    if (value.count == 0)
        build_fail(e->build, "`%s` needs a value", name);
    if (is_textual || register_operand(value) != NO_REGISTER || value.token->kind == TOKEN_STRING) {
        definition->replacement = value;
        e->unit->has_replacements = true;
        return;
    }
    value = with_names_replaced(e, value);
    int64_t constant;
    definition->is_constant = evaluate(e->unit, value, &constant);
    definition->value = constant;
    definition->is_reassigned = definition->is_assigned;
    definition->is_assigned = true;
    const char *text = build_printf(e->build, ".set %s, %s", name, tokens_text(e->build, value));
    add_statement(e, STATEMENT_DIRECTIVE, ".set", tokenise(e->build, text));
}

/* RARS's .eqv replaces text. With a comma after the name it may be GNU's, which gives a value. */
static void expand_definition(struct expansion *e, const char *directive, struct tokens rest)
{
    if (rest.count == 0 || rest.token->kind != TOKEN_NAME)
        build_fail(e->build, "%s needs a name and then a value", directive);
    if (rest.count == 1 && list_has("reorder noreorder at noat", rest.token->text))
        return;
    bool has_comma = token_is(rest, 1, ",");
    struct tokens value = tokens_from(rest, 1 + has_comma);
    bool is_rars = strcmp(directive, ".eqv") == 0 && !has_comma;
    if (is_rars)
        e->build->syntax = e->build->syntax ?: CONVENTION_RARS;
    define_name(e, rest.token->text, value, is_rars || strcmp(directive, ".define") == 0);
}

/* Files */

static const char *file_named(struct expansion *e, const char *directive, struct tokens rest)
{
    if (rest.count == 0)
        build_fail(e->build, "%s needs the name of a file", directive);
    if (rest.count > 2 && *rest.token->text == '<' && *rest.token[rest.count - 1].text == '>')
        rest = (struct tokens){rest.token + 1, rest.count - 2};
    if (rest.token->kind == TOKEN_STRING)
        return build_find_file(e->build, rest.token->spelled);
    char *name = build_printf(e->build, "%s", tokens_text(e->build, rest)), *to = name;
    for (const char *from = name; *from; from++) /* tokens_text() parts a slash from what follows */
        if (*from != ' ')
            *to++ = *from;
    *to = '\0';
    return build_find_file(e->build, name);
}

static void expand_text(struct expansion *e, const char *path, const char *text, bool has_markers)
{
    struct source_lines lines = {0};
    split_lines(e->build, &lines, text, (struct origin){path, .line = 1}, has_markers);
    expand_lines(e, lines);
}

/* The assembler gets the path that was checked. */
static void expand_incbin(struct expansion *e, struct tokens tokens)
{
    if (tokens.count < 2 || tokens.token[1].kind != TOKEN_STRING ||
        (tokens.count > 2 && !token_is(tokens, 2, ",")))
        build_fail(e->build, ".incbin needs the name of a file, in quotes");
    tokens.token[1].text =
        quoted_string(e->build, file_named(e, ".incbin", tokens_from(tokens, 1)));
    add_statement(e, STATEMENT_DIRECTIVE, ".incbin", tokens);
}

/* Blocks. Each of these gives the index of the block's last line. */

static size_t expand_macro_definition(struct expansion *e, struct source_lines lines, size_t start,
                                      struct tokens header)
{
    size_t end = find_in_block(e, lines, start, ".macro", MACRO_ENDS, MACRO_ENDS);
    bool is_rars = !list_has(".endm", first_word(e->build, &lines.line[end]));
    if (is_rars)
        e->build->syntax = e->build->syntax ?: CONVENTION_RARS;
    macro_define(e->build, e->unit, header, lines_between(lines, start, end), is_rars);
    return end;
}

static void repeat_for_each(struct expansion *e, struct source_lines body, struct tokens rest,
                            bool by_character)
{
    if (rest.count == 0)
        build_fail(e->build, ".irp needs a name and then its values");
    struct tokens values = tokens_from(rest, 1 + token_is(rest, 1, ","));
    struct operand_list list = split_operands(e->build, values, true);
    const char *characters = macro_argument(e->build, values);
    size_t count = by_character ? strlen(characters) : list.count;
    for (size_t i = 0; i < max_u64(count, 1); i++) {
        const char *value = count == 0     ? ""
                            : by_character ? build_copy(e->build, characters + i, 1)
                                           : macro_argument(e->build, list.operand[i]);
        expand_lines(e, macro_substitute(e->build, body, rest.token->text, value));
    }
}

static size_t expand_repeat(struct expansion *e, struct source_lines lines, size_t start,
                            const char *directive, struct tokens rest)
{
    size_t end = find_in_block(e, lines, start, REPEATS, ".endr", ".endr");
    struct source_lines body = lines_between(lines, start, end);
    if (starts_with(directive, ".ir")) {
        repeat_for_each(e, body, rest, ends_with(directive, "c"));
        return end;
    }
    int64_t count;
    if (!evaluate(e->unit, rest, &count) || count < 0)
        build_fail(e->build, ".rept needs a count that is a constant, and not negative");
    build_charge(e->build, (uint64_t)count);
    while (count-- > 0)
        expand_lines(e, body);
    return end;
}

static bool texts_are_equal(struct expansion *e, struct tokens rest)
{
    size_t comma = 0;
    while (comma < rest.count && !token_is(rest, comma, ","))
        comma++;
    return strcmp(macro_argument(e->build, (struct tokens){rest.token, comma}),
                  macro_argument(e->build, tokens_from(rest, comma + 1))) == 0;
}

/* `test` is what follows ".if". False if the answer depends on addresses. */
static bool decide(struct expansion *e, const char *test, struct tokens rest, bool *holds)
{
    if (list_has("def ndef notdef", test)) {
        const struct definition *name = rest.count ? unit_find(e->unit, rest.token->text) : NULL;
        bool exists = name && (name->is_label || name->is_assigned || name->replacement.count);
        *holds = exists == (*test == 'd');
        return true;
    }
    rest = with_names_replaced(e, rest);
    if (list_has("b nb c nc eqs nes", test)) {
        *holds =
            (ends_with(test, "b") ? rest.count == 0 : texts_are_equal(e, rest)) != (*test == 'n');
        return true;
    }
    static const char *const tests_by_sign[] = {"ne lt le", "eq le ge", "ne gt ge"};
    int64_t value;
    bool is_known = evaluate(e->unit, rest, &value);
    *holds = list_has(tests_by_sign[COMPARE(value, 0) + 1], *test ? test : "ne");
    return is_known;
}

/* A condition on addresses is left to the assembler, with all its arms. */
static size_t expand_condition(struct expansion *e, struct source_lines lines, size_t start,
                               const char *directive, struct tokens tokens)
{
    bool holds;
    if (!decide(e, directive + strlen(".if"), tokens_from(tokens, 1), &holds)) {
        add_statement(e, STATEMENT_DIRECTIVE, directive, with_names_replaced(e, tokens));
        return start;
    }
    size_t end = find_in_block(e, lines, start, ".if", ".endif", ".endif");
    for (size_t arm = start, next; arm < end; arm = next) {
        next = find_in_block(e, lines, arm, ".if", ".endif", ".else .elseif .endif");
        struct tokens head = tokenise(e->build, lines.line[arm].text);
        if (arm > start && !(holds = head.count == 1) &&
            !decide(e, "", tokens_from(head, 1), &holds))
            build_fail(e->build, "the condition of .elseif must be a constant");
        if (holds) {
            expand_lines(e, lines_between(lines, arm, next));
            break;
        }
    }
    return end;
}

/* Statements */

/* The assembler has no hyphens in names, so they become dollar signs. */
static const char *joined_name(struct build *build, struct tokens tokens)
{
    char *name = build_printf(build, "%s", tokens_text(build, tokens));
    for (char *hyphen = name; (hyphen = strchr(hyphen, '-'));)
        *hyphen = '$';
    return name;
}

static void add_label(struct expansion *e, struct tokens tokens)
{
    for (size_t i = 0; i < tokens.count; i++)
        if (i % 2 ? !token_is(tokens, i, "-") : name_length(tokens.token[i].text) == 0)
            build_fail(e->build, "a label needs a plain name before its colon");
    e->has_hyphens |= tokens.count > 1;
    tokens.token->text = joined_name(e->build, tokens);
    unit_define(e->build, e->unit, tokens.token->text)->is_label = true;
    add_statement(e, STATEMENT_LABEL, tokens.token->text, (struct tokens){tokens.token, 1});
}

/* A label with hyphens can only be the last operand. */
static void join_hyphenated_uses(struct build *build, struct source_unit *unit)
{
    for (struct statement *s = unit->statement; s < unit->statement + unit->count; s++) {
        size_t first = s->tokens.count - 1;
        while (first > 2 && token_is(s->tokens, first - 1, "-") &&
               !s->tokens.token[first - 1].after_blank)
            first -= 2;
        const char *name = joined_name(build, tokens_from(s->tokens, first));
        if (first + 1 < s->tokens.count && unit_find(unit, name)) {
            s->tokens.token[first].text = name;
            s->tokens.count = first + 1;
        }
    }
}

static void expand_call(struct expansion *e, const struct macro *macro, struct tokens arguments)
{
    struct origin here = e->build->at;
    const struct origin *outer = e->call;
    e->call = outer ? outer : &here;
    expand_lines(e, macro_expand(e->build, macro, arguments));
    e->call = outer;
    e->leaves_macro = false;
}

static void expand_directive(struct expansion *e, const char *name, struct tokens tokens)
{
    struct build *build = e->build;
    struct tokens rest = tokens_from(tokens, 1);
    if (strcmp(name, ".include") == 0) {
        const char *path = file_named(e, name, rest);
        expand_text(e, path, build_read_text(build, path), false);
    } else if (strcmp(name, ".import") == 0) {
        build->syntax = CONVENTION_VENUS;
        build_add_unit(build, file_named(e, name, rest));
    } else if (strcmp(name, ".incbin") == 0) {
        expand_incbin(e, tokens);
    } else if (strcmp(name, ".pragma") == 0) {
        build->syntax = CONVENTION_QTRVSIM;
    } else if (strcmp(name, ".exitm") == 0) {
        e->leaves_macro = e->call != NULL;
    } else if (strcmp(name, ".purgem") == 0 && rest.count == 1) {
        unit_define(build, e->unit, rest.token->text)->macro = NULL;
    } else if (list_has(MACRO_ENDS " .endr", name)) {
        build_fail(build, "%s has no beginning; remove it, or add its .macro or .rept", name);
    } else {
        bool exports = list_has(".globl .global .weak .comm .extern", name);
        for (size_t i = 0; exports && i < rest.count; i++)
            unit_define(build, e->unit, rest.token[i].text)->is_global = true;
        e->unit->has_own_lines |= strcmp(name, ".loc") == 0;
        add_statement(e, STATEMENT_DIRECTIVE, name, tokens);
    }
}

static const char *lower_case(struct build *build, const char *text)
{
    char *lower = build_copy(build, text, strlen(text));
    for (char *c = lower; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    return lower;
}

/* These directives see their line before any name in it is replaced. */
static bool expand_before_names(struct expansion *e, struct source_lines lines, size_t *i,
                                struct tokens tokens)
{
    const char *name = lower_case(e->build, tokens.token->text);
    if (token_is(tokens, 1, "=") && tokens.token->kind == TOKEN_NAME && strcmp(name, ".") != 0)
        define_name(e, tokens.token->text, tokens_from(tokens, 2), false);
    else if (*name != '.' || token_is(tokens, 1, ":"))
        return false;
    else if (list_has(".eqv .equ .set .equiv .define", name))
        expand_definition(e, name, tokens_from(tokens, 1));
    else if (strcmp(name, ".macro") == 0)
        *i = expand_macro_definition(e, lines, *i, tokens_from(tokens, 1));
    else if (starts_with(name, ".if"))
        *i = expand_condition(e, lines, *i, name, tokens);
    else
        return false;
    return true;
}

static void expand_line(struct expansion *e, struct source_lines lines, size_t *i)
{
    struct tokens tokens = tokenise(e->build, lines.line[*i].text);
    if (tokens.count == 0 || expand_before_names(e, lines, i, tokens))
        return;
    tokens = with_names_replaced(e, tokens);
    if (tokens.count == 0)
        return;
    const char *written = tokens.token->text, *name = lower_case(e->build, written);
    const struct definition *definition = unit_find(e->unit, written);
    if (token_is(tokens, tokens.count - 1, ":") &&
        (tokens.count == 2 || token_is(tokens, 1, "-"))) {
        add_label(e, (struct tokens){tokens.token, tokens.count - 1});
    } else if (definition && definition->macro) {
        expand_call(e, definition->macro, tokens_from(tokens, 1));
    } else if (*name != '.' || isdigit((unsigned char)name[1])) {
        add_statement(e, STATEMENT_INSTRUCTION, name, tokens);
    } else if (list_has(REPEATS, name)) {
        *i = expand_repeat(e, lines, *i, name, tokens_from(tokens, 1));
    } else {
        expand_directive(e, name, tokens);
    }
}

static void expand_lines(struct expansion *e, struct source_lines lines)
{
    if (++e->depth > NESTING_MAX)
        build_fail(e->build,
                   "macros or included files are nested more than %d deep; look for one that uses "
                   "itself",
                   NESTING_MAX);
    for (size_t i = 0; i < lines.count && !e->leaves_macro; i++) {
        const struct origin *origin = &lines.line[i].origin;
        e->build->at =
            e->call ? (struct origin){e->call->file, e->call->line, .in_macro = origin} : *origin;
        build_charge(e->build, 1);
        expand_line(e, lines, &i);
    }
    e->depth--;
}

void expand_unit(struct build *build, struct source_unit *unit, const char *text,
                 bool is_preprocessed)
{
    struct expansion e = {.build = build, .unit = unit};
    expand_text(&e, unit->path, text, is_preprocessed);
    if (e.has_hyphens)
        join_hyphenated_uses(build, unit);
    unit->is_expanded = true;
}
