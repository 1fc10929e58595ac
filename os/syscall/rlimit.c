#include "os/syscall/rlimit.h"

#include <sys/resource.h>

#include "os/clock.h"
#include "os/replay/inputs.h"
#include "os/syscall/host-limits.h"
#include "os/syscall/syscall.h"

/* The stack is mapped whole, so one that the guest declares unlimited is given this much. */
#define UNLIMITED_STACK ((uint64_t)4 << 30)

/* What the simulator keeps for itself under `ulimit -v`: the table of permissions, translated code,
 * libraries and the simulated machine. */
#define SIMULATOR_ROOM ((uint64_t)160 << 20)

enum {
    SMALLEST_STACK = 16 << 10,

    USAGE_CHILDREN = -1,
    USAGE_SELF = 0,
    USAGE_THREAD = 1,
};

struct guest_rusage {
    struct guest_timeval user, system;
    uint64_t peak_kilobytes;
    uint64_t unused[11];
    uint64_t voluntary_switches, involuntary_switches;
};

_Static_assert(sizeof(struct guest_rusage) == 144, "the layout is Linux's");

/* Fixed at the start, so that every pass and worker is refused memory at the same point. */
static uint64_t host_limit(void)
{
    struct rlimit space = {RLIM_INFINITY, RLIM_INFINITY}, data = space;
    getrlimit(RLIMIT_AS, &space);
    getrlimit(RLIMIT_DATA, &data);
    uint64_t limit = min_u64(space.rlim_cur, data.rlim_cur);
    if (limit == RLIM_INFINITY)
        return GUEST_UNLIMITED;
    return max_u64(limit - min_u64(limit, SIMULATOR_ROOM), limit / 8);
}

void limits_start(struct process *process)
{
    process->kernel.host_limit = input_value(process->files, host_limit());
    process->pool.limit = min_u64(process->startup.memory_limit, process->kernel.host_limit);
    struct guest_rlimit *limit = process->group->limit;
    for (size_t i = 0; i < LIMIT_COUNT; i++)
        limit[i] = (struct guest_rlimit){GUEST_UNLIMITED, GUEST_UNLIMITED};
    limit[LIMIT_CORE].soft = 0;
    limit[LIMIT_STACK].soft = process->startup.stack_limit;
    limit[LIMIT_AS].soft = limit[LIMIT_AS].hard = process->startup.memory_limit;
    limit[LIMIT_NOFILE] = (struct guest_rlimit){GUEST_OPEN_MAX, GUEST_OPEN_MAX};
    limit[LIMIT_NPROC] = (struct guest_rlimit){THREADS_MAX, THREADS_MAX};
    limit[LIMIT_SIGPENDING] = (struct guest_rlimit){PENDING_MAX, PENDING_MAX};
    limits_apply(process, process->group);
}

uint64_t limits_on_memory(const struct process *process, const struct thread_group *group)
{
    const struct guest_rlimit *limit = group->limit;
    return min_u64(min_u64(limit[LIMIT_AS].soft, limit[LIMIT_DATA].soft),
                   process->kernel.host_limit);
}

void limits_apply(struct process *process, const struct thread_group *group)
{
    if (group->space)
        group->space->memory->limit = limits_on_memory(process, group);
}

/* A limit above that of -guest:stack counts as far as it would in grow_stack(). */
uint64_t limits_stack_for_exec(const struct process *process)
{
    uint64_t most =
        max_u64(min_u64(UNLIMITED_STACK, process->pool.limit / 4), process->startup.stack_limit);
    return page_ceiling(
        max_u64(min_u64(process->group->limit[LIMIT_STACK].soft, most), SMALLEST_STACK));
}

/* A raised limit takes effect at once, as far as there is room; most memory is left to the heap. */
static void grow_stack(struct process *process, uint64_t limit)
{
    struct image *image = &process->space->image;
    uint64_t wanted = min_u64(limit, UNLIMITED_STACK);
    uint64_t size = min_u64(wanted, process->memory->limit / 4);
    if (size < wanted && process->memory->limit == process->kernel.host_limit)
        host_limits_warn_of_memory(process);
    for (; page_floor(size) > image->stack_top - image->stack_bottom; size /= 2) {
        struct region more = {.start = image->stack_top - page_floor(size),
                              .end = image->stack_bottom,
                              .kind = REGION_STACK,
                              .permissions = (uint8_t)image->stack_permissions};
        if (memory_is_free(process->memory, more.start, more.end - more.start) &&
            memory_map_region(process->memory, more))
            image->stack_bottom = more.start;
    }
}

static int64_t exchange_limit(struct process *process, struct thread_group *group,
                              uint32_t resource, addr_t from, addr_t to)
{
    if (resource >= LIMIT_COUNT)
        return -EINVAL;
    struct guest_rlimit old = group->limit[resource], new;
    if (from) {
        if (!memory_read(process->memory, from, &new, sizeof new))
            return -EFAULT;
        if (new.soft > new.hard)
            return -EINVAL;
        if (new.hard > old.hard)
            return -EPERM;
        group->limit[resource] = new;
        limits_apply(process, group);
        if (resource == LIMIT_STACK && group->space && group->space == process->space)
            grow_stack(process, new.soft);
    }
    return call_put_optional(process, to, &old, sizeof old);
}

HANDLER(sys_prlimit64)
{
    struct thread_group *group = group_named(process, arg[0]);
    return group ? exchange_limit(process, group, (uint32_t)arg[1], arg[2], arg[3]) : -ESRCH;
}

HANDLER(sys_getrlimit)
{
    return arg[1] ? exchange_limit(process, process->group, (uint32_t)arg[0], 0, arg[1]) : -EFAULT;
}

HANDLER(sys_setrlimit)
{
    return arg[1] ? exchange_limit(process, process->group, (uint32_t)arg[0], arg[1], 0) : -EFAULT;
}

int64_t usage_store(struct process *process, addr_t to, struct resource_usage usage)
{
    struct guest_rusage stored = {.user = clock_timeval(usage.time),
                                  .peak_kilobytes = usage.peak >> 10,
                                  .involuntary_switches = usage.switches};
    return call_put(process, to, &stored, sizeof stored);
}

HANDLER(sys_getrusage)
{
    int who = (int)arg[0];
    if (who < USAGE_CHILDREN || who > USAGE_THREAD)
        return -EINVAL;
    if (who == USAGE_CHILDREN)
        return usage_store(process, arg[1], process->group->children);
    struct resource_usage usage = group_usage(process, process->group);
    usage.time =
        clock_read_for_guest(process, who == USAGE_SELF ? CLOCK_PROCESS : process->thread->id);
    return usage_store(process, arg[1], usage);
}

syscall_table limit_calls = {
    [SYSCALL_getrlimit] = sys_getrlimit,
    [SYSCALL_getrusage] = sys_getrusage,
    [SYSCALL_prlimit64] = sys_prlimit64,
    [SYSCALL_setrlimit] = sys_setrlimit,
};
