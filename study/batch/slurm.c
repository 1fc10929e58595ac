/* Submits a batch as Slurm job arrays, and waits for them. */
#include "study/batch/slurm.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "report/json.h"
#include "util/alloc.h"
#include "util/random.h"
#include "util/resume/resume.h"
#include "util/text.h"

/* Options */

/* The cluster that this option of sbatch chooses, or null if it is another option. Moves `at` to
 * the value if that is a word of its own. sbatch takes --cluster for --clusters. */
static const char *cluster_option(const struct words *words, size_t *at)
{
    static const char *const spellings[] = {"--clusters", "--cluster", "-M"};
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        const char *rest = words->word[*at];
        if (!skip_prefix(&rest, spellings[i]))
            continue;
        if (!*rest)
            return *at + 1 < words->count ? words->word[++*at] : NULL;
        if (skip_prefix(&rest, "=") || strcmp(spellings[i], "-M") == 0)
            return rest;
    }
    return NULL;
}

/* "sbatch" and the words of -batch:sbatch. A choice of cluster moves to SLURM_CLUSTERS, where
 * squeue, sacct and scontrol see it too. */
static struct words start_sbatch_command(const struct options *options)
{
    struct words all = {0};
    words_add(&all, xstrdup("sbatch"));
    for (size_t i = 0; i < option_length(options, "batch:sbatch"); i++) {
        struct words some =
            words_split(option_text_at(options, "batch:sbatch", i), "-batch:sbatch");
        for (size_t w = 0; w < some.count; w++) {
            const char *cluster = cluster_option(&some, &w);
            if (cluster)
                setenv("SLURM_CLUSTERS", cluster, true);
            else
                words_add(&all, xstrdup(some.word[w]));
        }
        words_free(&some);
    }
    return all;
}

void slurm_check_options(const struct options *options)
{
    static const struct {
        const char *name;
        char letter;
        const char *instead;
    } taken[] = {
        {"--array", 'a', "-j N limits how many tasks run at once"},
        {"--job-name", 'J', "the name is how a batch finds its tasks"},
        {"--output", 'o', "the logs are in the batch's folder"},
        {"--chdir", 'D', "each job runs in the folder that the list gives"},
        {"--wait", 'W', "see -batch:wait"},
        {"--quiet", 'Q', "the batch needs the job's number"},
        {"--wrap", 0, "the commands come from the list"},
        {"--test-only", 0, "-q checks the list and runs nothing"},
    };
    struct words words = start_sbatch_command(options);
    for (size_t w = 0; w < words.count; w++) {
        const char *word = words.word[w];
        for (size_t i = 0; i < COUNT_OF(taken) && *word == '-'; i++)
            if ((taken[i].letter && word[1] == taken[i].letter) ||
                (strcspn(word, "=") == strlen(taken[i].name) && starts_with(word, taken[i].name)))
                fatal("-batch:sbatch cannot take %s; %s", taken[i].name, taken[i].instead);
    }
    if (words.count > 1 && *words.word[1] != '-')
        fatal("-batch:sbatch takes options of sbatch, such as '--time=30 -p short', not '%s'",
              words.word[1]);
    words_free(&words);
}

/* Submitting */

struct submitter {
    struct batch *batch;
    const char *folder; /* slurm/ */
    json_t *arrays;     /* as in arrays.json */
    json_t *chains;     /* to submit */
    size_t next;        /* the first of them that is not yet submitted */
    uint64_t limit;     /* tasks in an array */
    uint64_t previous;  /* the number of the last array that may be alive, or zero */
    char *cluster;      /* the one that sbatch chose for the first array, or null */
};

static void write_script(const char *folder)
{
    struct output *script = output_open(PATH_FROM(folder, "task.sh"));
    fputs("#!/bin/sh\nexec \"$@\"\n", script->stream);
    output_close(script);
}

static char *new_token(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    uint64_t moment = mix64((uint64_t)now.tv_sec) + (uint64_t)now.tv_nsec;
    return xprintf("%016" PRIx64, mix64(mix64(moment) + (uint64_t)getpid()));
}

static void end_sbatch_command(struct words *argv, const char *folder, const char *token)
{
    char *simulator = realpath("/proc/self/exe", NULL);
    if (!simulator)
        fatal("cannot find this simulator's file for the nodes to run: %s", strerror(errno));
    words_add(argv, xstrdup("--parsable"));
    words_add(argv, xprintf("--job-name=" SLURM_NAME_PREFIX "%s", token));
    words_add(argv, xprintf("--chdir=%s", folder));
    words_add(argv, xprintf("--output=%s.%%a.log", token));
    words_add(argv, xprintf("%s/task.sh", folder));
    words_add(argv, simulator);
    words_add(argv, xstrdup("-batch:task"));
    words_add(argv, xprintf("%s/%s.json", folder, token));
}

