#include "sample/simpoint/bbfile.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <zlib.h>

#include "util/alloc.h"
#include "util/error.h"

static const char WHAT[] = "vector file";
static const char BLANKS[] = " \t\r";

struct bb_reader {
    const char *path;
    size_t line;
    struct bbv_entry *entry;
    size_t count;
};

/* Reads ":NUMBER". */
static bool read_field(const char **text, uint64_t *number)
{
    if (**text != ':' || !isdigit((unsigned char)(*text)[1]))
        return false;
    char *end;
    errno = 0;
    *number = strtoull(*text + 1, &end, 10);
    *text = end;
    return errno == 0;
}

static void read_pairs(struct bb_reader *r, const char *text)
{
    uint64_t total = 0;
    r->count = 0;
    while (*(text += strspn(text, BLANKS)) && *text != '#') {
        const char *pair = text;
        struct bbv_entry entry;
        if (!read_field(&text, &entry.id) || !read_field(&text, &entry.count) ||
            !strchr(BLANKS, *text) || __builtin_add_overflow(total, entry.count, &total))
            fatal("%s %s, line %zu: '%.*s' is not a pair of whole numbers such as :7:1200", WHAT,
                  r->path, r->line, (int)min_u64(strcspn(pair, BLANKS), 40), pair);
        if (entry.count)
            *APPEND(r->entry, r->count) = entry;
    }
}

/* Gives what follows the T, or null for another kind of line. */
static const char *vector_in(const struct bb_reader *r, const char *line)
{
    line += strspn(line, BLANKS);
    if (toupper((unsigned char)*line) == 'T' && (line[1] == ':' || strchr(BLANKS, line[1])))
        return line + 1;
    /* To pass over these would lose counts, or renumber the intervals after them. */
    if (*line == ':' || (*line != '#' && strstr(line, "T:") == line + 1))
        fatal("%s %s, line %zu: a vector must begin with T and be all on one line", WHAT, r->path,
              r->line);
    return NULL;
}

void bb_read(const char *path, struct bbv_sink sink, bool keeps_empty)
{
    bb_read_with(path, sink, keeps_empty, NULL);
}

void bb_read_with(const char *path, struct bbv_sink sink, bool keeps_empty,
                  const char *(*see_line)(void *self, const char *line))
{
    AUTO_FREE char *text = file_read_text(path, WHAT, BB_BYTES_MAX);
    struct bb_reader r = {.path = path};
    size_t vectors = 0, empty_line = 0;
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
        r.line++;
        const char *pairs = vector_in(&r, see_line ? see_line(sink.self, line) : line);
        if (!pairs)
            continue;
        read_pairs(&r, pairs);
        if (r.count == 0 && !keeps_empty) {
            empty_line = r.line;
            continue;
        }
        if (empty_line)
            fatal("%s %s, line %zu: an interval has no instructions; remove the line", WHAT, path,
                  empty_line);
        sink.take(sink.self, (struct bbv){r.entry, r.count});
        vectors++;
    }
    if (vectors == 0)
        fatal("%s %s has no line such as T:1:500 :7:1200; is it the right file?", WHAT, path);
    free(r.entry);
}

struct output *bb_open(const char *path)
{
    return output_open_zlib(path, ends_with(path, ".gz") ? "wb" : "wT");
}

/* Puts a colon and the number just before `end`, and returns where they start. With printf(), a
 * large program's vectors would take half as long to write as to count. */
static char *put_before(char *end, uint64_t number)
{
    do
        *--end = (char)('0' + number % 10);
    while ((number /= 10) > 0);
    *--end = ':';
    return end;
}

void bb_write(struct output *file, struct bbv vector)
{
    char text[sizeof ":18446744073709551615:18446744073709551615"], *last = &text[sizeof text - 1];
    *last = ' ';
    gzputc(file->zlib, 'T');
    for (size_t i = 0; i < vector.count; i++) {
        const char *first = put_before(put_before(last, vector.entry[i].count), vector.entry[i].id);
        gzwrite(file->zlib, first, (unsigned)(last + 1 - first));
    }
    /* zlib remembers an error, so the last call speaks for all. */
    if (gzputc(file->zlib, '\n') < 0)
        fatal("cannot write %s: %s; choose another path, or make room", file->path,
              strerror(errno));
}
