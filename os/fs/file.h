/* What the parts of the file layer share: open files, the descriptor table, and the call in hand.
 * Only a live process has any of this state; a copy just follows the journal. */
#ifndef OS_FS_FILE_H
#define OS_FS_FILE_H

#include <fcntl.h>
#include <sys/stat.h>

#include "os/fs/files.h"
#include "os/fs/path.h"
#include "os/replay/checkpoint-plan.h"
#include "os/replay/journal.h"
#include "os/roi/roi.h"
#include "os/syscall/syscall.h"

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
    AT_POSITION = -1, /* in place of an offset: at the file's own position, which then moves */
    STREAM_COUNT = 3,
};

/* What the guest is told of a host file, in place of what would differ between hosts. */
struct inode {
    uint64_t host_device, host_number;
    uint64_t number;
    struct guest_timespec accessed, modified;
    int permissions; /* as the guest set them, or -1 */
};

/* One system call, being carried out on the host. */
struct request {
    struct files *files;
    struct process *process;
    struct file_call *call;
    const uint64_t *arg;
};

/* Operations return a count or minus an error number; -EAGAIN is where a thread would block. */
struct file_type {
    const char *name; /* as /proc/self/fd shows a file that has no path */
    int64_t (*read)(struct request *r, struct file *file, void *data, size_t size, int64_t offset);
    int64_t (*write)(struct request *r, struct file *file, const void *data, size_t size,
                     int64_t offset);
    int64_t (*seek)(struct request *r, struct file *file, int64_t offset, int whence);
    unsigned (*ready)(const struct file *file); /* poll events; null means always ready */
    void (*release)(struct file *file);
    bool positioned;     /* pread() works */
    size_t message_size; /* if not zero, the most that one call moves */
};

extern const struct file_type regular_type, directory_type, stream_type, pipe_type;
extern const struct file_type null_type, zero_type, full_type, random_type;

/* An open file description, which several descriptors may share. */
struct file {
    const struct file_type *type;
    unsigned references;
    int flags;                /* as F_GETFL gives them */
    int host;                 /* a host descriptor, or -1 */
    int stream;               /* which standard stream it is, or -1 */
    int lock;                 /* LOCK_SH, LOCK_EX or 0 */
    bool changeable;          /* its permissions, times and links may be changed on the host */
    struct location location; /* the path is null if it has none */
    struct inode *inode;      /* null for a file that the simulator makes up, which has instead: */
    uint64_t number;
    mode_t mode;
    void *state; /* the type's own */
};

struct descriptor {
    struct file *file;
    bool close_on_exec;
};

struct files {
    struct journal *journal;
    uint64_t end;  /* the icount at which the journal was cut short, or UINT64_MAX */
    bool silent;   /* a second pass, or a forked view */
    bool records;  /* -eio:write */
    char ***lists; /* results of files_pin_list() */
    size_t list_count;

    const char *recording; /* the path of the one being replayed, or null */
    struct archive *checkpoint_in;
    struct roi_state resumed_regions;
    struct checkpoint_plan checkpoints_out;

    struct rerun *rerun; /* null unless originals are being kept or used */

    FILE *log; /* -files:log, or null */
    struct warnings *warnings;
    const volatile sig_atomic_t *interrupted;
    struct tree tree;
    mode_t umask;
    struct file *standard[STREAM_COUNT];
    struct descriptor table[GUEST_OPEN_MAX];
    void *inodes; /* a tsearch() tree */
    uint64_t inode_count;
    struct mapping *mappings;
    size_t mapping_count;
    struct random entropy;
    uint64_t call_count;   /* system calls carried out so far */
    bool hides_input;      /* the next fstat() of standard input calls it a pipe */
    char *missing_library; /* the last that was looked for in the sysroot and not found */
    uint8_t chunk[CHUNK_SIZE];
};

/* Each part's handlers, by system call number. */
enum {
    FILE_CALL_LIMIT = SYSCALL_epoll_pwait2 + 1
};
typedef int64_t file_handler(struct request *r);
typedef file_handler *const file_handlers[FILE_CALL_LIMIT];
extern file_handlers table_calls, io_calls, pipe_calls, stat_calls, directory_calls, name_calls,
    poll_calls, machine_calls;

static inline bool files_are_rerun(const struct files *files)
{
    return files->tree.layer != NULL;
}

/* The result of a host call in the guest's convention. */
static inline int64_t host_result(int64_t result)
{
    return result < 0 ? -errno : result;
}

