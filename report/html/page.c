#include "report/html/page.h"

#include <stdlib.h>
#include <string.h>

#include "report/html/sections.h"
#include "util/alloc.h"

enum {
    COMMAND_BYTES_MAX = 1 << 16,
    TABLE_ROWS_MAX = 1000,
};

static void print_for_shell(FILE *stream, const char *word)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                "0123456789_-+=:,./%@";
    if (*word && word[strspn(word, plain)] == '\0') {
        fputs(word, stream);
        return;
    }
    fputc('\'', stream);
    for (; *word; word++) {
        if (*word == '\'')
            fputs("'\\'", stream);
        fputc(*word, stream);
    }
    fputc('\'', stream);
}

static void write_command(struct page *page, char *const *command)
{
    char *text = NULL;
    size_t size;
    FILE *stream = xmemstream(&text, &size);
    for (char *const *word = command; *word; word++) {
        if (word != command)
            fputc(' ', stream);
        print_for_shell(stream, *word);
    }
    fclose(stream);
    EMIT(page, "section", "command", "To reproduce this");
    EMIT(page, "command");
    page_text(page, text, COMMAND_BYTES_MAX);
    EMIT(page, "/command");
    EMIT(page, "/section");
    free(text);
}

static void write_statistic(struct page *page, const json_t *results, const char *name,
                            const json_t *value)
{
    const json_t *bounds = json_object_get(json_object_get(results, "bounds"), name);
    EMIT(page, "row");
    EMIT(page, "name-cell", name);
    EMIT(page, "number-cell", value_phrase(value).text);
    EMIT(page, "number-cell", bounds_phrase(bounds).text);
    EMIT(page, "cell", text_in(json_object_get(results, "descriptions"), name));
    EMIT(page, "/row");
}

static void write_option(struct page *page, const json_t *results, const char *name,
                         const json_t *value)
{
    (void)results;
    EMIT(page, "row");
    EMIT(page, "name-cell", SAY("-%s", name));
    EMIT(page, "name-cell", value_phrase(value).text);
    EMIT(page, "/row");
}

/* A folded table of the object under `key`. */
static void write_listing(struct page *page, const json_t *results, const char *key,
                          const char *title,
                          void (*write_row)(struct page *page, const json_t *results,
                                            const char *name, const json_t *value))
{
    json_t *object = json_object_get(results, key), *value;
    if (!object)
        return;
    EMIT(page, "details", key, title);
    EMIT(page, "table");
    const char *name;
    size_t rows = 0;
    json_object_foreach (object, name, value)
        if (rows++ < TABLE_ROWS_MAX)
            write_row(page, results, name, value);
    EMIT(page, "/table");
    if (rows > TABLE_ROWS_MAX)
        EMIT(page, "note", SAY("%zu more are in the JSON results.", rows - TABLE_ROWS_MAX));
    EMIT(page, "/details");
}

/* The program's name and arguments, or the batch's list. */
static struct phrase subject(const json_t *results)
{
    const json_t *argv = json_object_get(json_object_get(results, "program"), "argv");
    const char *first = json_string_value(json_array_get(argv, 0));
    struct phrase words =
        phrase("%s", basename(first ? first : text_in(json_object_get(results, "batch"), "list")));
    for (size_t i = 1; i < json_array_size(argv); i++)
        words = phrase("%s %s", words.text, value_phrase(json_array_get(argv, i)).text);
    return *words.text ? words : phrase("Results");
}

void page_write(FILE *stream, const json_t *results, char *const *command)
{
    bool batch = json_object_get(results, "jobs"), study = json_object_get(results, "designs");
    bool comparison = json_object_get(results, "verdict");
    struct page *page = page_create(stream);
    EMIT(page, "head", subject(results).text);
    page_style(page);
    EMIT(page, "body", subject(results).text,
         batch        ? "batch"
         : comparison ? "comparison"
         : study      ? "sweep"
                      : "run");
    (batch ? page_batch : study ? page_designs : page_run)(page, results);
    if (command)
        write_command(page, command);
    write_listing(page, results, "stats",
                  study ? "All statistics of the first design" : "All statistics", write_statistic);
    write_listing(page, results, "options", "All options", write_option);
    EMIT(page, "foot", VERSION);
    page_destroy(page);
}