static bool has_word_starting(const struct words *words, const char *prefix)
{
    for (size_t i = 0; i < words->count; i++)
        if (starts_with(words->word[i], prefix))
            return true;
    return false;
}

/* With -j, an array starts after the one before, as each has a throttle of its own. */
static struct words sbatch_command(const struct submitter *s, const char *token, size_t count)
{
    const struct options *options = s->batch->job->options;
    uint64_t throttle = option_count(options, "j");
    struct words argv = start_sbatch_command(options);
    if (resume_is_possible() && option_count(options, "batch:requeues") > 0 &&
        !has_word_starting(&argv, "--no-requeue")) {
        words_add(&argv, xstrdup("--requeue"));
        if (!has_word_starting(&argv, "--signal"))
            words_add(&argv, xstrdup("--signal=B:USR2@60"));
    }
    words_add(&argv, throttle ? xprintf("--array=0-%zu%%%" PRIu64, count - 1, throttle)
                              : xprintf("--array=0-%zu", count - 1));
    if (throttle && s->previous)
        words_add(&argv, xprintf("--dependency=afterany:%" PRIu64, s->previous));
    end_sbatch_command(&argv, s->folder, token);
    return argv;
}

static void save_settings(const struct submitter *s)
{
    const struct options *options = s->batch->job->options;
    struct words words = start_sbatch_command(options);
    json_t *sbatch = json_array();
    for (size_t i = 0; i < words.count; i++)
        json_array_append_new(sbatch, json_string_nocheck(words.word[i]));
    words_free(&words);
    results_folder_save(PATH_FROM(s->batch->folder.path, SLURM_SETTINGS),
                        json_pack("{sosIsI}", "sbatch", sbatch, "array_limit",
                                  (json_int_t)min_u64(s->limit, INT32_MAX), "requeues",
                                  (json_int_t)option_count(options, "batch:requeues")));
}

/* Sites wrap sbatch in scripts that print banners, so its answer is the last line of the form
 * "NUMBER" or "NUMBER;CLUSTER". Gives zero if there is none. */
static uint64_t read_array_number(struct submitter *s, char *output)
{
    uint64_t number = 0;
    const char *cluster = NULL;
    for (char *line, *end; (line = strsep(&output, "\r\n"));) {
        const char *digits = line;
        bool in_words = skip_prefix(&digits, "Submitted batch job ");
        uint64_t value = strtoull(digits, &end, 10);
        if (isdigit((unsigned char)*digits) &&
            (in_words || !*end || (*end == ';' && !strchr(end, ' ')))) {
            number = value;
            cluster = *end == ';' ? end + 1 : NULL;
        }
    }
    /* Given a choice of clusters, keep to one: an array cannot depend on another cluster's. */
    if (cluster && !s->cluster && *slurm_clusters())
        s->cluster = xstrdup(cluster);
    return number;
}

static struct slurm_queue read_queue_or_stop(const struct batch *batch)
{
    struct slurm_queue queue = queue_read(batch, true);
    if (!queue.tasks && !batch_interrupted(batch))
        slurm_unreachable("squeue");
    return queue;
}

/* The array's number if Slurm has it, and otherwise zero. */
static uint64_t find_array(const struct batch *batch, const char *token)
{
    struct slurm_queue queue = read_queue_or_stop(batch);
    json_int_t number = integer_in(queue.numbers, token);
    queue_free(&queue);
    return (uint64_t)number;
}

/* A controller that is too busy to answer may yet have taken the array, so the queue is asked
 * before each further try. */
static enum slurm_outcome call_sbatch(struct submitter *s, const char *token, size_t count,
                                      uint64_t *number)
{
    struct words argv = sbatch_command(s, token, count);
    enum slurm_outcome outcome = SLURM_BUSY;
    for (unsigned try = 0;
         outcome == SLURM_BUSY && try < SLURM_TRIES_MAX && !batch_interrupted(s->batch); try++) {
        char *output;
        outcome = slurm_run((const char *const *)argv.word,
                            s->cluster ? s->cluster : slurm_clusters(), &output);
        *number = outcome == SLURM_DONE ? read_array_number(s, output) : 0;
        free(output);
        if (outcome == SLURM_BUSY)
            slurm_pause(s->batch, UINT64_C(1) << try);
        if (outcome == SLURM_BUSY || (outcome == SLURM_DONE && !*number))
            *number = find_array(s->batch, token);
        if (*number)
            outcome = SLURM_DONE;
    }
    words_free(&argv);
    return outcome;
}

