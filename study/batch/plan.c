/* From the job list and the command line to job specifications. Config files are read here, so a
 * specification holds their contents, and does not depend on the folder or host that starts it. */
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

#include "options/needs.h"
#include "options/paths.h"
#include "report/json.h"
#include "study/batch/batch.h"
#include "study/batch/joblist.h"
#include "study/designs.h"
#include "tools/catalogue.h"
#include "tools/option-check.h"
#include "util/alloc.h"
#include "util/number.h"
#include "util/random.h"
#include "util/resume/resume.h"

enum {
    EXIT_STATUS_MAX = 255
};

struct planner {
    const struct job *job;
    struct options *common; /* the command line's, with absolute paths */
    const char *list_folder;
    json_t *checked;         /* the options of the last job that was checked */
    job_completer *complete; /* null unless the lines have no program */
    char *libraries;         /* their folder, from the root; null for templates */
};

static bool names_path(const struct options *options, const char *name)
{
    const struct option *option = options_find(options, name);
    return option && option->file != FILE_NONE && option->file != FILE_COMMAND;
}

/* Such an option is for the command line alone. */
static bool is_of_whole_batch(const struct options *options, const struct option *option)
{
    enum option_subject about = option_about(options, option->name);
    return about == ABOUT_HOST || about == ABOUT_REPORT;
}

/* A config file's options go in its place. */
bool job_takes_option(const struct options *options, const struct option *option)
{
    return !is_of_whole_batch(options, option) &&
           option_about(options, option->name) != ABOUT_JOB && option->file != FILE_CONFIG;
}

static json_t *raw_text(const char *text)
{
    return text ? json_string_nocheck(text) : json_null();
}

/* Paths. A job runs in its own folder, so every path in an option is made absolute. */

/* -vs '-config other.cfg' */
static bool resolve_words(FILE *stream, const struct options *options, const char *folder,
                          const char *text)
{
    struct words words = words_split(text, "-vs");
    bool changed = false;
    for (size_t i = 0; i < words.count; i++) {
        const char *name = i > 0 ? option_name(words.word[i - 1]) : NULL;
        fputs(i > 0 ? " " : "", stream);
        bool is_path = name && names_path(options, name);
        word_print(stream, is_path ? PATH_FROM(folder, words.word[i]) : words.word[i]);
        changed |= is_path;
    }
    words_free(&words);
    return changed;
}

/* -sweep config=a.cfg,b.cfg */
static bool resolve_values(FILE *stream, const struct options *options, const char *folder,
                           const char *text)
{
    char *copy = xstrdup(text), *rest = copy;
    const char *name = strsep(&rest, "=");
    bool changed = rest && names_path(options, name + (*name == '-'));
    fprintf(stream, "%s=", name);
    while (changed && rest) {
        const char *value = strsep(&rest, ",");
        value += strspn(value, " ");
        fprintf(stream, "%s%s", PATH_FROM(folder, value), rest ? "," : "");
    }
    free(copy);
    return changed;
}

static void resolve_value(struct options *options, const char *name, size_t index,
                          const char *folder)
{
    const char *value = option_text_at(options, name, index);
    AUTO_FREE char *text = NULL;
    size_t size = 0;
    FILE *stream = xmemstream(&text, &size);
    /* Of a list, such as -ptrace FILE RANGE, only the first word is a path. */
    bool is_first = index == 0 || options_find(options, name)->words <= 1;
    bool changed = is_first && names_path(options, name) && !names_stream(value);
    if (changed)
        fputs(PATH_FROM(folder, value), stream);
    else if (strcmp(name, "vs") == 0)
        changed = resolve_words(stream, options, folder, value);
    else if (strcmp(name, "sweep") == 0)
        changed = resolve_values(stream, options, folder, value);
    fclose(stream);
    if (changed)
        options_store(options, name, index, text);
}

static void resolve_paths(struct options *options, const char *folder)
{
    FOR_EACH_OPTION (option, options)
        if (option_given(options, option->name))
            for (size_t w = 0; w < option_length(options, option->name); w++)
                resolve_value(options, option->name, w, folder);
}

/* Job specifications */

static void add_option(json_t *words, const struct options *options, const struct option *option)
{
    size_t length = option_length(options, option->name);
    size_t each = option->repeats ? max_u64(option->words, 1) : length;
    for (size_t w = 0; w < length; w++) {
        if (w % each == 0)
            json_array_append_new(words, json_sprintf("-%s", option->name));
        json_array_append_new(words, raw_text(option_text_at(options, option->name, w)));
    }
}

