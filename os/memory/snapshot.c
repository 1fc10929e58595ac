#include "os/memory/snapshot.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/memory/backing.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/host/faults.h"

enum {
    CHUNK_BYTES = 64 << 10,
    /* Up to this much memory is copied at the fork, which is quicker than taking faults. */
    EAGER_BYTES_MAX = 1 << 20,
    /* Each fault splits a mapping of the host's, and their number is limited. So the range that a
     * fault opens doubles after every so many. */
    FAULTS_FOR_A_DOUBLING = 512,
    DOUBLINGS_MAX = 22,
};

/* One worker's view of one set of shared pages. The worker and its parent each have this. */
struct snapshot {
    struct snapshot *next; /* in the parent, that of an earlier worker */
    pid_t worker;          /* zero in the worker itself */
    int original;          /* in the worker, the parent's file */
    /* The chunks that the parent has saved, in their places; then a byte for each, which it sets
     * once that chunk is complete. */
    int saved;
    size_t chunks;
    bool *is_settled; /* the parent has saved the chunk, or the worker has fetched it */
};

/* Signal handlers belong to the whole process, so this cannot live in a pool. */
static struct {
    const struct memory **memory;
    size_t count;
    unsigned faults;      /* since the latest fork */
    uintptr_t last_fault; /* if it comes again at once, it is the guest's own */
} guarded;

/* Chunks */

/* Zeros are left out, so holes stay holes. A file may end within the chunk. */
static bool copy_chunk(int from, int to, size_t chunk)
{
    static uint8_t data[CHUNK_BYTES]; /* a fault may come deep in the stack */
    ssize_t size = pread(from, data, sizeof data, (off_t)(chunk * CHUNK_BYTES));
    return size >= 0 && (is_all_zero(data, (size_t)size) ||
                         write_all_at(to, data, (size_t)size, chunk * CHUNK_BYTES));
}

static uint64_t flag_offset(const struct snapshot *snapshot, size_t chunk)
{
    return snapshot->chunks * CHUNK_BYTES + chunk;
}

static bool save_chunk(const struct snapshot *snapshot, int file, size_t chunk)
{
    return copy_chunk(file, snapshot->saved, chunk) &&
           write_all_at(snapshot->saved, &(bool){true}, 1, flag_offset(snapshot, chunk));
}

/* The parent sets the flag before it stores. So if the flag is still clear after the copy, that is
 * of the old contents, and neither side needs a lock. */
static bool fetch_chunk(const struct snapshot *snapshot, const struct shared_pages *pages,
                        size_t chunk)
{
    bool is_saved;
    if (!copy_chunk(snapshot->original, pages->file, chunk) ||
        !read_all_at(snapshot->saved, &is_saved, 1, flag_offset(snapshot, chunk)))
        return false;
    return !is_saved || (shared_file_zero(pages->file, CHUNK_BYTES, chunk * CHUNK_BYTES) &&
                         copy_chunk(snapshot->saved, pages->file, chunk));
}

void snapshots_settle(const struct shared_pages *pages, uint64_t offset, uint64_t length)
{
    for (const struct snapshot *s = pages->snapshots; s; s = s->next) {
        for (size_t chunk = offset / CHUNK_BYTES;
             chunk < s->chunks && chunk * CHUNK_BYTES < offset + length; chunk++) {
            if (!s->is_settled[chunk] &&
                !(s->worker ? save_chunk(s, pages->file, chunk) : fetch_chunk(s, pages, chunk)))
                shared_pages_refused();
            s->is_settled[chunk] = true;
        }
    }
}

/* Snapshots */

static void drop(struct snapshot **link)
{
    struct snapshot *snapshot = *link;
    *link = snapshot->next;
    if (!snapshot->worker)
        close(snapshot->original);
    close(snapshot->saved);
    free(snapshot->is_settled);
    free(snapshot);
}

void snapshots_forget_pages(struct shared_pages *pages)
{
    while (pages->snapshots)
        drop(&pages->snapshots);
}

/* It leaves the worker for its pool to reap. */
static bool has_ended(pid_t worker)
{
    siginfo_t end = {0};
    return waitid(P_PID, (id_t)worker, &end, WEXITED | WNOHANG | WNOWAIT) != 0 || end.si_pid != 0;
}

static void drop_ended(struct shared_pages *pages)
{
    for (struct snapshot **link = &pages->snapshots; *link;) {
        if ((*link)->worker && has_ended((*link)->worker))
            drop(link);
        else
            link = &(*link)->next;
    }
}

static bool is_filled_on_demand(const struct shared_pages *pages)
{
    return pages->snapshots && !pages->snapshots->worker;
}

void snapshots_fetch_all(const struct shared_pages *pages)
{
    if (is_filled_on_demand(pages))
        snapshots_settle(pages, 0, pages->size);
}

/* Faults */

