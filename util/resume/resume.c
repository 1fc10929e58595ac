/* What this prints is about the host and not about the run, so it is no part of the results. */
#include "util/resume/resume.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "util/error.h"
#include "util/file.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"
#include "util/resume/folder.h"
#include "util/resume/known-files.h"
#include "util/resume/saved-state.h"
#include "util/resume/undo-log.h"

/* A save follows the last after a tenth of the time so far. Early in a run that would leave no time
 * to simulate, so it also waits a quarter of a second, and four times what the last one took. */
static const double SHARE_BETWEEN_SAVES = 0.1, SECONDS_BETWEEN_SAVES = 0.25,
                    COSTS_BETWEEN_SAVES = 4;

static struct {
    volatile bool is_open, is_worker;
    bool has_stopped_saving, has_failed_program;
    struct resume_setup setup;
    char *own_folder;
    int lock, undo, transcript;
    struct state_heading heading; /* of the latest save */
    double run_began, command_began, due;
    volatile sig_atomic_t deferred; /* the cause of an interruption that waits for a save */
    struct rlimit open_files;
    struct warnings said;
    const struct saved_descriptors *arriving; /* during hand_over() */
} progress;

bool resume_is_possible(void)
{
    return IMAGES_WORK;
}

bool resume_is_open(void)
{
    return progress.is_open;
}

static void open_logs(void)
{
    progress.undo = progress_file_open(progress.own_folder, "undo");
    progress.transcript = progress_file_open(progress.own_folder, "transcript");
}

/* Saving */

static void schedule_save(double cost)
{
    double now = host_seconds();
    double interval = fmax(
        fmax(SHARE_BETWEEN_SAVES * (now - progress.command_began) - cost, SECONDS_BETWEEN_SAVES),
        COSTS_BETWEEN_SAVES * cost);
    progress.due = now + fmin(interval, progress.setup.interval_max);
}

/* In the process that has loaded the image. The message is from hand_over_run(). */
static void take_over_run(struct cursor message, double saved_at)
{
    progress.deferred = 0;
    host_set_seconds(saved_at);
    progress.command_began = saved_at;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < progress.open_files.rlim_cur) {
        limit.rlim_cur = min_u64(limit.rlim_max, progress.open_files.rlim_cur);
        setrlimit(RLIMIT_NOFILE, &limit);
    }
    free(progress.own_folder);
    progress.own_folder = get_text(&message);
    progress.lock = (int)get_number(&message);
    cursor_read(&message, &progress.setup.interval_max, sizeof progress.setup.interval_max);
    aliases_get(&message);
    close(progress.undo);
    close(progress.transcript);
    open_logs();
    progress.has_stopped_saving = !transcript_continue(progress.transcript);
    undo_log_begin(progress.undo, progress.heading.save);
    schedule_save(0);
    progress.setup.take_over(progress.setup.self, &message);
    descriptors_exclude_open();
}

/* The new state replaces the old only once it is complete. Returns zero or an errno value. */
static int write_state(double now)
{
    const char *temporary = PROGRESS_FILE(progress.own_folder, "state.new");
    struct state_writer writer = {
        .fd = open(temporary, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR)};
    if (writer.fd < 0)
        return errno;
    progress.heading.save++;
    progress.heading.milliseconds = (uint64_t)(1000 * (now - progress.run_began));
    getrlimit(RLIMIT_NOFILE, &progress.open_files);
    struct hashmap shared_files = {0};
    struct bytes message = {0};
    saved_state_write(&writer, progress.heading, &shared_files);
    bool has_arrived = image_save(&writer, &shared_files, &message);
    hashmap_free(&shared_files);
    if (has_arrived) {
        take_over_run(cursor_over(&message), now);
        bytes_free(&message);
        return 0;
    }
    int error = state_finish(&writer);
    close(writer.fd);
    if (!error && rename(temporary, PROGRESS_FILE(progress.own_folder, "state")) != 0)
        error = errno;
    if (error)
        unlink(temporary);
    else
        undo_log_begin(progress.undo, progress.heading.save);
    schedule_save(host_seconds() - now);
    return error;
}

