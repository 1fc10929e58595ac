/* The bytes of regular files, as each pass must see them.
 *
 * What comes from the host is journaled in blocks, each once, however often it is read or mapped.
 * A large file is only held open instead, until the guest changes it, unless the run is recorded.
 *
 * What the guest writes may differ between passes on several CPUs, so there each pass keeps its own
 * in a temporary file; so does one that makes or replays a recording. An ordinary run on one core
 * keeps none of it. If that reads from a file that it has changed, it journals the bytes as a
 * stream, until it would have been cheaper to keep the whole file. */
#include <search.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/log.h"
#include "os/replay/scratch.h"
#include "os/syscall/host-limits.h"
#include "util/alloc.h"
#include "util/formats/codec.h"
#include "util/resume/known-files.h"
#include "util/resume/undo-log.h"

enum {
    BLOCK_SIZE = 16 << 10, /* recordings depend on it */
    /* A copy is safe from other programs that overwrite the file, so one is made of all that is not
     * large. That is less so for the files of a sysroot, and once the journal is long. */
    LARGE_FILE = 32 << 20,
    LARGE_LIBRARY = 64 << 10,
    LONG_JOURNAL = 256 << 20,
    READ_BACK_MIN = 4 << 20,
    READ_BACK_TIMES = 2, /* the file's size */
};

/* A range of a file that the guest has written, and where those bytes are kept. They never change
 * there, so a forked worker can share them. */
struct file_extent {
    uint64_t start, end;
    int scratch;
    uint64_t position;
};

/* Extents */

/* Ranges that overlap count as equal. */
static int compare_extents(const void *left, const void *right)
{
    const struct file_extent *a = left, *b = right;
    return (a->start >= b->end) - (a->end <= b->start);
}

/* The first that overlaps the range, or null. */
static struct file_extent *first_extent(const struct inode *inode, uint64_t start, uint64_t end)
{
    struct file_extent range = {.start = start, .end = end}, *first = NULL;
    for (void *node;
         range.start < range.end && (node = tfind(&range, &inode->extents, compare_extents));) {
        first = *(struct file_extent **)node;
        range.end = first->start;
    }
    return first;
}

static void add_extent(struct inode *inode, struct file_extent extent)
{
    if (!tsearch(xmemdup(&extent, 1, sizeof extent), &inode->extents, compare_extents))
        fatal("out of memory");
}

void contents_discard(struct files *files, struct inode *inode, uint64_t start, uint64_t end)
{
    for (struct file_extent *found; (found = first_extent(inode, start, end));) {
        struct file_extent old = *found;
        tdelete(found, &inode->extents, compare_extents);
        free(found);
        uint64_t from = max_u64(old.start, start), to = min_u64(old.end, end);
        if (old.start < from)
            add_extent(inode, (struct file_extent){old.start, from, old.scratch, old.position});
        if (to < old.end)
            add_extent(inode, (struct file_extent){to, old.end, old.scratch,
                                                   old.position + to - old.start});
        if (!files->scratch_is_shared && to - from >= GUEST_PAGE_SIZE) /* gives the room back */
            fallocate(old.scratch, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                      (off_t)(old.position + from - old.start), (off_t)(to - from));
    }
}

static void keep_written(struct files *files, struct inode *inode, const void *data, size_t size,
                         uint64_t offset)
{
    uint64_t position = files->scratch_size;
    contents_discard(files, inode, offset, offset + size);
    scratch_append(&files->scratch, data, size);
    files->scratch_size += size;
    struct file_extent *before = first_extent(inode, offset - 1, offset);
    if (before && before->scratch == files->scratch &&
        before->position + (offset - before->start) == position)
        before->end += size;
    else
        add_extent(inode, (struct file_extent){offset, offset + size, files->scratch, position});
}

/* Blocks of the host's file */

static uint64_t blocks_topic(const struct inode *inode)
{
    const struct host_status *status = &inode->status;
    return mix64(mix64(mix64(status->device) + status->number) + status->stamp);
}

