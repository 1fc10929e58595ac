/* Waiting for any of several files: ppoll, pselect and epoll. Each attempt looks at every file, and
 * the thread blocks if none is ready. */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>

#include "os/clock.h"
#include "os/fs/file.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    ALWAYS_READY = POLLIN | POLLRDNORM | POLLOUT | POLLWRNORM,
    ALWAYS_REPORTED = POLLERR | POLLHUP,
    WORD_BITS = 64,
    SET_WORDS = GUEST_OPEN_MAX / WORD_BITS,
    SELECT_SETS = 3,
    MILLISECOND = NANOSECONDS / 1000,
};

struct guest_pollfd {
    int32_t fd;
    uint16_t events, returned;
};

struct guest_epoll_event {
    uint32_t events, padding;
    uint64_t data;
};

struct interest {
    const struct file *file;
    int fd;
    struct guest_epoll_event wanted;
    bool disabled;     /* a one-shot that has fired */
    uint64_t reported; /* one more than changes() when it last fired */
};

struct epoll {
    struct interest *interest;
    size_t count;
    size_t next; /* where the next scan starts, so that no file is starved */
};

static unsigned ready(struct request *r, const struct file *file)
{
    return file->type->ready ? file->type->ready(r, file) : ALWAYS_READY;
}

static uint64_t changes(const struct request *r, const struct file *file)
{
    return file->type->changes ? file->type->changes(r, file) : 0;
}

/* The time-out and the signal mask count from the first attempt. */
static int64_t start_wait(struct request *r, uint64_t timeout, addr_t mask, uint64_t mask_size)
{
    struct file_call *call = r->call;
    if (call->resumed)
        return 0;
    call->until = timeout >= FILES_FOREVER - call->now ? FILES_FOREVER : call->now + timeout;
    if (mask && mask_size != sizeof call->mask)
        return -EINVAL;
    if (mask && request_load(r, mask, &call->mask, sizeof call->mask))
        return -EFAULT;
    call->masks = mask != 0;
    return 0;
}

static int64_t start_timed_wait(struct request *r, addr_t timespec, addr_t mask, uint64_t mask_size)
{
    uint64_t timeout = 0;
    int64_t error = r->call->resumed ? 0 : clock_read_timespec(r->process, timespec, &timeout);
    return error ? error : start_wait(r, timeout, mask, mask_size);
}

/* As on Linux, the time that is left goes back to `timespec`. */
static int64_t end_wait(struct request *r, int64_t found, addr_t timespec)
{
    const struct file_call *call = r->call;
    uint64_t left = call->until - min_u64(call->until, call->now);
    if (timespec && call->until != FILES_FOREVER) {
        struct guest_timespec time = clock_timespec(left);
        request_store(r, timespec, &time, sizeof time);
    }
    return found == 0 && left > 0 ? request_block(r, false) : found;
}

static int64_t sys_ppoll(struct request *r)
{
    struct guest_pollfd list[GUEST_OPEN_MAX];
    uint32_t count = (uint32_t)r->arg[1];
    int64_t error = start_timed_wait(r, r->arg[2], r->arg[3], r->arg[4]);
    if (error || count > GUEST_OPEN_MAX)
        return error ? error : -EINVAL;
    if (request_load(r, r->arg[0], list, count * sizeof *list))
        return -EFAULT;
    int64_t found = 0;
    for (struct guest_pollfd *item = list; item < list + count; item++) {
        const struct file *file = file_get(r->files, (uint64_t)item->fd);
        if (file)
            item->returned = (uint16_t)(ready(r, file) & (item->events | ALWAYS_REPORTED));
        else
            item->returned = item->fd < 0 ? 0 : POLLNVAL;
        found += item->returned != 0;
    }
    if (request_store(r, r->arg[0], list, count * sizeof *list))
        return -EFAULT;
    return end_wait(r, found, r->arg[2]);
}

/* Leaves in the set only the descriptors with one of the events, and counts them. */
static int64_t select_set(struct request *r, uint64_t *set, unsigned count, unsigned events)
{
    uint64_t asked[SET_WORDS];
    memcpy(asked, set, sizeof asked);
    memset(set, 0, sizeof asked);
    int64_t found = 0;
    for (unsigned fd = 0; fd < count; fd++) {
        uint64_t bit = asked[fd / WORD_BITS] & ((uint64_t)1 << (fd % WORD_BITS));
        const struct file *file = file_get(r->files, fd);
        if (bit && !file)
            return -EBADF;
        if (bit && (ready(r, file) & events)) {
            set[fd / WORD_BITS] |= bit;
            found++;
        }
    }
    return found;
}

