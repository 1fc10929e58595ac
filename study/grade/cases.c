/* The test cases: from a list, from a folder of inputs and outputs, or from the command line. */
#include <dirent.h>
#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "report/json.h"
#include "study/batch/joblist.h"
#include "study/grade/grade.h"

/* What a job gets unless the user says otherwise. Marks must not depend on a sample. */
static const char *const DEFAULTS[][2] = {
    {"sample", "none"},     {"batch:compare", "lines"}, {"limit:inst", "10M"},
    {"limit:output", "4M"}, {"limit:seconds", "60"},    {"guest:memory", "512M"},
};

static struct listed_job *add_case(struct joblist *list, const char *name, const char *origin)
{
    struct listed_job *added = APPEND(list->job, list->count);
    *added = (struct listed_job){xstrdup(origin), xstrdup(name), .folder = xstrdup(".")};
    return added;
}

static int is_expected_output(const struct dirent *entry)
{
    return entry->d_name[0] != '.' && ends_with(entry->d_name, ".out");
}

/* Each NAME.out is a case, with any NAME.in as its input. */
static struct joblist cases_of_folder(const char *folder)
{
    struct joblist list = {0};
    struct dirent **entry;
    int count = scandir(folder, &entry, is_expected_output, versionsort);
    if (count <= 0)
        fatal(
            "-grade:cases finds no NAME.out in the folder %s; put each expected output there, with "
            "its input as NAME.in",
            folder);
    for (int i = 0; i < count; i++) {
        const char *file = entry[i]->d_name;
        const char *name = SPRINTF("%.*s", (int)(strrchr(file, '.') - file), file);
        struct command *command = &add_case(&list, name, SPRINTF("%s/%s", folder, file))->command;
        words_add(&command->words, xstrdup("-batch:stdout"));
        words_add(&command->words, xprintf("%s%s", *file == '-' ? "./" : "", file));
        if (access(SPRINTF("%s/%s.in", folder, name), F_OK) == 0)
            command->input.path = xprintf("%s.in", name);
        free(entry[i]);
    }
    free(entry);
    return list;
}

/* Paths become absolute, as the job runs in another folder. A mistake in one is the teacher's, and
 * must not fail the whole class. */
static void complete_case(json_t *spec, const struct options *options)
{
    json_t *work = json_object_get(spec, "work"), *reads = json_object_get(spec, "reads");
    if (string_in(work, "input")) {
        const char *input = PATH_FROM(string_in(spec, "directory"), string_in(work, "input"));
        json_array_set_new(reads, 0, json_string_nocheck(input));
        json_object_set_new(work, "input", json_string_nocheck(input));
    }
    FOR_EACH_ITEM (path, reads)
        if (access(json_string_value(path), R_OK) != 0)
            fatal("cannot read %s: %s; check the path", json_string_value(path), strerror(errno));
    if (string_in(spec, "after") || member_in(work, "output/path") ||
        member_in(work, "errors/path") || length_in(spec, "writes") > 0)
        fatal("a test case runs by itself for every student, so it can neither write a file nor "
              "follow another; its output is kept with the results");
    if (option_given(options, "sandbox") || option_given(options, "build:with"))
        fatal("-grade makes each sandbox itself; put your own files in it with -grade:with");
    if (!json_object_get(work, "expects"))
        json_object_set_new(work, "expects", json_object());
    json_object_set(json_object_get(work, "expects"), "status", json_object_get(spec, "status"));
    json_object_set_new(spec, "is_graded", json_true());
    json_object_set_new(spec, "points", json_real(option_real(options, "grade:points")));
}

json_t *cases_plan(struct job *job)
{
    const char *path = option_text(job->options, "grade:cases");
    struct stat status;
    bool is_folder = path && stat(path, &status) == 0 && S_ISDIR(status.st_mode);
    struct joblist list = is_folder ? cases_of_folder(path)
                          : path    ? joblist_read_cases(path)
                                    : (struct joblist){0};
    if (!path)
        add_case(&list, "test", "-grade");
    for (struct listed_job *each = list.job; each < list.job + list.count; each++)
        if (!each->command.words.word)
            words_add(&each->command.words, xstrdup("--"));

    struct options *common = options_copy(job->options);
    for (size_t i = 0; i < COUNT_OF(DEFAULTS); i++)
        if (!option_given(common, DEFAULTS[i][0]))
            options_parse_text(common, SPRINTF("-%s %s", DEFAULTS[i][0], DEFAULTS[i][1]), "-grade");
    AUTO_FREE char *copy = xstrdup(path ?: ".");
    json_auto_t *chains = json_array();
    struct batch templates = {job, .specs = json_array(), .chains = chains};
    batch_plan_templates(&templates, &list, is_folder ? path : dirname(copy), common,
                         complete_case);
    options_destroy(common);
    joblist_free(&list);
    return templates.specs;
}
