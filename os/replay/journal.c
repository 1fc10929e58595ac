/* The newest bytes lie in a buffer that children share, so that publishing costs one store. Older
 * ones spill to a nameless temporary file, which most runs never need. */
#include "os/replay/journal.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
#include <zlib.h>

#include "os/memory/pages.h"
#include "os/replay/scratch.h"
#include "util/alloc.h"
#include "util/bytes.h"
#include "util/error.h"

enum {
    TAIL_SIZE = 1 << 20, /* holds a small static program */
    WINDOW_SIZE = 64 << 10,
    PATIENCE = 120, /* seconds for which a child waits on a parent that waits too */
};

struct tail {
    _Atomic uint64_t spilled; /* the position of data[0] */
    _Atomic uint64_t length;  /* committed so far */
    _Atomic uint32_t awaited; /* a futex: some child sleeps until the length changes */
    _Atomic bool finished, paused;
    uint8_t data[TAIL_SIZE];
};

struct journal {
    bool reading, keep;
    struct archive *recording;
    struct tail *tail; /* null when reading a recording, or when nothing is kept */
    int spill;

    /* `used` bytes of the tail when writing, or of the window when reading, follow `start`. */
    uint64_t start;
    uint32_t checksum; /* of a recording, up to `start` */
    size_t used, filled;
    uint8_t window[WINDOW_SIZE];
};

