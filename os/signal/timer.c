#include "os/signal/timer.h"

#include <time.h>

#include "os/clock.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"

enum {
    MICROSECOND = 1000
};

/* As the guest gives it; setitimer() has microseconds in place of nanoseconds. */
struct guest_timer_setting {
    struct guest_timespec interval, value;
};

struct guest_sigevent {
    uint64_t value;
    int32_t signal, notify, thread;
};

static uint64_t time_left(const struct process *process, const struct thread_group *group,
                          const struct timer *timer)
{
    return timer->expires - min_u64(timer->expires, clock_read_in(process, group, timer->clock));
}

/* Goes through the armed timers of all processes. */
#define FOR_EACH_TIMER(timer, group, process)                                                      \
    FOR_EACH_GROUP (group, process)                                                                \
        for (struct timer *timer = group->timer; timer < group->timer + group->timer_count;        \
             timer++)                                                                              \
            if (timer->expires)

static int32_t add_overruns(int32_t overrun, uint64_t more)
{
    return (int32_t)min_u64((uint64_t)overrun + more, INT32_MAX);
}

/* A timer has one signal pending at most; further expiries count as its overruns. */
static void notify(struct process *process, struct thread_group *group, struct timer *timer,
                   int32_t id, uint64_t expiries)
{
    for (size_t i = 0; i < group->pending_count; i++) {
        struct guest_siginfo *info = &group->pending[i].info;
        if (info->code == SI_TIMER && info->timer.id == id && info->number == timer->signal) {
            info->timer.overrun = timer->overrun = add_overruns(timer->overrun, expiries);
            return;
        }
    }
    timer->overrun = add_overruns(0, expiries - 1);
    struct guest_siginfo info = {.number = timer->signal,
                                 .code = SI_TIMER,
                                 .timer = {id, timer->overrun},
                                 .value = timer->value};
    if (timer->thread == ANY_THREAD || thread_find_in(process, group, timer->thread))
        signal_send(process, group, timer->thread, info);
}

/* A CPU timer signals the running thread if it can, as a profiler expects. */
static void notify_interval(struct process *process, struct thread_group *group,
                            const struct timer *timer)
{
    const struct thread *running = process->thread;
    bool to_running = timer->clock == CLOCK_PROCESS && running->group == group &&
                      running->state != THREAD_EXITED &&
                      !(running->blocked_signals & SIGNAL_BIT(timer->signal));
    signal_send(process, group, to_running ? running->id : ANY_THREAD,
                (struct guest_siginfo){.number = timer->signal, .code = SI_KERNEL});
}

void timer_fire(struct process *process)
{
    FOR_EACH_TIMER (timer, group, process) {
        if (time_left(process, group, timer))
            continue;
        uint64_t late = clock_read_in(process, group, timer->clock) - timer->expires;
        uint64_t expiries = timer->interval ? late / timer->interval + 1 : 1;
        timer->expires =
            timer->interval ? clock_after(timer->expires, expiries * timer->interval) : 0;
        int32_t id = (int32_t)(timer - group->timer) - INTERVAL_TIMERS;
        if (id < 0)
            notify_interval(process, group, timer);
        else if (timer->signal)
            notify(process, group, timer, id, expiries);
    }
}

/* Whether the timer's clock moves while this thread runs. */
static bool follows(const struct thread_group *group, const struct timer *timer,
                    const struct thread *thread)
{
    return timer->clock == CLOCK_WALL || timer->clock == thread->id ||
           (timer->clock == CLOCK_PROCESS && thread->group == group);
}

uint64_t timer_time_left(const struct process *process)
{
    uint64_t least = FOREVER;
    FOR_EACH_TIMER (timer, group, process) {
        if (follows(group, timer, process->thread))
            least = min_u64(least, time_left(process, group, timer));
    }
    return least;
}

static bool is_moving(const struct process *process, const struct thread_group *group,
                      const struct timer *timer)
{
    FOR_EACH_THREAD (thread, process)
        if (follows(group, timer, thread) &&
            (timer->clock == CLOCK_WALL || thread_is_runnable(thread)))
            return true;
    return false;
}

uint64_t timer_first_due(const struct process *process, unsigned busy)
{
    uint64_t first = FOREVER;
    FOR_EACH_TIMER (timer, group, process) {
        if (!is_moving(process, group, timer))
            continue;
        uint64_t left =
            time_left(process, group, timer) / (timer->clock == CLOCK_PROCESS ? busy : 1);
        first = min_u64(first, clock_after(clock_now(process), max_u64(left, 1)));
    }
    return first;
}

uint64_t timer_first_waking(const struct process *process)
{
    uint64_t first = FOREVER;
    FOR_EACH_TIMER (timer, group, process) {
        if (timer->clock == CLOCK_WALL && timer->signal &&
            signal_would_wake(process, group, timer->thread, timer->signal))
            first = min_u64(first, timer->expires);
    }
    return first;
}

/* Settings, whose fractions of a second are in `unit` nanoseconds */

static int64_t report(struct process *process, const struct timer *timer, addr_t to, int64_t unit)
{
    uint64_t left =
        timer->expires ? max_u64(time_left(process, process->group, timer), (uint64_t)unit) : 0;
    struct guest_timer_setting setting = {clock_timespec(timer->interval), clock_timespec(left)};
    setting.interval.nanoseconds /= unit;
    setting.value.nanoseconds /= unit;
    return call_put(process, to, &setting, sizeof setting);
}

