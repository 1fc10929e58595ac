/* A long job of a study is prepared once: its program runs to write a library of live points, and
 * the designs of this batch and of later ones are measured from that.
 *
 * The libraries are themselves a folder of results, with a job for each. So they have the same
 * locks, and the same records of their inputs. A specification's `library` has
 *
 *     folder   that folder
 *     trial    the specification of a run that tells whether the program is long
 *     writer   that of the job which writes the library
 *     reader   the work that measures the designs from it
 *     helpers  how many further Slurm tasks are to share that work
 *
 * A study that no library can serve has the reason in `no_library` instead. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "options/needs.h"
#include "report/json.h"
#include "study/batch/batch.h"
#include "study/designs.h"
#include "study/livepoints/general/save.h"
#include "study/livepoints/general/shared-rounds.h"
#include "tools/catalogue.h"
#include "util/random.h"
#include "util/resume/resume.h"

enum {
    TASKS_MAX = 64 /* unless the user asks for more */
};

#define LIBRARY_FILE "library.points"

/* Planning */

static bool is_about_program(const struct options *options, const char *name)
{
    return option_about(options, name) == ABOUT_PROGRAM;
}

/* The machine is no part of it, so a library is the same whichever batch has written it. */
static bool is_for_writer(const struct options *options, const char *name)
{
    return is_about_program(options, name) || starts_with(name, "points:") ||
           list_has("seed sample:seed sample:error cores limit:seconds", name);
}

static bool is_for_reader(const struct options *options, const char *name)
{
    return !is_about_program(options, name) && !starts_with(name, "points:") &&
           strcmp(name, "sample:seed") != 0;
}

/* It runs on one core, from the program's start, and whatever the window. */
static bool is_for_trial(const struct options *options, const char *name)
{
    return strcmp(name, "seed") == 0 ||
           (is_about_program(options, name) && !starts_with(name, "roi") &&
            !starts_with(name, "turn:") && !list_has("fastfwd warmup max:inst", name));
}

/* What a preset has set is stored again, as the preset itself may not be kept. */
static struct options *options_kept(const struct options *options,
                                    bool (*keeps)(const struct options *, const char *))
{
    struct options *kept = options_copy(options);
    FOR_EACH_OPTION (option, kept) {
        if (!job_takes_option(kept, option) || !keeps(kept, option->name))
            options_forget(kept, option->name);
        else if (keeps != is_for_reader && option_given(kept, option->name))
            options_store(kept, option->name, 0, SPRINTF("%s", option_text(kept, option->name)));
    }
    return kept;
}

static json_t *words_for(const struct options *options,
                         bool (*keeps)(const struct options *, const char *))
{
    struct options *kept = options_kept(options, keeps);
    json_t *words = job_option_words(kept);
    options_destroy(kept);
    return words;
}

static void add_words(json_t *words, const char *name, const char *value)
{
    json_array_append_new(words, json_string(name));
    json_array_append_new(words, json_string_nocheck(value));
}

static char *unserved_option(const struct options *options)
{
    FOR_EACH_OPTION (option, options) {
        const char *name = option->name;
        bool wants_own_run = option_about(options, name) == ABOUT_SAMPLING ||
                             (option->file == FILE_WRITTEN && job_takes_option(options, option)) ||
                             list_has("sample validate beside d batch:registers", name);
        if (wants_own_run && option_changed(options, name) && option_requested(options, name))
            return xprintf("of -%s", name);
    }
    return NULL;
}

static char *unserved_designs(const struct tool *tool, const struct options *options)
{
    struct options *reader = options_kept(options, is_for_reader);
    options_store(reader, "points:read", 0, LIBRARY_FILE);
    options_note_program(reader, NULL);
    tool->settle_options(reader);
    struct job job = {.tool = tool, .given = reader, .study = tool_study(tool, reader)};
    AUTO_FREE char *conflict = designs_open(&job);
    char *reason = conflict ? xstrdup(conflict) : NULL;
    uint64_t cores = option_count(reader, "cores");
    for (size_t i = 0; !reason && i < job.design_count; i++)
        if (option_count(job.design[i].options, "cores") != cores ||
            option_text(job.design[i].options, "clock:schedule"))
            reason = xstrdup("a library is for one number of cores and one clock");
    designs_close(&job);
    options_destroy(reader);
    return reason;
}

