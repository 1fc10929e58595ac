/* What the journal says: for each request, its effects on the guest and then its outcome. The
 * format is in docs/recording.md. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "util/alloc.h"

enum effect {
    EFFECT_DONE,
    EFFECT_STORE,
    EFFECT_PRINT,
    EFFECT_SEEK,
};

enum outcome {
    OUTCOME_BLOCKS = 1,
    OUTCOME_RESTARTS = 2,
    OUTCOME_MASKS = 4,
    OUTCOME_WAKES = 8,
    OUTCOME_BROKEN_PIPE = 16,
    OUTCOME_INTERRUPTED = 32,
};

#define FINGERPRINTS (1 << 14) /* two bytes in the journal */

/* Bounds on what a recording may make us allocate. */
#define LIST_MAX (UINT64_C(1) << 24)
#define PROGRAM_MAX (UINT64_C(1) << 36)

static void put_bytes(struct journal *journal, const void *data, size_t size)
{
    journal_put(journal, size);
    journal_write(journal, data, size);
}

static uint64_t get_at_most(struct journal *journal, uint64_t limit)
{
    uint64_t number = journal_get(journal);
    if (number > limit)
        journal_mismatch(journal);
    return number;
}

/* With a null byte after them, for the caller to free. */
static void *get_bytes(struct journal *journal, uint64_t limit, size_t *size)
{
    *size = get_at_most(journal, limit);
    void *data = xcalloc(*size + 1, 1);
    journal_read(journal, data, *size);
    return data;
}

/* Writes the number, or checks that the journal has it next. */
static void agree(struct journal *journal, uint64_t number)
{
    if (!journal_reading(journal))
        journal_put(journal, number);
    else if (journal_get(journal) != number)
        journal_mismatch(journal);
}

static uint64_t pin(struct journal *journal, uint64_t value)
{
    if (journal_reading(journal))
        return journal_get(journal);
    journal_put(journal, value);
    return value;
}

uint64_t files_pin(struct files *files, uint64_t value)
{
    agree(files->journal, ENTRY_VALUE);
    return pin(files->journal, value);
}

void files_require(const struct files *files, bool sound)
{
    if (!sound)
        journal_mismatch(files->journal);
}

char *const *files_pin_list(struct files *files, char *const *value)
{
    struct journal *journal = files->journal;
    agree(journal, ENTRY_LIST);
    size_t count = 0;
    bool copy = journal_reading(journal);
    while (value[count])
        count++;
    if (copy)
        count = get_at_most(journal, LIST_MAX);
    else
        journal_put(journal, count);
    char **list = (char **)xcalloc(count + 1, sizeof *list);
    *APPEND(files->lists, files->list_count) = list;
    for (size_t i = 0; i < count; i++) {
        size_t size;
        if (copy) {
            list[i] = get_bytes(journal, LIST_MAX, &size);
        } else {
            list[i] = xstrdup(value[i]);
            put_bytes(journal, value[i], strlen(value[i]));
        }
    }
    return list;
}

void *files_pin_program(struct files *files, void *data, size_t *size)
{
    agree(files->journal, ENTRY_PROGRAM);
    if (journal_reading(files->journal)) {
        *size = get_at_most(files->journal, PROGRAM_MAX);
        data = program_room(*size);
        journal_read(files->journal, data, *size);
    } else {
        put_bytes(files->journal, data, *size);
    }
    return data;
}

static void log_effect(struct request *r, enum effect effect, uint64_t where, const void *data,
                       size_t size)
{
    journal_put(r->files->journal, effect);
    journal_put(r->files->journal, where);
    put_bytes(r->files->journal, data, size);
}

int64_t request_load(const struct request *r, addr_t address, void *data, size_t size)
{
    return size == 0 || memory_read(r->process->memory, address, data, size) ? 0 : -EFAULT;
}

int64_t request_store(struct request *r, addr_t address, const void *data, size_t size)
{
    if (size == 0)
        return 0;
    if (!memory_write(r->process->memory, address, data, size))
        return -EFAULT;
    log_effect(r, EFFECT_STORE, address, data, size);
    return 0;
}

static bool force_store(struct memory *memory, addr_t address, const void *data, size_t size)
{
    if (memory_write(memory, address, data, size))
        return true;
    const struct region *region = memory_region(memory, address);
    if (!region || !region->backed || size > region->end - address)
        return false;
    addr_t start = address & -GUEST_PAGE_SIZE;
    uint64_t length = (address + size - start + GUEST_PAGE_SIZE - 1) & -GUEST_PAGE_SIZE;
    memory_unlock(memory, start, length);
    memcpy(memory_host(memory, address), data, size);
    memory_lock(memory, start, length);
    return true;
}

void request_fill(struct request *r, addr_t address, const void *data, size_t size)
{
    if (force_store(r->process->memory, address, data, size))
        log_effect(r, EFFECT_STORE, address, data, size);
}

