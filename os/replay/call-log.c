/* The log is a list of entries, whose numbers are in LEB128. A request's entry holds its kind, its
 * instruction count, a hash of its arguments, its effects and its outcome. */
#include "os/replay/call-log.h"

#include <unistd.h>
#include <zlib.h>

#include "util/alloc.h"

enum {
    ENTRY_VALUE,
    ENTRY_LIST,
    ENTRY_PROGRAM,
    ENTRY_REQUEST, /* plus its kind, plus the number of a system call */
};

enum {
    EFFECT_DONE,
    EFFECT_STORE,
    EFFECT_PRINT,
    EFFECT_SEEK,
};

enum {
    OUTCOME_BLOCKS = 1,
    OUTCOME_RESTARTS = 2,
    OUTCOME_MASKS = 4,
    OUTCOME_WAKES = 8,
    OUTCOME_BROKEN_PIPE = 16,
    OUTCOME_INTERRUPTED = 32,
};

#define ARGUMENT_HASHES (1 << 14)
#define LIST_MAX (UINT64_C(1) << 24) /* bounds what a recording may make us allocate */

struct call_log {
    struct archive *archive;
    struct journal_mark start; /* of the window */
    size_t used, filled;
    uint8_t window[CHUNK_SIZE];
};

struct call_log *call_log_open(struct archive *recording)
{
    struct call_log *log = xcalloc(1, sizeof *log);
    log->archive = recording;
    return log;
}

void call_log_rewind(struct call_log *log)
{
    archive_rewind(log->archive);
    log->start = (struct journal_mark){0};
    log->used = log->filled = 0;
}

struct journal_mark call_log_mark(const struct call_log *log)
{
    return (struct journal_mark){log->start.position + log->used,
                                 crc32_z(log->start.checksum, log->window, log->used)};
}

static bool at_end(struct call_log *log)
{
    if (log->used < log->filled)
        return false;
    log->start = call_log_mark(log);
    log->used = 0;
    log->filled = archive_read_some(log->archive, log->window, sizeof log->window);
    return log->filled == 0;
}

bool call_log_seek(struct call_log *log, struct journal_mark mark)
{
    while (log->start.position + log->used < mark.position && !at_end(log))
        log->used = min_u64(log->filled, mark.position - log->start.position);
    struct journal_mark here = call_log_mark(log);
    return here.position == mark.position && here.checksum == mark.checksum;
}

static void require(const struct call_log *log, bool is_valid)
{
    if (!is_valid)
        archive_damaged(log->archive);
}

static void *read_bytes(struct call_log *log, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        require(log, !at_end(log));
        size_t piece = min_u64(size - done, log->filled - log->used);
        memcpy((uint8_t *)data + done, log->window + log->used, piece);
        log->used += piece;
        done += piece;
    }
    return data;
}

static uint64_t read_number(struct call_log *log, uint64_t min, uint64_t max)
{
    uint8_t bytes[LEB128_BYTES_MAX];
    size_t size = 0;
    do
        read_bytes(log, &bytes[size++], 1);
    while (size < sizeof bytes && bytes[size - 1] > INT8_MAX);
    struct cursor cursor = cursor_at(bytes, size);
    uint64_t number = get_at_most(&cursor, max);
    require(log, !cursor.failed && number >= min);
    return number;
}

static uint64_t read_word(struct call_log *log)
{
    return read_number(log, 0, UINT64_MAX);
}

static void expect(struct call_log *log, uint64_t number)
{
    read_number(log, number, number);
}

uint64_t call_log_value(struct call_log *log)
{
    expect(log, ENTRY_VALUE);
    return read_word(log);
}

void call_log_list(struct call_log *log, struct bytes *list)
{
    expect(log, ENTRY_LIST);
    for (uint64_t left = read_number(log, 0, LIST_MAX); left > 0; left--) {
        size_t size = read_number(log, 0, LIST_MAX);
        put_number(list, size);
        read_bytes(log, bytes_extend(list, size), size);
    }
}

static void *read_file(struct call_log *log, size_t *size)
{
    *size = read_number(log, 0, PROGRAM_SIZE_MAX);
    return read_bytes(log, program_room(*size), *size);
}

void *call_log_program(struct call_log *log, size_t *size)
{
    expect(log, ENTRY_PROGRAM);
    return read_file(log, size);
}

void call_log_library(struct call_log *log, struct files *files)
{
    char path[PATH_MAX] = "";
    struct journal_mark entry = call_log_mark(log);
    size_t size = at_end(log) ? 0 : read_number(log, 0, sizeof path - 1);
    if (size == 0)
        return;
    read_bytes(log, path, size);
    struct mapped_library library = {.path = path, .entry = entry, .start = read_word(log)};
    library.offset = read_word(log);
    void *bytes = read_file(log, &size);
    library_add(files, library, elf_memory(bytes, size));
    files_drop_program(bytes, size);
}

static void repeat_effect(struct call_log *log, struct request *r, uint64_t effect)
{
    struct files *files = r->files;
    uint64_t where = read_word(log);
    size_t size = read_number(log, 0, CHUNK_SIZE);
    read_bytes(log, files->chunk, size);
    if (effect == EFFECT_STORE) {
        require(log, request_fill(r, where, files->chunk, size));
        return;
    }
    int64_t distance;
    memcpy(&distance, files->chunk, sizeof distance);
    require(log, where > 0 && where < STREAM_COUNT &&
                     (effect == EFFECT_PRINT || size == sizeof distance));
    if (effect == EFFECT_PRINT)
        stream_print(r, files->standard[where], files->chunk, size);
    else
        stream_repeat_seek(r, files->standard[where], distance, SEEK_CUR);
}

void call_log_request(struct call_log *log, struct request *r, enum request_kind kind)
{
    struct file_call *call = r->call;
    if (at_end(log)) {
        call->result = -EINTR;
        files_run_out(r->files);
        return;
    }
    uint64_t hash = 0;
    for (size_t i = 0; i < COUNT_OF(call->arg); i++)
        hash = mix64(hash + call->arg[i]);
    expect(log, ENTRY_REQUEST + kind + call->number);
    expect(log, r->process->icount);
    expect(log, hash % ARGUMENT_HASHES);
    for (uint64_t effect; (effect = read_number(log, 0, EFFECT_SEEK)) != EFFECT_DONE;)
        repeat_effect(log, r, effect);

    uint64_t outcome = read_word(log);
    call->blocks = outcome & OUTCOME_BLOCKS;
    call->restarts = outcome & OUTCOME_RESTARTS;
    call->masks = outcome & OUTCOME_MASKS;
    call->wakes = outcome & OUTCOME_WAKES;
    call->broken_pipe = outcome & OUTCOME_BROKEN_PIPE;
    call->result = (int64_t)read_word(log);
    call->until = call->blocks ? read_word(log) : FILES_FOREVER;
    call->mask = call->masks ? read_word(log) : 0;
    if (outcome & OUTCOME_INTERRUPTED)
        files_run_out(r->files);
}
