/* Runs one job as an ordinary invocation of this binary, and stores what it produced.
 *
 * All of that arrives through pipes. A program seldom checks its writes, so on a full disk it would
 * end happily with half its output; here every write is checked. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "estimate/results.h"
#include "os/fs/log.h"
#include "report/json.h"
#include "study/batch/batch.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/resume/resume.h"

enum channel {
    CHANNEL_OUTPUT,
    CHANNEL_ERRORS,
    CHANNEL_TEXT,
    CHANNEL_JSON,
    CHANNEL_FILES, /* -files:log, which is not kept */
    CHANNEL_COUNT,
    KEPT_COUNT = CHANNEL_FILES,
};

static const char *const KEPT_NAMES[KEPT_COUNT] = {"stdout", "stderr", "result.txt", "result.json"};
static const char *const CHANNEL_OPTIONS[CHANNEL_COUNT] = {
    [CHANNEL_TEXT] = "-redir:sim", [CHANNEL_JSON] = "-json", [CHANNEL_FILES] = "-files:log"};

enum {
    CHUNK_BYTES = 64 << 10
};

struct job_attempt {
    const struct results_folder *folder;
    const json_t *spec, *work;
    const json_t *run; /* the work that the simulator is given: the same, or a library's reader */
    const char *progress; /* the folder for -resume, or null */
    const char *rounds;   /* that for -points:share, or null */
    const char *undo;     /* the file for -files:undo, or null */
    const char *how;      /* see struct library_use */
    const char *directory;
    struct output *kept[KEPT_COUNT];
    /* What the simulator itself wrote is also held here, to be read when it has ended. */
    FILE *memory[CHANNEL_COUNT];
    char *held[CHANNEL_COUNT];
    size_t held_size[CHANNEL_COUNT];
    json_t *inputs; /* digests, by path */
    int exit_status;
    bool stopped_early; /* by -max:inst or the like, so its output is incomplete */
    int signal;         /* that stopped the simulator, or zero */
    json_t *result;     /* its JSON, or null */
    char *failure;
    bool is_saved;   /* it was suspended, and another try would go on from further than this one */
    bool is_verdict; /* any failure is the program's own, and so would be the same on another try */
};

/* For the signal handler. */
static volatile sig_atomic_t is_suspended, resumable_simulator;

void jobs_suspend(bool suspends)
{
    is_suspended = suspends;
    if (suspends && resumable_simulator > 0)
        kill(resumable_simulator, SIGTERM);
}

