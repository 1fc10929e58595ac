#include "report/html/page.h"

#include "report/sections.h"
#include "util/alloc.h"

enum {
    COMMAND_BYTES_MAX = 1 << 16
};

static void write_command(struct page *page, char *const *command)
{
    AUTO_FREE char *text = NULL;
    size_t size;
    FILE *stream = xmemstream(&text, &size);
    for (char *const *word = command; *word; word++) {
        if (word != command)
            fputc(' ', stream);
        word_print_for_shell(stream, *word);
    }
    fclose(stream);
    EMIT(page, "section", "command", "To reproduce this");
    EMIT(page, "command");
    page_text(page, text, COMMAND_BYTES_MAX);
    EMIT(page, "/command");
}

static struct table tabulate_statistics(const json_t *results)
{
    struct table table = {0};
    const char *name;
    json_t *stats = member_in(results, "stats"), *value;
    json_object_foreach(stats, name, value)
    {
        table_begin_row(&table);
        table_add(&table, "statistic", COLUMN_NAME, "%s", name);
        table_add_value(&table, "value", COLUMN_NUMBER, value);
        table_add(&table, "interval", COLUMN_NUMBER, "%s",
                  bounds_phrase(json_object_get(member_in(results, "bounds"), name)).text);
        table_add_value(&table, "meaning", COLUMN_WORDS,
                        json_object_get(member_in(results, "descriptions"), name));
    }
    return table;
}

static struct table tabulate_options(json_t *options)
{
    struct table table = {0};
    const char *name;
    const json_t *value;
    json_object_foreach(options, name, value)
    {
        table_begin_row(&table);
        table_add(&table, "option", COLUMN_NAME, "-%s", name);
        table_add_value(&table, "value", COLUMN_NAME, value);
    }
    return table;
}

/* The reader unfolds it with a click. */
static void write_folded(struct page *page, const char *id, const char *title, struct table table)
{
    if (table.rows == 0)
        return;
    EMIT(page, "details", id, title);
    table_write_page(page, table, LONG_TABLE_ROWS);
    EMIT(page, "/details");
}

/* The program's name and arguments, or the batch's list. */
static struct phrase subject(const json_t *results)
{
    const json_t *argv = member_in(results, "program/argv");
    struct phrase words =
        phrase("%s", basename(argv ? text_in(argv, "0") : text_in(results, "batch/list")));
    for (size_t i = 1; i < json_array_size(argv); i++)
        words = phrase("%s %s", words.text, value_phrase(json_array_get(argv, i)).text);
    for (size_t i = 1; i < length_in(results, "programs"); i++)
        words = phrase("%s + %s", words.text,
                       basename(text_in(results, SPRINTF("programs/%zu/argv/0", i))));
    return *words.text ? words : phrase("Results");
}

static void write_sections(struct page *page, const json_t *results)
{
    (member_in(results, "jobs")      ? page_batch
     : member_in(results, "designs") ? page_designs
                                     : page_run)(page, results);
}

void page_write_figures(const json_t *results, struct figure_sink sink)
{
    struct page *page = page_create(NULL, sink);
    write_sections(page, results);
    page_destroy(page);
}

void page_write(FILE *stream, const json_t *results, char *const *command)
{
    bool batch = member_in(results, "jobs"), study = member_in(results, "designs");
    struct page *page = page_create(stream, (struct figure_sink){0});
    bool steps = member_in(results, "steps/log");
    EMIT(page, "head", subject(results).text, steps ? "unsafe-inline" : "none");
    for (int colour = 0; colour < COLOURS; colour++)
        EMIT(page, "colour", SPRINTF("%d", colour), colour_code(colour));
    page_style(page, steps);
    EMIT(page, "body", subject(results).text,
         batch                         ? "batch"
         : member_in(results, "swept") ? "sweep"
         : study                       ? "comparison"
                                       : "run");
    write_sections(page, results);
    if (command)
        write_command(page, command);
    EMIT(page, "/section");
    write_folded(page, "stats", study ? "All statistics of the first design" : "All statistics",
                 tabulate_statistics(results));
    write_folded(page, "options", "All options", tabulate_options(member_in(results, "options")));
    EMIT(page, "foot", VERSION);
    page_destroy(page);
}
