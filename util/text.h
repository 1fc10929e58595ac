/* Users' text: splitting it into words, and making sense of what they meant. */
#ifndef UTIL_TEXT_H
#define UTIL_TEXT_H

#include <stdio.h>

#include "util/base.h"

/* A list of texts, which it owns. Zero is the empty list. */
struct words {
    char **word; /* followed by a null */
    size_t count;
};

/* The list takes the word over. */
void words_add(struct words *words, char *word);
/* Of a list that a null ends. */
struct words words_copy(char *const *list);
void words_free(struct words *words);

/* Splits a line at blanks. A word that starts with # begins a comment. Straight or typographic
 * quotes at the start of a word, or after its "=", keep blanks in it, and inside them a doubled
 * quote stands for itself. Nothing is ever expanded. `origin` names the line in messages. */
struct words words_split(const char *line, const char *origin);

/* A word at a time: where the next starts, or null; and a copy of it, moving `line` on. */
const char *word_start(const char *line);
char *word_take(const char **line, const char *origin);

/* Writes a word so that words_split() reads it back. */
void word_print(FILE *stream, const char *word);
/* The same for a POSIX shell. */
void word_print_for_shell(FILE *stream, const char *word);

/* Writes a ? for each control character, which would end the line or command the terminal. */
void text_print(FILE *stream, const char *text);

/* The length of the first of the null-terminated `choices` that the text starts with, or zero. */
size_t prefix_length(const char *text, const char *const *choices);

/* What follows the word's leading hyphen, or the dash that a PDF made of it; else null. */
const char *after_dash(const char *word);
const char *without_dashes(const char *word);

/* The number of single-letter edits and swaps between two names, ignoring case. */
size_t edit_distance(const char *a, const char *b);

/* Formatted text that a function can return with nothing to free. A longer text is cut short. */
struct phrase {
    char text[1024];
};

struct phrase phrase(const char *format, ...) PRINTF_LIKE(1, 2);

/* The ending of a noun that follows this count. */
static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

/* A copy in which every byte that is not part of valid UTF-8 has become U+FFFD. */
char *text_as_utf8(const char *text);
/* The same, but each such U+FFFD is followed by the byte in hexadecimal, so that text_unescape()
 * gives the original back. Both results are for the caller to free. */
char *text_escape(const char *bytes);
char *text_unescape(const char *text);

#endif
