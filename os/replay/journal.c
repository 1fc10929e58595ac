/* The newest bytes lie in a buffer that workers share, so that publishing them costs one store.
 * Older ones spill to a nameless temporary file, which short runs never need. Each host process
 * keeps its own index of the records.
 *
 * A record is its topic in 8 bytes; its number plus 2, so that those of pieces are short, and its
 * size, both in LEB128; and its data. */
#include "os/replay/journal.h"

#include <limits.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
#include <zlib.h>

#include "os/memory/pages.h"
#include "os/replay/scratch.h"
#include "util/alloc.h"
#include "util/bytes.h"
#include "util/error.h"
#include "util/hashmap.h"
#include "util/host/host.h"

enum {
    TAIL_SIZE = 1 << 20, /* holds a small static program */
    WINDOW_SIZE = 32 << 10,
    HEADER_SIZE_MAX = sizeof(uint64_t) + 2 * LEB128_BYTES_MAX,
};

struct journal_tail {
    _Atomic uint64_t spilled;  /* the position of data[0] */
    _Atomic uint64_t length;   /* of the complete records */
    _Atomic uint64_t answered; /* as of the latest commit */
    _Atomic uint32_t awaited;  /* a futex, on which workers sleep until the next commit */
    _Atomic bool finished, paused;
    uint8_t data[TAIL_SIZE];
};

struct journal {
    struct journal_tail *tail;
    int spill;
    size_t used;                     /* bytes in the tail; for the writer */
    struct archive *output, *source; /* the recording that is written, or that was loaded */

    struct hashmap index; /* from a question to the position of its record */
    uint64_t indexed;     /* the position of the first record that is not in it */
    struct journal_mark latest_mark;
    unsigned patience;
    uint64_t abandoned; /* one more than `answered` when a wait was last given up */

    uint64_t window_start, window_end; /* the part of the spill file that is cached */
    uint8_t window[WINDOW_SIZE];
};

/* Writing */

struct journal *journal_create(struct archive *recording)
{
    struct journal *journal = xcalloc(1, sizeof *journal);
    journal->output = recording;
    journal->spill = -1;
    journal->tail = mmap(NULL, sizeof *journal->tail, PROT_READ | PROT_WRITE,
                         MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (journal->tail == MAP_FAILED)
        fatal("out of memory for the journal of the program's input; raise ulimit -v");
    return journal;
}

void journal_destroy(struct journal *journal)
{
    if (!journal)
        return;
    archive_close(journal->output);
    archive_close(journal->source);
    munmap(journal->tail, sizeof *journal->tail);
    if (journal->spill >= 0)
        close(journal->spill);
    hashmap_free(&journal->index);
    free(journal);
}

static void empty_tail(struct journal *journal)
{
    struct journal_tail *tail = journal->tail;
    scratch_append(&journal->spill, tail->data, journal->used);
    if (journal->output)
        archive_write(journal->output, tail->data, journal->used);
    tail->spilled += journal->used;
    journal->used = 0;
    atomic_thread_fence(memory_order_seq_cst); /* readers learn of it before the data changes */
}

static void append(struct journal *journal, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        if (journal->used == TAIL_SIZE)
            empty_tail(journal);
        size_t piece = min_u64(size - done, TAIL_SIZE - journal->used);
        if (journal->tail->spilled == 0)
            pages_prepare(journal->tail->data + journal->used, piece);
        memcpy(journal->tail->data + journal->used, (const uint8_t *)data + done, piece);
        journal->used += piece;
        done += piece;
    }
}

uint64_t journal_add(struct journal *journal, uint64_t topic, uint64_t number, const void *data,
                     size_t size)
{
    uint8_t header[HEADER_SIZE_MAX];
    size_t length = sizeof topic;
    memcpy(header, &topic, sizeof topic);
    length += leb128_encode(header + length, number - JOURNAL_PIECE);
    length += leb128_encode(header + length, size);
    append(journal, header, length);
    append(journal, data, size);
    uint64_t end = journal->tail->spilled + journal->used;
    journal->tail->length = end;
    return end;
}

uint64_t journal_length(const struct journal *journal)
{
    return journal->tail->length;
}

void journal_finish(struct journal *journal, uint64_t summary)
{
    journal->tail->finished = true;
    journal_commit(journal, journal->tail->answered);
    if (journal->output) {
        archive_write(journal->output, journal->tail->data, journal->used);
        archive_finish(journal->output, summary);
        journal->output = NULL;
    }
}

struct journal *journal_load(struct archive *recording, bool has_records)
{
    struct journal *journal = journal_create(NULL);
    struct journal_tail *tail = journal->tail;
    journal->source = recording;
    while (has_records &&
           (journal->used = archive_read_some(recording, tail->data, TAIL_SIZE)) == TAIL_SIZE)
        empty_tail(journal);
    tail->length = tail->spilled + journal->used;
    return journal;
}

/* Reading */

void journal_require(const struct journal *journal, bool is_valid)
{
    if (!is_valid && journal->source)
        archive_damaged(journal->source);
    if (!is_valid)
        panic("the journal is corrupt");
}

/* Small reads go through the window, which saves a host call for most. */
static void read_spilled(struct journal *journal, uint64_t position, void *data, size_t size)
{
    if (size >= WINDOW_SIZE) {
        scratch_read(journal->spill, position, data, size);
        return;
    }
    if (position < journal->window_start || position + size > journal->window_end) {
        journal->window_start = position;
        journal->window_end = min_u64(position + WINDOW_SIZE, journal->tail->spilled);
        scratch_read(journal->spill, position, journal->window, journal->window_end - position);
    }
    memcpy(data, journal->window + (position - journal->window_start), size);
}

