/* Breaking text into lines for a person to read. */
#ifndef UTIL_WRAP_H
#define UTIL_WRAP_H

#include <stdio.h>

enum {
    SCREEN_COLUMNS = 80,
    SCREEN_ROWS = 24,
};

/* Prints `label`, and then `text` from column `indent` on, in lines of at most `width` bytes. A
 * label that reaches that column gets a line to itself. Control characters are printed as ?. */
void wrap_print(FILE *stream, const char *label, const char *text, size_t indent, size_t width);

/* Prints a line, which is wrapped only if the stream is a terminal, so that scripts get it whole.
 */
void wrap_on_terminal(FILE *stream, const char *line);

#endif