static int64_t sys_pselect6(struct request *r)
{
    static const unsigned events[SELECT_SETS] = {POLLIN | POLLHUP | POLLERR, POLLOUT | POLLERR,
                                                 POLLPRI};
    uint64_t mask[2] = {0}; /* its address and its size */
    if (r->arg[5] && request_load(r, r->arg[5], mask, sizeof mask))
        return -EFAULT;
    int64_t error = start_timed_wait(r, r->arg[4], mask[0], mask[1]);
    if (error || (int)r->arg[0] < 0)
        return error ? error : -EINVAL;

    const addr_t *address = &r->arg[1];
    unsigned count = (unsigned)min_u64((unsigned)r->arg[0], GUEST_OPEN_MAX);
    size_t size = (count + WORD_BITS - 1) / WORD_BITS * sizeof(uint64_t);
    uint64_t set[SELECT_SETS][SET_WORDS] = {{0}};
    int64_t found = 0;
    for (int i = 0; i < SELECT_SETS; i++) {
        if (address[i] && request_load(r, address[i], set[i], size))
            return -EFAULT;
        int64_t more = select_set(r, set[i], count, events[i]);
        if (more < 0)
            return more;
        found += more;
    }
    found = end_wait(r, found, r->arg[4]);
    for (int i = 0; i < SELECT_SETS && !r->call->blocks; i++)
        if (address[i] && request_store(r, address[i], set[i], size))
            return -EFAULT;
    return found;
}

static unsigned pending(struct request *r, const struct interest *interest)
{
    if (interest->disabled)
        return 0;
    unsigned events = ready(r, interest->file) & (interest->wanted.events | ALWAYS_REPORTED);
    bool stale =
        (interest->wanted.events & EPOLLET) && interest->reported == changes(r, interest->file) + 1;
    return stale ? 0 : events;
}

static unsigned epoll_ready(struct request *r, const struct file *file)
{
    const struct epoll *epoll = file->state;
    for (size_t i = 0; i < epoll->count; i++)
        if (pending(r, &epoll->interest[i]))
            return POLLIN | POLLRDNORM;
    return 0;
}

static uint64_t epoll_changes(const struct request *r, const struct file *file)
{
    const struct epoll *epoll = file->state;
    uint64_t sum = 0;
    for (size_t i = 0; i < epoll->count; i++)
        sum += 1 + changes(r, epoll->interest[i].file);
    return sum;
}

static void epoll_open(struct files *files, struct file *file)
{
    file->state = xcalloc(1, sizeof(struct epoll));
    *APPEND(files->ipc.epolls, files->ipc.epoll_count) = file;
}

static void epoll_release(struct files *files, struct file *file)
{
    struct ipc *ipc = &files->ipc;
    for (size_t i = ipc->epoll_count; i-- > 0;)
        if (ipc->epolls[i] == file)
            ipc->epolls[i] = ipc->epolls[--ipc->epoll_count];
    struct epoll *epoll = file->state;
    free(epoll->interest);
    free(epoll);
}

/* Whether the set watches this file; or with null, any other set. */
static bool watches(const struct file *set, const struct file *file)
{
    const struct epoll *epoll = set->state;
    for (size_t i = 0; epoll && i < epoll->count; i++)
        if (file ? epoll->interest[i].file == file : epoll->interest[i].file->type == &epoll_type)
            return true;
    return false;
}

/* Sets nest one deep, which rules out loops and bounds the work of a scan. */
static bool may_nest(const struct files *files, const struct file *outer, const struct file *inner)
{
    for (size_t i = 0; i < files->ipc.epoll_count; i++)
        if (watches(files->ipc.epolls[i], outer))
            return false;
    return outer != inner && !watches(inner, NULL) &&
           files->process->kernel.revision >= REVISION_WITH_PROCESSES;
}

static bool can_watch(const struct file *file)
{
    return file->type->ready || file->stream >= 0;
}

/* Every file that is watched has been met already. */
static void epoll_exchange(struct codec *c, struct files *files, struct file *file)
{
    if (c->reading)
        epoll_open(files, file);
    struct epoll *epoll = file->state;
    FIELD(epoll->next, 0, GUEST_OPEN_MAX);
    FOR_EACH_ELEMENT (each, epoll->interest, epoll->count) {
        bool is_new;
        each->file = codec_pointer(c, SHARED_FILE, (void *)each->file, sizeof *file, &is_new);
        codec_require(c,
                      each->file && !is_new && can_watch(each->file) &&
                          (each->file->type != &epoll_type || may_nest(files, file, each->file)));
        INT32(each->fd);
        UINT32(each->wanted.events);
        WORD(each->wanted.data);
        FLAG(each->disabled);
        WORD(each->reported);
    }
}