static void save_arrays(const struct submitter *s)
{
    results_folder_save(PATH_FROM(s->folder, "arrays.json"), json_incref(s->arrays));
}

/* Submits the next `count` chains. Gives false if a limit on jobs leaves no room for so many. */
static bool submit_array(struct submitter *s, size_t count)
{
    AUTO_FREE char *token = new_token();
    const char *path = SPRINTF("%s/%s.json", s->folder, token);
    json_t *slugs = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(slugs,
                              json_string(chain_slug(json_array_get(s->chains, s->next + i))));
    results_folder_save(path, slugs);
    json_t *array =
        json_pack("{ssso}", "token", token, "clusters", json_string_nocheck(slurm_clusters()));
    json_array_append_new(s->arrays, array);
    save_arrays(s);

    uint64_t number = 0;
    enum slurm_outcome outcome = call_sbatch(s, token, count, &number);
    if (outcome == SLURM_DONE) {
        json_object_set_new(array, "number", json_integer((json_int_t)number));
        batch_say("submitted Slurm array %" PRIu64 ", of %zu tasks", number, count);
        s->previous = number;
        s->next += count;
    } else if (outcome == SLURM_FULL) {
        json_array_remove(s->arrays, json_array_size(s->arrays) - 1);
        unlink(path);
    } else if (!batch_interrupted(s->batch)) {
        fatal("sbatch did not take the jobs; check -batch:sbatch, and run this again for the rest");
    }
    save_arrays(s);
    return outcome == SLURM_DONE;
}

static size_t unsubmitted(const struct submitter *s)
{
    return json_array_size(s->chains) - s->next;
}

/* Submits arrays, at first of `size` tasks, and gives how many tasks went in. Only the
 * administrator's database knows MaxSubmitJobs, so the room is found by halving each array that is
 * refused. */
static size_t fill_queue(struct submitter *s, size_t size)
{
    size_t first = s->next;
    bool refused = false;
    while (size > 0 && unsubmitted(s) > 0 && !batch_interrupted(s->batch)) {
        size = min_u64(min_u64(size, s->limit), unsubmitted(s));
        if (!submit_array(s, size)) {
            refused = true;
            size /= 2;
        } else if (!refused) {
            size *= 2;
        }
    }
    return s->next - first;
}

/* `alive` is the number of the user's jobs in the queue, of any batch or none. */
static void submit_in_parts(struct submitter *s, size_t alive, bool wait)
{
    size_t room = s->limit;
    for (unsigned round = 1; !batch_interrupted(s->batch); round++) {
        size_t taken = fill_queue(s, room), when_full = alive + taken;
        if (unsubmitted(s) == 0 || batch_interrupted(s->batch))
            return;
        if (when_full == 0)
            fatal("Slurm's limit on submitted jobs leaves no room for one, though you have none in "
                  "the queue; give -batch:sbatch another --account or --qos, or run this again "
                  "later");
        if (taken > 0 || round == 1)
            batch_say("Slurm's limit on submitted jobs is reached; %zu tasks %s", unsubmitted(s),
                      wait ? "go in as room is made" : "are left for the next run");
        if (!wait)
            return;
        round = taken > 0 ? 1 : round;
        slurm_pause(s->batch, round);
        struct slurm_queue queue = read_queue_or_stop(s->batch);
        alive = queue.alive;
        room = when_full > alive ? when_full - alive : 1;
        s->previous = queue.last_alive;
        queue_free(&queue);
    }
}

/* Finds the chains to submit. A task that is still queued gets the newest specifications too. */
static void prepare_chains(struct submitter *s, const struct slurm_queue *queue)
{
    size_t queued = 0;
    FOR_EACH_ITEM (chain, s->batch->chains) {
        if (!chain_reopen(&s->batch->folder, chain))
            continue;
        results_folder_save(SPRINTF("%s/chains/%s.json", s->folder, chain_slug(chain)),
                            json_incref(chain));
        if (queue_holds(queue, chain))
            queued++;
        else
            json_array_append(s->chains, chain);
    }
    batch_say("%zu tasks to submit, %zu already in the queue", json_array_size(s->chains), queued);
    library_say_unused(s->chains);
}

