#include "os/clock.h"

#include <time.h>

#include "os/cpus.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"

enum {
    /* A negative clock id holds the complement of a process or thread id, above these. */
    CPU_CLOCK_BITS = 3,
    CPU_CLOCK_OF_THREAD = 4,
    CPU_CLOCK_KIND = 3,
};

uint64_t clock_now(const struct process *process)
{
    return process->cpus ? process->cpus->now : timebase_time_used(process) + process->kernel.slept;
}

/* Of all processes, if the group is null. */
static uint64_t time_used(const struct process *process, const struct thread_group *group)
{
    if (process->cpus)
        return cpus_time_used(process, group, NULL);
    uint64_t all = timebase_time_used(process);
    return !group ? all
                  : group->usage.time +
                        (group == process->group ? all - process->kernel.time_charged : 0);
}

uint64_t clock_read_in(const struct process *process, const struct thread_group *group,
                       int32_t counts)
{
    if (counts == CLOCK_WALL)
        return clock_now(process);
    if (counts == CLOCK_PROCESS || counts == CLOCK_ALL_PROCESSES)
        return time_used(process, counts == CLOCK_PROCESS ? group : NULL);
    if (counts < 0)
        return time_used(process, group_find(process, -counts));
    const struct thread *thread = thread_find(process, counts);
    if (!thread)
        return 0;
    return process->cpus ? cpus_time_used(process, NULL, thread)
                         : thread_time_used(process, thread);
}

uint64_t clock_read(const struct process *process, int32_t counts)
{
    return clock_read_in(process, process->group, counts);
}

uint64_t clock_read_for_guest(struct process *process, int32_t counts)
{
    timebase_note_reading(process);
    return clock_read(process, counts);
}

static bool find_cpu_clock(const struct process *process, int32_t id, struct clock *clock)
{
    int32_t owner = ~(id >> CPU_CLOCK_BITS);
    if ((id & CPU_CLOCK_KIND) == CPU_CLOCK_KIND)
        return false;
    if (!(id & CPU_CLOCK_OF_THREAD)) {
        clock->counts = owner == 0 || owner == process->group->id ? CLOCK_PROCESS : -owner;
        return owner == 0 || group_find(process, owner);
    }
    clock->counts = owner ? owner : process->thread->id;
    return thread_find_in(process, process->group, clock->counts);
}

bool clock_find(const struct process *process, uint64_t id, struct clock *clock)
{
    *clock = (struct clock){CLOCK_WALL, false};
    switch ((int32_t)id) {
    case CLOCK_REALTIME:
    case CLOCK_REALTIME_COARSE:
    case CLOCK_REALTIME_ALARM:
    case CLOCK_TAI:
        clock->is_realtime_clock = true;
        return true;
    case CLOCK_MONOTONIC:
    case CLOCK_MONOTONIC_RAW:
    case CLOCK_MONOTONIC_COARSE:
    case CLOCK_BOOTTIME:
    case CLOCK_BOOTTIME_ALARM:
        return true;
    case CLOCK_PROCESS_CPUTIME_ID:
        clock->counts = CLOCK_PROCESS;
        return true;
    case CLOCK_THREAD_CPUTIME_ID:
        clock->counts = process->thread->id;
        return true;
    default:
        return (int32_t)id < 0 && find_cpu_clock(process, (int32_t)id, clock);
    }
}

uint64_t clock_after(uint64_t time, uint64_t delay)
{
    return time < END_OF_TIME && delay < END_OF_TIME - time ? time + delay : FOREVER;
}

uint64_t clock_expiry(const struct process *process, struct clock clock, uint64_t time,
                      bool absolute)
{
    if (!absolute)
        return clock_after(clock_read(process, clock.counts), time);
    return clock_after(clock.is_realtime_clock ? time - min_u64(time, CLOCK_EPOCH) : time, 0);
}

