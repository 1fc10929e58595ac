/* Up to version 3 there is one process, and what never changes after loading is left to the
 * recording. */
#include "os/replay/checkpoint.h"

#include <stdlib.h>

#include "isa/vector/vector.h"
#include "os/clock.h"
#include "os/cpus.h"
#include "os/process/descriptors.h"
#include "os/replay/call-log.h"
#include "os/roi/roi.h"
#include "os/syscall/rlimit.h"
#include "os/syscall/syscall.h"
#include "util/formats/codec.h"

const struct archive_format checkpoint_format = {"checkpoint", CHECKPOINT_WITH_RV32};

enum {
    FLAGS_MAX = 31, /* of fflags */
    ROUNDING_MAX = 7,
};

static void exchange_words(const struct codec *c, uint64_t *word, size_t count)
{
    for (size_t i = 0; i < count; i++)
        WORD(word[i]);
}

/* Settings, signals and time */

static void exchange_signals(const struct codec *c, struct thread_group *group)
{
    for (int number = 1; number <= GUEST_SIGNALS; number++) {
        WORD(group->action[number].handler);
        WORD(group->action[number].flags);
        WORD(group->action[number].mask);
    }
    FIELD(group->pending_count, 0, PENDING_MAX);
    for (size_t i = 0; i < group->pending_count; i++) {
        struct guest_siginfo *info = &group->pending[i].info;
        INT32(group->pending[i].thread);
        FIELD(info->number, 1, GUEST_SIGNALS);
        INT32(info->error);
        INT32(info->code);
        INT32(info->padding);
        WORD(info->address);
        WORD(info->value);
        exchange_words(c, info->rest, COUNT_OF(info->rest));
    }
}

static void exchange_timers(const struct codec *c, struct thread_group *group)
{
    FIELD(group->timer_count, 0, TIMERS_MAX);
    for (size_t i = 0; i < group->timer_count; i++) {
        struct timer *timer = &group->timer[i];
        WORD(timer->expires);
        WORD(timer->interval);
        WORD(timer->value);
        FIELD(timer->clock, CLOCK_WALL, LAST_THREAD_ID);
        FIELD(timer->signal, 0, GUEST_SIGNALS);
        INT32(timer->thread);
        FIELD(timer->overrun, 0, INT32_MAX);
        FLAG(timer->is_realtime_clock);
        FLAG(timer->used);
        codec_require(c, i >= INTERVAL_TIMERS || timer->signal || !timer->expires);
    }
}

static void exchange_limits(const struct codec *c, struct thread_group *group)
{
    for (size_t i = 0; i < LIMIT_COUNT; i++) {
        WORD(group->limit[i].hard);
        FIELD(group->limit[i].soft, 0, group->limit[i].hard);
    }
    WORD(group->entropy.state);
}

static void exchange_settings(const struct codec *c, struct thread_group *group)
{
    FIELD(group->main_status, 0, UINT8_MAX);
    FIELD(group->niceness, 0, NICEST);
    UINT32(group->personality);
    if (!has_version(c, CHECKPOINT_WITH_PROCESSES))
        UINT32(group->space->barriers);
    exchange_words(c, group->control, COUNT_OF(group->control));
    codec_require(c, group->control[CONTROL_DEATH_SIGNAL] <= GUEST_SIGNALS);
    exchange_signals(c, group);
    exchange_timers(c, group);
}

static void exchange_time(const struct codec *c, struct kernel *kernel)
{
    WORD(kernel->time_slices.state);
    FIELD(kernel->slept, has_version(c, 3) ? -END_OF_TIME : 0, END_OF_TIME);
    if (has_version(c, 2)) {
        FIELD(kernel->cycles, 0, END_OF_TIME - 1);
        FIELD(kernel->cycles_icount, 0, END_OF_TIME);
    }
    if (has_version(c, 3)) {
        FLAG(kernel->counts_cycles);
        FLAG(kernel->from_several_cpus);
        FIELD(kernel->time_less_icount, -END_OF_TIME, END_OF_TIME);
    }
    WORD(kernel->slice_start);
    WORD(kernel->slice_end);
}

static void exchange_numbering(const struct codec *c, struct kernel *kernel)
{
    WORD(kernel->enqueued);
    FIELD(kernel->last_thread_id, GUEST_PID, LAST_THREAD_ID);
}

/* Processes */

/* For a pointer to one of the first `count` processes. */
static struct thread_group *exchange_pointer(const struct codec *c, const struct process *process,
                                             const struct thread_group *group, size_t count)
{
    size_t index = 0;
    while (!c->reading && process->groups[index] != group)
        index++;
    codec_require(c, count > 0);
    return process->groups[codec_number(c, index, 0, count - 1)];
}

