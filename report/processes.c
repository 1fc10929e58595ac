/* A guest with several processes: what each of them ran. */
#include <stdlib.h>
#include <string.h>

#include "report/sections.h"
#include "util/alloc.h"
#include "util/hashmap.h"

enum {
    ROWS_PRINTED = 12,
    COMMAND_COLUMNS = 24, /* what 80 columns leave */
};

struct processes_table {
    struct table table;
    struct phrase subtitle, notes;
};

/* A command is users' text, so it is cut between characters. */
static int fitting_bytes(const char *text, size_t most)
{
    size_t length = strnlen(text, most);
    while (length > 0 && (text[length] & 0xc0) == 0x80)
        length--;
    return (int)length;
}

/* The program is shown without its folder. */
static void add_command(struct table *table, const json_t *process, size_t columns)
{
    const char *command = text_in(process, "command");
    const char *slash = memrchr(command, '/', strcspn(command, " '"));
    command = slash ? slash + 1 : command;
    if (number_in(process, "count") > 1)
        table_add(table, "command", COLUMN_WORDS, "(%.0f processes)", number_in(process, "count"));
    else if (strlen(command) > columns)
        table_add(table, "command", COLUMN_WORDS, "%.*s...", fitting_bytes(command, columns - 3),
                  command);
    else
        table_add(table, "command", COLUMN_WORDS, "%s", command);
}

static bool has_borrowed_cpi(const json_t *process)
{
    const char *basis = text_in(process, "cycles_from");
    return strcmp(basis, "program") == 0 || strcmp(basis, "run") == 0;
}

static void add_process(struct table *table, const json_t *process, size_t command_columns)
{
    double instructions = number_in(process, "instructions"), cycles = number_in(process, "cycles");
    table_begin_row(table);
    table_add(table, "pid", 7, "%s%.0f",
              member_in(process, "program") ? SPRINTF("%.0f:", number_in(process, "program")) : "",
              number_in(process, "pid"));
    table_add_number(table, "instructions", 13, "%.0f", instructions);
    if (member_in(process, "cycles")) {
        table_add_number(table, "cycles", 13, "%.0f", cycles);
        table_add_number(table, "CPI", 7, has_borrowed_cpi(process) ? "~%.3f" : "%.4f",
                         instructions > 0 ? cycles / instructions : NAN);
    }
    table_add_number(table, "status", 6, "%.0f", number_in(process, "exit_status"));
    add_command(table, process, command_columns);
}

static struct processes_table tabulate(const json_t *results, size_t rows, size_t command_columns)
{
    const json_t *list = member_in(results, "processes");
    size_t count = json_array_size(list), borrowed = 0;
    struct key_value *order = xcalloc(count, sizeof *order);
    for (size_t i = 0; i < count; i++)
        order[i] = (struct key_value){
            UINT64_MAX - (uint64_t)number_in(json_array_get(list, i), "instructions"), i};
    sort_by_key(order, count);

    struct processes_table t = {0};
    for (size_t i = 0; i < min_u64(count, rows); i++) {
        add_process(&t.table, json_array_get(list, order[i].value), command_columns);
        borrowed += has_borrowed_cpi(json_array_get(list, order[i].value));
    }
    if (count > rows)
        t.subtitle = phrase(": the %zu longest of %zu, all of which -json lists", rows, count);
    if (member_in(results, "sampling") && !ran_in_full(results))
        t.notes = phrase("Cycles are estimates, with no interval; instructions are exact.\n%s",
                         borrowed ? "~ No unit fell in the process, so this is the CPI of its "
                                    "program or of the run.\n"
                                  : "");
    free(order);
    return t;
}

void processes_print(FILE *stream, const json_t *results)
{
    if (length_in(results, "processes") == 0)
        return;
    struct processes_table t = tabulate(results, ROWS_PRINTED, COMMAND_COLUMNS);
    fprintf(stream, "\nsim: ** each process%s **\n", t.subtitle.text);
    table_print(stream, t.table);
    fputs(t.notes.text, stream);
}

void processes_write(struct page *page, const json_t *results)
{
    if (length_in(results, "processes") == 0)
        return;
    struct processes_table t = tabulate(results, TABLE_ROWS, (size_t)4 * COMMAND_COLUMNS);
    EMIT(page, "section", "processes", SPRINTF("Each process%s", t.subtitle.text));
    table_write_page(page, t.table, TABLE_ROWS);
    EMIT(page, "note", t.notes.text);
    EMIT(page, "/section");
}
