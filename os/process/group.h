/* One of the guest's processes, which Linux calls a thread group. Whatever changes as the guest
 * runs also needs a line in os/replay/checkpoint.c.
 *
 * A process that exits or is killed first only marks its threads as exited, since another CPU may
 * be running one. When the last has been removed, it gives up its memory and files, and becomes a
 * zombie until its parent waits for it. */
#ifndef OS_PROCESS_GROUP_H
#define OS_PROCESS_GROUP_H

#include "os/linux.h"
#include "util/random.h"

enum {
    PROCESSES_MAX = 256,      /* besides zombies; see SPACES_MAX */
    THREAD_GROUPS_MAX = 2048, /* with them */
    PENDING_MAX = 1024,       /* signals that can be queued */
    TIMERS_MAX = 64,
    NICEST = 19,
    INIT_PID = 1, /* adopts orphans, and waits for them at once */
};

/* The interval timers come first in a process's array. */
enum {
    INTERVAL_REAL,
    INTERVAL_VIRTUAL,
    INTERVAL_PROFILE,
    INTERVAL_TIMERS,
};

/* The settings of prctl that mean something here, by their place in `control`. */
enum {
    CONTROL_DEATH_SIGNAL = 0,
    CONTROL_SUBREAPER = 4,
};

/* Checkpoints store these values. */
enum group_state {
    GROUP_LIVE,
    GROUP_EXITING,
    GROUP_ZOMBIE,
};

struct pending_signal {
    struct guest_siginfo info;
    int32_t thread; /* zero: any */
};

struct timer {
    uint64_t expires, interval; /* zero: stopped, and no repeat */
    uint64_t value;
    int32_t clock; /* as clock_read() takes it */
    int32_t signal, thread, overrun;
    bool is_realtime_clock; /* absolute times count from 1970 */
    bool used;
};

/* What getrusage() reports. */
struct resource_usage {
    uint64_t time; /* in nanoseconds */
    uint64_t peak; /* bytes mapped */
    uint64_t switches;
};

struct thread_group {
    int32_t id, process_group, session;
    struct thread_group *parent; /* null for the first process, and for an orphan */
    enum group_state state;
    bool is_stopped, has_called_exec;
    int32_t change; /* as wait() gives it: its end, or a stop or continuation not yet reported */
    int32_t exit_signal;  /* for its parent */
    int32_t main_status;  /* what the first thread passed to exit, if others outlived it */
    int32_t vfork_parent; /* the thread that waits for it to exec or exit, or zero */
    char last_name[16];   /* of its last thread, for a zombie */
    size_t thread_count;  /* those that have exited but have not been removed too */

    /* A zombie has none of these three. */
    struct address_space *space;
    struct fd_table *fd_table;
    struct fs_context *fs;

    struct guest_rlimit limit[LIMIT_COUNT];
    struct random entropy;
    int32_t niceness;
    uint32_t personality;
    uint64_t control[8]; /* settings of prctl */

    struct resource_usage
        usage; /* up to the last change of process or program; see group_usage() */
    struct resource_usage children; /* of those that it has waited for */
    uint64_t lineage, forks; /* see struct process_record; and the children that it has made */
    size_t record;           /* in os/process/accounting.h */

    struct guest_sigaction action[GUEST_SIGNALS + 1];
    uint32_t timer_count; /* none beyond it has been used */
    struct timer timer[TIMERS_MAX];
    uint32_t pending_count;
    struct pending_signal *pending; /* oldest first */
};

/* The status that wait() gives. */
enum {
    STATUS_SIGNAL_MASK = 0x7f, /* zero if it exited */
    STATUS_STOPPED = 0x7f,
    STATUS_CONTINUED = 0xffff,
    STATUS_CODE_SHIFT = 8,
};

struct process;
struct thread;

/* No process may be removed during the loop. */
#define FOR_EACH_GROUP(each, process)                                                              \
    for (struct thread_group *const *each##_at = (process)->groups, *each;                         \
         each##_at < (process)->groups + (process)->group_count && (each = *each##_at, true);      \
         each##_at++)

/* Appends an empty one to the guest's list. */
struct thread_group *group_add(struct process *process, int32_t id);
/* Frees one that has no threads, memory or files. */
void group_remove(struct process *process, struct thread_group *group);
/* Zombies are found too. Null if there is none. */
struct thread_group *group_find(const struct process *process, int64_t id);
/* The process that an argument names by its id or a thread's, or with zero the caller; or null. */
struct thread_group *group_named(const struct process *process, uint64_t id);
/* Its main thread, or once that has gone its oldest. Null for a zombie. */
struct thread *group_first_thread(const struct process *process, const struct thread_group *group);
/* The threads that have not exited. */
size_t group_live_threads(const struct process *process, const struct thread_group *group);
int32_t group_parent_id(const struct thread_group *group);
struct resource_usage group_usage(const struct process *process, const struct thread_group *group);

/* For exit and exec: ends every thread but the survivor, which may be null. */
void group_end_threads(struct process *process, const struct thread_group *group,
                       const struct thread *survivor);
/* Begins its end, with a status as wait() gives it. If no other process is left, the run ends. */
void group_exit(struct process *process, struct thread_group *group, int32_t status);
/* Completes that, once its last thread has been removed. */
void group_finish(struct process *process, struct thread_group *group);
/* Lets go a parent that waits in vfork(). */
void group_release_vfork(struct process *process, struct thread_group *group);

void group_stop(struct process *process, struct thread_group *group, int signal);
void group_continue(struct process *process, struct thread_group *group);
/* What SIGCHLD and waitid() say of its `change`. */
struct guest_siginfo group_change_info(const struct process *process,
                                       const struct thread_group *group);

/* session.c: whether no member has a parent in another process group of the same session. */
bool process_group_is_orphaned(const struct process *process, int32_t id);

/* As a shell reports a status: the code, or 128 + the signal. */
int shell_status(int32_t status);

#endif