const struct file_type epoll_type = {
    .name = "anon_inode",
    .ready = epoll_ready,
    .changes = epoll_changes,
    .release = epoll_release,
    .exchange = epoll_exchange,
};

static int64_t sys_epoll_create1(struct request *r)
{
    int flags = (int)r->arg[0];
    if (flags & ~O_CLOEXEC)
        return -EINVAL;
    struct file *file = file_create_virtual(r->files, &epoll_type, O_RDWR, 0600);
    epoll_open(r->files, file);
    return file_install(r, file, flags);
}

void epoll_forget(struct files *files, const struct file *file)
{
    for (size_t set = 0; set < files->ipc.epoll_count; set++) {
        struct epoll *epoll = files->ipc.epolls[set]->state;
        for (size_t i = epoll->count; i-- > 0;)
            if (epoll->interest[i].file == file)
                epoll->interest[i] = epoll->interest[--epoll->count];
    }
}

static int64_t change_interest(struct epoll *epoll, int operation, struct interest fresh)
{
    struct interest *old = NULL;
    for (size_t i = 0; i < epoll->count; i++)
        if (epoll->interest[i].file == fresh.file && epoll->interest[i].fd == fresh.fd)
            old = &epoll->interest[i];
    if (operation == EPOLL_CTL_ADD) {
        if (old || epoll->count == GUEST_OPEN_MAX)
            return old ? -EEXIST : -ENOSPC;
        *APPEND(epoll->interest, epoll->count) = fresh;
        return 0;
    }
    if (operation != EPOLL_CTL_MOD && operation != EPOLL_CTL_DEL)
        return -EINVAL;
    if (!old)
        return -ENOENT;
    *old = operation == EPOLL_CTL_MOD ? fresh : epoll->interest[--epoll->count];
    return 0;
}

static int64_t sys_epoll_ctl(struct request *r)
{
    const struct file *set = file_get(r->files, r->arg[0]);
    int operation = (int)r->arg[1];
    struct interest fresh = {.file = file_get(r->files, r->arg[2]), .fd = (int)r->arg[2]};
    if (operation != EPOLL_CTL_DEL &&
        request_load(r, r->arg[3], &fresh.wanted, sizeof fresh.wanted))
        return -EFAULT;
    if (!set || !fresh.file)
        return -EBADF;
    if (!can_watch(fresh.file))
        return -EPERM;
    if (set->type != &epoll_type || set == fresh.file)
        return -EINVAL;
    if (fresh.file->type == &epoll_type && !may_nest(r->files, set, fresh.file))
        return -ELOOP;
    r->call->wakes = true;
    return change_interest(set->state, operation, fresh);
}

static int64_t collect_events(struct request *r)
{
    const struct file *set = file_get(r->files, r->arg[0]);
    int wanted = (int)r->arg[2];
    if (!set)
        return -EBADF;
    if (set->type != &epoll_type || wanted <= 0)
        return -EINVAL;
    struct epoll *epoll = set->state;
    size_t first = epoll->next;
    int64_t found = 0;
    for (size_t i = 0; i < epoll->count && found < wanted; i++) {
        struct interest *interest = &epoll->interest[(first + i) % epoll->count];
        struct guest_epoll_event event = {pending(r, interest), 0, interest->wanted.data};
        if (!event.events)
            continue;
        if (request_store(r, r->arg[1] + (uint64_t)found * sizeof event, &event, sizeof event))
            return found ? found : -EFAULT;
        interest->disabled = interest->wanted.events & EPOLLONESHOT;
        interest->reported = changes(r, interest->file) + 1;
        epoll->next = (first + i + 1) % epoll->count;
        found++;
    }
    return end_wait(r, found, 0);
}

static int64_t sys_epoll_pwait(struct request *r)
{
    int milliseconds = (int)r->arg[3];
    uint64_t timeout = milliseconds < 0 ? FILES_FOREVER : (uint64_t)milliseconds * MILLISECOND;
    int64_t error = start_wait(r, timeout, r->arg[4], r->arg[5]);
    return error ? error : collect_events(r);
}

static int64_t sys_epoll_pwait2(struct request *r)
{
    int64_t error = start_timed_wait(r, r->arg[3], r->arg[4], r->arg[5]);
    return error ? error : collect_events(r);
}

file_handlers poll_calls = {
    [SYSCALL_ppoll] = sys_ppoll,
    [SYSCALL_pselect6] = sys_pselect6,
    [SYSCALL_epoll_create1] = sys_epoll_create1,
    [SYSCALL_epoll_ctl] = sys_epoll_ctl,
    [SYSCALL_epoll_pwait] = sys_epoll_pwait,
    [SYSCALL_epoll_pwait2] = sys_epoll_pwait2,
};
