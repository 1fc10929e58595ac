/* Macros in two styles. GNU's replace \name in the text. RARS's replace the token %name, give each
 * call its own labels, and may share a name if they differ in their number of parameters. */
#include <inttypes.h>

#include "os/source/build.h"

struct macro_parameter {
    const char *name, *value; /* in a definition, the default */
    bool takes_rest;
};

struct macro {
    const char *name;
    struct macro_parameter *parameter;
    size_t parameters;
    struct source_lines body;
    bool is_rars;
    const struct macro *earlier; /* of the same name */
};

const char *macro_argument(struct build *build, struct tokens argument)
{
    bool is_string = argument.count == 1 && argument.token->kind == TOKEN_STRING;
    return is_string ? argument.token->spelled : tokens_text(build, argument);
}

static struct tokens without_brackets(struct tokens tokens)
{
    bool has_them = token_is(tokens, 0, "(") && token_is(tokens, tokens.count - 1, ")");
    return has_them ? (struct tokens){tokens.token + 1, tokens.count - 2} : tokens;
}

void macro_define(struct build *build, struct source_unit *unit, struct tokens header,
                  struct source_lines body, bool is_rars)
{
    if (header.count == 0 || header.token->kind != TOKEN_NAME)
        build_fail(build, ".macro needs a name");
    struct definition *definition = unit_define(build, unit, header.token->text);
    struct macro *macro = build_alloc(build, 1, sizeof *macro);
    *macro = (struct macro){definition->name, .body = body, .is_rars = is_rars,
                            .earlier = definition->macro};
    definition->macro = macro;
    struct operand_list list =
        split_operands(build, without_brackets(tokens_from(header, 1)), false);
    if (list.count > NESTING_MAX)
        build_fail(build, "a macro may have at most %d parameters", NESTING_MAX);
    for (const struct tokens *each = list.operand; list.count-- > 0; each++)
        *PUSH(build, macro->parameter, macro->parameters) = (struct macro_parameter){
            each->token->text,
            token_is(*each, 1, "=") ? macro_argument(build, tokens_from(*each, 2)) : "",
            token_is(*each, 2, "vararg")};
}

static struct macro_parameter *find_parameter(const struct macro *call, const char *name,
                                              size_t length)
{
    for (size_t i = 0; i < call->parameters; i++)
        if (strncmp(call->parameter[i].name, name, length) == 0 && !call->parameter[i].name[length])
            return &call->parameter[i];
    return NULL;
}

/* GNU's */

/* What the text at a backslash stands for, or null. */
static const char *take_reference(const struct macro *call, const char **text, const char *serial)
{
    if (skip_prefix(text, "\\()"))
        return "";
    if (skip_prefix(text, "\\@"))
        return serial;
    size_t length = name_length(*text + 1);
    const struct macro_parameter *parameter = find_parameter(call, *text + 1, length);
    *text += parameter ? 1 + length : 0;
    return parameter ? parameter->value : NULL;
}

/* Gives the length of the result, and writes it unless `to` is null. */
static size_t substitute_text(const struct macro *call, const char *text, const char *serial,
                              char *to)
{
    size_t size = 0;
    while (*text && size <= SOURCE_BYTES_MAX) {
        const char *value = *text == '\\' && (serial || text[1] != '@')
                                ? take_reference(call, &text, serial)
                                : NULL;
        size_t length = value ? strlen(value) : 1;
        for (size_t i = 0; to && i < length; i++)
            to[size + i] = (value ? value : text)[i];
        size += length;
        text += !value;
    }
    return size;
}

/* A value may bring a label or a semicolon, so each line is split again. */
static struct source_lines substitute_gnu(struct build *build, const struct macro *call,
                                          const char *serial)
{
    struct source_lines lines = {0};
    for (size_t i = 0; i < call->body.count; i++) {
        const struct source_line *line = &call->body.line[i];
        char *text = build_alloc(build, substitute_text(call, line->text, serial, NULL) + 1, 1);
        substitute_text(call, line->text, serial, text);
        split_lines(build, &lines, text, line->origin, false);
    }
    return lines;
}

