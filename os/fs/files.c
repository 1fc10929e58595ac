/* Setting the file layer up and taking it down, and dispatching calls. */
#include "os/fs/files.h"

#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "options/needs.h"
#include "os/fs/file.h"
#include "os/fs/log.h"
#include "os/replay/checkpoint.h"
#include "os/replay/overlay.h"
#include "os/replay/rerun.h"
#include "util/alloc.h"

enum {
    INITIAL_UMASK = 022,
    HOST_DESCRIPTORS = 4 * GUEST_OPEN_MAX,
};

static const struct archive_format recording_format = {"recording", 2};

static const struct option file_options[] = {
    {"sysroot", OPTION_TEXT, NULL,
     .help = "folder with the guest's loader and libraries; unset, where Debian puts them",
     .file = FILE_FOLDER, .unused_without = RUN_EXECUTABLE},
    FILE_OPTION(FILE_FOLDER, "sandbox", "the only folder that the guest may touch",
                .unused_without = RUN_EXECUTABLE),
    FILE_OPTION(FILE_WRITTEN, "files:log",
                "list the host files that the program opens in this file, as batches do",
                .about = ABOUT_HOST),
    FILE_OPTION(FILE_WRITTEN, "eio:write",
                "record the run in this file, which can then stand in place of the program",
                .refused_without = RUN_PROGRAM | RUN_ONE_CORE),
    FILE_OPTION(FILE_READ, "chkpt", "resume a recording from this checkpoint",
                .refused_without = RUN_ONE_CORE),
    FILE_OPTION(FILE_WRITTEN, "chkpt:write",
                "write a checkpoint to this file; give one for each, or one name to be numbered",
                .repeats = true, .may_overwrite = "chkpt",
                .refused_without = RUN_PROGRAM | RUN_ONE_CORE),
    {"chkpt:at", OPTION_COUNT, NULL,
     .help = "instructions before a checkpoint that is written; may be given many times",
     .repeats = true, .transient = true},
    {"chkpt:m5", OPTION_FLAG, NULL, .help = "write a checkpoint after each call of m5_checkpoint",
     .transient = true},
    FILE_OPTION(FILE_READ, "chkpt:points",
                "write a checkpoint for each point in this .simpoints file or region list"),
    FILE_OPTION(FILE_READ, "chkpt:weights", "the .weights file of those points",
                .needs = {REQUIRES_OPTION("chkpt:points")}),
    {"chkpt:interval", OPTION_COUNT, NULL, .help = "instructions in an interval of those points",
     .min = 1, .max = 1e12, .transient = true, .needs = {REQUIRES_OPTION("chkpt:points")}},
    {"chkpt:workload", OPTION_TEXT, NULL,
     .help = "the workload to take from an XS-GEM5 list that has several", .transient = true,
     .needs = {REQUIRES_OPTION("chkpt:points")}},
    {"chkpt:warmup", OPTION_COUNT, NULL,
     .help = "instructions from each checkpoint to its point; unset, an interval and at least 5M",
     .transient = true, .needs = {REQUIRES_OPTION("chkpt:points")}},
    {0},
};

void files_declare_options(struct options *options)
{
    options_declare(options, "Files, recordings and checkpoints", file_options, ABOUT_PROGRAM);
}

/* The guest must meet its own limits and errors, not the simulator's. */
static void prepare_host(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < HOST_DESCRIPTORS) {
        limit.rlim_cur = min_u64(limit.rlim_max, HOST_DESCRIPTORS);
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static void refuse_overwriting(const char *option, const char *output, const char *input)
{
    struct stat a;
    struct stat b;
    if (!output || !input)
        return;
    if (strcmp(output, input) == 0 || (stat(output, &a) == 0 && stat(input, &b) == 0 &&
                                       a.st_dev == b.st_dev && a.st_ino == b.st_ino))
        fatal("-%s would overwrite '%s'; choose another name", option, input);
}

static void check_options(const struct options *options, char *const *argv, bool replaying)
{
    const char *recording = option_text(options, "eio:write");
    if (replaying && recording)
        fatal("-eio:write needs a program, and '%s' is a recording already", argv[0]);
    if (replaying && argv[1])
        fatal("the recording '%s' holds its program's arguments; remove '%s'", argv[0], argv[1]);
    if (!replaying && option_text(options, "chkpt"))
        fatal("-chkpt '%s' needs its recording in place of '%s'; make one with -eio:write",
              option_text(options, "chkpt"), argv[0]);
    refuse_overwriting("eio:write", recording, argv[0]);
}

static void open_journal(struct files *files, const struct options *options, bool replayable)
{
    const char *output = option_text(options, "eio:write");
    if (files->recording) {
        struct archive *archive = archive_open(files->recording, &recording_format);
        files->end = archive_summary(archive);
        files->journal = journal_open(archive);
    } else {
        files->end = UINT64_MAX;
        files->records = output != NULL;
        files->journal =
            journal_create(replayable, output ? archive_create(output, &recording_format) : NULL);
    }
}

bool files_have_version(const struct files *files, uint32_t version)
{
    return journal_has_version(files->journal, version);
}

uint64_t files_recorded_seed(const char *path, uint64_t otherwise)
{
    if (!archive_detect(path))
        return otherwise;
    struct journal *journal = journal_open(archive_open(path, &recording_format));
    if (journal_get(journal) != ENTRY_VALUE) /* the seed is the first thing pinned */
        journal_mismatch(journal);
    uint64_t seed = journal_get(journal);
    journal_destroy(journal);
    return seed;
}

/* Appending lets several processes share it. */
static FILE *open_log(const char *path, bool joins)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | (joins ? 0 : O_TRUNC), 0666);
    FILE *log = fd < 0 ? NULL : fdopen(fd, "a");
    if (!log)
        fatal("cannot write %s: %s; choose another path", path, strerror(errno));
    return log;
}

