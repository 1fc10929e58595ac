#include "util/formats/csv-read.h"

#include <math.h>
#include <stdlib.h>
#include <strings.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"
#include "util/number.h"

enum {
    FILE_BYTES_MAX = 1 << 28,
    NUMBER_BYTES_MAX = 64,
};

static const char DIGITS[] = "0123456789";

/* The bytes of a blank at the start of the text. The last is Windows-1252's no-break space. */
static size_t blank_at(const char *text)
{
    static const char *const blanks[] = {" ",      "\t",     "\u00a0", "\u202f",
                                         "\u2009", "\u200b", "\xa0",   NULL};
    return prefix_length(text, blanks);
}

/* Cells. */

struct scanner {
    const char *at;
    size_t line;
    char delimiter;
    bool unclosed; /* a quote ran to the end of the file */
};

static void trim(char *text)
{
    char *start = text;
    while (blank_at(start))
        start += blank_at(start);
    char *end = start;
    for (char *at = start; *at;) {
        if (blank_at(at)) {
            at += blank_at(at);
            continue;
        }
        /* A character's later bytes may look like a blank. */
        for (bool leads = (*at++ & 0xc0) == 0xc0; leads && (*at & 0xc0) == 0x80;)
            at++;
        end = at;
    }
    *end = '\0';
    memmove(text, start, (size_t)(end - start) + 1);
}

static char *scan_cell(struct scanner *s)
{
    char *cell = NULL;
    size_t length = 0;
    s->at += strspn(s->at, " ");
    bool quoted = *s->at == '"';
    for (s->at += quoted; *s->at && (quoted || (*s->at != s->delimiter && *s->at != '\n'));
         s->at++) {
        if (quoted && *s->at == '"' && s->at[1] != '"') {
            quoted = false;
            continue;
        }
        s->at += quoted && *s->at == '"';
        s->line += *s->at == '\n';
        *APPEND(cell, length) = *s->at;
    }
    s->unclosed = quoted;
    *APPEND(cell, length) = '\0';
    trim(cell);
    return cell;
}

/* Empty cells at the end are dropped. */
static struct csv_row scan_row(struct scanner *s)
{
    struct csv_row row = {.line = s->line++};
    struct words *cells = &row.cells;
    for (bool more = true; more; s->at += *s->at != '\0') {
        words_add(cells, scan_cell(s));
        more = *s->at == s->delimiter;
    }
    while (cells->count > 0 && !*cells->word[cells->count - 1])
        free(cells->word[--cells->count]);
    return row;
}

const char *csv_cell(const struct csv_row *row, size_t column)
{
    return column < row->cells.count ? row->cells.word[column] : "";
}

bool csv_cell_is(const char *cell, const char *const *names)
{
    for (; *names; names++)
        if (strcasecmp(cell, *names) == 0)
            return true;
    return false;
}

size_t csv_column(const struct csv_table *table, const char *const *names)
{
    for (size_t i = 0; i < table->header.cells.count; i++)
        if (csv_cell_is(csv_cell(&table->header, i), names))
            return i;
    return SIZE_MAX;
}

/* Numbers. */

static size_t group_mark_at(const char *text, char decimal)
{
    if (*text == '\'' || *text == (decimal == '.' ? ',' : '.'))
        return 1;
    return starts_with(text, "\u2019") ? strlen("\u2019") : blank_at(text);
}

/* Copies the digits before the decimal mark, and returns what follows them; or null if they are
 * grouped as nobody does. The last group has three digits, and in India the others have two. */
static const char *copy_whole_part(const char *text, char decimal, char **to)
{
    bool may_group = *text != '0' && strspn(text, DIGITS) - 1 < 3;
    for (size_t groups = 0;; groups++) {
        size_t digits = strspn(text, DIGITS), mark = group_mark_at(text + digits, decimal);
        if ((mark && !may_group) || (groups > 0 && digits != 3 && !(digits == 2 && mark)))
            return NULL;
        *to = mempcpy(*to, text, digits);
        text += digits + mark;
        if (!mark)
            return text;
    }
}