/* Follows a short read with zeros. */
static int64_t read_host(int host, uint8_t *data, size_t size, uint64_t offset)
{
    int64_t count = host_result(pread(host, data, size, (off_t)offset));
    if (count >= 0)
        memset(data + count, 0, size - (size_t)count);
    return count < 0 ? count : 0;
}

static bool is_in_sysroot(const struct file *file)
{
    return file->location.view == VIEW_SYSROOT || file->location.view == VIEW_SUBSTITUTE;
}

static bool has_stamp(int host, const struct inode *inode)
{
    struct stat status;
    return known_status(host, &status) && file_stamp(&status) == inode->status.stamp;
}

/* For the live pass: holds the file if it is large. One that has changed lately may well again. */
static struct held_file *hold_if_large(struct files *files, const struct file *file)
{
    const struct inode *inode = file->inode;
    struct held_file *held = held_files_find(&files->inputs->held, blocks_topic(inode));
    if (held || files->inputs->keeps_all || inode->changed)
        return held;
    bool is_strict = is_in_sysroot(file) || journal_length(files->journal) > LONG_JOURNAL;
    struct stat status;
    if (inode->host_size < (is_strict ? LARGE_LIBRARY : LARGE_FILE) ||
        fstat(file->host, &status) != 0 || changed_during_run(files, &status))
        return NULL;
    return held_files_add(&files->inputs->held, blocks_topic(inode), file->host);
}

bool contents_are_library(const struct files *files, const struct file *file)
{
    const struct inode *inode = file->inode;
    return inode && is_in_sysroot(file) && !inode->changed && inode->host_size >= LARGE_LIBRARY &&
           !files->inputs->keeps_all;
}

int contents_library_descriptor(struct files *files, struct file *file)
{
    const struct inode *inode = file->inode;
    if (!contents_are_library(files, file))
        return -1;
    if (!files->journal)
        return file->host;
    struct held_file *held = files->live
                                 ? hold_if_large(files, file)
                                 : held_files_find(&files->inputs->held, blocks_topic(inode));
    if (!held || !has_stamp(held->host, inode))
        return -1;
    held->read_end = inode->host_size;
    return held->host;
}

static int64_t journal_block(struct files *files, const struct inode *inode, int host,
                             uint64_t number, uint8_t block[BLOCK_SIZE])
{
    int64_t error = read_host(host, block, BLOCK_SIZE, number * BLOCK_SIZE);
    if (!error)
        input_add(files, blocks_topic(inode), number, block, BLOCK_SIZE);
    return error;
}

void contents_prepare_change(struct files *files, const struct inode *inode)
{
    struct held_file *held = held_files_find(&files->inputs->held, blocks_topic(inode));
    if (!held || !files->live)
        return;
    for (uint64_t number = 0; number * BLOCK_SIZE < held->read_end; number++)
        journal_block(files, inode, held->host, number, (uint8_t[BLOCK_SIZE]){0});
    held_file_let_go(held);
}

static bool read_journaled(struct files *files, const struct inode *inode, uint8_t *data,
                           size_t size, uint64_t offset)
{
    return input_read(files, blocks_topic(inode), offset / BLOCK_SIZE, offset % BLOCK_SIZE, data,
                      size);
}

/* A worker cannot know what the live pass has come to hold since the fork, and goes by the path. If
 * that leads elsewhere now, it takes the file from among its parent's descriptors. */
static int find_on_host(const struct files *files, struct file *file)
{
    const struct inode *inode = file->inode;
    const struct held_file *held = held_files_find(&files->inputs->held, blocks_topic(inode));
    if (held || files->inputs->recording)
        return held ? held->host : -1;
    if (file->host < 0 && file->location.path)
        file->host = open(file->location.path, O_RDONLY | HOST_OPEN_FLAGS);
    if (is_host_file(file->host, inode->status.device, inode->status.number))
        return file->host;
    int host = files->process->is_worker
                   ? held_files_borrow(inode->status.device, inode->status.number)
                   : -1;
    if (host >= 0 && file->host >= 0)
        close(file->host);
    return host < 0 ? -1 : (file->host = host);
}

