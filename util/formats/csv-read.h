/* Reads a table as spreadsheets save it: with commas, semicolons or tabs, in any encoding that
 * util/file.h knows, below a title, and with numbers written the way of any country. */
#ifndef UTIL_FORMATS_CSV_READ_H
#define UTIL_FORMATS_CSV_READ_H

#include "util/text.h"

struct csv_row {
    struct words cells; /* without quotes or the blanks around them */
    size_t line;
};

struct csv_table {
    char *origin; /* "counter file a.csv", for messages */
    struct csv_row header;
    size_t key; /* the column that identified the header */
    struct csv_row *row;
    size_t count;
    char decimal; /* '.' or ',', or zero if nothing in the file tells */
};

/* The header is the first row with one of the null-terminated `keys` and another cell. Rows above
 * it, empty rows and those that start with # are passed over. Any fault is fatal. */
struct csv_table csv_read(const char *path, const char *what, const char *const *keys);
void csv_table_free(struct csv_table *table);

/* Whether a cell is one of the null-terminated names, in any case. */
bool csv_cell_is(const char *cell, const char *const *names);
/* The first column with one of these names, or SIZE_MAX. */
size_t csv_column(const struct csv_table *table, const char *const *names);

/* "" beyond the row's end. */
const char *csv_cell(const struct csv_row *row, size_t column);
/* NaN if the cell holds no number. One that could be read in two ways, as 1.234 can, is fatal. */
double csv_value(const struct csv_table *table, const struct csv_row *row, size_t column);

#endif
