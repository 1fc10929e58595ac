/* -grade: runs every test case on every submission, and gives the marks. */
#include "study/grade/grade.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "options/needs.h"
#include "report/json.h"
#include "study/batch/joblist.h"

enum {
    RANK = 110, /* above a batch, whose options it takes */
};

static const struct option OPTIONS[] = {
    FILE_OPTION(
        FILE_FOLDER, "grade",
        "grade the submissions in this folder, which has a file or a folder for each student"),
    FILE_OPTION(
        FILE_READ, "grade:cases",
        "the test cases: a file with lines NAME [options] [arguments] [< FILE], or a folder "
        "of NAME.in and NAME.out"),
    {"grade:main", OPTION_TEXT, NULL,
     "the name of the student's file to build, which may have * and ?; unset, all sources",
     .transient = true},
    FILE_OPTION(
        FILE_READ, "grade:with",
        "a file or folder of your own to put beside each program: data, a library or a driver",
        .repeats = true),
    {"grade:points", OPTION_REAL, "1", "what a test case is worth", .max = 1e6, .transient = true,
     .about = ABOUT_JOB},
    {0},
};

static bool grade_wanted(const struct options *options)
{
    return any_option_given(options, OPTIONS);
}

static void check_options(const struct job *job)
{
    static const char *const unfit[] = {"batch", "html", "svg", "csv:tidy", "vs", "sweep"};
    if (!option_text(job->options, "grade"))
        fatal("the options of grading need the submissions; add -grade FOLDER");
    if (job->launch.argv[0])
        fatal("-grade takes its programs from its folder; remove '%s', or make it an argument in a "
              "line of -grade:cases",
              job->launch.argv[0]);
    for (size_t i = 0; i < COUNT_OF(unfit); i++)
        if (option_in_use(job->options, unfit[i]))
            fatal("-%s cannot go with -grade, which gives text, -csv and -json for one machine; "
                  "leave it out",
                  unfit[i]);
    batch_check_options(job->options);
}

static char *results_path(const struct options *options)
{
    if (option_text(options, "batch:out"))
        return xstrdup(option_text(options, "batch:out"));
    AUTO_FREE char *real = realpath(option_text(options, "grade"), NULL);
    return xprintf("%s.results", real ? basename(real) : "");
}

/* The teacher may keep these among the submissions. */
static json_t *own_paths(const struct options *options, const json_t *cases, const char *results)
{
    json_auto_t *paths = json_pack("[o]", json_string_nocheck(results));
    FOR_EACH_OPTION (option, options)
        for (size_t i = 0; option->file != FILE_NONE && i < option_length(options, option->name);
             i++)
            json_array_append_new(paths,
                                  json_string_nocheck(option_text_at(options, option->name, i)));
    FOR_EACH_ITEM (spec, cases)
        json_array_extend(paths, json_object_get(spec, "reads"));
    json_t *real_paths = json_array();
    FOR_EACH_ITEM (path, paths) {
        AUTO_FREE char *real = realpath(json_string_value(path), NULL);
        if (real)
            json_array_append_new(real_paths, json_string_nocheck(real));
    }
    return real_paths;
}

static json_t *teachers_files(const struct options *options)
{
    json_t *files = json_object();
    for (size_t i = 0; i < option_length(options, "grade:with"); i++) {
        const char *path = option_text_at(options, "grade:with", i);
        AUTO_FREE char *real = realpath(path, NULL);
        struct stat status;
        bool is_folder = stat(path, &status) == 0 && S_ISDIR(status.st_mode);
        size_t before = json_object_size(files);
        AUTO_FREE char *problem =
            files_gather(files, real ?: path, basename(is_folder && real ? real : path));
        if (problem || json_object_size(files) == before)
            fatal("-grade:with %s: %s", path,
                  problem ?: "it adds no file; each needs a name of its own, and at most 16 MiB");
    }
    return files;
}

/* Jobs */

static void add_option(json_t *work, const char *name, json_t *value)
{
    json_array_append_new(json_object_get(work, "options"), json_string(name));
    json_array_append(json_object_get(work, "options"), value);
}

/* The sandbox is the whole submission, as seen from the folder of its program. */
static json_t *sandbox_from(const char *folder)
{
    AUTO_FREE char *path = xstrdup(".");
    for (; *folder; folder++)
        if (*folder == '/')
            xappend(&path, "/", "..");
    return json_string(path);
}

static json_t *make_job(const json_t *submission, const json_t *test_case)
{
    json_t *spec = json_deep_copy(test_case), *work = json_object_get(spec, "work");
    const char *id = string_in(submission, "id");
    const char *name = SPRINTF("%s%s%s/%s", string_in(submission, "student"), *id ? " " : "", id,
                               string_in(test_case, "name"));
    AUTO_FREE char *slug = slug_of(name);
    json_object_set_new(spec, "name", json_string_nocheck(name));
    json_object_set_new(spec, "slug", json_string(slug));

    json_t *files = json_object_get(submission, "files"), *original;
    json_object_set(work, "copies", files);
    json_object_set(work, "folder", json_object_get(submission, "folder"));
    json_auto_t *sandbox = sandbox_from(string_in(submission, "folder"));
    add_option(work, "-sandbox", sandbox);
    FOR_EACH_ITEM (source, json_object_get(submission, "sources")) {
        if (source_index == 0)
            json_array_insert(json_object_get(work, "command"), 0, source);
        else
            add_option(work, "-build:with", source);
    }
    const char *copy;
    json_object_foreach(files, copy, original)
        json_array_append(json_object_get(spec, "reads"), original);
    return spec;
}

static void plan_jobs(struct batch *batch, json_t *submissions, const json_t *cases)
{
    const struct options *options = batch->job->options;
    if (json_array_size(submissions) * json_array_size(cases) > JOBS_MAX)
        fatal("the students times the test cases may be at most %d; grade them in parts", JOBS_MAX);
    json_auto_t *teachers = teachers_files(options);
    FOR_EACH_ITEM (submission, submissions) {
        submission_choose_program(submission, option_text(options, "grade:main"), teachers);
        if (json_object_get(submission, "problem"))
            continue;
        json_t *jobs = json_array();
        FOR_EACH_ITEM (test_case, cases) {
            json_t *spec = make_job(submission, test_case);
            json_array_append_new(jobs, spec);
            json_array_append(batch->specs, spec);
            json_array_append_new(batch->chains, json_pack("[O]", spec));
        }
        json_object_set_new(submission, "jobs", jobs);
    }
}

static int run_grading(struct job *job)
{
    check_options(job);
    AUTO_FREE char *results = results_path(job->options);
    json_auto_t *cases = cases_plan(job), *ignored = own_paths(job->options, cases, results);
    json_auto_t *submissions = submissions_find(option_text(job->options, "grade"), ignored);
    json_auto_t *specs = json_array(), *chains = json_array();
    json_auto_t *lost = json_object(), *waiting = json_object();
    struct batch batch = {job, .specs = specs, .chains = chains, .lost = lost, .waiting = waiting};
    plan_jobs(&batch, submissions, cases);
    batch_say("%zu student%s and %zu test case%s", json_array_size(submissions),
              plural(json_array_size(submissions)), json_array_size(cases),
              plural(json_array_size(cases)));
    if (option_flag(job->options, "q"))
        return 0;
    batch_execute(&batch, results);
    int status = marks_publish(&batch, submissions, cases, results);
    results_folder_close(&batch.folder);
    return status;
}

static const struct study grade_study = {
    .heading = "Grading",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = grade_wanted,
    .is_batch = true,
    .run = run_grading,
};
PLUGIN(study, grade_study);