/* Words that follow "as", for the caller to free; null if a library can serve the job. */
static char *obstacle(const struct tool *tool, const json_t *spec, const struct options *options)
{
    const char *input = string_in(json_object_get(spec, "work"), "input");
    struct stat status;
    if (strcmp(option_text(options, "sample"), "auto") != 0)
        return xprintf("of -sample %s", option_text(options, "sample"));
    if (input && stat(PATH_FROM(string_in(spec, "directory"), input), &status) == 0 &&
        S_ISFIFO(status.st_mode))
        return xstrdup("the input is a pipe");
    uint64_t window = option_count(options, "max:inst");
    if (window > 0 && !option_in_use(options, "roi") && !option_in_use(options, "roi:function") &&
        (double)window + option_real(options, "fastfwd") + option_real(options, "warmup") <
            option_real(options, "batch:long"))
        return xstrdup("the window is too short to gain");
    return unserved_option(options) ?: unserved_designs(tool, options);
}

/* A job with the same program and input. Takes the options over. */
static json_t *variant_of(const json_t *spec, const char *tool, json_t *options)
{
    const json_t *work = json_object_get(spec, "work"), *directory = member_in(spec, "directory");
    json_t *own = json_pack("{sssOso}", "tool", tool, "folder", directory, "options", options);
    static const char *const same[] = {"command", "input", "merges"};
    for (size_t i = 0; i < COUNT_OF(same); i++)
        json_object_set(own, same[i], json_object_get(work, same[i]));
    static const char *const streams[] = {"output", "errors"};
    for (size_t i = 0; i < COUNT_OF(streams); i++)
        if (strcmp(text_in(json_object_get(work, streams[i]), "path"), "/dev/null") == 0)
            json_object_set(own, streams[i], json_object_get(work, streams[i]));
    return json_pack("{sOsOsnsOso}", "name", member_in(spec, "name"), "directory", directory,
                     "status", "reads", member_in(spec, "reads"), "work", own);
}

static json_t *plan_trial(const json_t *spec, const struct options *options)
{
    json_t *words = words_for(options, is_for_trial);
    add_words(words, "-max:inst", option_text(options, "batch:long"));
    add_words(words, "-files:restore", "true");
    return variant_of(spec, "sim-fast", words);
}

/* It is named by all that decides it, but for the contents of its inputs. */
static json_t *plan_writer(const json_t *spec, const struct options *options, const char *folder)
{
    json_t *words = words_for(options, is_for_writer);
    json_t *writer = variant_of(spec, "sim-sample", words), *work = json_object_get(writer, "work");
    json_auto_t *escaped = json_escaped(work);
    AUTO_FREE char *text = json_dumps(escaped, JSON_SORT_KEYS);
    const char *program = json_string_value(json_array_get(json_object_get(work, "command"), 0));
    AUTO_FREE char *slug =
        slug_of(SPRINTF("%.40s-%016" PRIx64, basename(program), random_stream(0, text).state));
    const char *path = SPRINTF("%s/jobs/%s/" LIBRARY_FILE, folder, slug);
    add_words(words, "-points:write", path);
    json_object_set_new(writer, "slug", json_string(slug));
    json_object_set_new(writer, "writes", json_pack("[o]", json_string_nocheck(path)));
    json_object_set_new(writer, "is_library", json_true());
    if (string_in(spec, "progress"))
        json_object_set_new(writer, "progress",
                            json_string_nocheck(SPRINTF("%s/jobs/%s/progress", folder, slug)));
    return writer;
}

static uint64_t count_helpers(const struct options *options)
{
    if (!option_is(options, "batch:on", "slurm"))
        return 0;
    struct designs designs = designs_read(options, NULL);
    uint64_t tasks = option_count(options, "batch:spread")
                         ?: min_u64(designs.count / DESIGNS_IN_A_PART, TASKS_MAX);
    designs_free(&designs);
    return max_u64(tasks, 1) - 1;
}

