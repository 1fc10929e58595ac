/* What the parts of os/fs/ share: open files, the descriptor table, and the current call.
 */
#ifndef OS_FS_FILE_H
#define OS_FS_FILE_H

#include <fcntl.h>
#include <libelf.h>
#include <sys/stat.h>

#include "os/fs/files.h"
#include "os/fs/inode.h"
#include "os/fs/path.h"
#include "os/ipc/ipc.h"
#include "os/replay/checkpoint-plan.h"
#include "os/replay/held-files.h"
#include "os/replay/inputs.h"
#include "os/roi/roi.h"
#include "os/syscall/syscall.h"

/* The kinds of object that several others in a checkpoint may point to. */
enum {
    SHARED_FILE,
    SHARED_INODE,
    SHARED_PIPE,
    SHARED_FD_TABLE,
    SHARED_FS_CONTEXT,
};

/* Open flags have the same values on the host, except for these. */
_Static_assert(O_CREAT == 0100 && O_APPEND == 02000 && O_NONBLOCK == 04000 &&
                   O_CLOEXEC == 02000000 && O_PATH == 010000000,
               "generic open flags");
enum {
    GUEST_O_LARGEFILE = 0100000,
    GUEST_O_DIRECTORY = 0200000,
    GUEST_O_NOFOLLOW = 0400000,
    GUEST_O_TMPFILE = 020000000,
};

enum {
    CHUNK_SIZE = 64 << 10, /* data moves in pieces of at most this */
    PIPE_CAPACITY = 64 << 10,
    AT_POSITION = -1, /* instead of an offset: at the file's own position, which then moves */
    STREAM_COUNT = 3,
    VECTORS_MAX = 1024,
    TRANSFER_MAX = 0x7ffff000, /* as on Linux */
    /* No open on the host may wait, follow a link or take over a terminal. */
    HOST_OPEN_FLAGS = O_CLOEXEC | O_NOFOLLOW | O_NOCTTY | O_NONBLOCK,
};

#define PROGRAM_SIZE_MAX (UINT64_C(1) << 36) /* of a program or library */

/* One system call in progress. */
struct request {
    struct files *files;
    struct process *process;
    struct file_call *call;
    const uint64_t *arg;
    const struct thread_group *subject;  /* for os/procfs/: the process whose folder it is in */
    const struct thread *subject_thread; /* in /proc/PID/task/TID; otherwise null */
};

struct guest_iovec {
    addr_t base;
    uint64_t length;
};

/* The guest's buffers, seen as one run of bytes; or else one buffer of the simulator's. */
struct buffers {
    struct guest_iovec *next; /* the one in use; it shrinks from the front */
    size_t count;
    uint64_t size;
    uint8_t *host;
};

enum direction {
    READING,
    WRITING,
};

#define UNUSED __attribute__((unused))

/* Operations return a count or minus an error number; -EAGAIN is where a thread would block. */
struct file_type {
    const char *name; /* as /proc/self/fd shows a file that has no path */
    int64_t (*read)(struct request *r, struct file *file, void *data, size_t size, int64_t offset);
    int64_t (*write)(struct request *r, struct file *file, const void *data, size_t size,
                     int64_t offset);
    int64_t (*seek)(struct request *r, struct file *file, int64_t offset, int whence);
    /* If it is set, this carries out a whole read() or write() in place of the two above. */
    int64_t (*transfer)(struct request *r, struct file *file, struct buffers *buffers,
                        enum direction direction);
    int64_t (*ioctl)(struct request *r, struct file *file);
    /* Gives poll events; null means always ready. If a time or a signal could add to them, it says
     * so in the request's call. */
    unsigned (*ready)(struct request *r, const struct file *file);
    /* Grows with every event on the file, so that edge-triggered epoll can tell a new one. */
    uint64_t (*changes)(const struct request *r, const struct file *file);
    void (*release)(struct files *files, struct file *file);
    /* Its state, for a checkpoint. */
    void (*exchange)(struct codec *c, struct files *files, struct file *file);
    bool positioned;     /* pread() works */
    size_t message_size; /* if not zero, the most that one call moves */
};

