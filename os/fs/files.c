/* Creates and destroys a pass's files, opens recordings and checkpoints, and dispatches calls. */
#include "os/fs/files.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "options/needs.h"
#include "os/fs/file.h"
#include "os/fs/log.h"
#include "os/replay/call-log.h"
#include "os/replay/checkpoint.h"
#include "os/replay/saved-run.h"
#include "util/alloc.h"

enum {
    CALL_LOG_VERSION = 2,
    HOST_DESCRIPTORS = 64 * GUEST_OPEN_MAX,
};

/* A recording is the seed and then a journal. Up to CALL_LOG_VERSION it is a call log instead. */
const struct archive_format recording_format = {"recording", 3};

static const struct option file_options[] = {
    {"root", OPTION_TEXT, NULL,
     .help = "a distribution's tree, in which absolute paths are looked up first; it is read-only",
     .file = FILE_FOLDER, .unused_without = RUN_EXECUTABLE},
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
                .refused_without = RUN_PROGRAM | RUN_ONE_PROGRAM),
    FILE_OPTION(FILE_READ, "chkpt", "resume a recording from this checkpoint",
                .refused_without = RUN_ONE_PROGRAM | RUN_NO_ACCELERATOR,
                .rules_out = RUN_FROM_START),
    FILE_OPTION(FILE_WRITTEN, "chkpt:write",
                "write a checkpoint to this file; give one for each, or one name to be numbered",
                .repeats = true, .may_overwrite = "chkpt",
                .refused_without = RUN_PROGRAM | RUN_ONE_PROGRAM | RUN_NO_ACCELERATOR),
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

static void load_recording(struct run_inputs *inputs, const struct launch *launch)
{
    const char *path = launch->argv[0];
    struct archive *archive = launch->recording ?: archive_open(path, &recording_format);
    inputs->recording = path;
    inputs->version = archive_version(archive);
    inputs->end = archive_summary(archive);
    if (inputs->version <= CALL_LOG_VERSION)
        inputs->call_log = call_log_open(archive);
    else
        archive_get(archive); /* the seed, which the journal has too */
    inputs->journal = journal_load(archive, !inputs->call_log);
}

uint64_t files_recorded_seed(const char *path, uint64_t otherwise)
{
    if (!archive_detect(path))
        return otherwise;
    struct archive *archive = archive_open(path, &recording_format);
    struct call_log *log = call_log_open(archive);
    uint64_t seed =
        archive_version(archive) <= CALL_LOG_VERSION ? call_log_value(log) : archive_get(archive);
    free(log);
    archive_close(archive);
    return seed;
}

static struct run_inputs *open_inputs(const struct options *options, const struct launch *launch)
{
    const char *output = option_text(options, "eio:write");
    bool replaying = archive_detect(launch->argv[0]);
    check_options(options, launch->argv, replaying);
    prepare_host();

    struct run_inputs *inputs = xcalloc(1, sizeof *inputs);
    *inputs = (struct run_inputs){
        .version = recording_format.version, .end = UINT64_MAX, .warnings = launch->warnings};
    inputs->keeps_all = output || replaying || launch->keeps_inputs;
    clock_gettime(CLOCK_REALTIME, &inputs->began);
    struct archive *archive = output ? archive_create(output, &recording_format) : NULL;
    if (archive)
        archive_put(archive, launch->seed);
    if (replaying)
        load_recording(inputs, launch);
    else if (output || launch->replayable)
        inputs->journal = journal_create(archive);
    if (option_text(options, "chkpt"))
        inputs->checkpoint = archive_open(option_text(options, "chkpt"), &checkpoint_format);
    return inputs;
}

static void release_inputs(struct run_inputs *inputs)
{
    if (--inputs->references > 0)
        return;
    archive_close(inputs->checkpoint);
    journal_destroy(inputs->journal);
    held_files_free(&inputs->held);
    free(inputs->call_log);
    free(inputs->resumed_regions.call);
    free(inputs);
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
    const char *recording = files->inputs->recording ? program : option_text(options, "eio:write");
    struct checkpoint_plan *plan = &files->checkpoints_out;
    *plan = checkpoint_plan_create(options, recording, files->warnings);
    for (size_t i = 0; i < plan->count; i++) {
        refuse_overwriting("chkpt:write", plan->checkpoint[i].path, program);
        refuse_overwriting("chkpt:write", plan->checkpoint[i].path, recording);
        if (plan->checkpoint[i].at > files->inputs->end)
            fatal("-chkpt:%s asks for a checkpoint beyond the end of '%s', which has %" PRIu64
                  " instructions",
                  plan->checkpoint[i].point.length ? "points" : "at", program, files->inputs->end);
    }
}