/* A preset goes first, for the rest to amend. */
json_t *job_option_words(const struct options *options)
{
    json_t *words = json_array();
    const struct option *preset = options_find(options, "machine");
    if (option_given(options, preset->name))
        add_option(words, options, preset);
    struct options *own = options_copy(options);
    options_undo_preset(own);
    FOR_EACH_OPTION (option, options)
        if (option != preset && option_given(own, option->name) &&
            job_takes_option(options, option))
            add_option(words, options, option);
    options_destroy(own);
    return words;
}

/* For -notes:omit. A job gets a config file's options on its command line, where those that only
 * repeat a default would look as if the user had asked for them. */
static json_t *unrequested_names(const struct options *options)
{
    AUTO_FREE char *names = NULL;
    FOR_EACH_OPTION (option, options)
        if (option_given(options, option->name) && !option_requested(options, option->name))
            xappend(&names, "", "%s ", option->name);
    return raw_text(names);
}

/* The options of each design of -vs or -sweep, which may come from config files too. */
static json_t *design_digest(const struct options *options)
{
    if (!designs_wanted(options))
        return json_null();
    struct designs designs = designs_read(options, NULL);
    uint64_t hash = 0;
    for (size_t d = 0; d < designs.count; d++) {
        json_auto_t *words = job_option_words(designs.design[d].options);
        FOR_EACH_ITEM (word, words)
            hash = random_stream(hash, json_string_value(word)).state;
    }
    designs_free(&designs);
    return json_sprintf("%016" PRIx64, hash);
}

static json_t *files_read(const struct options *options, const char *program, const char *input)
{
    json_t *paths = json_array();
    if (program)
        json_array_append_new(paths, raw_text(program));
    if (input)
        json_array_append_new(paths, raw_text(input));
    FOR_EACH_OPTION (option, options) {
        for (size_t w = 0;
             job_takes_option(options, option) && w < option_length(options, option->name); w++) {
            const char *word = option_text_at(options, option->name, w);
            if (option->file == FILE_READ)
                json_array_append_new(paths, raw_text(word));
            if (option->file != FILE_COMMAND)
                continue;
            struct command command = command_parse(word, option->name);
            if (command.input.path)
                json_array_append_new(paths, raw_text(command.input.path));
            command_free(&command);
        }
    }
    return paths;
}

static json_t *files_written(const struct options *options)
{
    json_t *paths = json_array();
    FOR_EACH_OPTION (option, options) {
        if (option->file != FILE_WRITTEN || !job_takes_option(options, option) ||
            !option_text(options, option->name))
            continue;
        AUTO_FREE char *identity = file_identity(option_text(options, option->name));
        if (identity)
            json_array_append_new(paths, raw_text(identity));
    }
    return paths;
}

static json_t *wanted_status(const struct options *options)
{
    const char *text = option_text(options, "batch:status");
    uint64_t status;
    if (strcmp(text, "any") == 0)
        return json_null();
    if (!parse_count(text, 1, &status) || status > EXIT_STATUS_MAX)
        fatal("-batch:status cannot be '%s'; give a number up to %d, or any", text,
              EXIT_STATUS_MAX);
    return json_integer((json_int_t)status);
}

static json_t *slug_value(const char *name)
{
    AUTO_FREE char *slug = name ? slug_of(name) : NULL;
    return raw_text(slug);
}

static json_t *redirection_value(const struct redirection *to)
{
    return to->path ? json_pack("{sosb}", "path", raw_text(to->path), "appends", to->appends)
                    : json_null();
}

/* The stream is "stdout" or "stderr". `kept` says whether the job keeps it with its results. */
static void expect_output(json_t *spec, const struct options *options, const char *stream,
                          bool kept)
{
    char *name = xprintf("batch:%s", stream);
    const char *path = option_text(options, name);
    if (path && !kept)
        fatal("-%s cannot check a stream that is sent to /dev/null or joined to the other", name);
    if (path) {
        json_object_set_new(json_object_get(spec, "work"), stream, raw_text(path));
        json_array_append_new(json_object_get(spec, "reads"), raw_text(path));
    }
    free(name);
}

static bool is_discarded(const struct redirection *to)
{
    return to->path && strcmp(to->path, "/dev/null") == 0;
}

/* It looks at the words, as the options also hold what the command line gave. */
static void refuse_batch_options(const struct options *options, char *const *words, int count)
{
    for (int w = 0; w < count; w++) {
        const char *name = option_name(words[w]);
        const struct option *option = name ? options_find(options, name) : NULL;
        if (option && is_of_whole_batch(options, option) && option_given(options, name))
            fatal("-%s is not for one job of a batch; each has a folder of results, and > FILE "
                  "takes a program's output",
                  name);
    }
}

