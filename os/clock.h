/* Guest time: one nanosecond for each instruction or cycle (os/timebase.h), plus the time skipped
 * while all threads slept. On several CPUs it is what their driver says. */
#ifndef OS_CLOCK_H
#define OS_CLOCK_H

#include "os/linux.h"

#define FOREVER UINT64_MAX
#define NANOSECONDS UINT64_C(1000000000)                 /* in a second */
#define CLOCK_EPOCH (UINT64_C(1735689600) * NANOSECONDS) /* 2025 begins as the guest starts */

/* Later times are FOREVER, so that no sum of times can overflow. */
#define END_OF_TIME (UINT64_C(1) << 62)

struct process;
struct thread_group;

/* Nanoseconds since the guest started; add CLOCK_EPOCH for the date. */
uint64_t clock_now(const struct process *process);

/* What a clock counts. A positive value is a thread's id, for that thread's time, and one below
 * these is minus the id of another process. */
enum {
    CLOCK_ALL_PROCESSES = -2,
    CLOCK_WALL = -1,
    CLOCK_PROCESS = 0,
};

enum {
    CLOCK_TICK = 10000000 /* nanoseconds in the unit of times() */
};

/* One of Linux's clocks. */
struct clock {
    int32_t counts;
    bool is_realtime_clock; /* it started at CLOCK_EPOCH */
};

/* False if Linux has no clock of that number. */
bool clock_find(const struct process *process, uint64_t id, struct clock *clock);
uint64_t clock_read(const struct process *process, int32_t counts);
/* As that process would read it. */
uint64_t clock_read_in(const struct process *process, const struct thread_group *group,
                       int32_t counts);
/* The first, with a note for the user if that clock does not show simulated cycles. */
uint64_t clock_read_for_guest(struct process *process, int32_t counts);

/* `time` + `delay`, or FOREVER if that is more than a century or so. */
uint64_t clock_after(uint64_t time, uint64_t delay);
/* The reading of clock_read() at which a wait ends. */
uint64_t clock_expiry(const struct process *process, struct clock clock, uint64_t time,
                      bool absolute);

/* Nanoseconds, or FOREVER. False if the guest's value is malformed. */
bool clock_from_timespec(struct guest_timespec spec, uint64_t *time);

/* Reads a timespec as nanoseconds. A null address, or centuries, give FOREVER. Returns 0, -EFAULT
 * or -EINVAL. */
int64_t clock_read_timespec(const struct process *process, addr_t address, uint64_t *time);

static inline struct guest_timespec clock_timespec(uint64_t time)
{
    return (struct guest_timespec){(int64_t)(time / NANOSECONDS), (int64_t)(time % NANOSECONDS)};
}

static inline struct guest_timeval clock_timeval(uint64_t time)
{
    return (struct guest_timeval){(int64_t)(time / NANOSECONDS),
                                  (int64_t)(time % NANOSECONDS / 1000)};
}

#endif
