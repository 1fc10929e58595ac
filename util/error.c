#include "util/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "util/alloc.h"

enum {
    MESSAGE_MAX = 2048
};

/* Messages quote file names and options, which must not break the line or steer the terminal. */
static void format_line(char line[MESSAGE_MAX], const char *where, const char *format, va_list args)
{
    int used = where ? snprintf(line, MESSAGE_MAX / 2, "%.1000s: ", where) : 0;
    vsnprintf(line + used, MESSAGE_MAX - (size_t)used, format, args);
    for (char *c = line; *c; c++)
        if ((unsigned char)*c < ' ' || *c == '\x7f')
            *c = '?';
}

static int fallback_fd = -1, parent_fd = -1;

static const char *context;

void fatal_set_context(const char *text)
{
    context = text;
}

void fatal_fall_back_on(int fd)
{
    fallback_fd = fd;
}

void fatal_send_to(int fd)
{
    parent_fd = fd;
}

void fatal(const char *format, ...)
{
    char line[MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    format_line(line, context, format, args);
    context = NULL; /* the fuzzers carry on after a fatal error */
    va_end(args);
    if (parent_fd >= 0)
        dprintf(parent_fd, "%s", line);
    else if (fprintf(stderr, "fatal: %s\n", line) < 0 || fflush(stderr) != 0 || ferror(stderr))
        dprintf(fallback_fd, "fatal: %s\n", line);
    /* Buffered output belongs to unfinished files, or in a worker to its parent: drop it. */
    _exit(1);
}

void panic(const char *format, ...)
{
    char line[MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    format_line(line, NULL, format, args);
    va_end(args);
    fprintf(stderr, "panic: %s\n", line);
    abort();
}

bool messages_contain(const struct messages *messages, const char *text)
{
    for (size_t i = 0; i < messages->count; i++)
        if (strcmp(messages->text[i], text) == 0)
            return true;
    return false;
}

/* A null label keeps the message without printing it. */
static void keep(struct messages *messages, const char *label, const char *format, va_list args)
{
    char line[MESSAGE_MAX];
    format_line(line, NULL, format, args);
    if (messages->count == WARNINGS_MAX || messages_contain(messages, line))
        return;
    messages->text[messages->count++] = xstrdup(line);
    if (label)
        fprintf(stderr, "%s: %s\n", label, line);
}

void warn(struct warnings *warnings, const char *format, ...)
{
    if (!warnings)
        return;
    va_list args;
    va_start(args, format);
    keep(&warnings->warnings, warnings->held ? NULL : "warning", format, args);
    va_end(args);
}

void note(struct warnings *warnings, const char *format, ...)
{
    if (!warnings)
        return;
    va_list args;
    va_start(args, format);
    keep(&warnings->notes, warnings->held ? NULL : "note", format, args);
    va_end(args);
}

static void clear(struct messages *messages)
{
    while (messages->count > 0)
        free(messages->text[--messages->count]);
}

void warnings_clear(struct warnings *warnings)
{
    clear(&warnings->warnings);
    clear(&warnings->notes);
}