void library_plan(const struct tool *tool, json_t *spec, const struct options *options,
                  const char *folder)
{
    if (!designs_wanted(options) || option_text(options, "points:read") ||
        option_text(options, "points:write"))
        return;
    json_t *work = json_object_get(spec, "work");
    if (option_changed(options, "batch:long"))
        json_object_set_new(work, "long", json_string(option_text(options, "batch:long")));
    if (option_count(options, "batch:long") == 0)
        return;
    AUTO_FREE char *reason = obstacle(tool, spec, options);
    if (reason) {
        json_object_set_new(spec, "no_library", json_text(reason));
        return;
    }
    json_t *writer = plan_writer(spec, options, folder), *words = words_for(options, is_for_reader);
    add_words(words, "-points:read", text_in(writer, "writes/0"));
    json_t *reader = json_pack("{sOsOsos[]}", "tool", member_in(work, "tool"), "folder",
                               member_in(work, "folder"), "options", words, "command");
    json_object_set_new(spec, "library",
                        json_pack("{sososososI}", "folder", json_string_nocheck(folder), "trial",
                                  plan_trial(spec, options), "writer", writer, "reader", reader,
                                  "helpers", (json_int_t)count_helpers(options)));
}

void library_rule_out_chains(const json_t *chains)
{
    FOR_EACH_ITEM (chain, chains)
        FOR_EACH_ITEM (spec, chain)
            if (json_array_size(chain) > 1 && json_object_del(spec, "library") == 0)
                json_object_set_new(spec, "no_library",
                                    json_string("jobs joined by -batch:after share their files"));
}

void library_say_unused(const json_t *chains)
{
    json_auto_t *counts = json_object();
    FOR_EACH_ITEM (chain, chains)
        FOR_EACH_ITEM (spec, chain) {
            const char *reason = string_in(spec, "no_library");
            json_int_t count = reason ? json_integer_value(json_object_get(counts, reason)) : 0;
            if (reason)
                json_object_set_new(counts, reason, json_integer(count + 1));
        }
    const char *reason;
    const json_t *count;
    json_object_foreach(counts, reason, count)
    {
        size_t jobs = (size_t)json_integer_value(count);
        batch_say("no library of live points for %zu job%s, %s %s", jobs, plural(jobs),
                  starts_with(reason, "of ") ? "because" : "as", reason);
    }
}

/* Running */

static bool is_ready(const char *path, const json_t *writer)
{
    if (access(text_in(writer, "writes/0"), F_OK) != 0)
        return false;
    struct results_folder folder = results_folder_open(path, false);
    bool ready = job_is_done(&folder, writer);
    results_folder_close(&folder);
    return ready;
}

struct library_use library_obtain(const json_t *library, const char *undo_path, unsigned cores)
{
    const char *path = string_in(library, "folder");
    const json_t *writer = json_object_get(library, "writer");
    bool was_ready = is_ready(path, writer);
    bool was_begun =
        string_in(writer, "progress") && resume_folder_stamp(string_in(writer, "progress"));
    char *failure = NULL;
    bool is_long = was_ready || was_begun ||
                   job_is_long(json_object_get(library, "trial"), undo_path, &failure);
    if (failure)
        return (struct library_use){.failure = failure};
    if (!is_long)
        return (struct library_use){.how = "with no library, as it is too short to gain"};
    struct results_folder folder = results_folder_open(path, true);
    struct library_use use = {.how = was_ready ? "from its library" : "from a new library",
                              .is_wanted = true};
    use.end = was_ready ? JOB_DONE : job_run(&folder, writer, true, cores);
    use.record = record_load(&folder, writer);
    use.folder = xstrdup(JOB_PATH(&folder, writer, ""));
    results_folder_close(&folder);
    return use;
}

/* The writer ends with a brief estimate for its own machine, which is no part of the job. */
static bool is_about_estimate(const char *warning)
{
    return !starts_with(warning, LARGE_LIBRARY_WARNING) &&
           (strstr(warning, "-points:") || strstr(warning, "interval"));
}

void library_complete_result(const struct library_use *use, json_t *result)
{
    json_auto_t *written = json_load_file(PATH_FROM(use->folder, "result.json"), 0, NULL);
    json_object_set(result, "fate", json_object_get(written, "fate"));
    FOR_EACH_ITEM (warning, json_object_get(written, "warnings"))
        if (!is_about_estimate(text_in(warning, "")))
            json_array_append(json_object_get(result, "warnings"), warning);
    FOR_EACH_ITEM (remark, json_object_get(written, "notes"))
        if (starts_with(text_in(remark, ""), "the program "))
            json_array_append(json_object_get(result, "notes"), remark);
}

void library_use_free(struct library_use *use)
{
    json_decref(use->record);
    free(use->folder);
    free(use->failure);
}