static void exchange_usage(const struct codec *c, struct resource_usage *usage)
{
    WORD(usage->time);
    WORD(usage->peak);
    WORD(usage->switches);
}

/* A parent is always older than its children. */
static void exchange_relations(const struct codec *c, struct process *process, size_t index)
{
    struct thread_group *group = process->groups[index];
    FIELD(group->id, GUEST_PID, LAST_THREAD_ID);
    FIELD(group->process_group, GUEST_PID, LAST_THREAD_ID);
    FIELD(group->session, GUEST_PID, LAST_THREAD_ID);
    if (codec_number(c, group->parent != NULL, false, true))
        group->parent = exchange_pointer(c, process, group->parent, index);
    codec_require(c, !group->parent || group->parent->state != GROUP_ZOMBIE);
    FIELD(group->exit_signal, 0, GUEST_SIGNALS);
    INT32(group->vfork_parent);
    WORD(group->lineage);
    WORD(group->forks);
}

static void exchange_group(const struct codec *c, struct process *process, size_t index)
{
    struct thread_group *group = c->reading ? group_add(process, 0) : process->groups[index];
    exchange_relations(c, process, index);
    FIELD(group->state, GROUP_LIVE, GROUP_ZOMBIE);
    FIELD(group->is_stopped, false, group->state == GROUP_LIVE);
    FLAG(group->has_called_exec);
    FIELD(group->change, 0, STATUS_CONTINUED);
    codec_bytes(c, group->last_name, sizeof group->last_name - 1);
    exchange_usage(c, &group->usage);
    exchange_usage(c, &group->children);
    exchange_limits(c, group);
    if (group->state == GROUP_ZOMBIE)
        return;
    exchange_settings(c, group);
    checkpoint_exchange_space(c, process, &group->space);
    if (!c->reading)
        return;
    space_hold(group->space);
    descriptors_create(group);
    accounting_begin(process, group);
}

/* Threads */

/* VLEN is in the recording. */
static void exchange_vectors(const struct codec *c, struct vector_state *v)
{
    FLAG(v->used);
    if (!v->used)
        return;
    FIELD(v->vtype, 0, UINT8_MAX);
    bool legal = vtype_is_legal(v->vtype);
    codec_require(c, legal || v->vtype == VTYPE_ILLEGAL);
    FIELD(v->vl, 0, legal ? vector_vlmax(v) : 0);
    FIELD(v->vstart, 0, 8 * v->vlenb - 1);
    FIELD(v->vcsr, 0, VCSR_MASK);
    for (size_t at = 0; at < vector_regfile_bytes(v); at += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, &v->file->byte[at], sizeof word);
        WORD(word);
        memcpy(&v->file->byte[at], &word, sizeof word);
    }
}

static void exchange_hart(const struct codec *c, struct hart *hart)
{
    exchange_words(c, &hart->reg[REG_RA], REG_SINK - REG_RA);
    WORD(hart->pc);
    codec_require(c, hart->pc % 2 == 0);
    WORD(hart->reservation);
    FIELD(hart->fflags, 0, FLAGS_MAX);
    FIELD(hart->frm, 0, ROUNDING_MAX);
}

static void exchange_call(const struct codec *c, struct call *call)
{
    WORD(call->number);
    codec_require(c, syscall_name(call->number) != NULL);
    exchange_words(c, call->arg, COUNT_OF(call->arg));
    FIELD(call->reason, WAIT_FILE, WAIT_CHILD);
    FIELD(call->interruption, CALL_FAILS, CALL_ALWAYS_RESTARTS);
    WORD(call->interrupted);
    WORD(call->wake_at);
    WORD(call->futex);
    UINT32(call->futex_bits);
    WORD(call->queue_order);
    WORD(call->signals);
}

/* The rest is set again at each attempt. */
static void exchange_file_call(const struct codec *c, struct file_call *call)
{
    WORD(call->until);
    FLAG(call->masks);
    WORD(call->mask);
    FLAG(call->resumed);
    WORD(call->progress);
}