/* Only a recording is ever printed again, so other journals are spared the bytes. */
void request_printed(struct request *r, int stream, const void *data, size_t size)
{
    if (r->files->records)
        log_effect(r, EFFECT_PRINT, (uint64_t)stream, data, size);
}

void request_sought(struct request *r, int stream, int64_t distance)
{
    if (r->files->records)
        log_effect(r, EFFECT_SEEK, (uint64_t)stream, &distance, sizeof distance);
}

static void repeat_output(struct request *r, uint64_t effect, uint64_t stream, size_t size)
{
    struct files *files = r->files;
    int64_t distance;
    files_require(files, stream > 0 && stream < STREAM_COUNT &&
                             (effect == EFFECT_PRINT || size == sizeof distance));
    if (files->silent)
        return;
    if (effect == EFFECT_PRINT) {
        stream_print(r, files->standard[stream], files->chunk, size);
        return;
    }
    memcpy(&distance, files->chunk, sizeof distance);
    if (lseek(files->standard[stream]->host, distance, SEEK_CUR) < 0)
        note(files->warnings, "the recorded program moves about in its output, which is now out of "
                              "order; redirect it to a file");
}

static void repeat_effects(struct request *r)
{
    struct files *files = r->files;
    for (uint64_t effect; (effect = get_at_most(files->journal, EFFECT_SEEK)) != EFFECT_DONE;) {
        uint64_t where = journal_get(files->journal);
        size_t size = get_at_most(files->journal, CHUNK_SIZE);
        journal_read(files->journal, files->chunk, size);
        if (effect == EFFECT_STORE)
            files_require(files, force_store(r->process->memory, where, files->chunk, size));
        else
            repeat_output(r, effect, where, size);
    }
}

static uint64_t outcome_of(const struct request *r)
{
    const struct file_call *call = r->call;
    return (call->blocks ? OUTCOME_BLOCKS : 0) | (call->restarts ? OUTCOME_RESTARTS : 0) |
           (call->masks ? OUTCOME_MASKS : 0) | (call->wakes ? OUTCOME_WAKES : 0) |
           (call->broken_pipe ? OUTCOME_BROKEN_PIPE : 0) |
           (process_running(r->process) ? 0 : OUTCOME_INTERRUPTED);
}

/* Live or not, the call ends up holding just what the journal does. */
static void pin_outcome(struct request *r)
{
    struct journal *journal = r->files->journal;
    struct file_call *call = r->call;
    uint64_t outcome = pin(journal, outcome_of(r));
    call->blocks = outcome & OUTCOME_BLOCKS;
    call->restarts = outcome & OUTCOME_RESTARTS;
    call->masks = outcome & OUTCOME_MASKS;
    call->wakes = outcome & OUTCOME_WAKES;
    call->broken_pipe = outcome & OUTCOME_BROKEN_PIPE;
    call->result = (int64_t)pin(journal, (uint64_t)call->result);
    call->until = call->blocks ? pin(journal, call->until) : FILES_FOREVER;
    call->mask = call->masks ? pin(journal, call->mask) : 0;
    if ((outcome & OUTCOME_INTERRUPTED) && process_running(r->process))
        files_run_out(r->files, r->process);
}

void files_run_out(struct files *files, struct process *process)
{
    process->state = PROCESS_STOPPED;
    process->exit_status = 0;
    /* Under -max:inst the run may well have been meant to end here. */
    if (files->recording && !option_given(process->options, "max:inst"))
        warn(files->warnings,
             "the recording '%s' stops after %" PRIu64 " instructions, before its program ends",
             files->recording, process->icount);
}

/* Shows up a replay that has gone astray without changing its count. */
static uint64_t fingerprint(const struct file_call *call)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < COUNT_OF(call->arg); i++)
        sum = mix64(sum + call->arg[i]);
    return sum % FINGERPRINTS;
}

void request_perform(struct request *r, enum journal_entry entry, file_handler *handler)
{
    struct journal *journal = r->files->journal;
    struct file_call *call = r->call;
    bool copy = journal_reading(journal);
    call->blocks = call->restarts = call->wakes = call->broken_pipe = false;
    if (!call->resumed)
        call->until = FILES_FOREVER;
    if (copy && journal_at_end(journal)) {
        call->result = -EINTR;
        files_run_out(r->files, r->process);
        return;
    }

    journal_set_paused(journal, false);
    agree(journal, entry + call->number);
    agree(journal, r->process->icount);
    agree(journal, fingerprint(call));
    if (copy) {
        repeat_effects(r);
    } else {
        call->result = handler(r);
        journal_put(journal, EFFECT_DONE);
    }
    pin_outcome(r);
    call->resumed = call->blocks;
    if (!copy)
        journal_commit(journal);
}