/* On several CPUs a pass may spin for more or fewer instructions than the first did. There the
 * count only stops the replay of a recording that would otherwise run on without its input. */
static uint64_t end_of_pass(const struct run_inputs *inputs, const struct options *options,
                            const struct launch *launch)
{
    bool applies = !launch->cpus || (inputs->recording && !option_given(options, "max:inst"));
    return applies ? inputs->end : UINT64_MAX;
}

/* A saved run is smaller without them. But only then does the journal get the whole files of the
 * libraries, whose symbols -roi:function needs. */
static bool must_keep_writes(const struct run_inputs *inputs, const struct options *options,
                             const struct launch *launch)
{
    if (launch->recording)
        return launch->keeps_writes;
    return inputs->recording || option_text(options, "eio:write") ||
           (launch->cpus && launch->replayable) ||
           (launch->keeps_inputs && option_text(options, "roi:function"));
}

struct files *files_create(const struct options *options, const struct launch *launch,
                           const struct files *earlier)
{
    if (earlier && !earlier->journal)
        panic("replay of a process that keeps no journal");
    struct run_inputs *inputs = earlier ? earlier->inputs : open_inputs(options, launch);
    if (inputs->call_log && launch->cpus)
        fatal("the recording '%s' is of version %u, which holds one order of its threads on one "
              "core; record the program again, or run it itself",
              inputs->recording, inputs->version);
    if (inputs->recording && strcmp(inputs->recording, launch->argv[0]) != 0)
        fatal("designs must replay the same recording; give -beside outside -vs and -sweep");
    if (inputs->call_log)
        call_log_rewind(inputs->call_log);
    inputs->references++;

    struct files *files = xcalloc(1, sizeof *files);
    files->inputs = inputs;
    files->journal = inputs->journal;
    files->live = !earlier && !inputs->recording;
    files->silent = earlier || launch->is_rerun;
    files->end = end_of_pass(inputs, options, launch);
    files->keeps_writes =
        earlier ? earlier->keeps_writes : must_keep_writes(inputs, options, launch);
    files->scratch = -1;
    files->warnings = launch->warnings;
    if (option_text(options, "files:log") && !files->silent)
        files->log = open_log(option_text(options, "files:log"), launch->joins_log);
    if (!files->silent)
        plan_checkpoints(files, options, launch->argv[0]);
    return files;
}

void files_attach(struct files *files, struct process *process)
{
    files->process = process;
    process->silent = files->silent;
    files->entropy = random_stream(process->startup.seed, "/dev/urandom");
    streams_open(files);
    if (!files->inputs->call_log)
        path_context_init(files);
}

void files_start(struct files *files)
{
    struct process *process = files->process;
    input_commit(files);
    bool fits = !files->inputs->checkpoint || checkpoint_read(files->inputs->checkpoint, process);
    if (!fits && files->inputs->page_contents)
        archive_damaged(files->inputs->checkpoint);
    if (!fits)
        fatal("the checkpoint '%s' was not made from the recording '%s'",
              option_text(process->options, "chkpt"), files->inputs->recording);
    if (checkpoint_plan_next(&files->checkpoints_out) < process->icount)
        fatal("-chkpt:write asks for a checkpoint before the one resumed, which is at instruction "
              "%" PRIu64,
              process->icount);
    files_service(files);
}

struct roi_state *files_resumed_regions(struct files *files)
{
    return &files->inputs->resumed_regions;
}

uint64_t files_deadline(const struct files *files)
{
    return min_u64(checkpoint_plan_next(&files->checkpoints_out), files->end);
}

bool files_request_checkpoint(struct files *files, uint64_t at)
{
    return checkpoint_plan_request(&files->checkpoints_out, at);
}

void files_run_out(struct files *files)
{
    struct process *process = files->process;
    process->state = PROCESS_STOPPED;
    process->exit_status = 0;
    /* Under -max:inst the run may well have been meant to end here. */
    if (files->inputs->recording && !option_given(process->options, "max:inst"))
        warn(files->warnings,
             "the recording '%s' stops after %" PRIu64 " instructions, before its program ends",
             files->inputs->recording, process->icount);
}

void files_service(struct files *files)
{
    if (!process_running(files->process))
        return;
    checkpoint_plan_write(&files->checkpoints_out, files->process);
    if (files->process->icount >= files->end)
        files_run_out(files);
}

