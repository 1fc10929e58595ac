/* The guest's files: all that a process learns from the host, or does to it, passes through here.
 *
 * The caller need not know which pass it is in; os/replay/inputs.h says how they all get the same
 * answers. Errors are negated guest errno values. */
#ifndef OS_FS_FILES_H
#define OS_FS_FILES_H

#include "options/options.h"

struct file;
struct files;
struct launch;
struct memory;
struct process;
struct roi_state;

/* -root, -sysroot, -sandbox, -files:log, -eio:write, -chkpt and -chkpt:NAME. */
void files_declare_options(struct options *options);

/* The seed that the run in this file had, if the file is a recording. */
uint64_t files_recorded_seed(const char *path, uint64_t otherwise);

/* Continues the run of `earlier` with a silent pass; or with null begins one, and opens
 * launch->argv[0] if it is a recording. Bad input is fatal. Every pass is then built alike:
 *
 *     input_value() and input_option() for every setting that the guest can feel
 *     files_attach()
 *     files_read_program(), files_read_interpreter(), and load them
 *     files_start()
 */
struct files *files_create(const struct options *options, const struct launch *launch,
                           const struct files *earlier);
void files_attach(struct files *files, struct process *process);
/* With -chkpt this replaces the state of the process by the checkpoint's. */
void files_start(struct files *files);
/* The regions that are open at that checkpoint, as far as is known. */
struct roi_state *files_resumed_regions(struct files *files);
/* When the run is over, and before its report: warns of checkpoints that it never came to, and of a
 * replay that ended elsewhere than its recording. */
void files_conclude(struct files *files);
/* Writes back shared mappings and completes any recording, while the process still exists. */
void files_stop(struct files *files);
void files_destroy(struct files *files);

/* The whole of a file, until files_drop_program(). A missing or unreadable one is fatal, with the
 * fix. The program's path is the host's; the interpreter's is the guest's, so in the sysroot. */
void *files_read_program(struct files *files, const char *path, size_t *size);
void *files_read_interpreter(struct files *files, const char *path, size_t *size);
void files_drop_program(void *bytes, size_t size);
/* Where that program is on the host, which under -root is not where the user said. */
const char *files_program_path(const struct files *files);
/* The folder that holds the guest's libraries, with no final slash. */
const char *files_sysroot(const struct files *files);

/* A program, a loader or a script in memory. */
struct program_file {
    char *path;
    void *bytes;
    size_t size;       /* of anything but a RISC-V program, only the start is read */
    struct file *file; /* null unless it is for exec */
    uint64_t key;      /* a hash of its path, its size and its start */
};

/* Finds the file as execveat() does, with those flags. Gives 0 or minus an error number. */
int64_t files_open_program(struct files *files, int folder, const char *path, int flags,
                           struct program_file *program);
/* Opens a regular file of the guest's, and reads nothing yet. False if there is none. */
bool files_open_library(struct files *files, const char *path, struct program_file *library);
/* False unless the file has all those bytes. */
bool files_read_part(struct files *files, const struct program_file *file, void *data, size_t size,
                     uint64_t offset);
/* Leaves it zeroed, which it may be already. */
void files_close_program(struct files *files, struct program_file *program);

/* The icount of a checkpoint to write, or at which the first pass was cut short; UINT64_MAX if
 * there is none. The process deadline must not pass it. Call files_service() last in
 * process_service(), once icount has reached it: that may end the process, and otherwise moves this
 * deadline on. */
uint64_t files_deadline(const struct files *files);
void files_service(struct files *files);
/* Asks for a checkpoint after `at` instructions. False without -chkpt:m5. */
bool files_request_checkpoint(struct files *files, uint64_t at);

/* What a program has done to the terminal that it may share with the simulator. A pipe counts too,
 * as its reader may print there. Before the program reads or writes such a stream, the simulator's
 * standard error is flushed. */
struct terminal_use {
    uint64_t changed_at; /* an icount */
    bool mid_line;       /* the cursor was left after some text */
};

struct terminal_use files_terminal_use(const struct files *files);

/* System calls */

#define FILES_FOREVER UINT64_MAX

/* One system call of one thread; plain data. Zero it and set the first three fields. While the
 * call blocks, keep the struct and pass it again, with a new `now`, after any call that `wakes`
 * and when guest time reaches `until`. Waits for the host (a terminal) never block in this sense.
 */
struct file_call {
    uint64_t number;
    uint64_t arg[6];
    uint64_t now; /* the guest's monotonic clock, in nanoseconds */

    int64_t result; /* if it blocks: what to return if a signal handler interrupts the wait */
    bool blocks;
    bool restarts;    /* SA_RESTART applies to that interruption */
    uint64_t until;   /* on the same clock as `now`, or FILES_FOREVER */
    uint64_t recheck; /* a time at which it may proceed even before `until`, or FILES_FOREVER */
    uint64_t signals; /* it may also proceed once one of these is pending */
    bool masks;       /* ppoll and its kin: `mask` replaces the signal mask during the wait */
    uint64_t mask;
    bool wakes;       /* other threads' blocked calls may now proceed */
    bool broken_pipe; /* send the thread SIGPIPE */

    bool resumed; /* these two are private */
    uint64_t progress;
};

bool files_handles(uint64_t number);
/* May instead end the process (Ctrl-C while waiting for the host, or the end of a recording). */
void files_call(struct files *files, struct file_call *call);

/* File mappings */

#define FILES_ZEROS 1 /* /dev/zero, whose mappings are anonymous */

/* 0 or FILES_ZEROS if mmap() may map the descriptor so; otherwise -EBADF, -EACCES or -ENODEV. */
int files_can_map(struct files *files, int fd, bool shared, bool writable);
/* Fills fresh pages, which must be writable for now, and returns how many bytes the file had for
 * them. A shared range is then kept in step with the file, whatever happens to the descriptor. */
uint64_t files_map(struct files *files, addr_t start, uint64_t length, int fd, uint64_t offset,
                   bool shared);

/* The same for a shared mapping of a file that need have no descriptor. */
void files_map_file(struct files *files, addr_t start, uint64_t length, struct file *file,
                    uint64_t offset);

/* After files_map() for executable pages: adds the file's symbols, if it is a library. */
void files_map_code(struct files *files, int fd, addr_t start, uint64_t length, uint64_t offset);
/* The same for an open file. */
void files_add_code(struct files *files, struct file *file, addr_t start, uint64_t length,
                    uint64_t offset);

/* These take any range of the running thread's memory, and cost nothing unless part of it is shared
 * with a file. Call them before the pages change: sync for msync() and mprotect(), unmap for
 * munmap() and MAP_FIXED, and move for mremap(). */
void files_sync(struct files *files, addr_t start, uint64_t length);
void files_unmap(struct files *files, addr_t start, uint64_t length);
void files_move(struct files *files, addr_t start, uint64_t length, addr_t to);
/* After mremap() has added pages to a shared mapping that ended at `end`. */
void files_grow(struct files *files, addr_t end, uint64_t more);
/* Before an address space is destroyed. */
void files_unmap_all(struct files *files, const struct memory *memory);
/* Before fork() copies one: gives its shared mappings shared pages. False if a limit refuses. */
bool files_share_mappings(struct files *files, const struct memory *memory);
void files_inherit_mappings(struct files *files, struct memory *child, const struct memory *parent);

#endif
