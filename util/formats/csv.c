#include "util/formats/csv.h"

#include <inttypes.h>
#include <math.h>

#include "util/alloc.h"
#include "util/text.h"

static void begin_cell(struct csv *csv)
{
    if (csv->column++ > 0)
        fputc(',', csv->stream);
}

/* Some spreadsheets skip blanks before they look, and some take the full-width signs too. */
static bool starts_formula(const char *text)
{
    static const char *const signs[] = {"=",      "+",      "-",      "@", "\uff1d",
                                        "\uff0b", "\uff0d", "\uff20", NULL};
    return *text == '\t' || *text == '\r' || prefix_length(text + strspn(text, " \t\r\n"), signs);
}

/* Where lists are parted by semicolons or tabs, a spreadsheet starts a cell after each of those,
 * and may not heed quotes that open in what it takes for the middle of one. */
static bool may_begin_cell(const char *text, const char *at)
{
    return at == text || strchr(";\t\r\n", at[-1]);
}

void csv_text(struct csv *csv, const char *text)
{
    begin_cell(csv);
    AUTO_FREE char *clean = text_as_utf8(text ? text : "");
    bool quoted = strpbrk(clean, ",\";\t\r\n") != NULL;
    if (quoted)
        fputc('"', csv->stream);
    for (const char *at = clean; *at; at++) {
        if (may_begin_cell(clean, at) && starts_formula(at))
            fputc('\'', csv->stream);
        if (*at == '"')
            fputc('"', csv->stream);
        fputc(*at, csv->stream);
    }
    if (quoted)
        fputc('"', csv->stream);
}

void csv_number(struct csv *csv, double number)
{
    begin_cell(csv);
    if (isfinite(number))
        fprintf(csv->stream, "%.15g", number);
}

void csv_count(struct csv *csv, uint64_t count)
{
    begin_cell(csv);
    fprintf(csv->stream, "%" PRIu64, count);
}

void csv_end_row(struct csv *csv)
{
    fputc('\n', csv->stream);
    csv->column = 0;
}
