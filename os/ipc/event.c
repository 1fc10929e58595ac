/* Descriptors for events: eventfd, timerfd and signalfd. */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "os/clock.h"
#include "os/fs/file.h"
#include "os/signal/signals.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    GUEST_EFD_SEMAPHORE = 1,
    GUEST_TFD_ABSOLUTE = 1,
    GUEST_TFD_FLAGS = 3, /* the other is for a date that is set, which never happens */
};

#define COUNTER_MAX (UINT64_MAX - 1)

static int64_t install(struct request *r, const struct file_type *type, void *state, int flags)
{
    struct file *file = file_create_virtual(r->files, type, O_RDWR | (flags & O_NONBLOCK), 0600);
    file->state = state;
    return file_install(r, file, flags);
}

static void free_state(UNUSED struct files *files, struct file *file)
{
    free(file->state);
}

/* Gives 0 and the state of the descriptor in the first argument, if it is of this type. */
static int64_t find_state(const struct request *r, const struct file_type *type, void **state)
{
    const struct file *file = file_get(r->files, r->arg[0]);
    *state = file && file->type == type ? file->state : NULL;
    return *state ? 0 : file ? -EINVAL : -EBADF;
}

/* eventfd */

struct eventfd {
    uint64_t value, changes;
    bool semaphore;
};

static int64_t eventfd_take(struct request *r, struct file *file, void *data, size_t size,
                            int64_t offset)
{
    (void)offset;
    struct eventfd *counter = file->state;
    uint64_t taken = counter->semaphore ? 1 : counter->value;
    if (size < sizeof taken)
        return -EINVAL;
    if (counter->value == 0)
        return -EAGAIN;
    memcpy(data, &taken, sizeof taken);
    counter->value -= taken;
    counter->changes++;
    r->call->wakes = true;
    return sizeof taken;
}

static int64_t eventfd_add(struct request *r, struct file *file, const void *data, size_t size,
                           int64_t offset)
{
    (void)offset;
    struct eventfd *counter = file->state;
    uint64_t given;
    if (size < sizeof given)
        return -EINVAL;
    memcpy(&given, data, sizeof given);
    if (given > COUNTER_MAX - counter->value)
        return given > COUNTER_MAX ? -EINVAL : -EAGAIN;
    counter->value += given;
    counter->changes++;
    r->call->wakes = true;
    return sizeof given;
}

static unsigned eventfd_ready(UNUSED struct request *r, const struct file *file)
{
    const struct eventfd *counter = file->state;
    return (counter->value > 0 ? POLLIN : 0) | (counter->value < COUNTER_MAX ? POLLOUT : 0);
}

static uint64_t eventfd_changes(UNUSED const struct request *r, const struct file *file)
{
    return ((const struct eventfd *)file->state)->changes;
}

static void eventfd_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    struct eventfd *counter = file->state = c->reading ? xcalloc(1, sizeof *counter) : file->state;
    FIELD(counter->value, 0, COUNTER_MAX);
    WORD(counter->changes);
    FLAG(counter->semaphore);
}

const struct file_type eventfd_type = {
    .name = "anon_inode",
    .read = eventfd_take,
    .write = eventfd_add,
    .ready = eventfd_ready,
    .changes = eventfd_changes,
    .release = free_state,
    .exchange = eventfd_exchange,
    .message_size = sizeof(uint64_t),
};

static int64_t sys_eventfd2(struct request *r)
{
    int flags = (int)r->arg[1];
    if (flags & ~(O_CLOEXEC | O_NONBLOCK | GUEST_EFD_SEMAPHORE))
        return -EINVAL;
    struct eventfd *counter = xcalloc(1, sizeof *counter);
    counter->value = (uint32_t)r->arg[0];
    counter->semaphore = flags & GUEST_EFD_SEMAPHORE;
    return install(r, &eventfd_type, counter, flags);
}

/* timerfd. Nothing happens when one expires: its state is worked out from the time. */

struct timerfd {
    uint64_t first,
        interval;  /* the first expiry that has not been read, or FOREVER; 0: no repeat */
    uint64_t past; /* expiries that have been read or cancelled */
    bool is_realtime_clock;
};

struct guest_itimerspec {
    struct guest_timespec interval, value;
};

