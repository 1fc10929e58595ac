#include "study/batch/table.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/html/sections.h"
#include "study/batch/batch.h"
#include "util/alloc.h"
#include "util/formats/csv.h"

enum {
    COLUMN_WIDTH_MAX = 48, /* longer names push their own row to the right */
    ESTIMATE_WIDTH = 25,
};

/* The columns of the text, which also lead the CSV. */
static const struct {
    const char *statistic, *heading;
} HEADLINES[] = {{"sim_CPI", "CPI"}, {"sim_IPC", "IPC"}, {"speedup", "speed-up"}};

/* Both tables are made from the same lines: job, design, status, note, stats and bounds, and
 * for a job on several cores its run time in words. */

static json_t *run_time(const json_t *row, const json_t *of)
{
    struct estimate time = estimate_in(of, "sim_cycle");
    if (!is_threaded(row) || isnan(time.value))
        return NULL;
    return isnan(time.low) ? json_sprintf("%.0f", time.value)
                           : json_sprintf("%.0f +-%.2f%%", time.value, 100 * estimate_error(time));
}

static void add_job_lines(json_t *lines, const json_t *row)
{
    const json_t *designs = json_object_get(row, "designs");
    for (size_t d = 0; d < max_u64(json_array_size(designs), 1); d++) {
        const json_t *of = json_array_size(designs) ? json_array_get(designs, d) : row;
        const char *note = was_compared(of) ? string_in(row, "reason") : string_in(of, "verdict");
        json_array_append_new(
            lines, json_pack("{ssss*ssss*sO*sO*so*}", "job", string_in(row, "name"), "design",
                             string_in(of, "label"), "status", string_in(row, "status"), "note",
                             note, "stats", json_object_get(of, "stats"), "bounds",
                             json_object_get(of, "bounds"), "cycles", run_time(row, of)));
    }
}

static json_t *mean_line(const json_t *mean, size_t job_count)
{
    const char *statistic = string_in(mean, "statistic");
    return json_pack("{soss*sssos{sO}s{sO*}}", "job",
                     json_sprintf("%s mean", string_in(mean, "kind")), "design",
                     string_in(mean, "design"), "status", "mean", "note",
                     json_sprintf("over %zu of %zu jobs",
                                  json_array_size(json_object_get(mean, "jobs")), job_count),
                     "stats", statistic, json_object_get(mean, "value"), "bounds", statistic,
                     json_object_get(mean, "bounds"));
}

static json_t *lines_of(const json_t *summary)
{
    const json_t *rows = json_object_get(summary, "jobs"),
                 *means = json_object_get(summary, "means");
    json_t *lines = json_array();
    for (size_t i = 0; i < json_array_size(rows); i++)
        add_job_lines(lines, json_array_get(rows, i));
    for (size_t i = 0; i < json_array_size(means); i++)
        json_array_append_new(lines, mean_line(json_array_get(means, i), json_array_size(rows)));
    return lines;
}

static const json_t *value_in(const json_t *line, const char *statistic)
{
    return json_object_get(json_object_get(line, "stats"), statistic);
}

static const json_t *bound_in(const json_t *line, const char *statistic, size_t end)
{
    return json_array_get(json_object_get(json_object_get(line, "bounds"), statistic), end);
}

/* Every statistic of any line, the headlines first, each with whether any line bounds it. */
static json_t *columns_of(const json_t *lines)
{
    json_t *columns = json_object();
    for (size_t h = 0; h < COUNT_OF(HEADLINES); h++)
        for (size_t i = 0; i < json_array_size(lines); i++)
            if (value_in(json_array_get(lines, i), HEADLINES[h].statistic))
                json_object_set_new(columns, HEADLINES[h].statistic, json_true());
    for (size_t i = 0; i < json_array_size(lines); i++) {
        const json_t *line = json_array_get(lines, i), *value;
        const char *name;
        json_object_foreach (json_object_get(line, "stats"), name, value) {
            if (bound_in(line, name, 0) || !json_object_get(columns, name))
                json_object_set_new(columns, name, json_boolean(bound_in(line, name, 0)));
        }
    }
    return columns;
}

/* Text */

static size_t characters(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += (*text & 0xc0) != 0x80;
    return count;
}

/* Zero if no line has the key. */
static size_t width_of(const json_t *lines, const char *key)
{
    size_t width = 0;
    for (size_t i = 0; i < json_array_size(lines); i++) {
        const char *text = string_in(json_array_get(lines, i), key);
        width = max_u64(width, text ? max_u64(characters(text), strlen(key)) : 0);
    }
    return min_u64(width, COLUMN_WIDTH_MAX);
}

/* Padding is owed until something follows it, so that no line ends in blanks. */
struct pen {
    FILE *stream;
    size_t owed;
};

static void put_cell(struct pen *pen, const char *text, size_t width)
{
    if (text && *text) {
        fprintf(pen->stream, "%*s%s", (int)pen->owed, "", text);
        pen->owed = 0;
    }
    if (width > 0)
        pen->owed += 2 + width - min_u64(width, text ? characters(text) : 0);
}