static bool convert(struct guest_timespec spec, int64_t unit, uint64_t *time)
{
    return !__builtin_mul_overflow(spec.nanoseconds, unit, &spec.nanoseconds) &&
           clock_from_timespec(spec, time);
}

static int64_t set(struct process *process, struct timer *timer, addr_t from, addr_t old,
                   int64_t unit, bool absolute)
{
    struct guest_timer_setting setting = {{0, 0}, {0, 0}};
    uint64_t value, interval;
    if (from && !memory_read(process->memory, from, &setting, sizeof setting))
        return -EFAULT;
    if (!convert(setting.value, unit, &value) || !convert(setting.interval, unit, &interval))
        return -EINVAL;
    int64_t error = old ? report(process, timer, old, unit) : 0;
    struct clock clock = {timer->clock, timer->is_realtime_clock};
    timer->expires = value ? max_u64(clock_expiry(process, clock, value, absolute), 1) : 0;
    timer->interval = value ? interval : 0;
    return error;
}

static struct timer *interval_timer(struct process *process, uint64_t argument)
{
    static const int signal[INTERVAL_TIMERS] = {SIGALRM, SIGVTALRM, SIGPROF};
    uint32_t which = (uint32_t)argument;
    if (which >= INTERVAL_TIMERS)
        return NULL;
    struct thread_group *group = process->group;
    group->timer_count = (uint32_t)max_u64(group->timer_count, INTERVAL_TIMERS);
    group->timer[which].signal = signal[which];
    group->timer[which].clock = which == INTERVAL_REAL ? CLOCK_WALL : CLOCK_PROCESS;
    return &group->timer[which];
}

HANDLER(sys_getitimer)
{
    const struct timer *timer = interval_timer(process, arg[0]);
    return timer ? report(process, timer, arg[1], MICROSECOND) : -EINVAL;
}

HANDLER(sys_setitimer)
{
    struct timer *timer = interval_timer(process, arg[0]);
    return timer ? set(process, timer, arg[1], arg[2], MICROSECOND, false) : -EINVAL;
}

/* POSIX timers */

static struct timer *posix_timer(struct process *process, uint64_t argument)
{
    uint64_t i = (uint64_t)(uint32_t)argument + INTERVAL_TIMERS;
    return i < TIMERS_MAX && process->group->timer[i].used ? &process->group->timer[i] : NULL;
}

static bool is_valid_event(const struct process *process, const struct guest_sigevent *event)
{
    if (event->notify == SIGEV_NONE)
        return true;
    bool has_target = event->notify == SIGEV_THREAD_ID
                          ? thread_find_in(process, process->group, event->thread) != NULL
                          : event->notify == SIGEV_SIGNAL || event->notify == SIGEV_THREAD;
    return has_target && event->signal >= 1 && event->signal <= GUEST_SIGNALS;
}

HANDLER(sys_timer_create)
{
    int32_t id = 0;
    while (posix_timer(process, (uint64_t)id))
        id++;
    struct clock clock;
    struct guest_sigevent event = {(uint64_t)id, SIGALRM, SIGEV_SIGNAL, 0};
    if (arg[1] && !memory_read(process->memory, arg[1], &event, sizeof event))
        return -EFAULT;
    if (!clock_find(process, arg[0], &clock) || clock.counts < CLOCK_WALL ||
        !is_valid_event(process, &event))
        return -EINVAL;
    uint32_t index = (uint32_t)id + INTERVAL_TIMERS;
    if (index == TIMERS_MAX)
        return -EAGAIN;
    if (call_put(process, arg[2], &id, sizeof id))
        return -EFAULT;
    process->group->timer_count = (uint32_t)max_u64(process->group->timer_count, index + 1);
    process->group->timer[index] = (struct timer){
        .value = event.value,
        .clock = clock.counts,
        .signal = event.notify == SIGEV_NONE ? 0 : event.signal,
        .thread = event.notify == SIGEV_THREAD_ID ? event.thread : ANY_THREAD,
        .is_realtime_clock = clock.is_realtime_clock,
        .used = true,
    };
    return 0;
}

HANDLER(sys_timer_settime)
{
    struct timer *timer = posix_timer(process, arg[0]);
    if (!timer || !arg[2])
        return -EINVAL;
    return set(process, timer, arg[2], arg[3], 1, arg[1] & TIMER_ABSTIME);
}

HANDLER(sys_timer_gettime)
{
    const struct timer *timer = posix_timer(process, arg[0]);
    return timer ? report(process, timer, arg[1], 1) : -EINVAL;
}

HANDLER(sys_timer_getoverrun)
{
    const struct timer *timer = posix_timer(process, arg[0]);
    return timer ? timer->overrun : -EINVAL;
}

HANDLER(sys_timer_delete)
{
    struct timer *timer = posix_timer(process, arg[0]);
    if (!timer)
        return -EINVAL;
    *timer = (struct timer){0};
    return 0;
}

syscall_table timer_calls = {
    [SYSCALL_getitimer] = sys_getitimer,
    [SYSCALL_setitimer] = sys_setitimer,
    [SYSCALL_timer_create] = sys_timer_create,
    [SYSCALL_timer_delete] = sys_timer_delete,
    [SYSCALL_timer_getoverrun] = sys_timer_getoverrun,
    [SYSCALL_timer_gettime] = sys_timer_gettime,
    [SYSCALL_timer_settime] = sys_timer_settime,
};
