/* A process's user and its scheduling attributes. All belong to one ordinary user. */
#include <limits.h>
#include <linux/capability.h>
#include <sched.h>
#include <string.h>
#include <sys/prctl.h>

#include "os/clock.h"
#include "os/cpus.h"
#include "os/syscall/syscall.h"

#define UNCHANGED_ID UINT32_MAX
#define NAME_MAPPING 0x53564d41 /* PR_SET_VMA */
#define SET_VECTOR_CONTROL 69   /* PR_RISCV_V_SET_CONTROL */
#define GET_VECTOR_CONTROL 70

_Static_assert(GUEST_UID == GUEST_GID, "users and groups share their handlers");

enum {
    PRIORITY_OF_USER = 2,
    REALTIME_PRIORITY_MAX = 99,
    POLICY_DEADLINE = 6,
};

/* Users and groups */

HANDLER(sys_getuid)
{
    return GUEST_UID;
}

HANDLER(sys_getresuid)
{
    const uint32_t id = GUEST_UID;
    for (int i = 0; i < 3; i++)
        if (call_put(process, arg[i], &id, sizeof id))
            return -EFAULT;
    return 0;
}

HANDLER(sys_getgroups)
{
    const uint32_t id = GUEST_GID;
    if ((int)arg[0] < 0)
        return -EINVAL;
    return (int)arg[0] && call_put(process, arg[1], &id, sizeof id) ? -EFAULT : 1;
}

static int64_t keep_ids(const uint64_t *id, int count)
{
    for (int i = 0; i < count; i++)
        if ((uint32_t)id[i] != GUEST_UID && (uint32_t)id[i] != UNCHANGED_ID)
            return -EPERM;
    return 0;
}

HANDLER(sys_setuid)
{
    return (uint32_t)arg[0] == UNCHANGED_ID ? -EINVAL : keep_ids(arg, 1);
}

HANDLER(sys_setreuid)
{
    return keep_ids(arg, 2);
}

HANDLER(sys_setresuid)
{
    return keep_ids(arg, 3);
}

/* An ordinary user has no capabilities. A caller with an unknown version is told the right one. */
HANDLER(sys_capget)
{
    const uint32_t none[6] = {0}, latest = _LINUX_CAPABILITY_VERSION_3;
    uint32_t version;
    if (!memory_read(process->memory, arg[0], &version, sizeof version))
        return -EFAULT;
    if (version == _LINUX_CAPABILITY_VERSION_1)
        return call_put_optional(process, arg[1], none, sizeof none / 2);
    if (version == _LINUX_CAPABILITY_VERSION_2 || version == latest)
        return call_put_optional(process, arg[1], none, sizeof none);
    return call_put(process, arg[0], &latest, sizeof latest) ? -EFAULT : arg[1] ? -EINVAL : 0;
}

/* Scheduling. Priorities are kept, but all threads get equal time slices. */

/* A process group or a user stands for one process only: the one with that id. */
HANDLER(sys_getpriority)
{
    const struct thread_group *group = group_named(process, arg[1]);
    if ((uint32_t)arg[0] > PRIORITY_OF_USER)
        return -EINVAL;
    return group ? NICEST + 1 - group->niceness : -ESRCH;
}

HANDLER(sys_setpriority)
{
    struct thread_group *group = group_named(process, arg[1]);
    int niceness = (int)arg[2];
    if ((uint32_t)arg[0] > PRIORITY_OF_USER)
        return -EINVAL;
    if (!group || niceness < group->niceness)
        return group ? -EACCES : -ESRCH;
    group->niceness = niceness < NICEST ? niceness : NICEST;
    return 0;
}

static bool is_realtime(int policy)
{
    return policy == SCHED_FIFO || policy == SCHED_RR;
}

static bool is_ordinary(int policy)
{
    return policy == SCHED_OTHER || policy == SCHED_BATCH || policy == SCHED_IDLE;
}

static int64_t set_policy(struct process *process, uint64_t id, int policy, addr_t parameters)
{
    int32_t priority;
    if (!group_named(process, id))
        return -ESRCH;
    if (!memory_read(process->memory, parameters, &priority, sizeof priority))
        return parameters ? -EFAULT : -EINVAL;
    if (is_realtime(policy) && priority > 0 && priority <= REALTIME_PRIORITY_MAX)
        return -EPERM;
    return is_ordinary(policy) && priority == 0 ? 0 : -EINVAL;
}