static void exchange_thread(const struct codec *c, struct thread *thread)
{
    FIELD(thread->id, GUEST_PID, LAST_THREAD_ID);
    thread->hart.absent_bits = thread->space->memory->is_rv32 ? RV32_ABSENT_BITS : 0;
    exchange_hart(c, &thread->hart);
    if (has_version(c, CHECKPOINT_WITH_VECTORS)) {
        exchange_vectors(c, &thread->hart.vector);
        FLAG(thread->hart.masks_pointers);
        thread->space->memory->is_relocated |= thread->hart.masks_pointers;
        FIELD(thread->vector_control, 0, UINT8_MAX);
    }
    WORD(thread->time_used);
    WORD(thread->blocked_signals);
    WORD(thread->saved_signals);
    FLAG(thread->restore_signals);
    WORD(thread->signal_stack.base);
    WORD(thread->signal_stack.size);
    INT32(thread->signal_stack.flags);
    WORD(thread->clear_tid);
    WORD(thread->robust_list);
    WORD(thread->rseq);
    UINT32(thread->rseq_signature);
    for (size_t i = 0; i < THREAD_NAME_SIZE - 1; i++)
        thread->name[i] = (char)codec_number(c, (uint8_t)thread->name[i], 0, UINT8_MAX);
    FIELD(thread->state, THREAD_READY,
          has_version(c, CHECKPOINT_WITH_PROCESSES) ? THREAD_EXITED : THREAD_WOKEN);
    if (thread->state == THREAD_BLOCKED || thread->state == THREAD_WOKEN)
        exchange_call(c, &thread->call);
    if (has_version(c, 3)) {
        exchange_file_call(c, &thread->file_call);
        WORD(thread->excluded_cpus);
    }
}

/* The reader makes the thread here. */
static struct thread *exchange_owner(const struct codec *c, struct process *process, size_t index)
{
    struct thread *thread = index < process->thread_count ? process->threads[index] : NULL;
    if (!has_version(c, CHECKPOINT_WITH_PROCESSES))
        return thread ? thread : thread_add(process, process->group, 0);
    struct thread_group *group =
        exchange_pointer(c, process, thread ? thread->group : NULL, process->group_count);
    codec_require(c, group->state != GROUP_ZOMBIE);
    thread = thread ? thread : thread_add(process, group, 0);
    struct address_space *before = thread->space;
    checkpoint_exchange_space(c, process, &thread->space);
    space_hold(thread->space);
    space_release(before);
    return thread;
}

static void exchange_threads(const struct codec *c, struct process *process)
{
    size_t count = codec_number(c, process->thread_count, 1, THREADS_MAX);
    for (size_t i = 0; i < count; i++) {
        struct thread *thread = exchange_owner(c, process, i);
        exchange_thread(c, thread);
        codec_require(c, thread->state == THREAD_EXITED || (thread->space == thread->group->space &&
                                                            thread->group->state == GROUP_LIVE));
    }
    process->kernel.running =
        (uint32_t)codec_number(c, min_u64(process->kernel.running, count - 1), 0, count - 1);
    thread_make_current(process, process->threads[process->kernel.running]);
}

/* Regions of interest */

static void exchange_roi_state(const struct codec *c, struct roi_state *state)
{
    WORD(state->subject);
    FIELD(state->depth, 0, END_OF_TIME);
    FLAG(state->has_periods);
    FLAG(state->follows_reset);
    FLAG(state->dumped);
    FOR_EACH_ELEMENT (call, state->call, state->call_count) {
        FIELD(call->thread, GUEST_PID, LAST_THREAD_ID);
        WORD(call->return_address);
        WORD(call->sp);
    }
}

/* What an earlier pass has found out about the regions takes precedence over the file. */
static void exchange_roi(const struct codec *c, struct process *process)
{
    struct roi_state state = c->reading ? (struct roi_state){0} : roi_save(process->roi);
    exchange_roi_state(c, &state);
    struct roi_state *resumed = files_resumed_regions(process->files);
    if (c->reading && resumed->subject == ROI_SUBJECT_NONE) {
        free(resumed->call);
        *resumed = state;
    } else {
        free(state.call);
    }
}

/* The whole guest */

/* Only read, as the format of versions 1 to 3. */
static void read_one_process(const struct codec *c, struct process *process)
{
    struct image *image = &process->space->image;
    FIELD(image->heap_end, image->heap_start, MEMORY_SIZE);
    FIELD(image->stack_bottom, 0, image->stack_top);
    exchange_limits(c, process->group);
    exchange_time(c, &process->kernel);
    WORD(process->group->usage.switches);
    exchange_numbering(c, &process->kernel);
    exchange_settings(c, process->group);
    exchange_threads(c, process);
    if (has_version(c, 2))
        exchange_roi(c, process);
    memory_unmap(process->memory, 0, MEMORY_SIZE);
    process->memory->limit = UINT64_MAX; /* the guest may have lowered it below what it had */
    checkpoint_exchange_regions(c, process->memory);
}