extern const struct file_type regular_type, directory_type, stream_type;
extern const struct file_type pipe_type, eventfd_type, epoll_type, timerfd_type, signalfd_type;
extern const struct file_type socket_type, thread_name_type;
extern const struct file_type null_type, zero_type, full_type, random_type;

/* An open file description, which several descriptors may share. */
struct file {
    const struct file_type *type;
    unsigned references;
    unsigned in_flight;       /* those of them that messages in sockets hold */
    int flags;                /* as F_GETFL gives them */
    int host;                 /* a host descriptor, or -1; only a live pass needs it */
    int stream;               /* which standard stream it is, or -1 */
    int lock;                 /* LOCK_SH, LOCK_EX or 0 */
    bool changeable;          /* its permissions, times and links may be changed on the host */
    uint64_t position;        /* in a regular file */
    struct location location; /* the path is null if it has none */
    struct inode *inode;      /* null for a virtual file, such as a pipe, which has instead: */
    uint64_t number;
    mode_t mode;
    void *state; /* the type's own */
};

struct descriptor {
    struct file *file;
    bool close_on_exec;
};

/* Linux's fs_struct. */
struct fs_context {
    unsigned references;
    struct location cwd;
    mode_t umask;
};

/* Executable pages of a file, whose `offset` is mapped at the relocated address `start`. With no
 * inode it is a variant of a program (shared-library.c), whose code base is `offset`. */
struct mapped_library {
    char *path;
    addr_t start;
    uint64_t offset, length;
    uint64_t space;            /* the serial number of the one that mapped it */
    struct inode *inode;       /* where a checkpoint finds its symbols: here, */
    struct journal_mark entry; /* or at this entry of a call log */
};

/* What all passes over one run share. */
struct run_inputs {
    unsigned references;
    struct journal *journal;   /* null if there will be no other pass, and no recording */
    struct held_files held;    /* by the topics of their blocks */
    bool keeps_all;            /* it is recorded, saved or replayed, so no file stays on the host */
    const char *recording;     /* the path of the one being replayed, or null */
    uint32_t version;          /* of its format, or else the latest */
    struct call_log *call_log; /* if that is an old one */
    uint64_t end;              /* the icount at which the first pass was cut short, or UINT64_MAX */
    struct timespec began;     /* by the host's clock */
    struct archive *checkpoint;
    const struct page_contents *page_contents; /* while os/replay/saved-run.h has a checkpoint */
    struct roi_state resumed_regions;
    struct warnings *warnings; /* the first pass's, for what even a silent one must say */
};

/* One pass's files. Whatever the guest can change here needs a line in checkpoint-files.c. */
struct files {
    struct process *process;
    struct run_inputs *inputs;
    struct journal *journal; /* inputs->journal */
    bool live;               /* it asks the host and changes it; see os/replay/inputs.h */
    bool silent;             /* it began as a later pass */
    uint64_t end;            /* the icount at which it must stop, or UINT64_MAX */
    struct checkpoint_plan checkpoints_out;

    /* For inputs.c. */
    uint64_t questions;    /* asked so far */
    void (*give_up)(void); /* see process_isolate(); otherwise null */
    struct topic_state *topics;
    size_t topic_count;
    struct hashmap topic_numbers;
    struct words *lists; /* results of input_option_list() */
    size_t list_count;

    /* For contents.c. */
    bool keeps_writes;
    int scratch; /* where it keeps them, or -1 */
    uint64_t scratch_size;
    bool scratch_is_shared; /* with a worker */

