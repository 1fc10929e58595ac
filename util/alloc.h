/* Allocation that cannot fail: running out of host memory is fatal. */
#ifndef UTIL_ALLOC_H
#define UTIL_ALLOC_H

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

#include "util/base.h"

#define NEVER_NULL __attribute__((returns_nonnull))

void *xcalloc(size_t count, size_t size) NEVER_NULL;
void *xrealloc(void *old, size_t count, size_t size) NEVER_NULL;
char *xstrdup(const char *text) NEVER_NULL;
char *xstrndup(const char *text, size_t length) NEVER_NULL;
void *xmemdup(const void *data, size_t count, size_t size) NEVER_NULL;
char *xprintf(const char *format, ...) PRINTF_LIKE(1, 2) NEVER_NULL;
char *xvprintf(const char *format, va_list args) PRINTF_LIKE(1, 0) NEVER_NULL;
FILE *xmemstream(char **text, size_t *size) NEVER_NULL;

/* A new struct with these initialisers: NEW(struct point, .x = 1). */
#define NEW(type, ...) ((type *)xmemdup(&(type){__VA_ARGS__}, 1, sizeof(type)))

/* Declares a pointer that is freed when it goes out of scope, as jansson's json_auto_t is released:
 * AUTO_FREE char *text = xprintf(...); */
#define AUTO_FREE __attribute__((cleanup(free_pointer_at)))
void free_pointer_at(void *variable);

/* Formats a name, a path or a message that needs no freeing: it lives to the end of the enclosing
 * block. It is cut to PATH_MAX bytes, so a path that was too long for the host still is. */
#define SPRINTF(...) format_into((char[PATH_MAX + 1]){0}, __VA_ARGS__)
const char *format_into(char text[PATH_MAX + 1], const char *format, ...) PRINTF_LIKE(2, 3);

/* Appends to an allocated text, or starts one if it is null. The separator comes first, unless the
 * text is still empty: xappend(&list, ", ", "%s", name). */
void xappend(char **text, const char *separator, const char *format, ...) PRINTF_LIKE(3, 4);

/* Makes room for element number `count` of an array that holds `count` elements, and zeroes it.
 * The capacity is implied by the count, so the array must only ever grow through this call. */
void *xgrow(void *array, size_t count, size_t size) NEVER_NULL;

/* Appends a zeroed element and gives its address: *APPEND(list->item, list->count) = item; */
#define APPEND(array, count) ((array) = xgrow(array, count, sizeof *(array)), &(array)[(count)++])

#endif