static void put_estimate(struct pen *pen, const json_t *line, const char *statistic)
{
    const json_t *value = value_in(line, statistic), *low = bound_in(line, statistic, 0);
    char *text = NULL;
    if (json_is_number(value) && low)
        text = xprintf("%.4f [%.4f, %.4f]", json_number_value(value), json_number_value(low),
                       json_number_value(bound_in(line, statistic, 1)));
    else if (json_is_number(value))
        text = xprintf("%.4f", json_number_value(value));
    put_cell(pen, text, ESTIMATE_WIDTH - 2);
    free(text);
}

/* A null line is the heading. */
static void print_line(FILE *stream, const json_t *line, const json_t *columns, const size_t *width)
{
    struct pen pen = {stream, 0};
    put_cell(&pen, line ? string_in(line, "job") : "job", width[0]);
    if (width[1] > 0)
        put_cell(&pen, line ? string_in(line, "design") : "design", width[1]);
    if (line && !json_object_get(line, "stats")) {
        put_cell(&pen, string_in(line, "status"), 0);
        fprintf(stream, ": %s\n", string_in(line, "note") ? string_in(line, "note") : "no results");
        return;
    }
    if (width[2] > 0)
        put_cell(&pen, line ? string_in(line, "cycles") : "cycles", width[2]);
    for (size_t h = 0; h < COUNT_OF(HEADLINES); h++) {
        if (!json_object_get(columns, HEADLINES[h].statistic))
            continue;
        if (line)
            put_estimate(&pen, line, HEADLINES[h].statistic);
        else
            put_cell(&pen, HEADLINES[h].heading, ESTIMATE_WIDTH - 2);
    }
    put_cell(&pen, string_in(line, "note"), 0);
    fputc('\n', stream);
}

/* `key` is "warnings" or "notes", and `label` starts each line. */
static void print_messages(FILE *stream, const json_t *rows, const char *key, const char *label)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i), *messages = json_object_get(row, key);
        for (size_t m = 0; m < json_array_size(messages); m++)
            fprintf(stream, "%s: %s: %s\n", label, string_in(row, "name"),
                    json_string_value(json_array_get(messages, m)));
    }
}

static long long count_in(const json_t *about, const char *status)
{
    return integer_in(about, status);
}

void batch_print_text(FILE *stream, const json_t *summary)
{
    const json_t *about = json_object_get(summary, "batch");
    json_t *lines = lines_of(summary), *columns = columns_of(lines);
    const size_t width[] = {width_of(lines, "job"), width_of(lines, "design"),
                            width_of(lines, "cycles")};
    print_line(stream, NULL, columns, width);
    bool bounded = false;
    for (size_t i = 0; i < json_array_size(lines); i++) {
        print_line(stream, json_array_get(lines, i), columns, width);
        bounded |= bound_in(json_array_get(lines, i), "sim_CPI", 0) != NULL;
    }
    fputc('\n', stream);
    print_messages(stream, json_object_get(summary, "jobs"), "notes", "note");
    print_messages(stream, json_object_get(summary, "jobs"), "warnings", "warning");
    fprintf(stream, "%lld done, %lld failed, %lld pending.", count_in(about, "done"),
            count_in(about, "failed"), count_in(about, "pending"));
    if (count_in(about, "done") > 0 && count_in(about, "failed") + count_in(about, "pending") > 0)
        fputs(" The means cover only the jobs that are done.", stream);
    if (width[2] > 0)
        fputs(" On several cores compare cycles, as CPI counts spinning.", stream);
    if (bounded)
        fprintf(stream, " Intervals are at %g%% confidence.",
                json_number_value(json_object_get(summary, "confidence")));
    fputc('\n', stream);
    json_decref(columns);
    json_decref(lines);
}

/* CSV */

static void put_value(struct csv *csv, const json_t *value)
{
    if (json_is_integer(value) && json_integer_value(value) >= 0)
        csv_count(csv, (uint64_t)json_integer_value(value));
    else if (json_is_number(value))
        csv_number(csv, json_number_value(value));
    else
        csv_text(csv, NULL);
}

/* A null line is the heading. */
static void put_row(struct csv *csv, const json_t *line, json_t *columns)
{
    static const char *const keys[] = {"job", "design", "status", "note"};
    static const char *const ends[] = {"low", "high"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        csv_text(csv, line ? string_in(line, keys[i]) : keys[i]);
    const char *name;
    const json_t *bounded;
    json_object_foreach (columns, name, bounded) {
        if (line)
            put_value(csv, value_in(line, name));
        else
            csv_text(csv, name);
        for (size_t end = 0; end < COUNT_OF(ends) && json_is_true(bounded); end++) {
            char *heading = line ? NULL : xprintf("%s.%s", name, ends[end]);
            if (line)
                put_value(csv, bound_in(line, name, end));
            else
                csv_text(csv, heading);
            free(heading);
        }
    }
    csv_end_row(csv);
}

void batch_print_csv(FILE *stream, const json_t *summary)
{
    struct csv csv = {.stream = stream};
    json_t *lines = lines_of(summary), *columns = columns_of(lines);
    put_row(&csv, NULL, columns);
    for (size_t i = 0; i < json_array_size(lines); i++)
        put_row(&csv, json_array_get(lines, i), columns);
    json_decref(columns);
    json_decref(lines);
}