static uint64_t expiries(const struct timerfd *timer, uint64_t now)
{
    if (now < timer->first)
        return 0;
    return timer->interval ? (now - timer->first) / timer->interval + 1 : 1;
}

/* The first expiry after `now`, or FOREVER. */
static uint64_t next_expiry(const struct timerfd *timer, uint64_t now)
{
    uint64_t count = expiries(timer, now);
    return count && !timer->interval ? FOREVER : clock_after(timer->first, count * timer->interval);
}

static unsigned timerfd_ready(struct request *r, const struct file *file)
{
    const struct timerfd *timer = file->state;
    if (expiries(timer, r->call->now))
        return POLLIN;
    r->call->recheck = min_u64(r->call->recheck, timer->first);
    return 0;
}

/* As on Linux, a timer that repeats gives no new edge until it has been read. */
static uint64_t timerfd_changes(const struct request *r, const struct file *file)
{
    const struct timerfd *timer = file->state;
    return timer->past + (expiries(timer, r->call->now) > 0);
}

static int64_t timerfd_read(struct request *r, struct file *file, void *data, size_t size,
                            UNUSED int64_t offset)
{
    struct timerfd *timer = file->state;
    uint64_t count = expiries(timer, r->call->now);
    if (size < sizeof count)
        return -EINVAL;
    if (!timerfd_ready(r, file))
        return -EAGAIN;
    timer->first = next_expiry(timer, r->call->now);
    timer->past += count;
    r->call->wakes = true; /* other waiters have a new time to wait for */
    memcpy(data, &count, sizeof count);
    return sizeof count;
}

static void timerfd_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    struct timerfd *timer = file->state = c->reading ? xcalloc(1, sizeof *timer) : file->state;
    WORD(timer->first);
    WORD(timer->interval);
    WORD(timer->past);
    FLAG(timer->is_realtime_clock);
}

const struct file_type timerfd_type = {
    .name = "anon_inode",
    .read = timerfd_read,
    .ready = timerfd_ready,
    .changes = timerfd_changes,
    .release = free_state,
    .exchange = timerfd_exchange,
    .message_size = sizeof(uint64_t),
};

static int64_t sys_timerfd_create(struct request *r)
{
    int clock = (int)r->arg[0], flags = (int)r->arg[1];
    if (flags & ~(O_CLOEXEC | O_NONBLOCK))
        return -EINVAL;
    if (clock != CLOCK_REALTIME && clock != CLOCK_MONOTONIC && clock != CLOCK_BOOTTIME)
        return clock == CLOCK_REALTIME_ALARM || clock == CLOCK_BOOTTIME_ALARM ? -EPERM : -EINVAL;
    struct timerfd timer = {.first = FOREVER, .is_realtime_clock = clock == CLOCK_REALTIME};
    return install(r, &timerfd_type, xmemdup(&timer, 1, sizeof timer), flags);
}

static int64_t store_setting(struct request *r, const struct timerfd *timer, addr_t to)
{
    uint64_t next = next_expiry(timer, r->call->now);
    struct guest_itimerspec setting = {clock_timespec(timer->interval),
                                       clock_timespec(next == FOREVER ? 0 : next - r->call->now)};
    return request_store(r, to, &setting, sizeof setting);
}

static int64_t sys_timerfd_gettime(struct request *r)
{
    void *timer;
    int64_t error = find_state(r, &timerfd_type, &timer);
    return error ? error : store_setting(r, timer, r->arg[1]);
}

static int64_t sys_timerfd_settime(struct request *r)
{
    struct guest_itimerspec setting;
    uint64_t value, interval;
    if (request_load(r, r->arg[2], &setting, sizeof setting))
        return -EFAULT;
    if (((int)r->arg[1] & ~GUEST_TFD_FLAGS) || !clock_from_timespec(setting.value, &value) ||
        !clock_from_timespec(setting.interval, &interval))
        return -EINVAL;
    void *state;
    int64_t error = find_state(r, &timerfd_type, &state);
    if (error)
        return error;
    struct timerfd *timer = state, old = *timer;
    struct clock clock = {CLOCK_WALL, timer->is_realtime_clock};
    timer->first =
        value ? clock_expiry(r->process, clock, value, r->arg[1] & GUEST_TFD_ABSOLUTE) : FOREVER;
    timer->interval = interval;
    timer->past += expiries(&old, r->call->now);
    r->call->wakes = true;
    return r->arg[3] ? store_setting(r, &old, r->arg[3]) : 0;
}