    FILE *log; /* -files:log, or null */
    struct warnings *warnings;
    struct path_context paths;
    struct file *standard[STREAM_COUNT];
    struct descriptor
        *table; /* the running process's, as is the next; see os/process/descriptors.h */
    struct fs_context *fs;
    struct record_lock *locks;
    size_t lock_count;
    struct dentry_cache dentries;
    struct ipc ipc;
    uint64_t inode_count;
    struct interval *mappings; /* for map.c: the shared ones, by their addresses on the host */
    size_t mapping_count;
    uint64_t mappings_made;
    struct cached_file *cached; /* for page-cache.c */
    size_t cached_count;
    struct mapped_library *libraries;
    size_t library_count;
    struct random entropy;
    uint64_t call_count;   /* system calls carried out so far */
    bool hides_input;      /* the next fstat() of standard input calls it a pipe */
    char *missing_library; /* the last that was looked for in the sysroot and not found */
    uint8_t chunk[CHUNK_SIZE];
};

/* Each part's handlers, by system call number. */
enum {
    FILE_CALL_LIMIT = SYSCALL_fchmodat2 + 1
};
typedef int64_t file_handler(struct request *r);
typedef file_handler *const file_handlers[FILE_CALL_LIMIT];
extern file_handlers table_calls, io_calls, pipe_calls, stat_calls, directory_calls, name_calls,
    poll_calls, event_calls, socket_calls, connection_calls, message_calls, shared_memory_calls,
    semaphore_calls, message_queue_calls, machine_calls;

/* The result of a host call in the guest's convention. */
static inline int64_t host_result(int64_t result)
{
    return result < 0 ? -errno : result;
}

/* The live pass's error, or 0, in every pass. `result` matters only in the live one. */
static inline int64_t host_error(struct files *files, uint64_t topic, int64_t result)
{
    int64_t error = input_result(files, topic, result < 0 ? result : 0);
    return error < 0 ? error : 0;
}

/* The same for a host call that sets errno, which only the live pass makes. */
#define ON_HOST(files, topic, call) host_error(files, topic, (files)->live ? host_result(call) : 0)

/* The host's name for a file by way of its descriptor. */
#define HOST_LINK(file) SPRINTF("/proc/self/fd/%d", (file)->host)

/* An inherited stream has no path, but has the same number in every pass. */
static inline uint64_t file_topic(const char *kind, const struct file *file)
{
    const char *path = file->location.path;
    return path ? journal_topic(kind, path) : journal_topic(kind, "") + file->number;
}

static inline bool file_readable(const struct file *file)
{
    return (file->flags & O_ACCMODE) == O_RDONLY || (file->flags & O_ACCMODE) == O_RDWR;
}

static inline bool file_writable(const struct file *file)
{
    return (file->flags & O_ACCMODE) == O_WRONLY || (file->flags & O_ACCMODE) == O_RDWR;
}

/* files.c */

/* These copy between the simulator and the guest, and give 0 or -EFAULT. */
int64_t request_load(const struct request *r, addr_t address, void *data, size_t size);
int64_t request_store(struct request *r, addr_t address, const void *data, size_t size);

/* Call logs store these values. */
enum request_kind {
    REQUEST_CAN_MAP,
    REQUEST_MAP,
    REQUEST_CALL,
};

/* Runs the handler, or takes its outcome from a call log. */
void request_perform(struct files *files, struct file_call *call, enum request_kind kind,
                     file_handler *handler);
/* Ends a pass that has come to the end of what the first one read. */
void files_run_out(struct files *files);

/* program.c and shared-library.c */

/* Zeroed memory for the bytes of a program, which files_drop_program() frees. */
void *program_room(size_t size);
/* Lists the library, and adds its symbols. Takes over `elf`, which may be null. */
void library_add(struct files *files, struct mapped_library library, Elf *elf);
/* The same with the contents of an open file. */
void library_add_file(struct files *files, struct file *file, struct mapped_library library);

/* fd-table.c */

/* Has one reference, which file_install() or file_release() takes over. */
struct file *file_create(const struct file_type *type, int flags);
/* The same, for a file that is not on the host. */
struct file *file_create_virtual(struct files *files, const struct file_type *type, int flags,
                                 mode_t mode);
