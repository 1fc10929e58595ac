#include "util/wrap.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>

static bool continues_character(char byte)
{
    return ((unsigned char)byte & 0xc0) == 0x80;
}

/* How many bytes of the text go on this line. A break after a comma or semicolon is best, as it
 * keeps the items of a list whole, unless it would leave the line less than half full. */
static size_t line_length(const char *text, size_t room)
{
    size_t length = strnlen(text, room + 1);
    if (length <= room)
        return length;
    for (size_t end = room; end > room / 2; end--)
        if (text[end] == ' ' && (text[end - 1] == ',' || text[end - 1] == ';'))
            return end;
    for (size_t end = room; end > 0; end--)
        if (text[end] == ' ')
            return end;
    /* A word is longer than the line. It is cut between two UTF-8 characters. */
    size_t end = room;
    while (end > 0 && continues_character(text[end]))
        end--;
    return end > 0 ? end : room;
}

void wrap_print(FILE *stream, const char *label, const char *text, size_t indent, size_t width)
{
    if (*label && strlen(label) >= indent) {
        fprintf(stream, "%s\n", label);
        label = "";
    }
    do {
        fprintf(stream, "%-*s", (int)indent, label);
        label = "";
        for (const char *end = text + line_length(text, width - indent); text < end; text++)
            fputc(iscntrl((unsigned char)*text) ? '?' : *text, stream);
        fputc('\n', stream);
        text += strspn(text, " ");
    } while (*text);
}

void wrap_on_terminal(FILE *stream, const char *line)
{
    if (isatty(fileno(stream)))
        wrap_print(stream, "", line, 0, SCREEN_COLUMNS);
    else
        fprintf(stream, "%s\n", line);
}
