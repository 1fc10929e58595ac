/* A table of results, which can be rendered as text, as CSV or on the page.
 *
 * It is filled row by row. Each cell names its column, so a column that only some tables have is
 * decided in one place:
 *
 *     struct table table = {0};
 *     table_begin_row(&table);
 *     table_add_number(&table, "CPI", 9, "%.4f", cpi);
 *     table_add(&table, "options", COLUMN_NAME, "%s", label);
 *     table_print(stderr, table);
 *
 * All rows have their columns in the same order, but a row may end early. */
#ifndef REPORT_TABLE_H
#define REPORT_TABLE_H

#include <jansson.h>

#include "report/html/template.h"

/* A column's width in the text is as in printf: a positive one is aligned to the right and holds
 * numbers, and a negative one is aligned to the left. These serve where no width is fixed. */
enum {
    COLUMN_WORDS = -1,
    COLUMN_NAME = 0, /* aligned to the left, and as wide as its longest cell */
    COLUMN_NUMBER = 1,
};

/* Limits on the rows of a table, which keep a page under 2 MB. */
enum {
    TABLE_ROWS = 200,
    LONG_TABLE_ROWS = 1001, /* -roi:list's default, and the row for the rest */
};

struct table_column {
    char *heading;
    int width;
};

/* Zero is the empty one. */
struct table {
    struct table_column *column;
    size_t columns;
    json_t **row; /* each is an array of cells */
    size_t rows;
};

void table_begin_row(struct table *table);
/* Each of these adds the next cell of the row. */
void table_add(struct table *table, const char *heading, int width, const char *format, ...)
    PRINTF_LIKE(4, 5);
/* `format` converts one double. NaN becomes a dash. */
void table_add_number(struct table *table, const char *heading, int width, const char *format,
                      double number);
/* A value of the model, or null. CSV gives all the digits of a number. */
void table_add_value(struct table *table, const char *heading, int width, const json_t *value);
/* Two cells, NAME.low and NAME.high, from a pair or from null. */
void table_add_bounds(struct table *table, const char *name, const json_t *bounds);
/* Ends the row with words that stand in place of its other cells. */
void table_add_remark(struct table *table, const char *remark);

/* From an array of objects that have the same keys, which become the headings. */
struct table table_of_objects(const json_t *objects);

void table_free(struct table table);

/* Each renderer frees the table. Whatever a cell holds stays text: it cannot steer a terminal, be a
 * spreadsheet's formula or be markup. The page says so if it leaves out rows beyond `rows_max`. */
void table_print(FILE *stream, struct table table);
void table_write_csv(FILE *stream, struct table table);
void table_write_page(struct page *page, struct table table, size_t rows_max);
/* The same as a whole section of the page, unless the table is empty. */
void table_write_section(struct page *page, const char *id, const char *title, struct table table);

#endif
