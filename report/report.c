#include "report/report.h"

#include <stdlib.h>
#include <unistd.h>

#include "report/html/page.h"
#include "report/json.h"
#include "report/regions.h"
#include "report/rows.h"
#include "report/screen.h"
#include "report/study/designs.h"
#include "report/text.h"
#include "util/alloc.h"

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_WRITTEN, "json", "also write the results to this file, as JSON"),
    FILE_OPTION(FILE_WRITTEN, "csv",
                "also write the results to this file, as CSV with a row for each design or job"),
    FILE_OPTION(FILE_WRITTEN, "html",
                "also write the results to this file, as one page with charts",
                .refused_without = RUN_PIPELINE),
    {0},
};

void report_declare_options(struct options *options)
{
    options_declare(options, "Results", OPTIONS, ABOUT_REPORT);
}

void report_open(struct report *report)
{
    const char *path = option_text(report->options, "json");
    report->json = path ? output_open(path) : NULL;
    path = option_text(report->options, "csv");
    report->csv = path ? output_open(path) : NULL;
    path = option_text(report->options, "html");
    report->html = path ? output_open(path) : NULL;
}

static void add_key(json_t **object, const char *key, json_t *value)
{
    if (!*object)
        *object = json_object();
    json_object_set_new(*object, key, value);
}

void report_add(struct report *report, const char *key, json_t *value)
{
    add_key(&report->added, key, value);
}

void report_add_to_page(struct report *report, const char *key, json_t *value)
{
    add_key(&report->added_to_page, key, value);
}

void report_publish(struct report *report, json_t *results)
{
    json_object_update(results, report->added);
    if (report->json) {
        json_write(report->json->stream, json_incref(results));
        output_finish(report->json);
        report->json = NULL;
    }
    if (report->html) {
        json_t *all = json_copy(results);
        json_object_update(all, report->added_to_page);
        page_write(report->html->stream, all, report->command);
        output_finish(report->html);
        report->html = NULL;
        json_decref(all);
    }
    json_decref(results);
}

static void explain_on_page(struct report *report, const struct results *results)
{
    json_t *descriptions = json_object();
    for (size_t i = 0; i < results->stats->count; i++)
        json_object_set_new(descriptions, results->stats->entry[i].name,
                            json_text(results->stats->entry[i].description));
    report_add_to_page(report, "descriptions", descriptions);
    if (results->method && !results_exact(results))
        report_add_to_page(report, "method", json_text(results->method));
}

/* In one write: standard error would make one for each line. */
static void print_statistics(const struct report *report, const struct results *results)
{
    char *text;
    size_t size;
    FILE *stream = xmemstream(&text, &size);
    text_statistics(stream, report, results);
    fclose(stream);
    fflush(stderr);
    ssize_t written = write(STDERR_FILENO, text, size);
    fputs(text + (written > 0 ? written : 0), stderr); /* stdio retries, and notes any error */
    free(text);
}

static void write_files(struct report *report, const struct results *results)
{
    json_t *root = json_report(report, results);
    designs_add_json(root, report, results);
    if (report->csv) {
        rows_write(report->csv->stream, root);
        output_finish(report->csv);
        report->csv = NULL;
    }
    if (report->html)
        explain_on_page(report, results);
    report_publish(report, root);
}

void report_write(struct report *report, const struct results *results)
{
    regions_print(stderr, results);
    text_summary(stderr, report, results);
    designs_print(stderr, results);
    print_statistics(report, results);
    if (report->json || report->html || report->csv)
        write_files(report, results);
    screen_print(stderr, report, results);
}

void report_close(struct report *report)
{
    if (report->json)
        output_discard(report->json);
    if (report->html)
        output_discard(report->html);
    if (report->csv)
        output_discard(report->csv);
    free(report->tables);
    json_decref(report->added);
    json_decref(report->added_to_page);
}