/* For a block of a held file, or one that the first pass did not read. The host may still have it.
 * The live pass journals a held file before it changes it, which it may have done meanwhile. */
static int64_t read_unjournaled(struct files *files, struct file *file, uint8_t *data, size_t size,
                                uint64_t offset)
{
    int host = find_on_host(files, file);
    int64_t error = host < 0 ? -EIO : read_host(host, data, size, offset);
    bool is_intact = host >= 0 && (file->inode->changed || has_stamp(host, file->inode));
    if (read_journaled(files, file->inode, data, size, offset))
        return 0;
    if (!is_intact)
        input_missing(files, file->location.path ? file->location.path : "more of its input file");
    return error;
}

/* The range lies within one block. */
static int64_t read_block(struct files *files, struct file *file, uint8_t *data, size_t size,
                          uint64_t offset)
{
    if (!files->journal)
        return read_host(file->host, data, size, offset);
    if (read_journaled(files, file->inode, data, size, offset))
        return 0;
    if (!files->live)
        return read_unjournaled(files, file, data, size, offset);
    struct held_file *held = hold_if_large(files, file);
    if (held) {
        held->read_end = max_u64(held->read_end, offset + size);
        return read_host(held->host, data, size, offset);
    }
    uint8_t buffer[BLOCK_SIZE], *block = size == BLOCK_SIZE ? data : buffer;
    int64_t error = journal_block(files, file->inode, file->host, offset / BLOCK_SIZE, block);
    if (!error && block != data)
        memcpy(data, block + offset % BLOCK_SIZE, size);
    return error;
}

/* Reading */

int64_t contents_read_kept(struct files *files, struct file *file, void *data, size_t size,
                           uint64_t offset)
{
    const struct inode *inode = file->inode;
    int64_t error = 0;
    for (uint64_t at = offset, end = offset + size, next; at < end && !error; at = next) {
        uint8_t *to = (uint8_t *)data + (at - offset);
        const struct file_extent *extent = first_extent(inode, at, end);
        next = extent ? extent->start : end;
        if (next <= at) {
            next = min_u64(extent->end, end);
            scratch_read(extent->scratch, extent->position + at - extent->start, to, next - at);
        } else if (at < inode->host_size) {
            next = min_u64(min_u64(next, inode->host_size), (at / BLOCK_SIZE + 1) * BLOCK_SIZE);
            error = read_block(files, file, to, next - at, at);
        } else {
            memset(to, 0, next - at);
        }
    }
    return error ? error : (int64_t)size;
}

uint64_t contents_size(struct files *files, struct file *file)
{
    if (!file->inode)
        return ((const struct bytes *)file->state)->size;
    inode_revalidate(files, file);
    return file->inode->status.size;
}

static bool keeps_writes(const struct files *files, const struct inode *inode)
{
    return files->keeps_writes || inode->keeps_writes;
}

static int64_t read_back(struct files *files, const struct file *file, void *data, size_t size,
                         uint64_t offset)
{
    int64_t count = files->live ? host_result(pread(file->host, data, size, (off_t)offset)) : 0;
    count = input_stream(files, journal_topic("read back", ""), data, size, count);
    file->inode->read_back += count > 0 ? (uint64_t)count : 0;
    return count;
}

/* Reads the file back one last time, into extents. */
static void start_keeping(struct files *files, const struct file *file)
{
    struct inode *inode = file->inode;
    AUTO_FREE uint8_t *chunk = xcalloc(CHUNK_SIZE, 1);
    uint64_t offset = 0;
    for (int64_t count; (count = read_back(files, file, chunk, CHUNK_SIZE, offset)) > 0;
         offset += (uint64_t)count)
        keep_written(files, inode, chunk, (size_t)count, offset);
    inode->host_size = inode->read_back = 0;
    inode->keeps_writes = true;
}