struct source_lines macro_substitute(struct build *build, struct source_lines body,
                                     const char *parameter, const char *value)
{
    struct macro call = {.parameter = &(struct macro_parameter){parameter, value, false},
                         .parameters = 1,
                         .body = body};
    return substitute_gnu(build, &call, NULL);
}

static void bind_gnu(struct build *build, struct macro *call, struct tokens arguments)
{
    struct operand_list list = split_operands(build, arguments, true);
    for (size_t i = 0; i < list.count; i++) {
        struct tokens given = list.operand[i];
        struct macro_parameter *named =
            token_is(given, 1, "=") && !token_is(given, 2, "=")
                ? find_parameter(call, given.token->text, strlen(given.token->text))
                : NULL;
        if (named) {
            named->value = macro_argument(build, tokens_from(given, 2));
        } else if (i >= call->parameters) {
            build_fail(build, "the macro `%s` takes at most %zu argument%s", call->name,
                       call->parameters, plural(call->parameters));
        } else if (call->parameter[i].takes_rest) {
            call->parameter[i].value =
                tokens_text(build, tokens_from(arguments, (size_t)(given.token - arguments.token)));
            return;
        } else if (given.count > 0) {
            call->parameter[i].value = macro_argument(build, given);
        }
    }
}

/* RARS's */

/* Each label of the body becomes one more parameter. GNU as keeps a name with .L to itself. */
static void bind_rars(struct build *build, struct macro *call, struct operand_list list,
                      const char *serial)
{
    for (size_t i = 0; i < list.count; i++)
        call->parameter[i].value = tokens_text(build, list.operand[i]);
    for (size_t i = 0; i < call->body.count; i++) {
        const char *text = call->body.line[i].text;
        if (!ends_with(text, ":") || name_length(text) == 0)
            continue;
        const char *label = build_copy(build, text, name_length(text));
        build_charge(build, call->parameters);
        *PUSH(build, call->parameter, call->parameters) =
            (struct macro_parameter){label, build_printf(build, ".L%s_M%s", label, serial), false};
    }
}

static struct source_lines substitute_rars(struct build *build, const struct macro *call)
{
    struct source_lines lines = {0};
    for (size_t i = 0; i < call->body.count; i++) {
        struct tokens tokens = tokenise(build, call->body.line[i].text);
        build_charge(build, tokens.count * call->parameters / NESTING_MAX);
        for (size_t t = 0; t < tokens.count; t++) {
            const char *text = tokens.token[t].text;
            const struct macro_parameter *parameter = find_parameter(call, text, strlen(text));
            bool is_mnemonic = t == 0 && *text != '%' && *text != '$' && !token_is(tokens, 1, ":");
            if (parameter && !is_mnemonic)
                tokens.token[t].text = parameter->value;
        }
        split_lines(build, &lines, tokens_text(build, tokens), call->body.line[i].origin, false);
    }
    return lines;
}

static struct macro copy_for_call(struct build *build, const struct macro *macro)
{
    struct macro call = *macro;
    call.parameters = 0;
    for (size_t i = 0; i < macro->parameters; i++)
        *PUSH(build, call.parameter, call.parameters) = macro->parameter[i];
    return call;
}

struct source_lines macro_expand(struct build *build, const struct macro *macro,
                                 struct tokens arguments)
{
    const char *serial = build_printf(build, "%" PRIu64, build->macro_calls++);
    if (!macro->is_rars) {
        struct macro call = copy_for_call(build, macro);
        bind_gnu(build, &call, arguments);
        return substitute_gnu(build, &call, serial);
    }
    struct operand_list list = split_operands(build, without_brackets(arguments), false);
    const struct macro *match = macro;
    for (; match && match->parameters != list.count; match = match->earlier)
        build_charge(build, 1);
    if (!match)
        build_fail(build, "the macro `%s` takes %zu argument%s, not %zu", macro->name,
                   macro->parameters, plural(macro->parameters), list.count);
    struct macro call = copy_for_call(build, match);
    bind_rars(build, &call, list, serial);
    return substitute_rars(build, &call);
}