HANDLER(sys_sched_setscheduler)
{
    return set_policy(process, arg[0], (int)arg[1], arg[2]);
}

HANDLER(sys_sched_setparam)
{
    return set_policy(process, arg[0], SCHED_OTHER, arg[1]);
}

HANDLER(sys_sched_getscheduler)
{
    return group_named(process, arg[0]) ? SCHED_OTHER : -ESRCH;
}

HANDLER(sys_sched_getparam)
{
    const int32_t priority = 0;
    if (!group_named(process, arg[0]))
        return -ESRCH;
    return call_put(process, arg[1], &priority, sizeof priority);
}

static int64_t priority_bound(int policy, int if_realtime)
{
    if (is_realtime(policy))
        return if_realtime;
    return is_ordinary(policy) || policy == POLICY_DEADLINE ? 0 : -EINVAL;
}

HANDLER(sys_sched_get_priority_max)
{
    return priority_bound((int)arg[0], REALTIME_PRIORITY_MAX);
}

HANDLER(sys_sched_get_priority_min)
{
    return priority_bound((int)arg[0], 1);
}

HANDLER(sys_sched_rr_get_interval)
{
    struct guest_timespec time_slice = clock_timespec(process->kernel.quantum);
    if (!group_named(process, arg[0]))
        return -ESRCH;
    return call_put(process, arg[1], &time_slice, sizeof time_slice);
}

/* A process's id names its main thread; once that has gone, the caller or else its oldest. */
static struct thread *named_thread(const struct process *process, uint64_t id)
{
    struct thread *thread = thread_find(process, (int32_t)id);
    const struct thread_group *group = group_named(process, id);
    if (thread || !group)
        return thread;
    return group == process->group ? process->thread : group_first_thread(process, group);
}

HANDLER(sys_sched_getaffinity)
{
    const struct thread *thread = named_thread(process, arg[0]);
    if ((uint32_t)arg[1] == 0 || (uint32_t)arg[1] % sizeof(uint64_t))
        return -EINVAL;
    if (!thread)
        return -ESRCH;
    uint64_t cores = cpus_allowed(process, thread);
    return call_put(process, arg[2], &cores, sizeof cores) ? -EFAULT : (int64_t)sizeof cores;
}

HANDLER(sys_sched_setaffinity)
{
    struct thread *thread = named_thread(process, arg[0]);
    uint64_t cores = 0, all = cpus_all(process);
    size_t size = min_u64((uint32_t)arg[1], (cpus_count(process) + CHAR_BIT - 1) / CHAR_BIT);
    if (size && !memory_read(process->memory, arg[2], &cores, size))
        return -EFAULT;
    if (!thread)
        return -ESRCH;
    if (!(cores & all))
        return -EINVAL;
    thread->excluded_cpus = all & ~cores;
    return 0;
}

HANDLER(sys_getcpu)
{
    const uint32_t cpu = cpus_current(process), node = 0;
    int64_t error = call_put_optional(process, arg[0], &cpu, sizeof cpu);
    return error ? error : call_put_optional(process, arg[1], &node, sizeof node);
}

/* prctl and personality */

/* Settings that are read back. Only two make any other difference here. */
static const struct control {
    int set, get;
    uint64_t initial, max;
    bool by_pointer;
} controls[] = {
    [CONTROL_DEATH_SIGNAL] = {PR_SET_PDEATHSIG, PR_GET_PDEATHSIG, 0, GUEST_SIGNALS, true},
    {PR_SET_DUMPABLE, PR_GET_DUMPABLE, 1, 1, false},
    {PR_SET_KEEPCAPS, PR_GET_KEEPCAPS, 0, 1, false},
    {PR_SET_TIMERSLACK, PR_GET_TIMERSLACK, 50000, INT64_MAX, false},
    [CONTROL_SUBREAPER] = {PR_SET_CHILD_SUBREAPER, PR_GET_CHILD_SUBREAPER, 0, 1, true},
    {PR_SET_NO_NEW_PRIVS, PR_GET_NO_NEW_PRIVS, 0, 1, false},
    {PR_SET_THP_DISABLE, PR_GET_THP_DISABLE, 0, 1, false},
};