/* Every process must have the threads that its state implies, and one must be alive. */
static void finish_reading(const struct codec *c, struct process *process)
{
    size_t live = 0;
    FOR_EACH_GROUP (group, process) {
        live += group->state == GROUP_LIVE;
        codec_require(c, group->state == GROUP_ZOMBIE ||
                             (group->state == GROUP_LIVE ? group_live_threads(process, group)
                                                         : group->thread_count) > 0);
    }
    codec_require(c, live > 0);
    for (size_t i = 0; i < SPACES_MAX; i++)
        space_release(process->spaces[i]);
    process->accounting.has_called_exec = process->kernel.spaces_made > 1;
}

static void exchange_processes(const struct codec *c, struct process *process)
{
    struct kernel *kernel = &process->kernel;
    if (c->reading) {
        process_clear(process);
        accounting_free(&process->accounting);
    }
    exchange_time(c, kernel);
    exchange_numbering(c, kernel);
    WORD(kernel->time_charged);
    FLAG(kernel->first_has_ended);
    FIELD(kernel->first_status, 0, UINT16_MAX);
    checkpoint_exchange_spaces(c, process);
    for (size_t i = 0, count = codec_number(c, process->group_count, 1, THREAD_GROUPS_MAX);
         i < count; i++)
        exchange_group(c, process, i);
    exchange_threads(c, process);
    exchange_roi(c, process);
    if (c->reading)
        finish_reading(c, process);
}

static void exchange_guest(struct codec *c, struct process *process)
{
    c->context = process;
    (has_version(c, CHECKPOINT_WITH_PROCESSES) ? exchange_processes : read_one_process)(c, process);
    if (!process->files->inputs->call_log)
        files_exchange(c, process->files);
    codec_free(c);
}

/* Positions in the recording */

static void write_mark(struct archive *archive, struct journal_mark mark)
{
    archive_put(archive, mark.position);
    archive_put(archive, mark.checksum);
}

static struct journal_mark read_mark(struct archive *archive)
{
    uint64_t position = archive_get(archive);
    return (struct journal_mark){position, archive_get(archive)};
}

/* False if it was made in some other recording. A call log is read on to the mark. */
static bool find_mark(const struct run_inputs *inputs, struct journal_mark mark)
{
    if (inputs->call_log)
        return call_log_seek(inputs->call_log, mark);
    struct journal_mark found = journal_mark(inputs->journal, mark.position);
    return found.position == mark.position && found.checksum == mark.checksum;
}

/* The whole file. The mark is followed by those of a call log's libraries, and then by zeros. */

void checkpoint_write(struct archive *archive, struct process *process)
{
    const struct files *files = process->files;
    const struct call_log *log = files->inputs->call_log;
    write_mark(archive, log ? call_log_mark(log) : journal_mark(files->journal, UINT64_MAX));
    for (size_t i = 0; log && i < files->library_count; i++)
        write_mark(archive, files->libraries[i].entry);
    write_mark(archive, (struct journal_mark){0});
    if (process->cpus)
        cpus_save(process);
    struct codec codec = {.archive = archive};
    exchange_guest(&codec, process);
    if (files->inputs->page_contents && process->cpus)
        cpus_exchange_placement(&codec, process);
    archive_finish(archive, process->icount);
}

bool checkpoint_read(struct archive *archive, struct process *process)
{
    const struct run_inputs *inputs = process->files->inputs;
    struct codec codec = {.archive = archive, .reading = true};
    archive_rewind(archive);
    struct journal_mark mark = read_mark(archive), library;
    while (has_version(&codec, 2) && (library = read_mark(archive)).position != 0) {
        if (!inputs->call_log || !find_mark(inputs, library))
            return false;
        call_log_library(inputs->call_log, process->files);
    }
    if (!find_mark(inputs, mark))
        return false;
    process->icount = archive_summary(archive);
    codec_require(&codec, process->icount < END_OF_TIME);
    exchange_guest(&codec, process);
    if (process->launch.tracks_pages && !has_version(&codec, CHECKPOINT_WITH_PAGE_STATES))
        warn(process_warnings(process),
             "the checkpoint is too old to say which pages have been written or advised, so none "
             "that it maps is the zero page or advised to be huge; write it again");
    FOR_EACH_GROUP (group, process)
        limits_apply(process, group);
    process->accounting.icount = process->icount;
    cpus_resume(process);
    if (inputs->page_contents && process->cpus)
        cpus_exchange_placement(&codec, process);
    return true;
}