void journal_read(struct journal *journal, uint64_t position, void *data, size_t size)
{
    const struct journal_tail *tail = journal->tail;
    journal_require(journal, position <= tail->length && size <= tail->length - position);
    uint64_t spilled, older;
    do { /* again if the writer has reused the tail meanwhile */
        spilled = tail->spilled;
        older = min_u64(size, spilled - min_u64(spilled, position));
        if (older < size)
            memcpy((uint8_t *)data + older, tail->data + (position + older - spilled),
                   size - older);
        atomic_thread_fence(memory_order_acquire);
    } while (tail->spilled != spilled);
    if (older > 0)
        read_spilled(journal, position, data, older);
}

void journal_copy(struct journal *journal, struct archive *recording)
{
    uint8_t bytes[WINDOW_SIZE];
    for (uint64_t position = 0; position < journal->tail->length; position += sizeof bytes) {
        size_t size = min_u64(journal->tail->length - position, sizeof bytes);
        journal_read(journal, position, bytes, size);
        archive_write(recording, bytes, size);
    }
}

static struct journal_record record_at(struct journal *journal, uint64_t position)
{
    uint8_t header[HEADER_SIZE_MAX];
    uint64_t left = journal->tail->length - position;
    struct cursor cursor = cursor_at(header, min_u64(left, sizeof header));
    journal_read(journal, position, header, cursor_left(&cursor));
    struct journal_record record = {.topic = get_fixed(&cursor, sizeof record.topic)};
    record.number = get_number(&cursor) + JOURNAL_PIECE;
    record.size = get_at_most(&cursor, left);
    record.position = position + (uint64_t)(cursor.at - header);
    journal_require(journal, !cursor.failed);
    return record;
}

/* FNV-1a over both texts, with their terminators. */
uint64_t journal_topic(const char *kind, const char *name)
{
    const char *texts[] = {kind, name};
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        do
            hash = (hash ^ (uint8_t)*texts[i]) * UINT64_C(0x100000001b3);
        while (*texts[i]++);
    return hash;
}

/* The shift keeps it from being HASHMAP_FREE. */
static uint64_t index_key(uint64_t topic, uint64_t number)
{
    return mix64(mix64(topic) + number) >> 1;
}

struct journal_record journal_find(struct journal *journal, uint64_t topic, uint64_t number)
{
    while (journal->indexed < journal->tail->length) {
        struct journal_record record = record_at(journal, journal->indexed);
        if (record.number < JOURNAL_PIECE)
            *hashmap_at(&journal->index, index_key(record.topic, record.number)) = journal->indexed;
        journal->indexed = record.position + record.size;
    }
    const uint64_t *position = hashmap_find(&journal->index, index_key(topic, number));
    return position ? record_at(journal, *position) : (struct journal_record){0};
}

struct journal_record journal_next(struct journal *journal, uint64_t topic, uint64_t position)
{
    while (position < journal->tail->length) {
        struct journal_record record = record_at(journal, position);
        if (record.topic == topic)
            return record;
        position = record.position + record.size;
    }
    return (struct journal_record){0};
}

struct journal_mark journal_mark(struct journal *journal, uint64_t position)
{
    struct journal_mark *mark = &journal->latest_mark;
    position = min_u64(position, journal->tail->length);
    if (position < mark->position)
        *mark = (struct journal_mark){0};
    while (mark->position < position) {
        uint8_t bytes[WINDOW_SIZE];
        size_t size = min_u64(position - mark->position, sizeof bytes);
        journal_read(journal, mark->position, bytes, size);
        *mark = (struct journal_mark){mark->position + size, crc32_z(mark->checksum, bytes, size)};
    }
    return *mark;
}

/* Workers */

pid_t journal_fork(struct journal *journal, unsigned patience)
{
    if (patience > 0)
        scratch_open(&journal->spill); /* the child could not share one that is opened later */
    pid_t parent = getpid();
    pid_t child = fork();
    if (child != 0)
        return child;
    host_end_with_parent(parent, SIGKILL);
    journal->output = NULL; /* the parent finishes it */
    journal->patience = patience;
    return 0;
}

void journal_commit(struct journal *journal, uint64_t answered)
{
    struct journal_tail *tail = journal->tail;
    atomic_store_explicit(&tail->paused, false, memory_order_relaxed);
    tail->answered = answered;
    if (tail->awaited) {
        tail->awaited = 0;
        syscall(SYS_futex, &tail->awaited, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
    }
}

void journal_pause(struct journal *journal)
{
    journal->tail->paused = true;
}

static uint64_t parent_cpu_time(void)
{
    clockid_t clock;
    struct timespec time = {0};
    if (clock_getcpuclockid(getppid(), &clock) == 0)
        clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

static bool is_behind(const struct journal *journal, uint64_t answered)
{
    const struct journal_tail *tail = journal->tail;
    return journal->patience > 0 && tail->answered <= answered && !tail->finished &&
           tail->answered + 1 != journal->abandoned;
}

/* A parent that has paused and uses no processor time is waiting, perhaps for this very child. */
uint64_t journal_await(struct journal *journal, uint64_t answered)
{
    struct journal_tail *tail = journal->tail;
    for (unsigned idle = 0; is_behind(journal, answered);) {
        uint64_t cpu_time = parent_cpu_time();
        struct timespec second = {.tv_sec = 1};
        tail->awaited = 1;
        if (!is_behind(journal, answered) ||
            syscall(SYS_futex, &tail->awaited, FUTEX_WAIT, 1, &second, NULL, 0) == 0)
            continue;
        idle = tail->paused && cpu_time == parent_cpu_time() ? idle + 1 : 0;
        if (idle >= journal->patience)
            journal->abandoned = tail->answered + 1;
    }
    return tail->answered;
}