/* An impossible machine or policy refuses the whole list. Options that cannot go together fail only
 * their own job, as a script may list every combination; -q refuses those too. */
static void check_job(const struct job *batch, const struct options *given, const char *origin)
{
    const struct tool *tool = batch->tool;
    struct options *options = options_copy(given);
    FOR_EACH_OPTION (option, options)
        if (!job_takes_option(options, option))
            options_forget(options, option->name);
    tool->settle_options(options);
    struct job job = {.tool = tool, .given = options, .study = tool_study(tool, options)};
    AUTO_FREE char *conflict = designs_open(&job);
    if (!conflict)
        designs_check(&job);
    else if (option_flag(batch->options, "q"))
        fatal("%s", conflict);
    else
        note(batch->launch.warnings, "%s: this job will fail, as %s", origin, conflict);
    designs_close(&job);
    options_destroy(options);
}

/* A progress that is not from the root lies in the job's own folder. */
static void plan_progress(json_t *spec, const struct options *options)
{
    const char *folder = option_text(options, "resume");
    if (resume_is_possible() && (folder || option_is(options, "batch:on", "slurm")))
        json_object_set_new(
            spec, "progress",
            raw_text(folder ? SPRINTF("%s/%s.progress", folder, string_in(spec, "slug"))
                            : "progress"));
}

/* The working directory is the list's. */
static json_t *make_job_spec(struct planner *p, const struct listed_job *listed)
{
    struct options *options = options_copy(p->common);
    int used = options_parse(options, (int)listed->command.words.count, listed->command.words.word);
    char *const *argv = listed->command.words.word + used;
    refuse_batch_options(options, listed->command.words.word, used);
    if (!argv[0] && !p->complete && !option_ruling_out(options, RUN_PROGRAM))
        fatal("the job has no program; a job is NAME FOLDER [options] program [arguments]");
    if (option_flag(options, "i") && !option_text(options, "i:from"))
        fatal("no one can type to the debugger in a batch; give its commands with -i:from FILE");
    if (option_text(options, "gdb"))
        fatal("a batch cannot wait for gdb; run that job by itself");
    if (!p->complete)
        note_misplaced_options(options, listed->command.words.word, argv, listed->origin,
                               p->job->launch.warnings);
    command_check_arguments(&listed->command, argv, listed->origin, p->job->launch.warnings);
    resolve_paths(options, p->list_folder);

    json_t *words = job_option_words(options), *command = json_array();
    for (char *const *word = argv; *word; word++)
        json_array_append_new(command, raw_text(*word));
    if (!json_equal(words, p->checked)) {
        check_job(p->job, options, listed->origin);
        json_decref(p->checked);
        p->checked = json_incref(words);
    }
    json_t *work = json_pack(
        "{sssosososososososb}", "tool", p->job->tool->name, "folder", raw_text(listed->folder),
        "options", words, "designs", design_digest(options), "command", command, "input",
        raw_text(listed->command.input.path), "output", redirection_value(&listed->command.output),
        "errors", redirection_value(&listed->command.errors), "merges", listed->command.merges);
    const char *directory = PATH_FROM(p->list_folder, listed->folder);
    json_t *spec = json_pack(
        "{sososososososo}", "name", raw_text(listed->name), "slug", slug_value(listed->name),
        "directory", raw_text(directory), "after", slug_value(option_text(options, "batch:after")),
        "status", wanted_status(options), "reads",
        files_read(options, p->complete ? NULL : argv[0], listed->command.input.path), "work",
        work);
    json_object_set_new(spec, "writes", files_written(options));
    json_object_set_new(spec, "unrequested", unrequested_names(options));
    expect_output(spec, options, "stdout", !is_discarded(&listed->command.output));
    expect_output(spec, options, "stderr",
                  !is_discarded(&listed->command.errors) && !listed->command.merges);
    expectations_plan(work, options);
    if (p->complete) {
        p->complete(spec, options);
    } else {
        plan_progress(spec, options);
        library_plan(p->job->tool, spec, options, p->libraries);
    }
    options_destroy(options);
    return spec;
}

/* The list as a whole */