static bool has_terminated(const struct process *process)
{
    return process->state == PROCESS_EXITED || process->state == PROCESS_KILLED;
}

/* On one core, a replay must take as many instructions as the run that was recorded. */
static void compare_length(struct files *files)
{
    const struct process *process = files->process;
    uint64_t topic = journal_topic("length", ""), recorded;
    if (process->cpus || process->kernel.from_several_cpus || !has_terminated(process))
        return;
    if (files->live)
        input_add(files, topic, 0, &process->icount, sizeof process->icount);
    else if (files->inputs->recording &&
             input_read(files, topic, 0, 0, &recorded, sizeof recorded) &&
             recorded != process->icount)
        warn(files->warnings,
             "the replay of '%s' took %" PRIu64 " instructions, and the recorded run %" PRIu64
             "; use the release that recorded it, or record it again",
             files->inputs->recording, process->icount, recorded);
}

void files_conclude(struct files *files)
{
    checkpoint_plan_end(&files->checkpoints_out, files->process->icount, files->warnings);
    compare_length(files);
}

void files_stop(struct files *files)
{
    for (size_t i = 0; i < SPACES_MAX; i++)
        if (files->process->spaces[i])
            files_unmap_all(files, files->process->spaces[i]->memory);
    files->scratch_is_shared = true; /* spares giving back its room piece by piece */
    files_conclude(files);
    if (!files->live)
        return;
    files->live = false;
    const struct file *input = files->standard[STDIN_FILENO];
    if (input->inode) /* leaves the rest of the file for the next command */
        lseek(input->host, (off_t)input->position, SEEK_SET);
    if (!has_terminated(files->process))
        files->inputs->end = files->process->icount;
    if (files->journal)
        journal_finish(files->journal, files->inputs->end);
}

void files_destroy(struct files *files)
{
    for (int i = 0; i < STREAM_COUNT; i++)
        file_release(files, files->standard[i]);
    for (size_t i = 0; i < files->library_count; i++) {
        inode_release(files, files->libraries[i].inode);
        free(files->libraries[i].path);
    }
    for (size_t i = 0; i < files->list_count; i++)
        words_free(&files->lists[i]);
    ipc_free(files);
    dentry_cache_free(files);
    path_context_free(&files->paths);
    release_inputs(files->inputs);
    if (files->log)
        fclose(files->log);
    if (files->scratch >= 0)
        close(files->scratch);
    hashmap_free(&files->topic_numbers);
    free(files->topics);
    free(files->lists);
    free(files->libraries);
    free(files->cached);
    free(files->locks);
    free(files->missing_library);
    free(files);
}

static file_handler *handler_for(uint64_t number)
{
    static file_handler *const *const parts[] = {
        io_calls,      table_calls,         name_calls,      stat_calls,          directory_calls,
        pipe_calls,    poll_calls,          event_calls,     socket_calls,        connection_calls,
        message_calls, shared_memory_calls, semaphore_calls, message_queue_calls, machine_calls};
    for (size_t i = 0; i < COUNT_OF(parts) && number < FILE_CALL_LIMIT; i++)
        if (parts[i][number])
            return parts[i][number];
    return NULL;
}

bool files_handles(uint64_t number)
{
    return handler_for(number) != NULL;
}

int64_t request_load(const struct request *r, addr_t address, void *data, size_t size)
{
    return memory_read(r->process->memory, address, data, size) ? 0 : -EFAULT;
}

int64_t request_store(struct request *r, addr_t address, const void *data, size_t size)
{
    return call_put(r->process, address, data, size);
}

void request_perform(struct files *files, struct file_call *call, enum request_kind kind,
                     file_handler *handler)
{
    struct request request = {files, files->process, call, .arg = call->arg};
    call->blocks = call->restarts = call->wakes = call->broken_pipe = false;
    call->recheck = FILES_FOREVER;
    call->signals = 0;
    if (!call->resumed)
        call->until = FILES_FOREVER;
    if (files->inputs->call_log)
        call_log_request(files->inputs->call_log, &request, kind);
    else
        call->result = handler ? handler(&request) : -ENOSYS;
    call->resumed = call->blocks;
    input_commit(files);
}

void files_call(struct files *files, struct file_call *call)
{
    request_perform(files, call, REQUEST_CALL, handler_for(call->number));
    files->call_count++;
    file_log_result(files, call->result);
}
