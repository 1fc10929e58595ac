/* Writes a page or a figure from the fragments of page.html, figure.svg and stepper/stepper.html.
 * Every value goes in as text, never as markup. */
#ifndef REPORT_HTML_TEMPLATE_H
#define REPORT_HTML_TEMPLATE_H

#include <jansson.h>
#include <stdio.h>

#include "util/alloc.h"

enum {
    VALUE_BYTES_MAX = 500 /* a longer value is cut short, which bounds the size of a page */
};

struct page;

/* Takes each figure of a page, as a whole SVG file. No two have the same name. */
struct figure_sink {
    void (*save)(void *self, const char *name, const char *svg);
    void *self;
};

/* With a null stream, only the figures are wanted. The sink may be zero. */
struct page *page_create(FILE *stream, struct figure_sink sink);
void page_destroy(struct page *page);

/* EMIT(page, "fact", "IPC", text) writes the fragment "fact", with the values for {0} and {1}.
 * A null page takes nothing. */
#define EMIT(page, ...) page_emit(page, (const char *const[]){__VA_ARGS__, NULL})
void page_emit(struct page *page, const char *const *words);

/* Text between fragments, up to about `limit` bytes of it. */
void page_text(struct page *page, const char *text, size_t limit);
void page_style(struct page *page, bool with_stepper);
/* The stepper's script, after the data that it reads. No text in that can end its element. */
void page_script(struct page *page, const json_t *data);

/* Gives the page on which to draw a figure's file. Closing it gives the file to the sink, and puts
 * a link on the page that saves it. */
struct page *page_open_figure(void);
void page_close_figure(struct page *page, struct page *figure, const char *name);

#endif