struct file *file_hold(struct file *file);
void file_release(struct files *files, struct file *file);
/* Gives the lowest free descriptor, or -EMFILE. `flags` may hold O_CLOEXEC. */
int64_t file_install(struct request *r, struct file *file, int flags);
/* Installs both, and stores their two descriptors at the address; or else neither. */
int64_t file_install_pair(struct request *r, struct file *first, struct file *second, int flags,
                          addr_t address);
bool file_table_full(const struct request *r);
/* Null for a bad descriptor. file_get() also refuses one opened with O_PATH. */
struct file *file_lookup(const struct files *files, uint64_t fd);
struct file *file_get(const struct files *files, uint64_t fd);
void file_close(struct files *files, unsigned fd);
/* Makes the thread wait for some other call to change a file. Gives the call's result for now. */
int64_t request_block(struct request *r, bool restarts);

/* stream.c */

/* Opens the standard streams, and the pipes that the arguments name as /dev/fd/N. */
void streams_open(struct files *files);
/* Takes over the host descriptor, which may be -1, as a file of the inode's kind. */
struct file *file_adopt(struct files *files, int host, int flags, struct inode *inode);
/* Waits a little for poll events on the host, or with none just waits. False on Ctrl-C. */
bool stream_wait(struct request *r, int host, short events);
/* These two act on the host's stream, unless the pass is silent. */
int64_t stream_print(struct request *r, const struct file *file, const void *data, size_t size);
void stream_repeat_seek(struct request *r, const struct file *file, int64_t offset, int whence);

/* io.c, open.c and name.c */

/* Cuts the buffers short at the limit, or at the first byte that the guest itself could not use,
 * and sets their size. */
int64_t buffers_limit(const struct request *r, struct buffers *buffers, uint64_t limit,
                      enum direction direction);
/* Copies the next bytes of the buffers to or from `data`; with null, skips them. */
void buffers_advance(struct request *r, struct buffers *buffers, uint8_t *data, uint64_t size,
                     enum direction direction);
/* What a write of `size` bytes gave the live pass, which passes in that `count` or error. */
int64_t file_write_result(struct files *files, const struct file *file, size_t size, int64_t count);
int64_t file_truncate(struct request *r, struct file *file, int64_t length);
/* Gives 0 and the file, or minus an error number. */
int64_t file_open(struct request *r, struct lookup *lookup, int flags, mode_t mode,
                  struct file **file);
int64_t file_openat(struct request *r);
/* Gives 0 and an empty file such as memfd_create() makes, or minus an error number. */
int64_t file_create_in_memory(struct request *r, struct file **file);
int64_t file_memfd_create(struct request *r);
/* Makes the name of a Unix socket, and gives the number of its inode. */
int64_t file_make_socket(struct request *r, const char *path, uint64_t *number);

/* map.c */

/* Stores into mapped pages, whatever their protection. False if they are not mapped. */
bool request_fill(struct request *r, addr_t address, const void *data, size_t size);
/* These keep shared mappings and the file in step, over a range of the file. */
void mappings_write_back(struct request *r, const struct inode *inode, uint64_t offset,
                         uint64_t length);
void mappings_refresh(struct request *r, const struct inode *inode, uint64_t offset,
                      uint64_t length);
/* Unmaps the caller's mappings of this open file that put its start at `origin`. False if there are
 * none. */
bool mappings_remove(struct files *files, const struct file *file, addr_t origin);
void mappings_exchange(struct codec *c, struct files *files);

/* page-cache.c */

/* For a new mapping in the running process, of whole pages. If it gives true, the range is unlocked
 * and holds another mapping's pages, which may differ from the file. Otherwise it holds zeros. */
bool page_cache_fill(struct files *files, const struct inode *inode, addr_t start, uint64_t length,
                     uint64_t offset);
/* When a range is unmapped or moved. */
void page_cache_forget(struct files *files, const struct memory *memory, addr_t start,
                       uint64_t length);

/* os/replay/checkpoint-files.c */

/* For a pointer to a file that a descriptor or a mapping holds. */
void file_exchange(struct codec *c, struct files *files, struct file **pointer);
void files_exchange(struct codec *c, struct files *files);

#endif
