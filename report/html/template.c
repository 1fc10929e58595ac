#include "report/html/template.h"

#include <ctype.h>
#include <limits.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/text.h"

/* The assembler copies the file into the binary, as a string. */
#define EMBED(name, path)                                                                          \
    __asm__(".pushsection .rodata\n.globl " #name "\n.hidden " #name "\n" #name                    \
            ":\n.incbin \"" path "\"\n.byte 0\n.popsection");                                      \
    extern const char name[] /* NOLINT(bugprone-macro-parentheses): it is being declared */

EMBED(page_markup, "report/html/page.html");
EMBED(figure_markup, "report/html/figure.svg");
EMBED(page_css, "report/html/page.css");
EMBED(stepper_markup, "report/html/stepper/stepper.html");
EMBED(stepper_css, "report/html/stepper/stepper.css");
EMBED(common_js, "report/html/stepper/common.js");
EMBED(timeline_js, "report/html/stepper/timeline.js");
EMBED(explain_js, "report/html/stepper/explain.js");
EMBED(datapath_js, "report/html/stepper/datapath.js");
EMBED(pipeline_js, "report/html/stepper/pipeline.js");
EMBED(program_js, "report/html/stepper/program.js");
EMBED(caches_js, "report/html/stepper/caches.js");
EMBED(controls_js, "report/html/stepper/controls.js");

/* Each uses only those before it. */
static const char *const SCRIPTS[] = {common_js,   timeline_js, explain_js, datapath_js,
                                      pipeline_js, program_js,  caches_js,  controls_js};

enum {
    LINKED_BYTES_MAX = 500000 /* which keeps a page under 2 MB */
};

static const char MARK[] = "\n<!--= ";

struct fragment {
    const char *name, *text;
};

struct page {
    FILE *stream;
    char *markup; /* a copy, cut up into the fragments' strings */
    struct fragment *fragment;
    size_t count;

    struct figure_sink sink;
    struct words figures; /* their names */
    char *svg;            /* the file, if this page is a figure */
    size_t svg_size;
    size_t linked; /* the bytes of all links so far */
};

struct page *page_create(FILE *stream, struct figure_sink sink)
{
    struct page *page =
        NEW(struct page, .stream = stream, .sink = sink,
            .markup = xprintf("%s%s%s", page_markup, strstr(stepper_markup, MARK) + 1,
                              strstr(figure_markup, MARK) + 1));
    for (char *at = strstr(page->markup, MARK); at; at = strstr(at, MARK)) {
        *at = '\0';
        char *name = at + strlen(MARK);
        at = strchrnul(name, '\n') + 1;
        name[strcspn(name, " ")] = '\0';
        *APPEND(page->fragment, page->count) = (struct fragment){name, at};
    }
    return page;
}

void page_destroy(struct page *page)
{
    words_free(&page->figures);
    free(page->svg);
    free(page->fragment);
    free(page->markup);
    free(page);
}

static const char *entity(unsigned char c)
{
    static const char *const entities[UCHAR_MAX + 1] = {
        ['&'] = "&amp;", ['<'] = "&lt;", ['>'] = "&gt;", ['"'] = "&quot;", ['\''] = "&#39;"};
    return iscntrl(c) && c != '\n' && c != '\t' ? "\uFFFD" : entities[c];
}

void page_text(struct page *page, const char *text, size_t limit)
{
    if (!page->stream)
        return;
    AUTO_FREE char *clean = text_as_utf8(text);
    /* XML allows neither U+FFFE nor U+FFFF, so they become U+FFFD. */
    for (char *at = strstr(clean, "\xef\xbf"); at; at = strstr(at + 1, "\xef\xbf"))
        if ((unsigned char)at[2] > 0xbd)
            at[2] = '\xbd';
    size_t written = 0;
    for (const char *at = clean; *at; at++) {
        bool starts_character = (*at & 0xc0) != 0x80;
        if (written >= limit && starts_character) {
            fputs("…", page->stream);
            break;
        }
        const char *escaped = entity((unsigned char)*at);
        if (escaped)
            fputs(escaped, page->stream);
        else
            putc_unlocked(*at, page->stream);
        written += escaped ? strlen(escaped) : 1;
    }
}

