#include "util/text.h"

#include <ctype.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/bytes.h"
#include "util/error.h"

#define REPLACEMENT "\ufffd"
#define ESCAPE_LENGTH (sizeof REPLACEMENT "ff" - 1)

static const char *const BLANKS[] = {" ", "\t", "\r", "\f", "\v", "\u00a0", "\u2009", NULL};
static const char *const DASHES[] = {"-",      "\u2010", "\u2011", "\u2012",
                                     "\u2013", "\u2014", "\u2212", NULL};
static const char *const SINGLE_QUOTES[] = {"'", "\u2018", "\u2019", NULL};
static const char *const DOUBLE_QUOTES[] = {"\"", "\u201c", "\u201d", NULL};

size_t prefix_length(const char *text, const char *const *choices)
{
    for (; *choices; choices++)
        if (*text == **choices && starts_with(text, *choices))
            return strlen(*choices);
    return 0;
}

static const char *const *quotes_at(const char *text)
{
    if (prefix_length(text, SINGLE_QUOTES))
        return SINGLE_QUOTES;
    return prefix_length(text, DOUBLE_QUOTES) ? DOUBLE_QUOTES : NULL;
}

/* Copies what is between the quotes at c, and returns what follows them. */
static const char *copy_quoted(const char *c, struct bytes *copy, const char *origin)
{
    const char *const *quotes = quotes_at(c);
    for (c += prefix_length(c, quotes);;) {
        if (*c == '\0')
            fatal("%s: a quote is not closed; close it on the same line", origin);
        size_t quote = prefix_length(c, quotes);
        c += quote;
        if (quote && !prefix_length(c, quotes))
            return c;
        size_t length = quote ? prefix_length(c, quotes) : 1;
        bytes_write(copy, c, length);
        c += length;
    }
}

const char *word_start(const char *line)
{
    while (prefix_length(line, BLANKS))
        line += prefix_length(line, BLANKS);
    return *line == '\0' || *line == '#' ? NULL : line;
}

char *word_take(const char **line, const char *origin)
{
    struct bytes word = {0};
    const char *c = *line;
    while (*c && !prefix_length(c, BLANKS)) {
        if (quotes_at(c) && (c == *line || c[-1] == '='))
            c = copy_quoted(c, &word, origin);
        else
            bytes_write(&word, c++, 1);
    }
    *line = c;
    bytes_write(&word, "", 1);
    return (char *)word.data;
}

void words_add(struct words *words, char *word)
{
    *APPEND(words->word, words->count) = word;
    words->word = xgrow(words->word, words->count, sizeof *words->word);
}

struct words words_copy(char *const *list)
{
    struct words words = {xcalloc(1, sizeof *words.word), 0};
    for (; *list; list++)
        words_add(&words, xstrdup(*list));
    return words;
}

struct words words_split(const char *line, const char *origin)
{
    struct words words = {xcalloc(1, sizeof *words.word), 0};
    while ((line = word_start(line)))
        words_add(&words, word_take(&line, origin));
    return words;
}

void words_free(struct words *words)
{
    for (size_t i = 0; i < words->count; i++)
        free(words->word[i]);
    free(words->word);
    *words = (struct words){0};
}

void word_print(FILE *stream, const char *word)
{
    bool plain = *word != '\0' && *word != '#';
    for (const char *c = word; *c; c++)
        plain &= !prefix_length(c, BLANKS) && !quotes_at(c);
    if (plain) {
        fputs(word, stream);
        return;
    }
    fputc('\'', stream);
    for (const char *c = word; *c; c++) {
        if (prefix_length(c, SINGLE_QUOTES))
            fputc('\'', stream);
        fputc(*c, stream);
    }
    fputc('\'', stream);
}

