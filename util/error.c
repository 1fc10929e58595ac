#include "util/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/alloc.h"

enum {
    MESSAGE_MAX = 2048
};

/* Messages quote file names and options, which must not break the line or steer the terminal. */
static void format_line(char line[MESSAGE_MAX], const char *format, va_list args)
{
    vsnprintf(line, MESSAGE_MAX, format, args);
    for (char *c = line; *c; c++)
        if ((unsigned char)*c < ' ' || *c == '\x7f')
            *c = '?';
}

void fatal(const char *format, ...)
{
    char line[MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    format_line(line, format, args);
    va_end(args);
    fprintf(stderr, "fatal: %s\n", line);
    /* Buffered output belongs to unfinished files, or in a worker to its parent: drop it. */
    fflush(stderr);
    _exit(1);
}

void panic(const char *format, ...)
{
    char line[MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    format_line(line, format, args);
    va_end(args);
    fprintf(stderr, "panic: %s\n", line);
    abort();
}

void warn(struct warnings *warnings, const char *format, ...)
{
    if (!warnings || warnings->count == WARNINGS_MAX)
        return;
    char line[MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    format_line(line, format, args);
    va_end(args);
    for (size_t i = 0; i < warnings->count; i++)
        if (strcmp(warnings->text[i], line) == 0)
            return;
    warnings->text[warnings->count++] = xstrdup(line);
    if (!warnings->held)
        fprintf(stderr, "warning: %s\n", line);
}

void warnings_clear(struct warnings *warnings)
{
    while (warnings->count > 0)
        free(warnings->text[--warnings->count]);
}
