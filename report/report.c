#include "report/report.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "report/html/page.h"
#include "report/sections.h"
#include "util/alloc.h"

static const struct option OPTIONS[] = {
    {"stats", OPTION_TEXT, NULL,
     .help = "print only these statistics, as in 'dl1.*,ul2.*', and any tables; files keep all",
     .repeats = true, .transient = true},
    FILE_OPTION(FILE_WRITTEN, "json", "also write the results to this file, as JSON"),
    FILE_OPTION(FILE_WRITTEN, "csv",
                "also write the results to this file, as CSV with a row for each design or job"),
    FILE_OPTION(FILE_WRITTEN, "csv:tidy",
                "the same with one observation a row: a statistic of one design and job"),
    FILE_OPTION(FILE_WRITTEN, "html",
                "also write the results to this file, as one page with charts",
                .refused_without = RUN_PIPELINE),
    FILE_OPTION(FILE_WRITTEN, "svg",
                "also write each chart of that page into this folder; or if it ends in .svg, the "
                "first to this file",
                .refused_without = RUN_PIPELINE),
    {0},
};

void report_declare_options(struct options *options)
{
    options_declare(options, "Results", OPTIONS, ABOUT_REPORT);
}

static void open_figures(struct report *report, const char *path)
{
    if (!path || ends_with(path, ".svg")) {
        report->figure = output_open(path);
        return;
    }
    if (mkdir(path, ACCESSPERMS) != 0 && errno != EEXIST)
        fatal("-svg cannot make the folder %s: %s; choose another, or a file that ends in .svg",
              path, strerror(errno));
    output_discard(output_open(SPRINTF("%s/.probe.svg", path)));
    report->figures = path;
}

static void open_files(struct report *report)
{
    open_figures(report, option_text(report->options, "svg"));
    report->tidy = output_open(option_text(report->options, "csv:tidy"));
    report->json = output_open(option_text(report->options, "json"));
    report->csv = output_open(option_text(report->options, "csv"));
    report->html = output_open(option_text(report->options, "html"));
}

void report_open(struct report *report)
{
    open_files(report);
    report->among_statistics = xmemstream(&report->inserted, &report->inserted_size);
    report->added = json_object();
    report->unpublished = json_object();
}

void report_add(struct report *report, const char *key, json_t *value)
{
    json_object_set_new(report->added, key, value);
}

void report_add_unpublished(struct report *report, const char *key, json_t *value)
{
    json_object_set_new(report->unpublished, key, value);
}

/* Returns a new reference. */
static json_t *whole_model(const struct report *report, json_t *published)
{
    json_t *model = json_copy(published);
    json_object_update(model, report->added);
    json_object_update(model, report->unpublished);
    return model;
}

static void finish(struct output **output)
{
    output_finish(*output);
    *output = NULL;
}

static void save_figure(void *self, const char *name, const char *svg)
{
    struct report *report = self;
    if (report->figures)
        report->figure = output_open(SPRINTF("%s/%s.svg", report->figures, name));
    if (!report->figure)
        return;
    fputs(svg, report->figure->stream);
    finish(&report->figure);
}

static void write_figures(struct report *report, const json_t *model)
{
    page_write_figures(model, (struct figure_sink){save_figure, report});
    if (report->figure)
        warn(report->warnings, "the results have no chart, so -svg wrote no file");
}

void report_publish(struct report *report, json_t *results, struct table rows)
{
    json_object_update(results, report->added);
    if (report->csv) {
        table_write_csv(report->csv->stream, rows);
        finish(&report->csv);
    } else {
        table_free(rows);
    }
    if (report->json) {
        json_write(report->json->stream, json_incref(results));
        finish(&report->json);
    }
    if (report->tidy) {
        tidy_write(report->tidy->stream, results);
        finish(&report->tidy);
    }
    json_auto_t *model = whole_model(report, results);
    if (report->html) {
        page_write(report->html->stream, model, report->command);
        finish(&report->html);
    }
    if (report->figure || report->figures)
        write_figures(report, model);
    json_decref(results);
}

static void print_text(FILE *stream, const struct report *report, const json_t *model,
                       const struct results *results)
{
    profile_print(stream, member_in(report->added, "profile"));
    if (!chooses_statistics(report)) {
        regions_print(stream, model);
        processes_print(stream, model);
    }
    if (results->partial)
        fprintf(stream, "\nsim: ** interrupted: these results are partial **\n");
    if (results->fate == FATE_NEVER_EXITED)
        fprintf(stream, "\nsim: the program never exited: it was stopped while it still ran\n");
    if (results->sampling.policy && !(report->classic && results_exact(results)) &&
        !chooses_statistics(report))
        text_summary(stream, model);
    designs_print(stream, model);
    text_statistics(stream, report, results);
}

void report_write(struct report *report, const struct results *results)
{
    json_t *published = model_create(report, results), *model = whole_model(report, published);

    /* The text goes out in one write: standard error would make one for each line. */
    AUTO_FREE char *text;
    size_t size;
    FILE *stream = xmemstream(&text, &size);
    print_text(stream, report, model, results);
    fclose(stream);
    fflush(stderr);
    ssize_t written = write(STDERR_FILENO, text, size);
    fputs(text + (written > 0 ? written : 0), stderr); /* stdio retries, and notes any error */

    report_publish(report, published, report->csv ? results_table(model) : (struct table){0});
    if (!chooses_statistics(report))
        screen_print(stderr, model, report->options, results->comparison);
    fputs(json_string_value(member_in(model, "status_tables")) ?: "", stderr);
    json_decref(model);
}

static void discard_files(struct report *report)
{
    output_discard(report->json);
    output_discard(report->html);
    output_discard(report->csv);
    output_discard(report->tidy);
    output_discard(report->figure);
    report->figure = NULL;
    report->figures = NULL;
}

void report_reopen(struct report *report)
{
    discard_files(report);
    open_files(report);
}

void report_close(struct report *report)
{
    discard_files(report);
    if (report->among_statistics)
        fclose(report->among_statistics);
    free(report->inserted);
    json_decref(report->added);
    json_decref(report->unpublished);
}