int64_t contents_read(struct files *files, struct file *file, void *data, size_t size,
                      uint64_t offset)
{
    const struct inode *inode = file->inode;
    if (inode && !keeps_writes(files, inode) && (inode->changed || !files->journal)) {
        int64_t count = read_back(files, file, data, size, offset);
        if (files->journal && !files->inputs->keeps_all && inode->read_back > READ_BACK_MIN &&
            inode->read_back / READ_BACK_TIMES > inode->status.size)
            start_keeping(files, file);
        return count;
    }
    uint64_t length = contents_size(files, file);
    size = min_u64(size, length - min_u64(length, offset));
    if (size == 0)
        return 0;
    if (!file->inode) {
        memcpy(data, ((const struct bytes *)file->state)->data + offset, size);
        return (int64_t)size;
    }
    /* If the host failed the live pass, it fails the others too. */
    int64_t count = files->live ? contents_read_kept(files, file, data, size, offset) : 0;
    int64_t error = host_error(files, file_topic("read", file), count);
    return error         ? error
           : files->live ? count
                         : contents_read_kept(files, file, data, size, offset);
}

/* Writing */

/* The host gives no error until the next write. */
static int cause_of_short_write(const struct file *file)
{
    struct rlimit size;
    struct stat status;
    bool at_limit = getrlimit(RLIMIT_FSIZE, &size) == 0 && fstat(file->host, &status) == 0 &&
                    (rlim_t)status.st_size >= size.rlim_cur;
    return at_limit ? EFBIG : ENOSPC;
}

int64_t contents_write(struct files *files, struct file *file, const void *data, size_t size,
                       uint64_t offset)
{
    struct inode *inode = file->inode;
    int64_t count = (int64_t)size;
    if (inode->denies_writes)
        return -ETXTBSY;
    contents_prepare_change(files, inode);
    if (files->live) {
        undo_before_write(file->host, offset);
        count = host_result(pwrite(file->host, data, size, (off_t)offset));
    }
    if (count < (int64_t)size)
        host_limits_check_error(files, count < 0 ? (int)-count : cause_of_short_write(file));
    count = file_write_result(files, file, size, count);
    if (count <= 0)
        return count;
    inode->changed = true;
    inode->status.size = max_u64(inode->status.size, offset + (uint64_t)count);
    if (keeps_writes(files, inode))
        keep_written(files, inode, data, (size_t)count, offset);
    return count;
}

int64_t contents_resize(struct files *files, struct file *file, uint64_t size)
{
    struct inode *inode = file->inode;
    if (inode->denies_writes)
        return -ETXTBSY;
    contents_prepare_change(files, inode);
    if (files->live)
        undo_before_write(file->host, size);
    int64_t error = ON_HOST(files, file_topic("resize", file), ftruncate(file->host, (off_t)size));
    if (error)
        return error;
    inode->changed = true;
    inode->status.size = size;
    inode->host_size = min_u64(inode->host_size, size);
    contents_discard(files, inode, size, UINT64_MAX);
    return 0;
}

/* Checkpoints hold the written ranges in pieces, each after its size and offset. */
void contents_exchange(struct codec *c, struct files *files, struct inode *inode)
{
    for (uint64_t offset = 0, size;; offset += size) {
        const struct file_extent *extent =
            c->reading ? NULL : first_extent(inode, offset, UINT64_MAX);
        offset = extent ? max_u64(offset, extent->start) : offset;
        size =
            codec_number(c, extent ? min_u64(extent->end - offset, CHUNK_SIZE) : 0, 0, CHUNK_SIZE);
        if (size == 0)
            return;
        FIELD(offset, 0, INT64_MAX);
        if (extent)
            scratch_read(extent->scratch, extent->position + offset - extent->start, files->chunk,
                         size);
        codec_bytes(c, files->chunk, size);
        if (c->reading)
            keep_written(files, inode, files->chunk, size, offset);
    }
}
