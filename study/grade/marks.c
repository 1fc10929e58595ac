/* From the jobs' records to the marks: JSON, and from that the text and two tables for CSV. */
#include <math.h>
#include <stdlib.h>

#include "report/results-model.h"
#include "study/grade/grade.h"

enum {
    GRADES_FORMAT = 1
};

static json_t *outcome(const char *status, const char *reason)
{
    return json_pack("{ssso}", "status", status, "reason", json_string_nocheck(reason ?: ""));
}

/* A failure that is not the student's, such as a missing assembler, is an error. */
static json_t *outcome_of_job(const struct batch *batch, const json_t *spec)
{
    const char *slug = string_in(spec, "slug"), *lost = string_in(batch->lost, slug);
    json_auto_t *record = record_load(&batch->folder, spec);
    AUTO_FREE char *change = record ? record_changed_input(record, spec) : NULL;
    bool is_collecting = option_flag(batch->job->options, "batch:collect");
    if (!record || change || (!is_collecting && !record_is_own(&batch->folder, record)))
        return outcome(lost ? "error" : "pending",
                       lost ?: change ?: string_in(batch->waiting, slug) ?: "it has not run yet");
    AUTO_FREE char *failure = record_failure(record, spec);
    json_auto_t *result = json_load_file(JOB_PATH(&batch->folder, spec, "result.json"), 0, NULL);
    bool is_students = flag_in(record, "is_verdict") || fate_in(result) == FATE_TIME_LIMIT;
    json_t *row = outcome(!failure ? "passed" : is_students ? "failed" : "error", failure);
    json_object_set(row, "exit_status", member_in(result, "program/exit_status"));
    json_object_set(row, "cycles", member_in(result, "stats/sim_cycle"));
    json_object_set(row, "instructions", member_in(result, "stats/sim_num_insn"));
    json_object_set_new(row, "folder", json_sprintf("jobs/%s", slug));
    return row;
}

static bool has_status(const json_t *row, const char *status)
{
    return strcmp(string_in(row, "status"), status) == 0;
}

/* A student has no points until every case has been decided. */
static json_t *student_row(const struct batch *batch, const json_t *submission, const json_t *cases)
{
    json_t *rows = json_array();
    const char *problem = string_in(submission, "problem");
    AUTO_FREE char *reason = problem ? xstrdup(problem) : NULL;
    double points = 0;
    int passed = 0;
    FOR_EACH_ITEM (test_case, cases) {
        json_t *row = problem ? outcome("failed", problem)
                              : outcome_of_job(batch, json_array_get(member_in(submission, "jobs"),
                                                                     test_case_index));
        double earned = has_status(row, "passed")   ? number_in(test_case, "points")
                        : has_status(row, "failed") ? 0
                                                    : NAN;
        json_object_set(row, "name", json_object_get(test_case, "name"));
        json_object_set_new(row, "points", json_number(earned));
        json_array_append_new(rows, row);
        points += earned;
        passed += has_status(row, "passed");
        if (!reason && !has_status(row, "passed"))
            reason = xprintf("%s: %s", string_in(row, "name"), string_in(row, "reason"));
    }
    return json_pack("{sOsOsosisosO*so}", "student", member_in(submission, "student"), "id",
                     member_in(submission, "id"), "points", json_number(points), "passed", passed,
                     "reason", json_string_nocheck(reason ?: ""), "sources",
                     member_in(submission, "sources"), "cases", rows);
}

static json_t *make_marks(const struct batch *batch, const json_t *submissions, const json_t *cases)
{
    json_t *students = json_array();
    FOR_EACH_ITEM (submission, submissions)
        json_array_append_new(students, student_row(batch, submission, cases));
    double most = 0;
    FOR_EACH_ITEM (test_case, cases)
        most += number_in(test_case, "points");
    json_auto_t *raw =
        json_pack("{sisfso}", "format", GRADES_FORMAT, "out_of", most, "students", students);
    json_t *marks = json_escaped(raw);
    json_add_messages(marks, batch->job->launch.warnings);
    return marks;
}

/* Tables */

static void add_cells(struct table *table, const json_t *object, const char *prefix,
                      const char *const *keys)
{
    for (; *keys; keys++)
        table_add_value(table, SPRINTF("%s%s", prefix, *keys), COLUMN_NUMBER,
                        json_object_get(object, *keys));
}

static struct table student_table(const json_t *marks)
{
    struct table table = {0};
    FOR_EACH_ITEM (student, member_in(marks, "students")) {
        table_begin_row(&table);
        add_cells(&table, student, "", (const char *[]){"student", "id", "points", NULL});
        add_cells(&table, marks, "", (const char *[]){"out_of", NULL});
        add_cells(&table, student, "", (const char *[]){"passed", "reason", NULL});
        FOR_EACH_ITEM (row, member_in(student, "cases"))
            add_cells(&table, row, SPRINTF("%s.", string_in(row, "name")),
                      (const char *[]){"status", "cycles", "instructions", "reason", NULL});
    }
    return table;
}

static struct table case_table(const json_t *marks)
{
    struct table table = {0};
    FOR_EACH_ITEM (student, member_in(marks, "students")) {
        FOR_EACH_ITEM (row, member_in(student, "cases")) {
            table_begin_row(&table);
            add_cells(&table, student, "", (const char *[]){"student", "id", NULL});
            table_add_value(&table, "case", COLUMN_NAME, json_object_get(row, "name"));
            add_cells(&table, row, "",
                      (const char *[]){"status", "points", "exit_status", "cycles", "instructions",
                                       "reason", "folder", NULL});
        }
    }
    return table;
}

static void print_text(FILE *stream, const json_t *marks)
{
    struct table table = {0};
    FOR_EACH_ITEM (student, member_in(marks, "students")) {
        table_begin_row(&table);
        table_add(&table, "student", COLUMN_NAME, "%s", string_in(student, "student"));
        table_add_number(&table, SPRINTF("of %g", number_in(marks, "out_of")), 7, "%g",
                         number_in(student, "points"));
        table_add(&table, "first failure", COLUMN_WORDS, "%s", string_in(student, "reason"));
    }
    table_print(stream, table);
}

static void save_table(const struct batch *batch, const char *name, struct table table)
{
    struct output *output = output_open(SPRINTF("%s/%s", batch->folder.path, name));
    table_write_csv(output->stream, table);
    output_close(output);
}

static size_t count_cases(const json_t *marks, const char *status)
{
    size_t count = 0;
    FOR_EACH_ITEM (student, member_in(marks, "students"))
        FOR_EACH_ITEM (row, member_in(student, "cases"))
            count += has_status(row, status);
    return count;
}

int marks_publish(const struct batch *batch, const json_t *submissions, const json_t *cases,
                  const char *folder)
{
    json_t *marks = make_marks(batch, submissions, cases);
    size_t pending = count_cases(marks, "pending"), errors = count_cases(marks, "error");
    fputc('\n', stderr);
    print_text(stderr, marks);
    fprintf(stderr, "\n%zu passed, %zu failed", count_cases(marks, "passed"),
            count_cases(marks, "failed"));
    if (pending + errors > 0)
        fprintf(stderr, ", and %zu undecided, which the same command will try again",
                pending + errors);
    fprintf(stderr, ".\nThe marks are in %s/grades.csv, and each case is in cases.csv.\n", folder);
    save_table(batch, "grades.csv", student_table(marks));
    save_table(batch, "cases.csv", case_table(marks));
    report_publish(&batch->job->report, marks, student_table(marks));
    return batch_exit_status(batch, pending, errors);
}
