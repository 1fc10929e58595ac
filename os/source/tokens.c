/* From text to lines, from a line to tokens, and from tokens to operands. */
#include <ctype.h>
#include <stdlib.h>

#include "isa/hart.h"
#include "isa/insn.h"
#include "os/source/build.h"

#define NO_BREAK_SPACE "\xc2\xa0"

enum {
    TOKENS_MAX = 1 << 20, /* in a line */
    REGISTERS = 32,       /* of each kind */
};

static bool is_name_character(const char *text)
{
    unsigned char c = (unsigned char)*text;
    return isalnum(c) || c == '_' || c == '.' || c == '$' ||
           (c >= 0x80 && !starts_with(text, NO_BREAK_SPACE));
}

size_t name_length(const char *text)
{
    size_t length = 0;
    while (is_name_character(text + length))
        length++;
    return length;
}

/* Text that was copied from a web page has no-break spaces. */
static const char *skip_blanks(const char *text)
{
    while (skip_prefix(&text, NO_BREAK_SPACE) || (*text && strchr(" \t\f\v", *text) && text++))
        continue;
    return text;
}

/* Escapes */

static unsigned take_digits(const char **text, unsigned base, unsigned most)
{
    unsigned value = 0;
    for (; most > 0 && isxdigit((unsigned char)**text); most--, ++*text) {
        unsigned digit = isdigit((unsigned char)**text) ? (unsigned)(**text - '0')
                                                        : (unsigned)(tolower(**text) - 'a' + 10);
        if (digit >= base)
            break;
        value = value * base + digit;
    }
    return value;
}

/* One byte of a string or of a character constant. */
static unsigned take_character(const char **text)
{
    static const char letters[] = "ntrbfave", codes[] = "\n\t\r\b\f\a\v\033";
    unsigned char c = (unsigned char)*(*text)++;
    if (c != '\\' || !**text || **text == '\n')
        return c;
    if (**text >= '0' && **text <= '7')
        return take_digits(text, 8, 3) & UINT8_MAX;
    c = (unsigned char)*(*text)++;
    if (c == 'x')
        return take_digits(text, 16, 2);
    return strchr(letters, c) ? (unsigned char)codes[strchr(letters, c) - letters] : c;
}

/* Past a string or a character constant, or to the end of the line. GNU's 'a needs no end. */
static const char *skip_quoted(const char *text)
{
    char quote = *text++;
    for (bool more = true; more && *text && *text != '\n' && (*text != '"' || quote == '\'');) {
        take_character(&text);
        more = quote == '"';
    }
    return text + (*text == quote);
}

/* Lines */

struct splitter {
    struct build *build;
    struct source_lines *lines;
    struct origin origin;
    char *start, *end; /* the statement so far */
};

static void end_line(struct splitter *s)
{
    *s->end++ = '\0';
    if (*skip_blanks(s->start)) {
        build_charge(s->build, 1);
        *PUSH(s->build, s->lines->line, s->lines->count) =
            (struct source_line){skip_blanks(s->start), s->origin};
    }
    s->start = s->end;
}

static bool is_only_a_name(const struct splitter *s)
{
    *s->end = '\0';
    const char *name = skip_blanks(s->start), *end = name + name_length(name);
    while (end > name && *end == '-' && name_length(end + 1) > 0) /* as Venus allows */
        end += 1 + name_length(end + 1);
    return end > name && !*skip_blanks(end);
}

static void follow_marker(struct splitter *s, const char *text)
{
    char *rest;
    unsigned long line = starts_with(text, "# ") && isdigit((unsigned char)text[2])
                             ? strtoul(text + 2, &rest, 10)
                             : 0;
    if (!line || !starts_with(rest, " \""))
        return;
    const char *name = rest + 2, *end = skip_quoted(rest + 1) - 1;
    char *file = build_alloc(s->build, (size_t)(end + 1 - name) + 1, 1);
    for (char *to = file; name < end;)
        *to++ = (char)take_character(&name);
    s->origin = (struct origin){file, .line = (unsigned)line - 1};
}

/* Venus and QtRvSim have a few directives that any other assembler takes for comments. A comment
 * such as "#define the array" stays one. */
