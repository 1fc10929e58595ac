#include "util/alloc.h"

#include <stdio.h>
#include <stdlib.h>

#include "util/error.h"

static void *checked(void *memory)
{
    if (!memory)
        fatal("out of host memory; choose a smaller machine or raise the limit (ulimit -v)");
    return memory;
}

void *xcalloc(size_t count, size_t size)
{
    return checked(calloc(count ? count : 1, size ? size : 1));
}

void *xrealloc(void *old, size_t count, size_t size)
{
    return checked(reallocarray(old, count ? count : 1, size ? size : 1));
}

void free_pointer_at(void *variable)
{
    free(*(void **)variable);
}

FILE *xmemstream(char **text, size_t *size)
{
    return checked(open_memstream(text, size));
}

char *xstrdup(const char *text)
{
    return checked(strdup(text));
}

char *xstrndup(const char *text, size_t length)
{
    return checked(strndup(text, length));
}

void *xmemdup(const void *data, size_t count, size_t size)
{
    void *copy = xcalloc(count, size);
    return count && size ? memcpy(copy, data, count * size) : copy;
}

char *xvprintf(const char *format, va_list args)
{
    char *text = NULL;
    return checked(vasprintf(&text, format, args) < 0 ? NULL : text);
}

char *xprintf(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    char *text = xvprintf(format, args);
    va_end(args);
    return text;
}

const char *format_into(char text[PATH_MAX + 1], const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(text, PATH_MAX + 1, format, args);
    va_end(args);
    return text;
}

void xappend(char **text, const char *separator, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    char *before = *text, *more = xvprintf(format, args);
    va_end(args);
    *text = before && *before ? xprintf("%s%s%s", before, separator, more) : xstrdup(more);
    free(before);
    free(more);
}

void *xgrow(void *array, size_t count, size_t size)
{
    if (count == 0 || is_power_of_two(count))
        array = xrealloc(array, count ? 2 * count : 1, size);
    memset((char *)array + count * size, 0, size);
    return array;
}