static void check_command_line(const struct options *options)
{
    if (option_given(options, "batch:after"))
        fatal("-batch:after belongs on a job's line in the list");
    if (option_given(options, "redir:prog"))
        fatal("a batch keeps each program's output in its job's folder; drop -redir:prog");
    if (option_text(options, "batch:libraries") && !*option_text(options, "batch:libraries"))
        fatal("-batch:libraries is empty; name a folder");
    if (option_text(options, "resume") && !*option_text(options, "resume"))
        fatal("-resume is empty; name a folder");
    if (option_flag(options, "files:restore"))
        fatal("a batch cannot put its jobs' files back; drop -files:restore");
    json_decref(wanted_status(options));
    FOR_EACH_OPTION (option, options)
        if (option->file == FILE_WRITTEN && job_takes_option(options, option) &&
            option_given(options, option->name) &&
            !names_stream(option_text(options, option->name)))
            fatal("every job would write the one file of -%s; give it on each job's line",
                  option->name);
}

/* Some file systems take two names that differ in case for one. */
static void claim_name(json_t *origins, const struct listed_job *listed)
{
    AUTO_FREE char *slug = slug_of(listed->name);
    for (char *c = slug; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    if (json_object_get(origins, slug))
        fatal("the name '%s' is taken, at %s; names must differ by more than case", listed->name,
              string_in(origins, slug));
    json_object_set_new(origins, slug, json_text(listed->origin));
}

/* Returns the chain. */
static json_t *add_to_chain(struct batch *batch, json_t *chain_of, json_t *spec)
{
    const char *after = string_in(spec, "after");
    json_t *chain = after ? json_object_get(chain_of, after) : json_array();
    if (!chain)
        fatal("-batch:after must name a job on an earlier line");
    if (!after)
        json_array_append_new(batch->chains, chain);
    json_array_append(chain, spec);
    json_object_set(chain_of, string_in(spec, "slug"), chain);
    json_array_append_new(batch->specs, spec);
    return chain;
}

/* Jobs of one chain run in turn, so only they can share a file that they write. */
static void claim_files(json_t *writers, const json_t *spec, json_t *chain)
{
    FOR_EACH_ITEM (written, json_object_get(spec, "writes")) {
        const char *path = json_string_value(written);
        const json_t *other = json_object_get(writers, path);
        if (other && other != chain)
            fatal("an earlier job writes %s too; give each job its own file", path);
        json_object_set_nocheck(writers, path, chain);
    }
}

static char *real_folder(const char *path)
{
    char *real = realpath(path, NULL);
    if (!real)
        fatal("cannot find the folder %s: %s", path, strerror(errno));
    return real;
}

static void enter(const char *folder)
{
    if (chdir(folder) != 0)
        fatal("cannot enter the folder %s: %s", folder, strerror(errno));
}

static void plan_list(struct batch *batch, struct planner *p, const struct joblist *list)
{
    AUTO_FREE char *here = real_folder(".");
    resolve_paths(p->common, here);
    if (list->first_not_utf8)
        note(batch->job->launch.warnings,
             "%s is not UTF-8, so its bytes are used as they are; if a file is not found, save the "
             "list as UTF-8",
             list->first_not_utf8);

    enter(p->list_folder);

    json_auto_t *origins = json_object(), *chain_of = json_object(), *writers = json_object();
    for (const struct listed_job *job = list->job; job < list->job + list->count; job++) {
        fatal_set_context(job->origin);
        claim_name(origins, job);
        json_t *spec = make_job_spec(p, job);
        claim_files(writers, spec, add_to_chain(batch, chain_of, spec));
    }
    fatal_set_context(NULL);
    enter(here);

    json_decref(p->checked);
    options_destroy(p->common);
}

void batch_plan(struct batch *batch, const char *list_path)
{
    check_command_line(batch->job->options);
    struct joblist list = joblist_read(list_path);
    /* A list that comes from a pipe has no folder of its own. */
    bool piped = strcmp(list_path, "/dev/stdin") == 0 || strstr(list_path, "/fd/") == list_path + 4;
    AUTO_FREE char *copy = xstrdup(list_path), *folder = real_folder(piped ? "." : dirname(copy));
    struct planner p = {batch->job, options_copy(batch->job->options), .list_folder = folder};
    AUTO_FREE char *here = real_folder(".");
    AUTO_FREE char *libraries = batch_folder_path(p.common, "batch:libraries", "libraries");
    p.libraries = xstrdup(PATH_FROM(here, libraries));
    plan_list(batch, &p, &list);
    library_rule_out_chains(batch->chains);
    free(p.libraries);
    joblist_free(&list);
}

void batch_plan_templates(struct batch *batch, const struct joblist *list, const char *list_folder,
                          const struct options *common, job_completer *complete)
{
    check_command_line(common);
    AUTO_FREE char *folder = real_folder(list_folder);
    struct planner p = {batch->job, options_copy(common), folder, .complete = complete};
    plan_list(batch, &p, list);
}