/* Streams are flushed first, or their contents would be written again after a resumption. */
static void save(void)
{
    double now = host_seconds();
    fflush(NULL);
    AUTO_FREE char *obstacle = descriptors_list();
    if (obstacle) {
        warn(&progress.said, "-resume cannot save the run while %s", obstacle);
        schedule_save(0);
        return;
    }
    int error = write_state(now);
    if (error)
        warn(&progress.said, "-resume cannot save the run: %s; it goes on, and will try again",
             strerror(error));
}

bool resume_is_due(void)
{
    return progress.is_open && !*progress.setup.interrupted &&
           (progress.deferred || (!progress.has_stopped_saving && host_seconds() >= progress.due));
}

void resume_safe_point(void)
{
    if (!resume_is_due() || !worker_pools_are_idle() || *progress.setup.interrupted)
        return;
    bool was_asked = progress.deferred;
    if (!progress.has_stopped_saving)
        save();
    if (was_asked)
        resume_interrupt_now();
}

void resume_stop_saving(void)
{
    progress.has_stopped_saving = progress.has_failed_program = true;
}

void resume_leave(void)
{
    progress.is_worker |= progress.is_open;
    progress.is_open = false;
    undo_log_end();
}

/* Interruptions. A terminal and Slurm send their signals to the workers too, which must finish
 * their tasks before the run can be saved. */

bool resume_defer_interruption(int cause)
{
    if (progress.is_worker)
        return cause != SIGXCPU;
    if (!progress.is_open || (cause == SIGINT && progress.deferred))
        return false;
    if (!progress.deferred)
        progress.deferred = cause;
    return true;
}

void resume_interrupt_now(void)
{
    if (progress.is_open && progress.deferred && !*progress.setup.interrupted)
        *progress.setup.interrupted = progress.deferred;
}

/* The program's streams */

static int transcribed_stream(int fd)
{
    return progress.is_open && !progress.has_stopped_saving ? descriptors_stream(fd) : -1;
}

static void lose_transcript(void)
{
    warn(&progress.said, "-resume cannot keep the program's output: %s; the run goes on unsaved",
         strerror(errno));
    progress.has_stopped_saving = true;
}

size_t resume_before_output(int fd, const void *data, size_t size)
{
    int stream = transcribed_stream(fd);
    int64_t known = stream > STDIN_FILENO ? transcript_write(stream, data, size) : 0;
    if (known < 0)
        lose_transcript();
    return known < 0 ? 0 : (size_t)known;
}

void resume_before_seek(int fd, int64_t offset, int whence)
{
    int stream = transcribed_stream(fd);
    if (stream > STDIN_FILENO && !transcript_seek(stream, offset, whence))
        lose_transcript();
}

void resume_after_input(int fd, const void *data, size_t size)
{
    if (transcribed_stream(fd) == STDIN_FILENO)
        transcript_read(data, size);
}

/* Going on from a saved state */

int resume_pass_descriptor(int fd)
{
    return descriptors_spare(progress.arriving, fd);
}

/* Takes the host's files back to the state. Gives why the run cannot go on from it, or null. */
static char *prepare_host(struct resumable_state *state)
{
    undo_log_apply(progress.undo, state->heading.save);
    if (state->heading.simulator != progress.heading.simulator)
        return xstrdup("is from another build of the simulator");
    if (state->heading.features & ~progress.heading.features)
        return xstrdup("needs instructions that this host's processor lacks");
    AUTO_FREE char *changed = known_files_check(&state->known_files);
    if (changed)
        return xprintf("is from before a change to %s", changed);
    struct cursor transcript = file_map(progress.transcript);
    bool is_whole = transcript_is_whole(transcript, &state->transcript);
    file_unmap(transcript);
    if (!is_whole || state->known_files.failed)
        return xstrdup("is damaged");
    const char *missing = descriptors_reopen(&state->descriptors, progress.own_folder);
    return missing ? xprintf("is from before a change to %s", missing) : NULL;
}