static int64_t use_control(struct process *process, int option, uint64_t argument)
{
    _Static_assert(COUNT_OF(controls) <= COUNT_OF(process->group->control), "each has a slot");
    for (size_t i = 0; i < COUNT_OF(controls); i++) {
        const struct control *control = &controls[i];
        uint64_t *change = &process->group->control[i], value = control->initial + *change;
        if (option == control->get)
            return control->by_pointer ? call_put(process, argument, &value, sizeof(int32_t))
                                       : (int64_t)value;
        if (option == control->set && argument <= control->max) {
            *change = argument - control->initial;
            return 0;
        }
    }
    return -EINVAL;
}

static int64_t set_name(struct process *process, addr_t from)
{
    char name[THREAD_NAME_SIZE] = {0};
    int64_t length = memory_read_string(process->memory, from, name, sizeof name);
    if (length == -EFAULT)
        return length;
    if (length == -ENAMETOOLONG)
        memory_read(process->memory, from, name, sizeof name - 1);
    memcpy(process->thread->name, name, sizeof name);
    return 0;
}

HANDLER(sys_prctl)
{
    switch ((int)arg[0]) {
    case PR_SET_NAME:
        return set_name(process, arg[1]);
    case PR_GET_NAME:
        return call_put(process, arg[1], process->thread->name, THREAD_NAME_SIZE);
    case PR_SET_TAGGED_ADDR_CTRL:
        return guest_isa_set_pointer_masking(process, arg[1]);
    case PR_GET_TAGGED_ADDR_CTRL:
        return guest_isa_get_pointer_masking(process);
    case SET_VECTOR_CONTROL:
        return guest_isa_set_vector_control(process, arg[1]);
    case GET_VECTOR_CONTROL:
        return guest_isa_get_vector_control(process);
    case NAME_MAPPING:
        return 0;
    default:
        return use_control(process, (int)arg[0], arg[1]);
    }
}

HANDLER(sys_personality)
{
    uint32_t old = process->group->personality;
    if ((uint32_t)arg[0] != UINT32_MAX)
        process->group->personality = (uint32_t)arg[0];
    return old;
}

syscall_table identity_calls = {
    [SYSCALL_capget] = sys_capget,
    [SYSCALL_getcpu] = sys_getcpu,
    [SYSCALL_getegid] = sys_getuid,
    [SYSCALL_geteuid] = sys_getuid,
    [SYSCALL_getgid] = sys_getuid,
    [SYSCALL_getgroups] = sys_getgroups,
    [SYSCALL_getpriority] = sys_getpriority,
    [SYSCALL_getresgid] = sys_getresuid,
    [SYSCALL_getresuid] = sys_getresuid,
    [SYSCALL_getuid] = sys_getuid,
    [SYSCALL_personality] = sys_personality,
    [SYSCALL_prctl] = sys_prctl,
    [SYSCALL_sched_get_priority_max] = sys_sched_get_priority_max,
    [SYSCALL_sched_get_priority_min] = sys_sched_get_priority_min,
    [SYSCALL_sched_getaffinity] = sys_sched_getaffinity,
    [SYSCALL_sched_getparam] = sys_sched_getparam,
    [SYSCALL_sched_getscheduler] = sys_sched_getscheduler,
    [SYSCALL_sched_rr_get_interval] = sys_sched_rr_get_interval,
    [SYSCALL_sched_setaffinity] = sys_sched_setaffinity,
    [SYSCALL_sched_setparam] = sys_sched_setparam,
    [SYSCALL_sched_setscheduler] = sys_sched_setscheduler,
    [SYSCALL_setfsgid] = sys_getuid,
    [SYSCALL_setfsuid] = sys_getuid,
    [SYSCALL_setgid] = sys_setuid,
    [SYSCALL_setpriority] = sys_setpriority,
    [SYSCALL_setregid] = sys_setreuid,
    [SYSCALL_setresgid] = sys_setresuid,
    [SYSCALL_setresuid] = sys_setresuid,
    [SYSCALL_setreuid] = sys_setreuid,
    [SYSCALL_setuid] = sys_setuid,
};
