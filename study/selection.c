#include "study/selection.h"

#include <stdlib.h>
#include <string.h>

#include "report/json.h"
#include "sample/policy.h"
#include "util/csv.h"
#include "util/number.h"
#include "util/text.h"

static bool is_word(const struct options *options, const struct option *option, size_t index,
                    const char *word)
{
    uint64_t count;
    if (option->kind == OPTION_COUNT && parse_count(word, 1000, &count))
        return count == option_count_at(options, option->name, index);
    return strcmp(word, option_text_at(options, option->name, index)) == 0;
}

/* -dumpconfig writes every default, lists too, and spells counts out. */
static bool differs(const struct options *options, const struct option *option)
{
    if (!option_changed(options, option->name))
        return false;
    struct words initial = words_split(option->initial ? option->initial : "", option->name);
    bool same = initial.count == option_length(options, option->name);
    for (size_t i = 0; same && i < initial.count; i++)
        same = is_word(options, option, i, initial.word[i]);
    words_free(&initial);
    return !same;
}

bool selection_asked(const struct options *options, const struct option *table)
{
    for (; table->name; table++)
        if (differs(options, table))
            return true;
    return false;
}

static bool is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(name, *names) != 0)
        names++;
    return *names != NULL;
}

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
    static const char *const always[] = {"config",    "dumpconfig", "seed", "q",
                                         "redir:sim", "nice",       "j",    "json",
                                         "csv",       "files:log",  NULL};
    static const char *const never[] = {"html", "v", "i", "i:from", "cores", "power", NULL};
    struct options *detail = options_of_detail();
    const struct option *option;
    for (size_t i = 0; (option = options_at(job->options, i, NULL)); i++) {
        if (is_own(option, own) || is_among(option->name, always) || !differs(job->options, option))
            continue;
        if (!runs_program || is_among(option->name, never) || option_exists(detail, option->name))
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
                       json_t *stats, int exit_status)
{
    struct report *report = &job->report;
    if (report->csv) {
        selection_write_csv(report->csv->stream, rows);
        output_close(report->csv);
        report->csv = NULL;
    }
    struct results none = {.stats = stats_create(), .exit_status = exit_status};
    json_t *root = json_report(report, &none);
    stats_destroy(none.stats);
    json_object_set_new(root, "stats", stats);
    json_object_set_new(root, key, found);
    report_publish(report, root);
}