static double read_number(const char *text, char decimal)
{
    char plain[NUMBER_BYTES_MAX], *to = plain;
    text += *text == '\''; /* it keeps a spreadsheet from rounding */
    if (strlen(text) >= sizeof plain || strpbrk(text, "xX"))
        return NAN;
    if (*text == '-' || *text == '+')
        *to++ = *text++;
    text = copy_whole_part(text, decimal, &to);
    if (!text)
        return NAN;
    memcpy(to, text, strlen(text) + 1);
    if (*to == decimal)
        *to = '.';
    double value;
    if (!parse_percent(plain, &value))
        return NAN;
    return strchr(plain, '%') ? value / 100 : value;
}

/* A number that can be read in only one way settles it for the file. */
static char find_decimal(const struct csv_table *table, char delimiter)
{
    for (const struct csv_row *row = table->row; row < table->row + table->count; row++) {
        for (size_t i = 0; i < row->cells.count; i++) {
            bool point = !isnan(read_number(csv_cell(row, i), '.'));
            if (point == (bool)isnan(read_number(csv_cell(row, i), ',')))
                return point ? '.' : ',';
        }
    }
    return delimiter == ',' ? '.' : '\0';
}

double csv_value(const struct csv_table *table, const struct csv_row *row, size_t column)
{
    const char *cell = csv_cell(row, column);
    double value = read_number(cell, table->decimal == ',' ? ',' : '.');
    if (!table->decimal && !isnan(value) && value != read_number(cell, ','))
        fatal("%s, line %zu: %s may be a fraction or thousands; save numbers without a thousands "
              "separator, and fractions with four places",
              table->origin, row->line, cell);
    return value;
}

/* Tables. */

static bool find_header(struct csv_table *table, struct scanner *s, const char *const *keys)
{
    while (*s->at) {
        table->header = scan_row(s);
        table->key = csv_column(table, keys);
        if (table->key != SIZE_MAX && table->header.cells.count > 1)
            return true;
        words_free(&table->header.cells);
    }
    return false;
}

static void read_rows(struct csv_table *table, struct scanner *s)
{
    while (*s->at) {
        struct csv_row row = scan_row(s);
        if (s->unclosed)
            fatal("%s, line %zu: a quote is never closed", table->origin, row.line);
        if (row.cells.count == 0 || *csv_cell(&row, 0) == '#') {
            words_free(&row.cells);
            continue;
        }
        if (row.cells.count > table->header.cells.count)
            fatal("%s, line %zu: %zu cells, but the header names %zu; name every column, and quote "
                  "any number that has a separator in it",
                  table->origin, row.line, row.cells.count, table->header.cells.count);
        *APPEND(table->row, table->count) = row;
    }
    if (table->count == 0)
        fatal("%s has nothing below its header", table->origin);
}

struct csv_table csv_read(const char *path, const char *what, const char *const *keys)
{
    AUTO_FREE char *text = file_read_text(path, what, FILE_BYTES_MAX);
    struct csv_table table = {.origin = xprintf("%s %s", what, path)};
    for (const char *delimiter = ",;\t|"; *delimiter; delimiter++) {
        struct scanner scanner = {.at = text, .line = 1, .delimiter = *delimiter};
        if (!find_header(&table, &scanner, keys))
            continue;
        read_rows(&table, &scanner);
        table.decimal = find_decimal(&table, *delimiter);
        return table;
    }
    fatal("%s needs a header with a column named %s and at least one more, parted by commas, "
          "semicolons or tabs",
          table.origin, keys[0]);
}

void csv_table_free(struct csv_table *table)
{
    for (size_t i = 0; i < table->count; i++)
        words_free(&table->row[i].cells);
    words_free(&table->header.cells);
    free(table->row);
    free(table->origin);
}