/* signalfd. It shows the signals of whichever thread uses it. */

struct signalfd {
    uint64_t mask;
    uint64_t taken; /* how many signals have been read */
};

struct guest_signalfd_info {
    int32_t number, error, code, pid, uid, fd, timer, band, overrun, trap, status, integer;
    uint64_t pointer, user_time, system_time, address;
    uint8_t unused[48];
};

_Static_assert(sizeof(struct guest_signalfd_info) == 128, "the layout is Linux's");

static struct guest_signalfd_info flatten(const struct guest_siginfo *info)
{
    struct guest_signalfd_info flat = {info->number, info->error, info->code, .fd = 0};
    if (info->code == SI_TIMER) {
        flat.timer = info->timer.id;
        flat.overrun = info->timer.overrun;
    } else {
        flat.pid = info->sender.pid;
        flat.uid = info->sender.uid;
    }
    if (info->code < 0) {
        flat.integer = (int32_t)info->value;
        flat.pointer = info->value;
    } else if (info->code > 0 && info->number == SIGCHLD) {
        flat.status = (int32_t)info->value;
        flat.user_time = info->rest[0];
        flat.system_time = info->rest[1];
    }
    return flat;
}

/* A signal that is pending already must not wake the thread again and again. */
static unsigned signalfd_ready(struct request *r, const struct file *file)
{
    const struct signalfd *watch = file->state;
    uint64_t pending = signal_pending(r->process);
    r->call->signals |= watch->mask & ~pending & r->process->thread->blocked_signals;
    return watch->mask & pending ? POLLIN : 0;
}

static uint64_t signalfd_changes(const struct request *r, const struct file *file)
{
    const struct signalfd *watch = file->state;
    return watch->taken + (uint64_t)__builtin_popcountll(watch->mask & signal_pending(r->process));
}

static int64_t signalfd_read(struct request *r, struct file *file, void *data, size_t size,
                             UNUSED int64_t offset)
{
    struct signalfd *watch = file->state;
    struct guest_signalfd_info flat;
    if (size < sizeof flat)
        return -EINVAL;
    if (!signalfd_ready(r, file))
        return -EAGAIN;
    size_t done = 0;
    for (struct guest_siginfo info;
         done + sizeof flat <= size && signal_take(r->process, watch->mask, &info);
         done += sizeof flat) {
        flat = flatten(&info);
        memcpy((uint8_t *)data + done, &flat, sizeof flat);
        watch->taken++;
    }
    return (int64_t)done;
}

static void signalfd_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    struct signalfd *watch = file->state = c->reading ? xcalloc(1, sizeof *watch) : file->state;
    WORD(watch->mask);
    WORD(watch->taken);
}

const struct file_type signalfd_type = {
    .name = "anon_inode",
    .read = signalfd_read,
    .ready = signalfd_ready,
    .changes = signalfd_changes,
    .release = free_state,
    .exchange = signalfd_exchange,
};

static int64_t sys_signalfd4(struct request *r)
{
    struct signalfd fresh = {0};
    int flags = (int)r->arg[3];
    if (r->arg[2] != sizeof fresh.mask || (flags & ~(O_CLOEXEC | O_NONBLOCK)))
        return -EINVAL;
    if (request_load(r, r->arg[1], &fresh.mask, sizeof fresh.mask))
        return -EFAULT;
    fresh.mask &= BLOCKABLE_SIGNALS;
    if ((int)r->arg[0] == -1)
        return install(r, &signalfd_type, xmemdup(&fresh, 1, sizeof fresh), flags);
    void *watch;
    int64_t error = find_state(r, &signalfd_type, &watch);
    if (error)
        return error;
    ((struct signalfd *)watch)->mask = fresh.mask;
    r->call->wakes = true;
    return (int)r->arg[0];
}

file_handlers event_calls = {
    [SYSCALL_eventfd2] = sys_eventfd2,
    [SYSCALL_signalfd4] = sys_signalfd4,
    [SYSCALL_timerfd_create] = sys_timerfd_create,
    [SYSCALL_timerfd_gettime] = sys_timerfd_gettime,
    [SYSCALL_timerfd_settime] = sys_timerfd_settime,
};