static void plan_checkpoints(struct files *files, const struct options *options,
                             const char *program)
{
    const char *recording = files->recording ? program : option_text(options, "eio:write");
    struct checkpoint_plan *plan = &files->checkpoints_out;
    *plan = checkpoint_plan_create(options, recording, files->warnings);
    for (size_t i = 0; i < plan->count; i++) {
        refuse_overwriting("chkpt:write", plan->checkpoint[i].path, program);
        refuse_overwriting("chkpt:write", plan->checkpoint[i].path, recording);
        if (plan->checkpoint[i].at > files->end)
            fatal("-chkpt:%s asks for a checkpoint beyond the end of '%s', which has %" PRIu64
                  " instructions",
                  plan->checkpoint[i].point.length ? "points" : "at", program, files->end);
    }
}

struct files *files_create(const struct options *options, const struct launch *launch)
{
    const char *program = launch->argv[0];
    bool replaying = archive_detect(program);
    check_options(options, launch->argv, replaying);
    prepare_host();

    struct files *files = xcalloc(1, sizeof *files);
    files->recording = replaying ? program : NULL;
    files->warnings = launch->warnings;
    files->interrupted = launch->interrupted;
    files->umask = INITIAL_UMASK;
    files->entropy = random_stream(launch->seed, "/dev/urandom");
    files->silent = launch->is_rerun;
    if (option_text(options, "files:log") && !files->silent)
        files->log = open_log(option_text(options, "files:log"), launch->joins_log);
    files->rerun = rerun_create(files, launch);
    streams_open(files, launch);
    tree_init(&files->tree, options, program);
    open_journal(files, options, launch->replayable);

    if (option_text(options, "chkpt"))
        files->checkpoint_in = archive_open(option_text(options, "chkpt"), &checkpoint_format);
    plan_checkpoints(files, options, program);
    return files;
}

void files_start(struct files *files, struct process *process)
{
    process->silent = files->silent;
    if (!journal_reading(files->journal))
        journal_commit(files->journal);
    if (files->checkpoint_in && !checkpoint_read(files->checkpoint_in, files->journal, process))
        fatal("the checkpoint '%s' was not made from the recording '%s'",
              option_text(process->options, "chkpt"), files->recording);
    if (checkpoint_plan_next(&files->checkpoints_out) < process->icount)
        fatal("-chkpt:write asks for a checkpoint before the one resumed, which is at instruction "
              "%" PRIu64,
              process->icount);
    files_service(files, process);
}

struct roi_state *files_resumed_regions(struct files *files)
{
    return &files->resumed_regions;
}

uint64_t files_deadline(const struct files *files)
{
    return min_u64(checkpoint_plan_next(&files->checkpoints_out), files->end);
}

bool files_request_checkpoint(struct files *files, uint64_t at)
{
    return checkpoint_plan_request(&files->checkpoints_out, at);
}

void files_service(struct files *files, struct process *process)
{
    if (!process_running(process))
        return;
    checkpoint_plan_write(&files->checkpoints_out, files->journal, process);
    if (process->icount >= files->end)
        files_run_out(files, process);
}

void files_conclude(struct files *files, const struct process *process)
{
    checkpoint_plan_end(&files->checkpoints_out, process->icount, files->warnings);
}

void files_stop(struct files *files, struct process *process)
{
    files_unmap(files, process, 0, MEMORY_SIZE);
    for (unsigned fd = 0; fd < GUEST_OPEN_MAX; fd++)
        file_close(files, fd);
    files_conclude(files, process);
    if (journal_reading(files->journal))
        return;
    if (process->state != PROCESS_EXITED && process->state != PROCESS_KILLED)
        files->end = process->icount;
    journal_finish(files->journal, files->end);
}

void files_destroy(struct files *files)
{
    for (size_t i = 0; i < files->list_count; i++) {
        for (char **item = files->lists[i]; *item; item++)
            free(*item);
        free((void *)files->lists[i]);
    }
    for (int i = 0; i < STREAM_COUNT; i++)
        file_release(files->standard[i]);
    archive_close(files->checkpoint_in);
    journal_destroy(files->journal);
    tree_free(&files->tree);
    rerun_destroy(files->rerun);
    if (files->log)
        fclose(files->log);
    tdestroy(files->inodes, free);
    free((void *)files->lists);
    free(files->resumed_regions.call);
    free(files->mappings);
    free(files->missing_library);
    free(files);
}

static file_handler *handler_for(uint64_t number)
{
    static file_handler *const *const parts[] = {io_calls,   table_calls,     name_calls,
                                                 stat_calls, directory_calls, pipe_calls,
                                                 poll_calls, machine_calls};
    for (size_t i = 0; i < COUNT_OF(parts) && number < FILE_CALL_LIMIT; i++)
        if (parts[i][number])
            return parts[i][number];
    return NULL;
}

bool files_handles(uint64_t number)
{
    return handler_for(number) != NULL;
}

void files_call(struct files *files, struct process *process, struct file_call *call)
{
    struct request request = {files, process, call, call->arg};
    request_perform(&request, ENTRY_CALL, handler_for(call->number));
    files->call_count++;
    if (!journal_reading(files->journal))
        file_log_result(files, call->result);
}