void word_print_for_shell(FILE *stream, const char *word)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                "0123456789_-+=:,./%@";
    const char *quote = *word && !word[strspn(word, plain)] ? "" : "'";
    fputs(quote, stream);
    for (; *word; word++)
        fprintf(stream, *word == '\'' ? "'\\''" : "%c", *word);
    fputs(quote, stream);
}

const char *without_dashes(const char *word)
{
    while (after_dash(word))
        word = after_dash(word);
    return word;
}

const char *after_dash(const char *word)
{
    size_t dash = prefix_length(word, DASHES);
    return dash ? word + dash : NULL;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

size_t edit_distance(const char *a, const char *b)
{
    enum {
        LONGEST = 48
    };
    size_t rows = strnlen(a, LONGEST), columns = strnlen(b, LONGEST);
    size_t cost[LONGEST + 1][LONGEST + 1];
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = min_u64(cost[i - 1][j], cost[i][j - 1]) + 1;
            best = min_u64(best, cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                best = min_u64(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

/* The length of the well-formed character at c, or zero (table 3-7 of the Unicode standard). */
static size_t utf8_length(const unsigned char *c)
{
    if (c[0] < 0x80)
        return 1;
    if (c[0] < 0xc2 || c[0] > 0xf4)
        return 0;
    size_t length = 2 + (size_t)(c[0] >= 0xe0) + (size_t)(c[0] >= 0xf0);
    for (size_t i = 1; i < length; i++)
        if ((c[i] & 0xc0) != 0x80)
            return 0;
    bool overlong = (c[0] == 0xe0 && c[1] < 0xa0) || (c[0] == 0xf0 && c[1] < 0x90);
    bool no_character = (c[0] == 0xed && c[1] > 0x9f) || (c[0] == 0xf4 && c[1] > 0x8f);
    return overlong || no_character ? 0 : length;
}

char *text_as_utf8(const char *text)
{
    char *copy = xcalloc(strlen(text) + 1, strlen(REPLACEMENT));
    for (char *to = copy; *text;) {
        size_t length = utf8_length((const unsigned char *)text);
        to = length ? mempcpy(to, text, length) : stpcpy(to, REPLACEMENT);
        text += length ? length : 1;
    }
    return copy;
}

/* The byte, from 0x80 up, whose escape starts the text; or zero. */
static int escaped_byte(const char *text)
{
    if (!starts_with(text, REPLACEMENT))
        return 0;
    const char *hex = text + strlen(REPLACEMENT);
    if (!hex[0] || !hex[1] || !strchr("89abcdef", hex[0]) || !strchr("0123456789abcdef", hex[1]))
        return 0;
    return (int)strtol((char[]){hex[0], hex[1], '\0'}, NULL, 16);
}

char *text_escape(const char *bytes)
{
    char *copy = xcalloc(strlen(bytes) + 1, ESCAPE_LENGTH);
    for (char *to = copy; *bytes;) {
        /* Text that only looks like an escape is escaped too. */
        size_t length = escaped_byte(bytes) ? 0 : utf8_length((const unsigned char *)bytes);
        if (length)
            to = mempcpy(to, bytes, length);
        else
            to += snprintf(to, ESCAPE_LENGTH + 1, REPLACEMENT "%02x", (unsigned char)*bytes);
        bytes += length ? length : 1;
    }
    return copy;
}

char *text_unescape(const char *text)
{
    char *copy = xcalloc(strlen(text) + 1, 1);
    for (char *to = copy; *text; to++) {
        int byte = escaped_byte(text);
        *to = (char)(byte ? byte : *text);
        text += byte ? ESCAPE_LENGTH : 1;
    }
    return copy;
}

void text_print(FILE *stream, const char *text)
{
    for (; *text; text++)
        fputc(iscntrl((unsigned char)*text) ? '?' : *text, stream);
}

struct phrase phrase(const char *format, ...)
{
    struct phrase phrase;
    va_list args;
    va_start(args, format);
    vsnprintf(phrase.text, sizeof phrase.text, format, args);
    va_end(args);
    return phrase;
}