bool clock_from_timespec(struct guest_timespec spec, uint64_t *time)
{
    uint64_t seconds = (uint64_t)spec.seconds, nanoseconds = (uint64_t)spec.nanoseconds;
    *time = seconds < INT64_MAX / NANOSECONDS ? seconds * NANOSECONDS + nanoseconds : FOREVER;
    return spec.seconds >= 0 && nanoseconds < NANOSECONDS;
}

int64_t clock_read_timespec(const struct process *process, addr_t address, uint64_t *time)
{
    struct guest_timespec spec;
    *time = FOREVER;
    if (!address)
        return 0;
    if (!memory_read(process->memory, address, &spec, sizeof spec))
        return -EFAULT;
    return clock_from_timespec(spec, time) ? 0 : -EINVAL;
}

/* Reading the clocks */

HANDLER(sys_clock_gettime)
{
    struct clock clock;
    if (!clock_find(process, arg[0], &clock))
        return -EINVAL;
    struct guest_timespec now = clock_timespec(clock_read_for_guest(process, clock.counts) +
                                               (clock.is_realtime_clock ? CLOCK_EPOCH : 0));
    return call_put(process, arg[1], &now, sizeof now);
}

HANDLER(sys_clock_getres)
{
    struct clock clock;
    struct guest_timespec resolution = clock_timespec(1);
    if (!clock_find(process, arg[0], &clock))
        return -EINVAL;
    return call_put_optional(process, arg[1], &resolution, sizeof resolution);
}

HANDLER(sys_gettimeofday)
{
    struct guest_timeval now =
        clock_timeval(CLOCK_EPOCH + clock_read_for_guest(process, CLOCK_WALL));
    const int32_t greenwich[2] = {0, 0};
    int64_t error = call_put_optional(process, arg[0], &now, sizeof now);
    return error ? error : call_put_optional(process, arg[1], greenwich, sizeof greenwich);
}

HANDLER(sys_times)
{
    /* User and system time, and then those of the children. */
    const uint64_t ticks[4] = {clock_read_for_guest(process, CLOCK_PROCESS) / CLOCK_TICK, 0,
                               process->group->children.time / CLOCK_TICK, 0};
    int64_t error = call_put_optional(process, arg[0], ticks, sizeof ticks);
    return error ? error : (int64_t)(clock_now(process) / CLOCK_TICK);
}

/* Sleeping */

static int64_t sleep_on(struct process *process, struct clock clock, bool absolute, addr_t request,
                        addr_t remainder)
{
    struct call *call = &process->thread->call;
    if (!call->retried) {
        uint64_t time;
        int64_t error = request ? clock_read_timespec(process, request, &time) : -EFAULT;
        if (error)
            return error;
        call->wake_at = clock_expiry(process, clock, time, absolute);
    }
    if (call_expired(process))
        return 0;
    if (!absolute && signal_next_handler(process)) {
        struct guest_timespec left = clock_timespec(call->wake_at - clock_now(process));
        if (call_put_optional(process, remainder, &left, sizeof left))
            return -EFAULT;
    }
    return call_block(process, WAIT_SIGNAL, CALL_FAILS);
}

HANDLER(sys_nanosleep)
{
    return sleep_on(process, (struct clock){CLOCK_WALL, false}, false, arg[0], arg[1]);
}

HANDLER(sys_clock_nanosleep)
{
    struct clock clock;
    if (!clock_find(process, arg[0], &clock) || clock.counts == process->thread->id)
        return -EINVAL;
    if (clock.counts != CLOCK_WALL)
        return -ENOTSUP;
    return sleep_on(process, clock, arg[1] & TIMER_ABSTIME, arg[2], arg[3]);
}

syscall_table clock_calls = {
    [SYSCALL_clock_getres] = sys_clock_getres,
    [SYSCALL_clock_gettime] = sys_clock_gettime,
    [SYSCALL_clock_nanosleep] = sys_clock_nanosleep,
    [SYSCALL_gettimeofday] = sys_gettimeofday,
    [SYSCALL_nanosleep] = sys_nanosleep,
    [SYSCALL_times] = sys_times,
};