/* Says, for the summary, where the tasks are that nobody waits for. */
static void describe_submitted(const struct submitter *s)
{
    struct slurm_queue queue = queue_read(s->batch, false);
    FOR_EACH_ITEM (chain, s->chains)
        chain_mark(s->batch->waiting, chain,
                   chain_index < s->next ? "it has been submitted to Slurm"
                                         : "it is not yet submitted; run the batch again");
    queue_mark_waiting(&queue, s->batch);
    queue_free(&queue);
}

void slurm_submit(struct batch *batch, bool wait)
{
    /* Slurm would read these as part of the pattern for the logs' names. */
    if (strpbrk(batch->folder.path, "%\\"))
        fatal("Slurm cannot keep logs under %s, for its %% or \\; give -batch:out another folder",
              batch->folder.path);
    uint64_t limit = slurm_array_limit(batch);
    struct slurm_queue queue = read_queue_or_stop(batch);
    struct submitter s = {.batch = batch,
                          .folder = PATH_FROM(batch->folder.path, "slurm"),
                          .arrays = queue.arrays,
                          .chains = json_array(),
                          .limit = limit};
    if (!batch_interrupted(batch)) {
        folder_create(SPRINTF("%s/chains", s.folder));
        write_script(s.folder);
        save_settings(&s);
        prepare_chains(&s, &queue);
        submit_in_parts(&s, queue.alive, wait);
    }
    if (!wait || batch_interrupted(batch))
        describe_submitted(&s);
    queue_free(&queue);
    json_decref(s.chains);
    free(s.cluster);
}

/* Following */

void slurm_follow(struct batch *batch, bool wait)
{
    size_t shown = 0;
    for (unsigned round = 1, failures = 0; !batch_interrupted(batch); round++) {
        struct slurm_queue queue = queue_read(batch, wait);
        failures = queue.tasks ? 0 : failures + 1;
        size_t alive = shown;
        if (queue.tasks) {
            json_object_clear(batch->waiting);
            alive = queue_mark_waiting(&queue, batch);
        }
        bool finished = queue.tasks ? !wait || alive == 0 : !wait || failures == SLURM_TRIES_MAX;
        if (finished && queue.tasks)
            queue_mark_lost(&queue, batch);
        else if (finished)
            warn(batch->job->launch.warnings, "squeue failed; jobs without results may be queued");
        queue_free(&queue);
        if (finished)
            return;
        if (alive != shown)
            batch_say("waiting for %zu tasks; Ctrl-C leaves them to run", alive);
        shown = alive;
        slurm_pause(batch, round);
    }
}

/* Helpers. A job's task submits them once its library is there, so none holds a node while it
 * waits. Nothing depends on them, so the batch does not follow them. */

char *slurm_submit_helpers(const struct results_folder *folder, const json_t *spec, size_t count)
{
    const char *slurm_folder = PATH_FROM(folder->path, "slurm");
    const char *slug = SPRINTF("%s~helper", string_in(spec, "slug"));
    json_t *helper = json_deep_copy(spec), *slugs = json_array();
    json_object_set_new(helper, "is_helper", json_true());
    results_folder_save(SPRINTF("%s/chains/%s.json", slurm_folder, slug), json_pack("[o]", helper));
    json_auto_t *settings = results_folder_load(PATH_FROM(folder->path, SLURM_SETTINGS));
    count = min_u64(count, (uint64_t)integer_in(settings, "array_limit"));
    for (size_t i = 0; i < count; i++)
        json_array_append_new(slugs, json_string(slug));
    AUTO_FREE char *token = new_token(), *output = NULL;
    results_folder_save(SPRINTF("%s/%s.json", slurm_folder, token), slugs);

    struct words argv = {0};
    FOR_EACH_ITEM (word, json_object_get(settings, "sbatch"))
        words_add(&argv, xstrdup(text_in(word, "")));
    words_add(&argv, xprintf("--array=0-%zu", count - 1));
    end_sbatch_command(&argv, slurm_folder, token);
    bool taken = count > 0 &&
                 slurm_run((const char *const *)argv.word, slurm_clusters(), &output) == SLURM_DONE;
    words_free(&argv);
    batch_say(taken ? "%zu more tasks share the reading of the library"
                    : "Slurm did not take %zu more tasks, so this one reads the library alone",
              count);
    return taken ? xprintf("--name=" SLURM_NAME_PREFIX "%s", token) : NULL;
}

void slurm_cancel_helpers(char *name)
{
    AUTO_FREE char *output = NULL;
    if (name)
        slurm_run((const char *[]){"scancel", name, NULL}, slurm_clusters(), &output);
    free(name);
}