static inline bool file_readable(const struct file *file)
{
    return (file->flags & O_ACCMODE) == O_RDONLY || (file->flags & O_ACCMODE) == O_RDWR;
}

static inline bool file_writable(const struct file *file)
{
    return (file->flags & O_ACCMODE) == O_WRONLY || (file->flags & O_ACCMODE) == O_RDWR;
}

/* file_journal.c: the only ways in which a handler may affect the process. */

/* Copy between the simulator and the guest, and give 0 or -EFAULT. */
int64_t request_load(const struct request *r, addr_t address, void *data, size_t size);
int64_t request_store(struct request *r, addr_t address, const void *data, size_t size);
/* Stores into mapped pages, whatever their protection. */
void request_fill(struct request *r, addr_t address, const void *data, size_t size);
/* Note output, and movement within it, that a recording must repeat. */
void request_printed(struct request *r, int stream, const void *data, size_t size);
void request_sought(struct request *r, int stream, int64_t distance);

enum journal_entry {
    ENTRY_VALUE,
    ENTRY_LIST,
    ENTRY_PROGRAM,
    ENTRY_CAN_MAP,
    ENTRY_MAP,
    ENTRY_CALL,
};

/* Runs the handler and logs what it does, or in a copy does the same again from the log. */
void request_perform(struct request *r, enum journal_entry entry, file_handler *handler);
/* Logs the bytes of a program, or in a copy (where `data` is null) reads them back. */
void *files_pin_program(struct files *files, void *data, size_t *size);
/* Zeroed memory for those bytes, which files_drop_program() frees. */
void *program_room(size_t size);
/* Ends a copy that has come to the end of its journal. */
void files_run_out(struct files *files, struct process *process);

/* file_table.c */

/* Has one reference, which file_install() or file_release() takes over. */
struct file *file_create(const struct file_type *type, int flags);
/* The same, for a file that is not on the host. */
struct file *file_invent(struct files *files, const struct file_type *type, int flags, mode_t mode);
struct file *file_hold(struct file *file);
void file_release(struct file *file);
/* Gives the lowest free descriptor, or -EMFILE. `flags` may hold O_CLOEXEC. */
int64_t file_install(struct request *r, struct file *file, int flags);
bool file_table_full(const struct request *r);
/* Null for a bad descriptor. file_get() also refuses one opened with O_PATH. */
struct file *file_lookup(const struct files *files, uint64_t fd);
struct file *file_get(const struct files *files, uint64_t fd);
void file_close(struct files *files, unsigned fd);
/* Makes the thread wait for some other call to change a file. Gives the call's result for now. */
int64_t request_block(struct request *r, bool restarts);

/* file_stream.c */

void streams_open(struct files *files, const struct launch *launch);
/* Takes over a host descriptor, of whatever it turns out to be. */
struct file *file_adopt(struct files *files, int host, int flags);
/* Waits a little for poll events on the host, or with none just waits. False on Ctrl-C. */
bool stream_wait(struct request *r, int host, short events);
int64_t stream_print(struct request *r, const struct file *file, const void *data, size_t size);

/* file_io.c, file_pipe.c, file_open.c and poll.c */

int64_t file_truncate(struct request *r, struct file *file, int64_t length);
uint64_t pipe_unread(const struct file *file);
/* Grows with every event on the file, so that edge-triggered epoll can tell a new one. */
uint64_t file_changes(const struct file *file);
/* Gives 0 and the file, or minus an error number. */
int64_t file_open(struct request *r, struct place *place, int flags, mode_t mode,
                  struct file **file);
int64_t file_openat(struct request *r);
int64_t file_memfd_create(struct request *r);
/* The host's name for a file by way of its descriptor, for the caller to free. */
char *file_host_link(const struct file *file);
/* Takes a file that has lost its last descriptor out of every epoll set. */
void epoll_forget(struct files *files, const struct file *file);

/* file_stat.c */

struct inode *inode_find(struct files *files, const struct stat *status);
/* For a file that the guest has just made; the host may have reused an old one's number. */
struct inode *inode_create(struct request *r, const struct stat *status, int permissions);
void inode_touch(const struct request *r, struct inode *inode);

/* file_map.c: keeping shared mappings and the file in step, over a range of the file. */

void mappings_write_back(struct request *r, const struct inode *inode, uint64_t offset,
                         uint64_t length);
void mappings_refresh(struct request *r, const struct inode *inode, uint64_t offset,
                      uint64_t length);

#endif
