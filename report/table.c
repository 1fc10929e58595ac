#include "report/table.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "report/json.h"
#include "util/alloc.h"
#include "util/formats/csv.h"
#include "util/wrap.h"

enum {
    REMARK_INDENT = 4,
    NAME_WIDTH_MAX = 48 /* a longer name pushes the rest of its own row to the right */
};

void table_begin_row(struct table *table)
{
    *APPEND(table->row, table->rows) = json_array();
}

/* The first row that reaches a column defines it. */
static void add_cell(struct table *table, const char *heading, int width, json_t *cell)
{
    json_t *row = table->row[table->rows - 1];
    if (json_array_size(row) == table->columns)
        *APPEND(table->column, table->columns) = (struct table_column){xstrdup(heading), width};
    json_array_append_new(row, cell);
}

void table_add(struct table *table, const char *heading, int width, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = xvprintf(format, args);
    va_end(args);
    add_cell(table, heading, width, json_text(text));
}

void table_add_number(struct table *table, const char *heading, int width, const char *format,
                      double number)
{
    if (isnan(number))
        table_add(table, heading, width, "-");
    else
        table_add(table, heading, width, format, number);
}

void table_add_value(struct table *table, const char *heading, int width, const json_t *value)
{
    add_cell(table, heading, width, value ? json_incref((json_t *)value) : json_null());
}

void table_add_bounds(struct table *table, const char *name, const json_t *bounds)
{
    table_add_value(table, SPRINTF("%s.low", name), COLUMN_NUMBER, json_array_get(bounds, 0));
    table_add_value(table, SPRINTF("%s.high", name), COLUMN_NUMBER, json_array_get(bounds, 1));
}

/* It is the only kind of cell that is an object, and it belongs to no column. */
void table_add_remark(struct table *table, const char *remark)
{
    json_array_append_new(table->row[table->rows - 1],
                          json_pack("{so}", "remark", json_text(remark)));
}

struct table table_of_objects(const json_t *objects)
{
    struct table table = {0};
    for (size_t i = 0; i < json_array_size(objects); i++) {
        const char *key;
        json_t *value;
        table_begin_row(&table);
        json_object_foreach(json_array_get(objects, i), key, value)
            table_add_value(&table, key, COLUMN_NUMBER, value);
    }
    return table;
}

void table_free(struct table table)
{
    for (size_t i = 0; i < table.columns; i++)
        free(table.column[i].heading);
    for (size_t i = 0; i < table.rows; i++)
        json_decref(table.row[i]);
    free(table.column);
    free(table.row);
}

/* Text */

static size_t characters(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += (*text & 0xc0) != 0x80;
    return count;
}

static int fitted_width(const struct table *table, size_t column)
{
    size_t width = characters(table->column[column].heading);
    for (size_t i = 0; i < table->rows; i++)
        if (json_is_string(json_array_get(table->row[i], column)))
            width = max_u64(width, characters(text_in(json_array_get(table->row[i], column), "")));
    return -(int)min_u64(width, NAME_WIDTH_MAX);
}

/* One blank comes before a column of numbers, and two before words. `blanks` are those that are
 * due before the next text, so that no line ends in any. Returns those that are due after it. */
static size_t print_cell(FILE *stream, size_t blanks, size_t column, int width, const char *text)
{
    size_t padding = (size_t)abs(width) - min_u64((size_t)abs(width), characters(text));
    blanks += (column == 0 ? 0 : width > 0 ? 1 : 2) + (width > 0 ? padding : 0);
    if (*text) {
        fprintf(stream, "%*s", (int)blanks, "");
        text_print(stream, text);
        blanks = 0;
    }
    return blanks + (width > 0 ? 0 : padding);
}

