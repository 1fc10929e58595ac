#include "os/process/group.h"

#include <stdlib.h>
#include <string.h>

#include "os/clock.h"
#include "os/process/descriptors.h"
#include "os/roi/roi.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"
#include "os/watchdog.h"
#include "util/alloc.h"

enum {
    GUEST_SA_NOCLDSTOP = 1,
    GUEST_SA_NOCLDWAIT = 2,
};

/* The list */

struct thread_group *group_add(struct process *process, int32_t id)
{
    struct thread_group *group = xcalloc(1, sizeof *group);
    group->id = group->process_group = group->session = id;
    group->pending = xrealloc(NULL, PENDING_MAX, sizeof *group->pending);
    return *APPEND(process->groups, process->group_count) = group;
}

void group_remove(struct process *process, struct thread_group *group)
{
    size_t i = 0;
    while (process->groups[i] != group)
        i++;
    memmove(&process->groups[i], &process->groups[i + 1],
            (--process->group_count - i) * sizeof(struct thread_group *));
    if (process->group == group)
        process->group = NULL;
    free(group->pending);
    free(group);
}

struct thread_group *group_find(const struct process *process, int64_t id)
{
    FOR_EACH_GROUP (group, process)
        if (group->id == id)
            return group;
    return NULL;
}

struct thread_group *group_named(const struct process *process, uint64_t id)
{
    const struct thread *thread = (int32_t)id ? thread_find(process, (int32_t)id) : process->thread;
    return thread ? thread->group : group_find(process, (int32_t)id);
}

struct thread *group_first_thread(const struct process *process, const struct thread_group *group)
{
    FOR_EACH_THREAD (thread, process)
        if (thread->group == group)
            return thread;
    return NULL;
}

size_t group_live_threads(const struct process *process, const struct thread_group *group)
{
    size_t count = 0;
    FOR_EACH_THREAD (thread, process)
        count += thread->group == group && thread->state != THREAD_EXITED;
    return count;
}

int32_t group_parent_id(const struct thread_group *group)
{
    return group->parent ? group->parent->id : group->id == GUEST_PID ? GUEST_PARENT_PID : INIT_PID;
}

struct resource_usage group_usage(const struct process *process, const struct thread_group *group)
{
    uint64_t peak = group->space ? group->space->memory->peak : 0;
    return (struct resource_usage){clock_read_in(process, group, CLOCK_PROCESS),
                                   max_u64(group->usage.peak, peak), group->usage.switches};
}

/* Telling the parent */

int shell_status(int32_t status)
{
    int signal = status & STATUS_SIGNAL_MASK;
    return signal ? STATUS_SIGNAL_BASE + signal : status >> STATUS_CODE_SHIFT;
}

struct guest_siginfo group_change_info(const struct process *process,
                                       const struct thread_group *group)
{
    int32_t signal = group->change & STATUS_SIGNAL_MASK, code = group->change >> STATUS_CODE_SHIFT;
    struct guest_siginfo info = {.number = SIGCHLD,
                                 .code = signal == 0 ? CLD_EXITED : CLD_KILLED,
                                 .sender = {group->id, GUEST_UID},
                                 .value = (uint64_t)(signal == 0 ? code : signal),
                                 .rest = {group_usage(process, group).time / CLOCK_TICK}};
    if (signal == STATUS_STOPPED) {
        info.code = group->change == STATUS_CONTINUED ? CLD_CONTINUED : CLD_STOPPED;
        info.value = (uint64_t)(group->change == STATUS_CONTINUED ? SIGCONT : code);
    }
    return info;
}

/* With signal zero it only wakes those of the parent's threads that wait for a child. */
static void notify_parent(struct process *process, const struct thread_group *group, int signal)
{
    struct guest_siginfo info = group_change_info(process, group);
    info.number = signal;
    if (signal)
        signal_send(process, group->parent, ANY_THREAD, info);
    call_wake(process, group->parent, WAIT_CHILD);
}

static void report_job_control(struct process *process, struct thread_group *group, int32_t change)
{
    group->change = change;
    if (group->parent)
        notify_parent(process, group,
                      group->parent->action[SIGCHLD].flags & GUEST_SA_NOCLDSTOP ? 0 : SIGCHLD);
}

void group_stop(struct process *process, struct thread_group *group, int signal)
{
    group->is_stopped = true;
    report_job_control(process, group, signal << STATUS_CODE_SHIFT | STATUS_STOPPED);
}

void group_continue(struct process *process, struct thread_group *group)
{
    group->is_stopped = false;
    report_job_control(process, group, STATUS_CONTINUED);
}

