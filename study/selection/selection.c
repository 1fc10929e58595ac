#include "study/selection/selection.h"

#include "options/needs.h"
#include "report/json.h"
#include "sample/policy.h"
#include "util/formats/csv.h"

/* The options of everything that samples, watches or compares runs in detail. */
static struct options *options_of_detail(void)
{
    struct options *options = options_create();
    policy_declare_options(options);
    FOR_EACH_PLUGIN (probe, probe)
        options_declare(options, NULL, (*probe)->options);
    FOR_EACH_PLUGIN (study, study)
        options_declare(options, NULL, (*study)->options);
    return options;
}

static bool is_own(const struct option *option, const struct option *own)
{
    while (own->name && own != option)
        own++;
    return own == option;
}

void selection_check_options(const struct job *job, const struct option *own, const char *method,
                             bool runs_program)
{
    const char *always = "config dumpconfig seed q redir:sim nice j json csv files:log notes:omit";
    const char *never = "html v i i:from clock:schedule power";
    struct options *detail = options_of_detail();
    const struct option *option;
    for (size_t i = 0; (option = options_at(job->options, i, NULL)); i++) {
        if (is_own(option, own) || list_has(always, option->name) ||
            !option_changed(job->options, option->name))
            continue;
        if (!runs_program || list_has(never, option->name) || option_exists(detail, option->name))
            fatal("-%s does not apply to %s; leave it out", option->name, method);
    }
    options_destroy(detail);
    if (runs_program)
        job_need_program(job);
    else if (job->launch.argv[0])
        fatal("%s needs no program, but '%s' follows the options; leave it out", method,
              job->launch.argv[0]);
}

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