/* On a terminal, a remark that would pass the edge of the screen goes under its row. */
static void print_row(FILE *stream, const struct table *table, const json_t *row)
{
    size_t blanks = 0, used = 0;
    for (size_t i = 0; i < json_array_size(row); i++) {
        const json_t *cell = json_array_get(row, i);
        bool is_remark = json_is_object(cell);
        const char *text = text_in(cell, is_remark ? "remark" : "");
        int width = is_remark ? COLUMN_WORDS : table->column[i].width;
        used += (i > 0 ? 2 : 0) + max_u64((size_t)abs(width), characters(text));
        if (is_remark && *text && used > SCREEN_COLUMNS && isatty(fileno(stream))) {
            fputc('\n', stream);
            wrap_print(stream, "", text, REMARK_INDENT, SCREEN_COLUMNS);
            return;
        }
        blanks = print_cell(stream, blanks, i, width, text);
    }
    fputc('\n', stream);
}

void table_print(FILE *stream, struct table table)
{
    for (size_t i = 0, blanks = 0; i < table.columns; i++) {
        struct table_column *column = &table.column[i];
        if (column->width == COLUMN_NAME)
            column->width = fitted_width(&table, i);
        blanks = print_cell(stream, blanks, i, column->width, column->heading);
    }
    if (table.columns > 0)
        fputc('\n', stream);
    for (size_t i = 0; i < table.rows; i++)
        print_row(stream, &table, table.row[i]);
    table_free(table);
}

/* CSV */

/* The items have blanks between them. */
static void write_list(struct csv *csv, const json_t *list)
{
    AUTO_FREE char *text = NULL;
    FOR_EACH_ITEM (item, list)
        xappend(&text, "", "%s%s", item_index ? " " : "",
                json_is_string(item) ? text_in(item, "")
                                     : SPRINTF("%.15g", json_number_value(item)));
    csv_text(csv, text);
}

static void write_csv_cell(struct csv *csv, const json_t *cell)
{
    if (json_is_integer(cell) && json_integer_value(cell) >= 0)
        csv_count(csv, (uint64_t)json_integer_value(cell));
    else if (json_is_number(cell))
        csv_number(csv, json_number_value(cell));
    else if (json_is_array(cell))
        write_list(csv, cell);
    else
        csv_text(csv, json_is_boolean(cell) ? value_phrase(cell).text : json_string_value(cell));
}

void table_write_csv(FILE *stream, struct table table)
{
    struct csv csv = {.stream = stream};
    for (size_t i = 0; i < table.columns; i++)
        csv_text(&csv, table.column[i].heading);
    csv_end_row(&csv);
    for (size_t row = 0; row < table.rows; row++) {
        for (size_t i = 0; i < table.columns; i++)
            write_csv_cell(&csv, json_array_get(table.row[row], i));
        csv_end_row(&csv);
    }
    table_free(table);
}

/* The page */

static void write_page_row(struct page *page, const struct table *table, const json_t *row)
{
    EMIT(page, "row");
    FOR_EACH_ITEM (cell, row) {
        int width = json_is_object(cell) ? COLUMN_WORDS : table->column[cell_index].width;
        EMIT(page, "cell",
             width > 0              ? "number"
             : width == COLUMN_NAME ? "name"
                                    : "words",
             json_is_object(cell) ? text_in(cell, "remark") : value_phrase(cell).text);
    }
    EMIT(page, "/row");
}

void table_write_page(struct page *page, struct table table, size_t rows_max)
{
    if (table.rows == 0)
        return;
    EMIT(page, "table");
    EMIT(page, "row");
    for (size_t i = 0; i < table.columns; i++)
        EMIT(page, "heading", table.column[i].width > 0 ? "number" : "words",
             table.column[i].heading);
    EMIT(page, "/row");
    for (size_t i = 0; i < min_u64(table.rows, rows_max); i++)
        write_page_row(page, &table, table.row[i]);
    EMIT(page, "/table");
    if (table.rows > rows_max)
        EMIT(page, "note", SPRINTF("%zu more are in the JSON results.", table.rows - rows_max));
    table_free(table);
}

void table_write_section(struct page *page, const char *id, const char *title, struct table table)
{
    if (table.rows == 0)
        return;
    EMIT(page, "section", id, title);
    table_write_page(page, table, TABLE_ROWS);
}