void restore_stop_signals(void)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGXCPU};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        struct sigaction action;
        if (sigaction(signals[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
            signal(signals[i], SIG_DFL);
    }
}

pid_t fork_dependent(void)
{
    pid_t parent = getpid(), child = fork();
    if (child < 0)
        fatal("cannot start a process: %s; lower -j", strerror(errno));
    if (child > 0)
        return child;
    restore_stop_signals();
    host_end_with_parent(parent, SIGKILL);
    return 0;
}

char *last_fatal_message(const char *text)
{
    const char *found = NULL;
    for (const char *line = text; *line; line += *line == '\n') {
        if (starts_with(line, "fatal: "))
            found = line + strlen("fatal: ");
        else if (starts_with(line, "panic: "))
            found = line;
        line += strcspn(line, "\n");
    }
    return found ? xstrndup(found, strcspn(found, "\n")) : NULL;
}

static char *describe_signal(int number)
{
    bool own_fault = number == SIGSEGV || number == SIGBUS || number == SIGILL ||
                     number == SIGFPE || number == SIGABRT;
    return xprintf("the simulator was %s by signal %d (%s)%s",
                   own_fault ? "ended" : "killed from outside", number, strsignal(number),
                   number == SIGKILL ? ", as happens when memory runs out" : "");
}

char *describe_end(int wait_status)
{
    if (WIFSIGNALED(wait_status))
        return describe_signal(WTERMSIG(wait_status));
    return xprintf("the simulator ended with status %d, and no results", WEXITSTATUS(wait_status));
}

/* Starting the simulator */

/* A resumed run goes on with its list of files, which a pipe would not allow. */
#define FILE_LOG_PATH(progress) SPRINTF("%s/files", progress)

static void add_option(json_t *words, const char *name, const char *value)
{
    if (!value)
        return;
    json_array_append_new(words, json_string(name));
    json_array_append_new(words, json_string_nocheck(value));
}

/* With no cores, it is a tool that has no -j. */
static char **simulator_command(const struct job_attempt *a, int pipes[][2], unsigned cores)
{
    json_t *own = json_pack("[s]", string_in(a->run, "tool"));
    add_option(own, "-j", cores ? SPRINTF("%u", cores) : NULL);
    json_array_extend(own, json_object_get(a->run, "options"));
    add_option(own, "-notes:omit", string_in(a->spec, "unrequested"));
    add_option(own, "-points:share", a->rounds);
    add_option(own, "-files:undo", a->undo);
    add_option(own, "-resume", a->progress);
    add_option(own, "-resume:keep", a->progress ? "true" : NULL); /* until there is a record */
    for (int c = CHANNEL_TEXT; c < CHANNEL_COUNT; c++)
        add_option(own, CHANNEL_OPTIONS[c],
                   c == CHANNEL_FILES && a->progress ? FILE_LOG_PATH(a->progress)
                                                     : SPRINTF("/dev/fd/%d", dup(pipes[c][1])));
    json_array_append_new(own, json_string("--"));
    json_array_extend(own, json_object_get(a->run, "command"));
    char **argv = xcalloc(json_array_size(own) + 1, sizeof *argv);
    FOR_EACH_ITEM (word, own)
        argv[word_index] = xstrdup(json_string_value(word));
    return argv;
}

static _Noreturn void exec_simulator(const struct job_attempt *a, int pipes[][2], unsigned cores)
{
    /* Until exec, a fatal line must go where the simulator's own would. */
    dup2(pipes[CHANNEL_TEXT][1], STDERR_FILENO);
    if (chdir(a->directory) != 0)
        fatal("cannot enter the folder '%s': %s", string_in(a->work, "folder"), strerror(errno));
    for (int c = CHANNEL_OUTPUT; c <= CHANNEL_ERRORS; c++) {
        const char *expected = string_in(a->work, KEPT_NAMES[c]);
        if (expected && access(expected, R_OK) != 0)
            fatal("cannot read the expected output '%s': %s", expected, strerror(errno));
    }
    const char *input = string_in(a->run, "input") ?: "/dev/null";
    int fd = open(input, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        fatal("cannot read the input '%s': %s", input, strerror(errno));

    char **argv = simulator_command(a, pipes, cores);
    dup2(fd, STDIN_FILENO);
    dup2(pipes[CHANNEL_OUTPUT][1], STDOUT_FILENO);
    dup2(pipes[flag_in(a->work, "merges") ? CHANNEL_OUTPUT : CHANNEL_ERRORS][1], STDERR_FILENO);
    execv("/proc/self/exe", argv);
    dup2(pipes[CHANNEL_TEXT][1], STDERR_FILENO);
    fatal("cannot start the simulator: %s", strerror(errno));
}

static const json_t *redirection_of(const struct job_attempt *a, enum channel channel)
{
    return json_object_get(a->work, channel == CHANNEL_OUTPUT ? "output" : "errors");
}

static void store(struct job_attempt *a, enum channel channel, const char *data, size_t size)
{
    if (a->memory[channel])
        fwrite(data, 1, size, a->memory[channel]);
    else if (strcmp(text_in(redirection_of(a, channel), "path"), "/dev/null") == 0)
        return;
    if (channel >= KEPT_COUNT || !a->kept[channel] ||
        fwrite(data, 1, size, a->kept[channel]->stream) == size)
        return;
    int error = errno;
    char *path = xstrdup(a->kept[channel]->path);
    for (int c = 0; c < KEPT_COUNT; c++)
        output_discard(a->kept[c]); /* the other jobs may need the room */
    fatal("cannot write %s: %s; make room", path, strerror(error));
}

static void drain(struct job_attempt *a, int pipes[][2])
{
    struct pollfd watch[CHANNEL_COUNT];
    for (int c = 0; c < CHANNEL_COUNT; c++) {
        close(pipes[c][1]);
        watch[c] = (struct pollfd){.fd = pipes[c][0], .events = POLLIN};
    }
    char chunk[CHUNK_BYTES];
    for (int open = CHANNEL_COUNT; open > 0;) {
        if (poll(watch, CHANNEL_COUNT, -1) < 0)
            continue;
        for (enum channel c = 0; c < CHANNEL_COUNT; c++) {
            if (!watch[c].revents)
                continue;
            ssize_t size = read(watch[c].fd, chunk, sizeof chunk);
            if (size > 0) {
                store(a, c, chunk, (size_t)size);
                continue;
            }
            close(watch[c].fd);
            watch[c].fd = -1;
            open--;
        }
    }
}

/* Returns the wait status of the simulator. */
static int simulate(struct job_attempt *a, unsigned cores)
{
    int pipes[CHANNEL_COUNT][2];
    for (int c = 0; c < CHANNEL_COUNT; c++) {
        if (c >= CHANNEL_TEXT)
            a->memory[c] = xmemstream(&a->held[c], &a->held_size[c]);
        if (pipe2(pipes[c], O_CLOEXEC) != 0)
            fatal("cannot make a pipe: %s; lower -j", strerror(errno));
    }
    pid_t child = fork_dependent();
    if (child == 0)
        exec_simulator(a, pipes, cores);
    resumable_simulator = a->progress || a->rounds ? child : 0;
    drain(a, pipes);
    resumable_simulator = 0;
    if (a->progress)
        file_copy_to(FILE_LOG_PATH(a->progress), a->memory[CHANNEL_FILES]);
    for (int c = CHANNEL_TEXT; c < CHANNEL_COUNT; c++)
        fclose(a->memory[c]);
    int status = 0;
    waitpid(child, &status, 0);
    return status;
}

/* What the results depend on */

static void add_input(struct job_attempt *a, const char *name)
{
    json_object_set_new_nocheck(a->inputs, name, file_digest(PATH_FROM(a->directory, name)));
}

static bool still_as_opened(const struct job_attempt *a, const char *name, uint64_t stamp)
{
    const char *path = PATH_FROM(a->directory, name);
    struct stat status;
    return stamp == (stat(path, &status) == 0 ? file_stamp(&status) : 0);
}

/* By path: the first use of each file and its stamp then, and whether any use wrote to it. */
static json_t *first_uses(struct job_attempt *a)
{
    json_t *uses = json_object();
    const char *log = a->held[CHANNEL_FILES], *end = log + a->held_size[CHANNEL_FILES];
    for (; log < end; log += strlen(log) + 1) {
        if (*log == USE_NO_ROOM && !a->failure)
            a->failure = xstrdup("the program could not write one of its files; make room");
        a->is_verdict &= *log != USE_NO_ROOM;
        char *rest;
        json_int_t stamp = (json_int_t)strtoull(log + 1, &rest, 16);
        if (*log == USE_NO_ROOM || *rest != ' ')
            continue;
        const char *name = rest + 1;
        if (!json_object_get(uses, name))
            json_object_set_new_nocheck(uses, name,
                                        json_pack("{sisI}", "use", *log, "stamp", stamp));
        if (*log != USE_READ)
            json_object_set_new(json_object_get(uses, name), "written", json_true());
    }
    return uses;
}

static void add_opened_files(struct job_attempt *a)
{
    json_auto_t *uses = first_uses(a);
    const char *name;
    const json_t *first;
    if (json_object_get(a->work, "copies"))
        return; /* the originals are the inputs */
    json_object_foreach(uses, name, first)
    {
        uint64_t stamp = (uint64_t)integer_in(first, "stamp");
        bool written = json_object_get(first, "written") != NULL;
        if (integer_in(first, "use") == USE_REPLACE || (written && !stamp))
            continue;
        if (written || still_as_opened(a, name, stamp))
            add_input(a, name);
        else
            json_object_set_new_nocheck(a->inputs, name, json_string(CHANGED_IN_RUN));
    }
}

/* Ending */

/* A simulator that catches a signal writes partial results, and its status gives the signal. */
static int stopping_signal(const json_t *result, int wait_status)
{
    if (WIFSIGNALED(wait_status))
        return WTERMSIG(wait_status);
    bool caught = flag_in(result, "partial") && WEXITSTATUS(wait_status) > STATUS_SIGNAL_BASE;
    return caught ? WEXITSTATUS(wait_status) - STATUS_SIGNAL_BASE : 0;
}

/* Whether the simulator refused a file of the private folder, as in "lab.s:12: ...". A message
 * about the toolchain names the file too, but the fault is then the host's. */
static bool is_about_own_file(const struct job_attempt *a)
{
    if (strstr(a->failure, "-build:prefix") || strstr(a->failure, "cannot run ") ||
        strstr(a->failure, "was interrupted"))
        return false;
    const char *name;
    const json_t *original;
    json_object_foreach(json_object_get(a->work, "copies"), name, original)
    {
        if (strstr(a->failure, basename(name)))
            return true;
    }
    return false;
}

static void classify_outcome(struct job_attempt *a, int wait_status)
{
    const json_t *result = a->result = json_loads(a->held[CHANNEL_JSON], 0, NULL);
    const char *fate = text_in(result, "fate");
    a->signal = stopping_signal(result, wait_status);
    if (!result) {
        a->failure = last_fatal_message(a->held[CHANNEL_TEXT]) ?: describe_end(wait_status);
        output_discard(a->kept[CHANNEL_JSON]); /* an incomplete JSON file is not kept */
        a->kept[CHANNEL_JSON] = NULL;
    } else if (starts_with(fate, "over ")) {
        a->failure = xprintf("the program went %s and was stopped, with status %d", fate,
                             WEXITSTATUS(wait_status));
    } else if (a->signal) {
        a->failure = describe_signal(a->signal);
    } else if (flag_in(result, "partial")) {
        a->failure = xstrdup("the simulator was stopped before the end");
    }
    a->is_verdict =
        result ? !a->signal && strcmp(fate, fate_name(FATE_TIME_LIMIT)) != 0 : is_about_own_file(a);
    a->stopped_early = fate && strcmp(fate, fate_name(FATE_NEVER_EXITED)) == 0;
    a->exit_status = WIFEXITED(wait_status) ? WEXITSTATUS(wait_status) : 0;
}

/* "> FILE" gets a copy once the job has ended, so a killed job leaves no half of it. */
static void copy_redirected_output(const struct job_attempt *a, enum channel channel)
{
    const json_t *redirection = redirection_of(a, channel);
    if (!string_in(redirection, "path"))
        return;
    const char *source = JOB_PATH(a->folder, a->spec, KEPT_NAMES[channel]);
    const char *target = PATH_FROM(a->directory, string_in(redirection, "path"));
    struct output *output = flag_in(redirection, "appends") ? NULL : output_open(target);
    FILE *to = output ? output->stream : fopen(target, "ae");
    if (!to || !file_copy_to(source, to) || (!output && (ferror(to) || fclose(to) != 0)))
        fatal("cannot write %s: %s; check the path, or make room", target, strerror(errno));
    output_close(output);
}

static bool has_wanted_status(const struct job_attempt *a)
{
    const json_t *wanted = json_object_get(a->spec, "status");
    return json_is_null(wanted) || json_integer_value(wanted) == a->exit_status;
}

/* A graded program that crashes fails, even if any status will do. */
static char *graded_ending(const struct job_attempt *a)
{
    const json_t *wanted = json_object_get(a->spec, "status");
    bool is_killed = strcmp(text_in(a->result, "fate"), fate_name(FATE_KILLED)) == 0;
    if (a->stopped_early)
        return xstrdup("the program never exited");
    if (has_wanted_status(a) && !(is_killed && json_is_null(wanted)))
        return NULL;
    const char *cause = NULL; /* a teaching tool's call warns of its reason for a SIGSYS */
    FOR_EACH_ITEM (item, is_killed ? json_object_get(a->result, "warnings") : NULL) {
        const char *warning = text_in(item, "");
        if (cause && starts_with(warning, "the program was killed by SIGSYS"))
            return xprintf("%s: %s", warning, cause);
        if (starts_with(warning, "the program was killed") || starts_with(warning, "deadlock"))
            return xstrdup(warning);
        cause = warning;
    }
    return xprintf("the program ended with status %d, and not %lld", a->exit_status,
                   (long long)json_integer_value(wanted));
}

/* A wrong exit status says more than the rest, so it is reported first. */
static void check_outcome(struct job_attempt *a)
{
    if (!a->failure && flag_in(a->spec, "is_graded"))
        a->failure = graded_ending(a);
    if (!a->failure && !a->stopped_early && has_wanted_status(a))
        a->failure = expectations_check(a->folder, a->spec, a->result);
}

/* Not every file that is asked for appears: a trace under SimPoint gets a name for each point. */
static json_t *files_made(const json_t *spec)
{
    json_t *made = json_array();
    FOR_EACH_ITEM (path, json_object_get(spec, "writes"))
        if (access(json_string_value(path), F_OK) == 0)
            json_array_append(made, path);
    return made;
}

static void write_record(struct job_attempt *a)
{
    record_remove(a->folder, a->spec);
    json_t *results = json_object();
    for (int c = 0; c < KEPT_COUNT; c++) {
        const char *path = JOB_PATH(a->folder, a->spec, KEPT_NAMES[c]);
        if (!a->kept[c])
            unlink(path);
        output_close(a->kept[c]);
        /* The program's output may be large, and the user's to delete. */
        if (c >= CHANNEL_TEXT)
            json_object_set_new(results, KEPT_NAMES[c], file_digest(path));
    }
    check_outcome(a);
    if (!a->failure) {
        copy_redirected_output(a, CHANNEL_OUTPUT);
        copy_redirected_output(a, CHANNEL_ERRORS);
    }
    json_t *record =
        json_pack("{sOsssOsOsososiso}", "name", json_object_get(a->spec, "name"), "simulator",
                  a->folder->simulator, "work", a->work, "inputs", a->inputs, "results", results,
                  "made", files_made(a->spec), "exit_status", a->exit_status, "failure",
                  a->failure ? json_string_nocheck(a->failure) : json_null());
    if (a->signal)
        json_object_set_new(record, "signal", json_integer(a->signal));
    if (a->how)
        json_object_set_new(record, "how", json_string(a->how));
    if (a->is_verdict && flag_in(a->spec, "is_graded"))
        json_object_set_new(record, "is_verdict", json_true());
    results_folder_save(JOB_PATH(a->folder, a->spec, "record.json"), record);
}

/* It changes whenever more of the job's work has been stored. */
static json_t *stored_work(const struct job_attempt *a)
{
    if (a->rounds)
        return file_digest(a->rounds);
    return json_integer(a->progress ? (json_int_t)resume_folder_stamp(a->progress) : 0);
}

/* A job that has stored nothing by the time that it is suspended has failed, as it would get no
 * further on another try. */
static void run_attempt(struct job_attempt *a, unsigned cores)
{
    FOR_EACH_ITEM (path, json_object_get(a->spec, "reads"))
        add_input(a, json_string_value(path));
    json_auto_t *stored_before = stored_work(a);
    a->is_saved = is_suspended; /* as while its library was finished */
    if (a->is_saved)
        return;
    for (int c = 0; c < KEPT_COUNT; c++)
        a->kept[c] = output_open(JOB_PATH(a->folder, a->spec, KEPT_NAMES[c]));
    json_t *copies = json_object_get(a->work, "copies");
    const char *private = JOB_PATH(a->folder, a->spec, "sandbox");
    const char *inside = SPRINTF("%s/%s", private, text_in(a->work, "folder"));
    if (copies) {
        private_folder_fill(private, copies);
        a->directory = inside;
    }
    classify_outcome(a, simulate(a, cores));
    json_auto_t *stored_after = stored_work(a);
    a->is_saved = is_suspended && a->signal && !json_equal(stored_before, stored_after);
    add_opened_files(a);
    if (copies)
        private_folder_remove(private);
    a->directory = string_in(a->spec, "directory");
}

/* From a library */

static void copy_from_writer(struct job_attempt *a, const struct library_use *use)
{
    for (int c = CHANNEL_OUTPUT; c <= CHANNEL_ERRORS; c++) {
        const char *path = PATH_FROM(use->folder, KEPT_NAMES[c]);
        if (!file_copy_to(path, a->kept[c]->stream))
            fatal("cannot read %s: %s; remove its folder", path, strerror(errno));
    }
    library_complete_result(use, a->result);
    output_discard(a->kept[CHANNEL_JSON]);
    a->kept[CHANNEL_JSON] = output_open(JOB_PATH(a->folder, a->spec, KEPT_NAMES[CHANNEL_JSON]));
    json_write(a->kept[CHANNEL_JSON]->stream, json_incref(a->result));
    json_object_update(a->inputs, json_object_get(use->record, "inputs"));
    a->exit_status = (int)integer_in(use->record, "exit_status");
    a->stopped_early = strcmp(text_in(a->result, "fate"), fate_name(FATE_NEVER_EXITED)) == 0;
}

/* With helpers, the folder of rounds holds all the progress. -resume would add nothing, and its
 * save would have to wait for a round of all the designs. */
static void read_library(struct job_attempt *a, const struct library_use *use, unsigned cores)
{
    const json_t *library = json_object_get(a->spec, "library");
    const char *rounds = JOB_PATH(a->folder, a->spec, "rounds");
    size_t helpers = (size_t)integer_in(library, "helpers");
    a->run = json_object_get(library, "reader");
    char *tasks = NULL;
    if (helpers > 0 && !is_suspended) {
        folder_create(rounds);
        a->rounds = rounds;
        a->progress = NULL;
        tasks = slurm_submit_helpers(a->folder, a->spec, helpers);
    }
    run_attempt(a, cores);
    slurm_cancel_helpers(tasks);
    a->rounds = NULL;
    if (a->failure || a->is_saved)
        return;
    copy_from_writer(a, use);
}

static void run_study(struct job_attempt *a, unsigned cores)
{
    struct library_use use = library_obtain(json_object_get(a->spec, "library"),
                                            JOB_PATH(a->folder, a->spec, "trial.undo"), cores);
    a->how = use.how;
    if (use.failure)
        a->failure = xprintf("its trial run failed, as %s", use.failure);
    else if (!use.is_wanted)
        run_attempt(a, cores);
    else if (use.end == JOB_SUSPENDED)
        a->is_saved = true;
    else if (use.end == JOB_DONE && use.record)
        read_library(a, &use, cores);
    else
        a->failure = xprintf("its library was not written, as %s",
                             string_in(use.record, "failure") ?: "its record is missing");
    library_use_free(&use);
}

/* Running jobs */

static struct job_attempt attempt_at(const struct results_folder *folder, const json_t *spec)
{
    return (struct job_attempt){.folder = folder,
                                .spec = spec,
                                .work = json_object_get(spec, "work"),
                                .run = json_object_get(spec, "work"),
                                .directory = string_in(spec, "directory"),
                                .inputs = json_object()};
}

static void attempt_free(struct job_attempt *a)
{
    for (int c = 0; c < CHANNEL_COUNT; c++)
        free(a->held[c]);
    json_decref(a->result);
    json_decref(a->inputs);
    free(a->failure);
}

bool job_is_long(const json_t *trial, const char *undo_path, char **failure)
{
    struct job_attempt a = attempt_at(NULL, trial);
    a.undo = undo_path;
    classify_outcome(&a, simulate(&a, 0));
    struct stat log;
    bool has_changes = stat(undo_path, &log) == 0 && log.st_size > 0;
    *failure = a.failure && (a.signal || has_changes) ? xstrdup(a.failure) : NULL;
    if (!has_changes)
        unlink(undo_path);
    attempt_free(&a);
    return a.stopped_early;
}

void job_help(const struct results_folder *folder, const json_t *spec, unsigned cores)
{
    struct job_attempt a = attempt_at(folder, spec);
    a.run = member_in(spec, "library/reader");
    a.rounds = JOB_PATH(folder, spec, "rounds");
    if (access(a.rounds, F_OK) == 0)
        simulate(&a, cores);
    attempt_free(&a);
}

/* A job's progress stays until it has a record, and longer if it was the host that stopped it. */
static enum job_end run_and_record(struct job_attempt *a, bool ready, unsigned cores)
{
    const char *progress = a->progress;
    if (!ready)
        a->failure = xstrdup("the job that it comes after has failed");
    else if (!json_object_get(a->spec, "library"))
        run_attempt(a, cores);
    else
        run_study(a, cores);
    if (a->is_saved) {
        for (int c = 0; c < KEPT_COUNT; c++)
            output_discard(a->kept[c]);
        return JOB_SUSPENDED;
    }
    write_record(a);
    if (progress && a->is_verdict) {
        unlink(FILE_LOG_PATH(progress));
        resume_folder_remove(progress);
    }
    if (a->is_verdict)
        private_folder_remove(JOB_PATH(a->folder, a->spec, "rounds"));
    return !a->failure && has_wanted_status(a) ? JOB_DONE : JOB_FAILED;
}

enum job_end job_run(const struct results_folder *folder, const json_t *spec, bool ready,
                     unsigned cores)
{
    int lock = results_folder_lock_job(folder, spec);
    enum job_end end = job_is_done(folder, spec) ? JOB_DONE : JOB_SUSPENDED;
    if (end != JOB_DONE && !is_suspended) {
        struct job_attempt a = attempt_at(folder, spec);
        const char *progress = string_in(spec, "progress");
        a.progress = !progress          ? NULL
                     : *progress == '/' ? progress
                                        : JOB_PATH(folder, spec, progress);
        end = run_and_record(&a, ready, cores);
        attempt_free(&a);
    }
    close(lock);
    return end;
}

bool chain_run(const struct results_folder *folder, const json_t *chain, unsigned cores)
{
    json_auto_t *done = json_object();
    FOR_EACH_ITEM (spec, chain) {
        const char *after = string_in(spec, "after");
        enum job_end end = job_run(folder, spec, !after || json_object_get(done, after), cores);
        if (end == JOB_SUSPENDED)
            return false;
        if (end == JOB_DONE)
            json_object_set_new(done, string_in(spec, "slug"), json_true());
    }
    return true;
}