static bool is_hash_directive(const char *text)
{
    if (skip_prefix(&text, "#include") || skip_prefix(&text, "#import"))
        return *skip_blanks(text) == '"';
    if (!skip_prefix(&text, "#define "))
        return starts_with(text, "#pragma qtrvsim");
    text = skip_blanks(text);
    size_t length = name_length(text);
    const char *value = skip_blanks(text + length);
    if (isdigit((unsigned char)*text) || value == text + length || strchr("#\n", *value))
        return false;
    if (strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789") == length)
        return true;
    value += *value == '-';
    return (isdigit((unsigned char)*value) || memchr(text, '_', length)) &&
           strchr("#\r\n", *skip_blanks(value + name_length(value)));
}

static const char *skip_block_comment(struct splitter *s, const char *text)
{
    const char *end = strstr(text + 2, "*/");
    s->build->at = s->origin;
    if (!end)
        build_fail(s->build, "this comment never ends; close it with */");
    *s->end++ = ' ';
    for (; text < end; text++)
        if (*text == '\n') {
            end_line(s);
            s->origin.line++;
        }
    return end + 2;
}

static const char *take_hash(struct splitter *s, const char *text, bool follows_markers)
{
    *s->end = '\0';
    bool starts_line = !*skip_blanks(s->start);
    if (starts_line && is_hash_directive(text)) {
        *s->end++ = '.';
        return text + 1;
    }
    if (starts_line && follows_markers)
        follow_marker(s, text);
    return text + strcspn(text, "\n");
}

void split_lines(struct build *build, struct source_lines *lines, const char *text,
                 struct origin origin, bool follows_markers)
{
    char *room = build_alloc(build, strlen(text) + 1, 2);
    struct splitter s = {build, lines, origin, room, room};
    for (bool may_be_label = true; *text;) {
        if (*text == '#') {
            text = take_hash(&s, text, follows_markers);
        } else if (starts_with(text, "//")) {
            text += strcspn(text, "\n");
        } else if (starts_with(text, "/*")) {
            text = skip_block_comment(&s, text);
        } else if (*text == '\n' || *text == ';') {
            bool stands_apart = s.end == s.start || isblank((unsigned char)s.end[-1]);
            end_line(&s);
            s.origin.may_be_comment = *text == ';' && (stands_apart || s.origin.may_be_comment);
            s.origin.line += *text++ == '\n';
            may_be_label = true;
        } else if (*text == ':' && may_be_label && (may_be_label = is_only_a_name(&s))) {
            *s.end++ = *text++;
            end_line(&s);
        } else {
            const char *next = *text == '"' || *text == '\'' ? skip_quoted(text) : text + 1;
            s.end = mempcpy(s.end, text, (size_t)(next - text));
            text = next;
        }
    }
    end_line(&s);
}

/* Tokens */

/* Octal escapes leave the assembler no way to read the string otherwise than we did. */
static char *put_byte(char *to, unsigned byte)
{
    bool is_plain = byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\';
    return to + sprintf(to, is_plain ? "%c" : "\\%03o", byte);
}

static char *put_utf8(char *to, unsigned code)
{
    if (code < 0x80)
        return put_byte(to, code);
    if (code < 0x800)
        to = put_byte(to, 0xc0 | code >> 6);
    else
        to = put_byte(put_byte(to, 0xe0 | code >> 12), 0x80 | (code >> 6 & 0x3f));
    return put_byte(to, 0x80 | (code & 0x3f));
}

const char *quoted_string(struct build *build, const char *bytes)
{
    char *text = build_alloc(build, strlen(bytes) + 1, strlen("\\000")), *to = text;
    for (*to++ = '"'; *bytes; bytes++)
        to = put_byte(to, (unsigned char)*bytes);
    *to = '"';
    return text;
}

static void take_string(struct build *build, const char **text, struct token *token)
{
    const char *start = *text + 1, *from = start;
    char *to = build_alloc(build, (size_t)(skip_quoted(*text) - *text) + 1, strlen("\\000"));
    token->kind = TOKEN_STRING;
    token->text = to;
    for (*to++ = '"'; *from && *from != '"';)
        to = skip_prefix(&from, "\\u") ? put_utf8(to, take_digits(&from, 16, 4))
                                       : put_byte(to, take_character(&from));
    if (!*from)
        build_fail(build, "this string never ends; close it with \" on the same line");
    *to = '"';
    token->spelled = build_copy(build, start, (size_t)(from - start));
    *text = from + 1;
}

static void take_token(struct build *build, const char **text, struct token *token)
{
    static const char *const curly_quotes[] = {"\u201c", "\u201d", "\u2018", "\u2019", NULL};
    static const char *const dashes[] = {"\u2013", "\u2014", "\u2212", NULL};
    const char *start = *text;
    if (*start == '"') {
        take_string(build, text, token);
    } else if (*start == '\'' && start[1]) {
        ++*text;
        token->kind = TOKEN_NUMBER;
        token->text = build_printf(build, "%u", take_character(text));
        *text += **text == '\'';
    } else if (prefix_length(start, curly_quotes)) {
        build_fail(build, "this line has a typographic quote; type a straight one, \" or '");
    } else if (prefix_length(start, dashes)) {
        build_fail(build, "this line has a typographic dash; type a plain -");
    } else {
        size_t percent = *start == '%' && is_name_character(start + 1);
        size_t length = percent + name_length(start + percent);
        if (!length && (!ispunct((unsigned char)*start) || strchr("'\\`", *start)))
            build_fail(build, "this line has a stray character; remove it");
        token->kind = !length                          ? TOKEN_PUNCTUATION
                      : isdigit((unsigned char)*start) ? TOKEN_NUMBER
                                                       : TOKEN_NAME;
        *text += max_u64(length, 1);
        token->text = build_copy(build, start, (size_t)(*text - start));
    }
}

struct tokens tokenise(struct build *build, const char *text)
{
    struct tokens tokens = {0};
    for (const char *start; *(start = skip_blanks(text));) {
        if (tokens.count == TOKENS_MAX)
            build_fail(build, "this line has over %d items; split it", TOKENS_MAX);
        struct token *token = PUSH(build, tokens.token, tokens.count);
        token->after_blank = start != text;
        text = start;
        take_token(build, &text, token);
    }
    return tokens;
}

/* No two tokens may run together into a name, or into the start of a comment. */
static bool needs_blank(const struct token *before, const struct token *token)
{
    return token->after_blank || *before->text == '/' ||
           (before->kind != TOKEN_PUNCTUATION && is_name_character(token->text));
}

const char *tokens_text(struct build *build, struct tokens tokens)
{
    size_t size = 1;
    for (size_t i = 0; i < tokens.count; i++)
        size += strlen(tokens.token[i].text) + 1;
    char *text = build_alloc(build, size, 1), *to = text;
    for (size_t i = 0; i < tokens.count; i++) {
        if (i > 0 && needs_blank(&tokens.token[i - 1], &tokens.token[i]))
            *to++ = ' ';
        to = stpcpy(to, tokens.token[i].text);
    }
    return text;
}

/* Operands */

int register_named(const char *name)
{
    if (strcmp(name, "fp") == 0)
        return REG_FP;
    if ((*name == 'x' || *name == 'f') && isdigit((unsigned char)name[1])) {
        char *end;
        unsigned long number = strtoul(name + 1, &end, 10);
        return *end || number >= REGISTERS ? NO_REGISTER : (int)number + (*name == 'f') * REG_F0;
    }
    for (int i = 0; i < 2 * REGISTERS; i++)
        if (strcmp(name, register_name((unsigned)i)) == 0)
            return i;
    return NO_REGISTER;
}

int register_operand(struct tokens operand)
{
    return operand.count == 1 ? register_named(operand.token->text) : NO_REGISTER;
}

int address_operand(struct tokens operand, struct tokens *offset)
{
    size_t count = operand.count;
    if (count < 3 || !token_is(operand, count - 3, "(") || !token_is(operand, count - 1, ")"))
        return NO_REGISTER;
    *offset = (struct tokens){operand.token, count - 3};
    return register_named(operand.token[count - 2].text);
}

/* `1 -2` is two operands, and `1 - 2` is one. So is `N -2`, if the line has commas. */
static bool starts_operand(struct tokens tokens, size_t i, bool has_commas)
{
    const struct token *before = &tokens.token[i - 1], *token = &tokens.token[i];
    if (!token->after_blank || *before->text == '%' ||
        (before->kind == TOKEN_PUNCTUATION && *before->text != ')'))
        return false;
    if (*token->text != '-' && *token->text != '+')
        return token->kind != TOKEN_PUNCTUATION || *token->text == '(' || *token->text == '~';
    if (register_named(before->text) != NO_REGISTER)
        return true;
    return i + 1 < tokens.count && !tokens.token[i + 1].after_blank &&
           (before->kind == TOKEN_NUMBER || !has_commas);
}

struct operand_list split_operands(struct build *build, struct tokens tokens, bool keeps_empty)
{
    struct operand_list list = {0};
    bool has_commas = false;
    for (size_t i = 0; i < tokens.count; i++)
        has_commas |= token_is(tokens, i, ",");
    size_t start = 0;
    int depth = 0;
    for (size_t i = 0; tokens.count > 0 && i <= tokens.count; i++) {
        bool is_separator = i == tokens.count || (depth == 0 && token_is(tokens, i, ","));
        if (is_separator || (depth == 0 && i > start && starts_operand(tokens, i, has_commas))) {
            if (i > start || keeps_empty)
                *PUSH(build, list.operand, list.count) =
                    (struct tokens){tokens.token + start, i - start};
            start = i + is_separator;
        }
        depth += token_is(tokens, i, "(") - token_is(tokens, i, ")");
    }
    return list;
}

struct operand_list operands_of(struct build *build, const struct statement *statement)
{
    struct operand_list list = split_operands(build, tokens_from(statement->tokens, 1), false);
    if (list.count < 2)
        return list;
    struct tokens *last = &list.operand[list.count - 1], *before = last - 1, offset;
    if (address_operand(*last, &offset) == NO_REGISTER || offset.count > 0 ||
        register_operand(*before) != NO_REGISTER || (list.count == 2 && *statement->name == 'v'))
        return list;
    struct tokens joined = {build_alloc(build, before->count + last->count, sizeof *last->token),
                            before->count + last->count};
    memcpy(mempcpy(joined.token, before->token, before->count * sizeof *last->token), last->token,
           last->count * sizeof *last->token);
    *before = joined;
    list.count--;
    return list;
}