static struct bytes hand_over_run(const struct resumable_state *state)
{
    struct bytes message = {0};
    progress.arriving = &state->descriptors;
    put_text(&message, progress.own_folder);
    put_number(&message, (uint64_t)resume_pass_descriptor(progress.lock));
    bytes_write(&message, &progress.setup.interval_max, sizeof progress.setup.interval_max);
    aliases_put(&message);
    progress.setup.hand_over(progress.setup.self, &message);
    close(progress.lock);
    close(progress.undo);
    close(progress.transcript);
    return message;
}

static _Noreturn void go_on(struct resumable_state *state, int fd)
{
    const struct resume_setup *setup = &progress.setup;
    if (!transcript_skip_input(setup->stream[STDIN_FILENO], &state->transcript))
        fatal("standard input is not what the run in %s had read; give it the same, or remove %s",
              setup->folder, progress.own_folder);
    transcript_replay(progress.transcript, setup->stream, &state->transcript);
    struct bytes message = hand_over_run(state);
    image_read_from(&state->image, descriptors_spare(&state->descriptors, fd));
    close(fd);
    if (*setup->interrupted)
        fatal("stopped before the saved run could go on");
    fflush(NULL);
    descriptors_install(&state->descriptors);
    image_load(&state->image, &message);
}

/* Returns only if it cannot. */
static void try_to_go_on(int fd)
{
    struct resumable_state state = {0};
    struct cursor file = file_map(fd);
    AUTO_FREE char *reason = saved_state_read(&state, file)
                                 ? prepare_host(&state)
                                 : xstrdup("is damaged, or from another release");
    file_unmap(file);
    if (!reason)
        go_on(&state, fd);
    note(&progress.said, "the progress in %s %s, so the run starts afresh", progress.setup.folder,
         reason);
    saved_state_free(&state);
    aliases_get(&(struct cursor){0});
}

double resume_seconds_saved(void)
{
    return (double)progress.heading.milliseconds / 1000;
}

void resume_open(const struct resume_setup *setup)
{
    progress.setup = *setup;
    progress.lock = progress_folder_lock(setup->folder);
    progress.own_folder = progress_folder_enter(setup->folder, setup->command);
    progress.heading.simulator = file_hash("/proc/self/exe").hash;
    progress.heading.features = image_host_features();
    descriptors_open(setup->stream);
    known_files_open(setup->stream[STDIN_FILENO]);
    open_logs();

    const char *state = PROGRESS_FILE(progress.own_folder, "state");
    int fd = open(state, O_RDONLY | O_CLOEXEC);
    AUTO_FREE char *difference =
        fd < 0 ? progress_folder_rival(setup->folder, setup->command) : NULL;
    if (difference)
        note(&progress.said,
             "%s holds the progress of a command that differs in '%s'; that is kept, and this run "
             "starts afresh",
             setup->folder, difference);
    if (fd >= 0) {
        try_to_go_on(fd);
        close(fd);
    }
    unlink(state);
    if (ftruncate(progress.undo, 0) != 0 || !transcript_begin(progress.transcript, setup->stream))
        lose_transcript();
    descriptors_exclude_open();
    progress.due = progress.run_began = progress.command_began = host_seconds();
    progress.is_open = true;
}

void resume_close(bool finished)
{
    if (!progress.is_open)
        return;
    progress.is_open = false;
    undo_log_end();
    close(progress.undo);
    close(progress.transcript);
    bool has_state = access(PROGRESS_FILE(progress.own_folder, "state"), F_OK) == 0;
    if (!has_state || (finished && !progress.has_failed_program))
        progress_folder_leave(progress.own_folder);
    free(progress.own_folder);
    warnings_clear(&progress.said);
}
