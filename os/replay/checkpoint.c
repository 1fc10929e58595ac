/* What never changes after loading is left to the recording. */
#include "os/replay/checkpoint.h"

#include <stdlib.h>

#include "os/clock.h"
#include "os/cpus.h"
#include "os/memory/pages.h"
#include "os/replay/call-log.h"
#include "os/roi/roi.h"
#include "os/syscall/syscall.h"
#include "util/formats/codec.h"

const struct archive_format checkpoint_format = {"checkpoint", 3};

enum {
    FLAGS_MAX = 31, /* of fflags */
    ROUNDING_MAX = 7,
    PERMISSIONS_MAX = PAGE_READ | PAGE_WRITE | PAGE_EXECUTE,
};

/* Whether the file has the fields that came with this version of the format. */
static bool has_version(const struct codec *c, uint32_t version)
{
    return archive_version(c->archive) >= version;
}

static void exchange_words(const struct codec *c, uint64_t *word, size_t count)
{
    for (size_t i = 0; i < count; i++)
        WORD(word[i]);
}

/* The kernel */

static void exchange_signals(const struct codec *c, struct kernel *kernel)
{
    for (int number = 1; number <= GUEST_SIGNALS; number++) {
        WORD(kernel->action[number].handler);
        WORD(kernel->action[number].flags);
        WORD(kernel->action[number].mask);
    }
    FIELD(kernel->pending_count, 0, PENDING_MAX);
    for (size_t i = 0; i < kernel->pending_count; i++) {
        struct guest_siginfo *info = &kernel->pending[i].info;
        INT32(kernel->pending[i].thread);
        FIELD(info->number, 1, GUEST_SIGNALS);
        INT32(info->error);
        INT32(info->code);
        INT32(info->padding);
        WORD(info->address);
        WORD(info->value);
        exchange_words(c, info->rest, COUNT_OF(info->rest));
    }
}

static void exchange_timers(const struct codec *c, struct kernel *kernel)
{
    FIELD(kernel->timer_count, 0, TIMERS_MAX);
    for (size_t i = 0; i < kernel->timer_count; i++) {
        struct timer *timer = &kernel->timer[i];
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

static void exchange_kernel(const struct codec *c, struct kernel *kernel)
{
    FIELD(kernel->image.heap_end, kernel->image.heap_start, MEMORY_SIZE);
    FIELD(kernel->image.stack_bottom, 0, kernel->image.stack_top);
    for (size_t i = 0; i < LIMIT_COUNT; i++) {
        WORD(kernel->limit[i].hard);
        FIELD(kernel->limit[i].soft, 0, kernel->limit[i].hard);
    }
    WORD(kernel->entropy.state);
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
    WORD(kernel->switches);
    WORD(kernel->enqueued);
    FIELD(kernel->last_thread_id, GUEST_PID, LAST_THREAD_ID);
    FIELD(kernel->main_status, 0, UINT8_MAX);
    FIELD(kernel->niceness, 0, NICEST);
    UINT32(kernel->personality);
    UINT32(kernel->barriers);
    exchange_words(c, kernel->control, COUNT_OF(kernel->control));
    exchange_signals(c, kernel);
    exchange_timers(c, kernel);
}

/* Threads */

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
    FIELD(call->reason, WAIT_FILE, WAIT_SIGNAL);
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
    exchange_hart(c, &thread->hart);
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
    FIELD(thread->state, THREAD_READY, THREAD_WOKEN);
    if (thread->state != THREAD_READY)
        exchange_call(c, &thread->call);
    if (has_version(c, 3)) {
        exchange_file_call(c, &thread->file_call);
        WORD(thread->excluded_cpus);
    }
}

static void exchange_threads(const struct codec *c, struct process *process)
{
    size_t count = codec_number(c, process->thread_count, 1, THREADS_MAX);
    for (size_t i = 0; i < count; i++)
        exchange_thread(c, i < process->thread_count ? process->threads[i] : thread_add(process));
    thread_select(process, codec_number(c, process->kernel.running, 0, count - 1));
}

/* Memory */

static void exchange_region(const struct codec *c, struct region *region, addr_t lowest)
{
    WORD(region->start);
    WORD(region->end);
    codec_require(c, lowest <= region->start && region->start < region->end &&
                         region->end <= MEMORY_SIZE &&
                         (region->start | region->end) % GUEST_PAGE_SIZE == 0);
    WORD(region->offset);
    FIELD(region->kind, REGION_ANONYMOUS, REGION_FILE);
    FIELD(region->permissions, 0, PERMISSIONS_MAX);
    FLAG(region->shared);
    FLAG(region->read_only);
    FLAG(region->backed);
}

/* Each page that is not all zeros follows its address; address zero ends the list. */
static void write_pages(const struct codec *c, const struct memory *memory,
                        const struct region *region)
{
    struct pagemap map = pagemap_open(memory);
    for (addr_t page = region->start; page < region->end; page += GUEST_PAGE_SIZE) {
        if (pagemap_untouched(&map, page) ||
            is_all_zero(memory_host(memory, page), GUEST_PAGE_SIZE))
            continue;
        archive_put(c->archive, page);
        archive_write(c->archive, memory_host(memory, page), GUEST_PAGE_SIZE);
    }
    archive_put(c->archive, 0);
    pagemap_close(&map);
}

static void read_pages(const struct codec *c, const struct memory *memory,
                       const struct region *region)
{
    for (addr_t page; (page = archive_get(c->archive)) != 0;) {
        codec_require(c, page >= region->start && page < region->end && page == page_floor(page));
        archive_read(c->archive, memory_host(memory, page), GUEST_PAGE_SIZE);
    }
}

static void exchange_pages(const struct codec *c, struct memory *memory,
                           const struct region *region)
{
    memory_unlock(memory, region->start, region->end - region->start);
    (c->reading ? read_pages : write_pages)(c, memory, region);
    memory_lock(memory, region->start, region->end - region->start);
}

static void exchange_memory(const struct codec *c, struct memory *memory)
{
    size_t count = codec_number(c, memory->region_count, 0, REGIONS_MAX);
    addr_t lowest = MEMORY_LOWEST;
    for (size_t i = 0; i < count; i++) {
        struct region region = c->reading ? (struct region){0} : memory->region[i];
        exchange_region(c, &region, lowest);
        lowest = region.end;
        if (c->reading)
            codec_require(c, memory_map_region(memory, region));
        if (region.backed)
            exchange_pages(c, memory, &region);
    }
    FIELD(memory->peak, memory->used, MEMORY_SIZE);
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

static void exchange_process(struct codec *c, struct process *process)
{
    exchange_kernel(c, &process->kernel);
    exchange_threads(c, process);
    if (has_version(c, 2))
        exchange_roi(c, process);
    exchange_memory(c, process->memory);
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
    exchange_process(&(struct codec){.archive = archive}, process);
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
    memory_unmap(process->memory, 0, MEMORY_SIZE);
    process->memory->limit = UINT64_MAX; /* the guest may have lowered it below what it had */
    exchange_process(&codec, process);
    cpus_resume(process);
    return true;
}
