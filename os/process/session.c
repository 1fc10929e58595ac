/* Process ids, process groups and sessions. The first process leads a session and a group of its
 * own, and there is no controlling terminal. */
#include "os/syscall/syscall.h"

/* The first process counts as a job of the user's shell, which ties its group. */
bool process_group_is_orphaned(const struct process *process, int32_t id)
{
    FOR_EACH_GROUP (member, process) {
        const struct thread_group *parent = member->parent;
        bool is_tied = parent ? parent->process_group != id && parent->session == member->session
                              : member->id == GUEST_PID;
        if (member->process_group == id && member->state == GROUP_LIVE && is_tied)
            return false;
    }
    return true;
}

static const struct thread_group *any_member(const struct process *process, int32_t id)
{
    FOR_EACH_GROUP (member, process)
        if (member->process_group == id)
            return member;
    return NULL;
}

HANDLER(sys_getpid)
{
    return process->group->id;
}

HANDLER(sys_getppid)
{
    return group_parent_id(process->group);
}

HANDLER(sys_getpgid)
{
    const struct thread_group *group = group_named(process, arg[0]);
    return group ? group->process_group : -ESRCH;
}

HANDLER(sys_getsid)
{
    const struct thread_group *group = group_named(process, arg[0]);
    return group ? group->session : -ESRCH;
}

/* The first process may ask for the group that it has, as it could if a shell had started it. */
HANDLER(sys_setpgid)
{
    struct thread_group *caller = process->group, *group = group_named(process, arg[0]);
    if ((int32_t)arg[1] < 0)
        return -EINVAL;
    if (!group || (group != caller && group->parent != caller))
        return -ESRCH;
    int32_t id = (int32_t)arg[1] ? (int32_t)arg[1] : group->id;
    if (id == GUEST_PID && group->id == GUEST_PID)
        return 0;
    if (group->session != caller->session || group->session == group->id)
        return -EPERM;
    if (group != caller && group->has_called_exec)
        return -EACCES;
    const struct thread_group *member = id == group->id ? group : any_member(process, id);
    if (!member || member->session != caller->session)
        return -EPERM;
    group->process_group = id;
    return 0;
}

HANDLER(sys_setsid)
{
    struct thread_group *group = process->group;
    if (any_member(process, group->id))
        return -EPERM;
    return group->session = group->process_group = group->id;
}

syscall_table session_calls = {
    [SYSCALL_getpgid] = sys_getpgid, [SYSCALL_getpid] = sys_getpid,
    [SYSCALL_getppid] = sys_getppid, [SYSCALL_getsid] = sys_getsid,
    [SYSCALL_setpgid] = sys_setpgid, [SYSCALL_setsid] = sys_setsid,
};
