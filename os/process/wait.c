/* Waiting for a child to end, stop or continue. */
#include <sys/wait.h>

#include "os/process/pidfd.h"
#include "os/signal/signals.h"
#include "os/syscall/rlimit.h"
#include "os/syscall/syscall.h"

/* waitid()'s idtype. */
enum selector {
    ANY_CHILD,
    BY_PID,
    BY_PROCESS_GROUP,
    BY_PIDFD,
};

#define COMMON_OPTIONS                                                                             \
    ((uint32_t)(WNOHANG | WSTOPPED | WCONTINUED | __WNOTHREAD | __WALL | __WCLONE))

_Static_assert(WEXITED == 4 && WCONTINUED == 8 && WNOWAIT == 0x1000000, "generic options");

struct wait_request {
    enum selector selector;
    int32_t id;
    uint32_t options;
    addr_t usage; /* where to store it, or null */
};

/* A child that sends some other signal than SIGCHLD is a "clone" child. */
static bool is_selected(const struct wait_request *request, const struct thread_group *child)
{
    bool is_clone = child->exit_signal != SIGCHLD;
    if (!(request->options & __WALL) && is_clone != ((request->options & __WCLONE) != 0))
        return false;
    return request->selector == ANY_CHILD ||
           request->id ==
               (request->selector == BY_PROCESS_GROUP ? child->process_group : child->id);
}

static bool has_news(const struct thread_group *child, uint32_t options)
{
    if (child->state != GROUP_LIVE)
        return child->state == GROUP_ZOMBIE && options & WEXITED;
    return child->change && options & (child->change == STATUS_CONTINUED ? WCONTINUED : WSTOPPED);
}

static void add_usage(struct resource_usage *sum, struct resource_usage more)
{
    sum->time += more.time;
    sum->peak = max_u64(sum->peak, more.peak);
    sum->switches += more.switches;
}

/* What was learnt of a child. */
struct child_report {
    struct guest_siginfo info;
    int32_t status;
};

static int64_t collect(struct process *process, const struct wait_request *request,
                       struct thread_group *child, struct child_report *report)
{
    *report = (struct child_report){group_change_info(process, child), child->change};
    struct resource_usage usage = group_usage(process, child);
    add_usage(&usage, child->children);
    if (!(request->options & WNOWAIT) && child->state == GROUP_ZOMBIE) {
        add_usage(&process->group->children, usage);
        group_remove(process, child);
    } else if (!(request->options & WNOWAIT)) {
        child->change = 0;
    }
    return request->usage && usage_store(process, request->usage, usage) ? -EFAULT
                                                                         : report->info.sender.pid;
}

/* Gives the child's id, or zero if there is nothing to report yet, or minus an error number. */
static int64_t wait_for_child(struct process *process, const struct wait_request *request,
                              struct child_report *report)
{
    bool has_child = false;
    FOR_EACH_GROUP (child, process) {
        if (child->parent != process->group || !is_selected(request, child))
            continue;
        if (has_news(child, request->options))
            return collect(process, request, child, report);
        has_child |= child->state != GROUP_ZOMBIE;
    }
    if (!has_child)
        return -ECHILD;
    return request->options & WNOHANG ? 0 : call_block(process, WAIT_CHILD, CALL_RESTARTS);
}

HANDLER(sys_wait4)
{
    int32_t id = (int32_t)arg[0];
    if (!process_may_fork(process))
        return -ECHILD;
    if ((uint32_t)arg[2] & ~COMMON_OPTIONS || id == INT32_MIN)
        return id == INT32_MIN ? -ESRCH : -EINVAL;
    struct wait_request request = {id == -1 ? ANY_CHILD
                                   : id > 0 ? BY_PID
                                            : BY_PROCESS_GROUP,
                                   id == 0  ? process->group->process_group
                                   : id < 0 ? -id
                                            : id,
                                   (uint32_t)arg[2] | WEXITED, arg[3]};
    struct child_report report;
    int64_t result = wait_for_child(process, &request, &report);
    return result > 0 && call_put_optional(process, arg[1], &report.status, sizeof report.status)
               ? -EFAULT
               : result;
}

/* Replaces a pidfd, or the zero that stands for the caller's process group, by an id. */
static int64_t resolve_id(const struct process *process, struct wait_request *request)
{
    if (request->selector > BY_PIDFD ||
        (request->selector != ANY_CHILD && request->id < (request->selector == BY_PID)))
        return -EINVAL;
    if (request->selector == BY_PROCESS_GROUP && request->id == 0)
        request->id = process->group->process_group;
    if (request->selector != BY_PIDFD)
        return 0;
    struct pidfd_target target = pidfd_target(process, request->id);
    request->id = target.group ? target.group->id : 0;
    request->options |= target.never_blocks ? WNOHANG : 0;
    return target.is_pidfd ? 0 : -EBADF;
}

HANDLER(sys_waitid)
{
    struct wait_request request = {(uint32_t)arg[0], (int32_t)arg[1], (uint32_t)arg[3], arg[4]};
    if (!process_may_fork(process))
        return -ECHILD;
    if (request.options & ~(COMMON_OPTIONS | WEXITED | WNOWAIT) ||
        !(request.options & (WEXITED | WSTOPPED | WCONTINUED)))
        return -EINVAL;
    struct child_report report = {0};
    int64_t result = resolve_id(process, &request);
    if (!result)
        result = wait_for_child(process, &request, &report);
    if (result < 0 || process->thread->state == THREAD_BLOCKED)
        return result;
    if (result == 0 && !(arg[3] & WNOHANG))
        return -EAGAIN; /* from a pidfd with O_NONBLOCK */
    return call_put_optional(process, arg[2], &report.info, offsetof(struct guest_siginfo, rest));
}

syscall_table wait_calls = {
    [SYSCALL_wait4] = sys_wait4,
    [SYSCALL_waitid] = sys_waitid,
};