struct journal *journal_create(bool keep, struct archive *recording)
{
    struct journal *journal = xcalloc(1, sizeof *journal);
    journal->keep = keep;
    journal->recording = recording;
    journal->spill = -1;
    if (keep || recording) {
        journal->tail = mmap(NULL, sizeof *journal->tail, PROT_READ | PROT_WRITE,
                             MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        if (journal->tail == MAP_FAILED)
            fatal("out of memory for the journal of system calls; raise ulimit -v");
    }
    return journal;
}

struct journal *journal_open(struct archive *recording)
{
    struct journal *journal = journal_create(false, NULL);
    journal->recording = recording;
    journal->reading = true;
    return journal;
}

void journal_destroy(struct journal *journal)
{
    archive_close(journal->recording);
    if (journal->tail)
        munmap(journal->tail, sizeof *journal->tail);
    if (journal->spill >= 0)
        close(journal->spill);
    free(journal);
}

bool journal_reading(const struct journal *journal)
{
    return journal->reading;
}

bool journal_has_version(const struct journal *journal, uint32_t version)
{
    return !journal->recording || archive_version(journal->recording) >= version;
}

static void need_spill(struct journal *journal)
{
    if (journal->spill < 0)
        journal->spill = scratch_open();
}

static void spill(struct journal *journal)
{
    need_spill(journal);
    scratch_append(journal->spill, journal->tail->data, journal->used);
}

static void empty_tail(struct journal *journal)
{
    struct tail *tail = journal->tail;
    if (journal->keep)
        spill(journal);
    if (journal->recording) {
        archive_write(journal->recording, tail->data, journal->used);
        journal->checksum = (uint32_t)crc32_z(journal->checksum, tail->data, journal->used);
    }
    journal->start += journal->used;
    journal->used = 0;
    tail->spilled = journal->start;
    atomic_thread_fence(memory_order_seq_cst); /* readers learn of it before the data changes */
}

void journal_write(struct journal *journal, const void *data, size_t size)
{
    for (size_t done = 0; journal->tail && done < size;) {
        if (journal->used == TAIL_SIZE)
            empty_tail(journal);
        size_t piece = min_u64(size - done, TAIL_SIZE - journal->used);
        if (journal->start == 0)
            pages_prepare(journal->tail->data + journal->used, piece);
        memcpy(journal->tail->data + journal->used, (const uint8_t *)data + done, piece);
        journal->used += piece;
        done += piece;
    }
}

/* Numbers are in LEB128, as most are small. */
void journal_put(struct journal *journal, uint64_t number)
{
    uint8_t bytes[LEB128_BYTES_MAX];
    journal_write(journal, bytes, leb128_encode(bytes, number));
}

void journal_commit(struct journal *journal)
{
    struct tail *tail = journal->tail;
    if (!tail)
        return;
    tail->length = journal->start + journal->used;
    if (tail->awaited) {
        tail->awaited = 0;
        syscall(SYS_futex, &tail->awaited, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
    }
}

void journal_finish(struct journal *journal, uint64_t summary)
{
    if (!journal->tail)
        return;
    journal->tail->finished = true;
    journal_commit(journal);
    if (journal->recording) {
        archive_write(journal->recording, journal->tail->data, journal->used);
        archive_finish(journal->recording, summary);
        journal->recording = NULL;
    }
}

static uint64_t parent_cpu_time(void)
{
    clockid_t clock;
    struct timespec time = {0};
    if (clock_getcpuclockid(getppid(), &clock) == 0)
        clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

/* Gives the journal's length once it is above `position`, or once it never will be. A parent that
 * has paused and uses no processor time is waiting for its children, perhaps for this one. */
static uint64_t await_writer(struct tail *tail, uint64_t position)
{
    uint64_t last_cpu_time = 0;
    for (int idle = 0; tail->length <= position && !tail->finished && idle < PATIENCE;) {
        tail->awaited = 1;
        struct timespec second = {.tv_sec = 1};
        if (tail->length > position || tail->finished ||
            syscall(SYS_futex, &tail->awaited, FUTEX_WAIT, 1, &second, NULL, 0) == 0)
            continue;
        uint64_t cpu_time = parent_cpu_time();
        idle = tail->paused && cpu_time == last_cpu_time ? idle + 1 : 0;
        last_cpu_time = cpu_time;
    }
    return tail->length;
}

static size_t fetch_kept(struct journal *journal)
{
    struct tail *tail = journal->tail;
    uint64_t position = journal->start;
    size_t size = min_u64(await_writer(tail, position) - position, WINDOW_SIZE);
    uint64_t spilled = tail->spilled;
    if (position >= spilled) {
        memcpy(journal->window, tail->data + (position - spilled), size);
        atomic_thread_fence(memory_order_seq_cst);
        if (tail->spilled == spilled)
            return size;
        spilled = tail->spilled; /* the writer reused the buffer meanwhile */
    }
    size = min_u64(size, spilled - position);
    if (pread(journal->spill, journal->window, size, (off_t)position) != (ssize_t)size)
        fatal("cannot read back the journal of system calls: %s", strerror(errno));
    return size;
}

bool journal_at_end(struct journal *journal)
{
    if (journal->used < journal->filled)
        return false;
    if (journal->recording)
        journal->checksum = (uint32_t)crc32_z(journal->checksum, journal->window, journal->used);
    journal->start += journal->used;
    journal->used = 0;
    journal->filled = journal->recording
                          ? archive_read_some(journal->recording, journal->window, WINDOW_SIZE)
                          : fetch_kept(journal);
    return journal->filled == 0;
}

void journal_mismatch(const struct journal *journal)
{
    if (journal->recording)
        archive_damaged(journal->recording);
    panic("a replay has left the path of the original run");
}

void journal_read(struct journal *journal, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        if (journal_at_end(journal))
            journal_mismatch(journal);
        size_t piece = min_u64(size - done, journal->filled - journal->used);
        memcpy((uint8_t *)data + done, journal->window + journal->used, piece);
        journal->used += piece;
        done += piece;
    }
}

uint64_t journal_get(struct journal *journal)
{
    uint8_t bytes[LEB128_BYTES_MAX];
    for (size_t size = 1; size <= sizeof bytes; size++) {
        journal_read(journal, &bytes[size - 1], 1);
        struct cursor cursor = cursor_at(bytes, size);
        uint64_t number = get_number(&cursor);
        if (!cursor.failed)
            return number;
    }
    journal_mismatch(journal);
}

static void read_from(struct journal *journal, uint64_t position)
{
    journal->reading = true;
    journal->start = position;
    journal->used = journal->filled = 0;
}

void journal_rewind(struct journal *journal)
{
    if (journal->recording)
        archive_rewind(journal->recording);
    else if (!journal->keep)
        panic("replay of a process that keeps no journal");
    journal->checksum = 0;
    read_from(journal, 0);
}

struct journal_mark journal_mark(const struct journal *journal)
{
    if (!journal->recording)
        return (struct journal_mark){.position = journal_position(journal)};
    const uint8_t *data = journal->reading ? journal->window : journal->tail->data;
    return (struct journal_mark){journal->start + journal->used,
                                 crc32_z(journal->checksum, data, journal->used)};
}

uint64_t journal_position(const struct journal *journal)
{
    return journal->start + journal->used;
}

void journal_skip_to(struct journal *journal, uint64_t position)
{
    while (journal_position(journal) < position && !journal_at_end(journal))
        journal->used = min_u64(journal->filled, position - journal->start);
}

bool journal_seek(struct journal *journal, struct journal_mark mark)
{
    journal_skip_to(journal, mark.position);
    struct journal_mark here = journal_mark(journal);
    return here.position == mark.position && here.checksum == mark.checksum;
}

pid_t journal_fork(struct journal *journal)
{
    if (!journal->reading) {
        if (!journal->keep)
            panic("fork of a process that keeps no journal");
        need_spill(journal); /* the child could not open it later */
    }
    pid_t parent = getpid();
    pid_t child = fork();
    if (child != 0)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(EXIT_FAILURE);
    if (!journal->reading) {
        journal->recording = NULL; /* the parent's to finish */
        read_from(journal, journal->start + journal->used);
    }
    return 0;
}

void journal_set_paused(struct journal *journal, bool paused)
{
    if (journal->tail && !journal->reading)
        atomic_store_explicit(&journal->tail->paused, paused, memory_order_relaxed);
}