void group_release_vfork(struct process *process, struct thread_group *group)
{
    struct thread *parent = thread_find(process, group->vfork_parent);
    group->vfork_parent = 0;
    if (parent && parent->state == THREAD_BLOCKED)
        parent->state = THREAD_WOKEN;
}

/* The end of a process */

static bool any_is_live(const struct process *process)
{
    FOR_EACH_GROUP (group, process)
        if (group->state == GROUP_LIVE)
            return true;
    return false;
}

void group_end_threads(struct process *process, const struct thread_group *group,
                       const struct thread *survivor)
{
    FOR_EACH_THREAD (thread, process) {
        if (thread->group != group)
            continue;
        roi_abandon_call(process->roi, thread->id);
        if (thread != survivor)
            thread_exit(process, thread);
    }
}

void group_exit(struct process *process, struct thread_group *group, int32_t status)
{
    if (group->state != GROUP_LIVE)
        return;
    group->state = GROUP_EXITING;
    group->is_stopped = false;
    group->change = status;
    accounting_end(process, group);
    if (group->id == GUEST_PID) {
        process->kernel.first_has_ended = true;
        process->kernel.first_status = status;
    }
    if (!any_is_live(process)) {
        termination_end_run(process, process->kernel.first_status);
        return;
    }
    group_end_threads(process, group, NULL);
}

/* Frees the zombie unless its parent may yet wait for it. */
static void announce_zombie(struct process *process, struct thread_group *zombie)
{
    bool is_awaited = zombie->parent != NULL;
    if (zombie->parent) {
        const struct guest_sigaction *action = &zombie->parent->action[SIGCHLD];
        bool ignores = zombie->exit_signal == SIGCHLD && action->handler == HANDLER_IGNORE;
        is_awaited =
            !ignores && !(zombie->exit_signal == SIGCHLD && action->flags & GUEST_SA_NOCLDWAIT);
        notify_parent(process, zombie, ignores ? 0 : zombie->exit_signal);
    }
    if (!is_awaited)
        group_remove(process, zombie);
}

static bool has_stopped_member(const struct process *process, int32_t process_group)
{
    FOR_EACH_GROUP (group, process)
        if (group->process_group == process_group && group->is_stopped)
            return true;
    return false;
}

/* POSIX: if an exit orphans a process group with a stopped member, which nobody would then
 * continue, all its members get SIGHUP and SIGCONT. `member` has just lost its tie to `parent`. */
static void hang_up_if_orphaned(struct process *process, const struct thread_group *member,
                                const struct thread_group *parent)
{
    int32_t id = member->process_group;
    if (!parent || parent->process_group == id || parent->session != member->session ||
        !has_stopped_member(process, id) || !process_group_is_orphaned(process, id))
        return;
    signal_send_to_process_group(process, id,
                                 (struct guest_siginfo){.number = SIGHUP, .code = SI_KERNEL});
    signal_send_to_process_group(process, id,
                                 (struct guest_siginfo){.number = SIGCONT, .code = SI_KERNEL});
}

/* The nearest ancestor that has asked for orphans, or null for init. */
static struct thread_group *reaper_for(const struct thread_group *group)
{
    struct thread_group *ancestor = group->parent;
    while (ancestor && !(ancestor->state == GROUP_LIVE && ancestor->control[CONTROL_SUBREAPER]))
        ancestor = ancestor->parent;
    return ancestor;
}

static void reparent_children(struct process *process, const struct thread_group *parent)
{
    for (size_t i = process->group_count; i-- > 0;) {
        struct thread_group *child = process->groups[i];
        if (child->parent != parent)
            continue;
        child->parent = reaper_for(parent);
        child->exit_signal = SIGCHLD;
        struct guest_siginfo info = {.number = (int32_t)child->control[CONTROL_DEATH_SIGNAL],
                                     .sender = {parent->id, GUEST_UID}};
        if (info.number)
            signal_send(process, child, ANY_THREAD, info);
        hang_up_if_orphaned(process, child, parent);
        if (child->state == GROUP_ZOMBIE)
            announce_zombie(process, child);
    }
}

void group_finish(struct process *process, struct thread_group *group)
{
    group->usage = group_usage(process, group);
    group->state = GROUP_ZOMBIE;
    group->timer_count = group->pending_count = 0;
    space_release(group->space);
    group->space = NULL;
    descriptors_release(process->files, group);
    semaphores_undo(process->files, group->id);
    call_wake(process, NULL, WAIT_FILE);
    group_release_vfork(process, group);
    reparent_children(process, group);
    hang_up_if_orphaned(process, group, group->parent);
    announce_zombie(process, group);
}
