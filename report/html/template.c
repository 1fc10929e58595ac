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
EMBED(page_css, "report/html/page.css");

static const char MARK[] = "\n<!--= ";

struct fragment {
    const char *name, *text;
};

struct page {
    FILE *stream;
    char *markup; /* a copy, cut up into the fragments' strings */
    struct fragment *fragment;
    size_t count;
};

struct page *page_create(FILE *stream)
{
    struct page *page = NEW(struct page, .stream = stream, .markup = xstrdup(page_markup));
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
    AUTO_FREE char *clean = text_as_utf8(text);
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

void page_style(struct page *page)
{
    fputs(page_css, page->stream);
}

static const char *fragment_named(const struct page *page, const char *name)
{
    for (size_t i = page->count; i-- > 0;)
        if (strcmp(page->fragment[i].name, name) == 0)
            return page->fragment[i].text;
    panic("page.html has no fragment named %s", name);
}

void page_emit(struct page *page, const char *const *words)
{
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
