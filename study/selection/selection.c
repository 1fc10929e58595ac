#include "study/selection/selection.h"

#include "report/json.h"
#include "util/formats/csv.h"

static void write_cell(struct csv *csv, const json_t *value)
{
    if (json_is_integer(value))
        csv_count(csv, (uint64_t)json_integer_value(value));
    else if (json_is_real(value))
        csv_number(csv, json_real_value(value));
    else
        csv_text(csv, json_string_value(value));
}

void selection_write_csv(FILE *stream, const json_t *rows)
{
    struct csv csv = {.stream = stream};
    const char *key;
    json_t *row, *value;
    size_t index;
    json_object_foreach (json_array_get(rows, 0), key, value)
        csv_text(&csv, key);
    csv_end_row(&csv);
    json_array_foreach (rows, index, row) {
        json_object_foreach (row, key, value)
            write_cell(&csv, value);
        csv_end_row(&csv);
    }
}

void selection_publish(struct job *job, const char *key, json_t *found, const json_t *rows,
                       json_t *stats, const struct program_result *program)
{
    struct report *report = &job->report;
    if (report->csv) {
        selection_write_csv(report->csv->stream, rows);
        output_finish(report->csv);
        report->csv = NULL;
    }
    struct results none = {
        .stats = stats_create(), .exit_status = program->exit_status, .fate = program->fate};
    json_t *root = json_report(report, &none);
    stats_destroy(none.stats);
    json_object_set_new(root, "stats", stats);
    json_object_set_new(root, key, found);
    report_publish(report, root);
}
