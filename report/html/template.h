/* Writes a page from the fragments of page.html. Every value goes in as text, never as markup. */
#ifndef REPORT_HTML_TEMPLATE_H
#define REPORT_HTML_TEMPLATE_H

#include <stdio.h>

#include "util/alloc.h"

enum {
    VALUE_BYTES_MAX = 500 /* a longer value is cut short, which bounds the size of a page */
};

struct page;

struct page *page_create(FILE *stream);
void page_destroy(struct page *page);

/* EMIT(page, "fact", "IPC", text) writes the fragment "fact", with the values for {0} and {1}. */
#define EMIT(page, ...) page_emit(page, (const char *const[]){__VA_ARGS__, NULL})
void page_emit(struct page *page, const char *const *words);

/* Text between fragments, up to about `limit` bytes of it. */
void page_text(struct page *page, const char *text, size_t limit);
void page_style(struct page *page);

#endif