static void open_around(const struct memory *memory, const struct region *region, addr_t address)
{
    drop_ended(region->pages);
    uint64_t size = (uint64_t)CHUNK_BYTES
                    << min_u64(guarded.faults++ / FAULTS_FOR_A_DOUBLING, DOUBLINGS_MAX);
    uint64_t before = (region->offset + (address - region->start)) % size;
    struct address_range range = {region->start, region->end};
    if (region->pages->snapshots)
        range = (struct address_range){address - min_u64(before, address - region->start),
                                       min_u64(address + (size - before), region->end)};
    backing_protect(memory, range.start, range.end, region->permissions); /* which settles it */
}

static bool resolve_fault(uintptr_t host, void *context)
{
    (void)context;
    for (size_t i = 0; i < guarded.count && host != guarded.last_fault; i++) {
        const struct memory *memory = guarded.memory[i];
        const struct region *region = memory_region(memory, host - memory->base);
        if (!region || !region->pages || !region->backed)
            continue;
        int error = errno;
        open_around(memory, region, host - memory->base);
        errno = error;
        guarded.last_fault = host;
        return true;
    }
    return false;
}

/* The count, if it is not among them. */
static size_t place_among_guarded(const struct memory *memory)
{
    size_t place = 0;
    while (place < guarded.count && guarded.memory[place] != memory)
        place++;
    return place;
}

void snapshots_guard(const struct memory *memory, const struct region *region, unsigned permissions)
{
    if (!region->pages->snapshots)
        return;
    if (place_among_guarded(memory) == guarded.count) {
        *APPEND(guarded.memory, guarded.count) = memory;
        faults_install(FAULTS_OF_SNAPSHOTS, resolve_fault);
    }
    guarded.last_fault = 0;
    backing_narrow(memory, region->start, region->end,
                   permissions && !is_filled_on_demand(region->pages) ? PAGE_READ : 0);
}

void snapshots_forget_memory(const struct memory *memory)
{
    size_t place = place_among_guarded(memory);
    if (place == guarded.count)
        return;
    guarded.memory[place] = guarded.memory[--guarded.count];
    faults_remove();
    if (guarded.count > 0)
        return;
    free(guarded.memory);
    guarded.memory = NULL;
}

/* Forking */

static bool copy_whole(const struct shared_pages *pages)
{
    for (off_t at = 0; (at = lseek(pages->file, at, SEEK_DATA)) >= 0;
         at += CHUNK_BYTES - at % CHUNK_BYTES)
        if (!copy_chunk(pages->file, pages->copy, (size_t)at / CHUNK_BYTES))
            return false;
    return errno == ENXIO;
}

/* A worker that forks in its turn first fetches all that it lacks. */
static bool prepare(struct shared_pages *pages)
{
    snapshots_fetch_all(pages);
    if (is_filled_on_demand(pages))
        snapshots_forget_pages(pages);
    drop_ended(pages);
    struct stat status;
    pages->copy = shared_file_create(pages->size);
    if (pages->copy < 0 || fstat(pages->file, &status) != 0)
        return false;
    if ((uint64_t)status.st_blocks * S_BLKSIZE <= EAGER_BYTES_MAX)
        return copy_whole(pages);
    size_t chunks = (pages->size + CHUNK_BYTES - 1) / CHUNK_BYTES;
    int saved = shared_file_create(chunks * CHUNK_BYTES + chunks);
    if (saved >= 0)
        pages->coming = NEW(struct snapshot, .worker = -1, .saved = saved, .chunks = chunks,
                            .is_settled = xcalloc(chunks, sizeof(bool)));
    return saved >= 0;
}

bool snapshots_before_fork(struct memory_pool *pool)
{
    for (size_t i = 0; i < SHARED_PAGES_MAX; i++)
        if (pool->shared[i] && !prepare(pool->shared[i]))
            return false;
    return true;
}

static void take_copy(struct shared_pages *pages)
{
    snapshots_forget_pages(pages); /* those of other workers */
    if (pages->coming)
        pages->coming->original = pages->file;
    else
        close(pages->file);
    pages->file = pages->copy;
}

void snapshots_after_fork(struct memory_pool *pool, pid_t child)
{
    guarded.faults = 0;
    for (size_t i = 0; i < SHARED_PAGES_MAX; i++) {
        struct shared_pages *pages = pool->shared[i];
        if (!pages || pages->copy < 0)
            continue;
        if (child == 0)
            take_copy(pages);
        else
            close(pages->copy);
        pages->copy = -1;
        if (!pages->coming)
            continue;
        pages->coming->worker = child;
        pages->coming->next = pages->snapshots;
        pages->snapshots = pages->coming;
        pages->coming = NULL;
        if (child < 0)
            drop(&pages->snapshots);
    }
}

void snapshots_attach(const struct memory *memory, bool is_worker)
{
    FOR_EACH_REGION (region, memory) {
        if (region->pages && region->backed && is_worker)
            backing_attach(memory, region, region->permissions);
        else if (region->pages && region->backed)
            snapshots_guard(memory, region, region->permissions);
    }
}