void page_style(struct page *page, bool with_stepper)
{
    if (page->stream)
        fprintf(page->stream, "%s%s", page_css, with_stepper ? stepper_css : "");
}

/* In JSON a < can only be within a string, where an escape stands for it. */
static int write_json(const char *text, size_t size, void *stream)
{
    for (size_t i = 0; i < size; i++)
        if (text[i] == '<')
            fputs("\\u003c", stream);
        else
            putc_unlocked(text[i], stream);
    return 0;
}

void page_script(struct page *page, const json_t *data)
{
    if (!page->stream)
        return;
    EMIT(page, "data");
    json_dump_callback(data, write_json, page->stream, JSON_COMPACT);
    EMIT(page, "script");
    for (size_t i = 0; i < COUNT_OF(SCRIPTS); i++)
        fprintf(page->stream, "\n%s", SCRIPTS[i]);
    EMIT(page, "/script");
}

static const char *fragment_named(const struct page *page, const char *name)
{
    for (size_t i = page->count; i-- > 0;)
        if (strcmp(page->fragment[i].name, name) == 0)
            return page->fragment[i].text;
    panic("there is no fragment named %s", name);
}

void page_emit(struct page *page, const char *const *words)
{
    if (!page || !page->stream)
        return;
    int values = 0;
    while (words[1 + values])
        values++;
    for (const char *at = fragment_named(page, words[0]); *at; at++) {
        if (at[0] != '{' || !isdigit((unsigned char)at[1]) || at[2] != '}') {
            putc_unlocked(*at, page->stream);
            continue;
        }
        if (at[1] - '0' >= values)
            panic("the fragment %s was given too few values", words[0]);
        page_text(page, words[1 + at[1] - '0'], VALUE_BYTES_MAX);
        at += 2;
    }
}

/* Figures */

struct page *page_open_figure(void)
{
    struct page *figure = page_create(NULL, (struct figure_sink){0});
    figure->stream = xmemstream(&figure->svg, &figure->svg_size);
    return figure;
}

static bool is_plain_in_link(char c)
{
    return isalnum((unsigned char)c) || strchr("-.,/:=()", c);
}

/* The link needs no script, as it holds the file itself. */
static void write_link(struct page *page, const char *name, const char *svg)
{
    size_t size = 0;
    for (const char *at = svg; *at; at++)
        size += is_plain_in_link(*at) ? 1 : strlen("%00");
    if (!page->stream || page->linked + size > LINKED_BYTES_MAX) {
        EMIT(page, "note", "This chart is too large to save from the page; use -svg.");
        return;
    }
    page->linked += size;
    EMIT(page, "link", name);
    for (const char *at = svg; *at; at++)
        if (is_plain_in_link(*at))
            putc_unlocked(*at, page->stream);
        else
            fprintf(page->stream, "%%%02X", (unsigned char)*at);
    EMIT(page, "/link");
}

static bool has_figure(const struct page *page, const char *name)
{
    for (size_t i = 0; i < page->figures.count; i++)
        if (strcmp(page->figures.word[i], name) == 0)
            return true;
    return false;
}

void page_close_figure(struct page *page, struct page *figure, const char *name)
{
    fclose(figure->stream);
    struct phrase unique = phrase("%s", name);
    for (int number = 2; has_figure(page, unique.text); number++)
        unique = phrase("%s-%d", name, number);
    words_add(&page->figures, xstrdup(unique.text));
    if (page->sink.save)
        page->sink.save(page->sink.self, unique.text, figure->svg);
    write_link(page, unique.text, figure->svg);
    page_destroy(figure);
}
