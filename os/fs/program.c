/* Reads the program and its loader, from the host or the journal. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/files.h"
#include "os/fs/log.h"
#include "os/process/executable.h"
#include "os/replay/call-log.h"
#include "os/source/source.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/random.h"
#include "util/resume/known-files.h"

void *program_room(size_t size)
{
    void *room = mmap(NULL, max_u64(size, 1), PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (room == MAP_FAILED)
        fatal("out of memory for a program of %zu bytes; raise `ulimit -v`", size);
    return room;
}

void files_drop_program(void *bytes, size_t size)
{
    munmap(bytes, max_u64(size, 1));
}

/* Mapping spares a copy, which is much of the time that a short run takes. */
static void *read_whole(int host, const char *what, const char *path, size_t *size)
{
    struct stat status;
    if (fstat(host, &status) != 0 || !S_ISREG(status.st_mode))
        fatal("the %s '%s' is not a regular file; give a RISC-V executable", what, path);
    *size = (size_t)status.st_size;
    uint8_t *data = mmap(NULL, *size, PROT_READ | PROT_WRITE, MAP_PRIVATE, host, 0);
    if (data != MAP_FAILED)
        return data;
    data = program_room(*size);
    if (!read_all_at(host, data, *size, 0))
        fatal("cannot read the %s '%s': %s", what, path, strerror(errno));
    return data;
}

/* Before the program starts, Fortran's library asks whether its input is a file, and chooses other
 * code if so. If it is told that the input is a pipe, it runs the same instructions with either,
 * and can still seek in a file. */
static bool is_fortran(const void *program, size_t size)
{
    static const char *const marks[] = {"libgfortran.so", "GFORTRAN_STDIN_UNIT"};
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (memmem(program, size, marks[i], strlen(marks[i])))
            return true;
    return false;
}

/* Null if the journal does not have it. */
static void *read_journaled(struct files *files, uint64_t topic, size_t *size)
{
    if (files->inputs->call_log)
        return call_log_program(files->inputs->call_log, size);
    struct journal_record record =
        files->live ? (struct journal_record){0} : journal_find(files->journal, topic, 0);
    input_require(files, record.position || !files->inputs->recording);
    if (!record.position)
        return NULL;
    void *data = program_room(*size = record.size);
    journal_read(files->journal, record.position, data, *size);
    return data;
}

/* Takes over the descriptor. */
static void *read_from_host(struct files *files, uint64_t topic, int host, const char *what,
                            const char *path, size_t *size)
{
    void *data = read_whole(host, what, path, size);
    close(host);
    if (files->live && files->journal)
        journal_add(files->journal, topic, 0, data, *size);
    return data;
}

const char *files_program_path(const struct files *files)
{
    const struct path_context *paths = &files->paths;
    return paths->has_root && path_in_root(paths, paths->program) ? paths->program
                                                                  : files->process->startup.argv[0];
}

const char *files_sysroot(const struct files *files)
{
    return files->paths.sysroot ?: "";
}

static void log_source(void *files, const char *path)
{
    file_log_source(files, path);
}

/* An ELF file is one whatever its name. */
static bool needs_building(const char *path)
{
    char start[SELFMAG];
    int host = is_source_file(path) ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
    struct stat status;
    bool is_text =
        host >= 0 && fstat(host, &status) == 0 && S_ISREG(status.st_mode) &&
        !(read_all_at(host, start, sizeof start, 0) && memcmp(start, ELFMAG, SELFMAG) == 0);
    if (host >= 0)
        close(host);
    return is_text;
}

static void *build_from_source(struct files *files, uint64_t topic, size_t *size)
{
    const struct process *process = files->process;
    struct bytes program = source_build(&(struct source_request){
        files_program_path(files), process->options, files->paths.sandbox,
        process_warnings(process), process->launch.interrupted, log_source, files});
    void *data = memcpy(program_room(program.size), program.data, *size = program.size);
    bytes_free(&program);
    if (files->live && files->journal)
        journal_add(files->journal, topic, 0, data, *size);
    return data;
}

/* The journal keeps a program as it was built. */
void *files_read_program(struct files *files, const char *path, size_t *size)
{
    uint64_t topic = journal_topic("program", path);
    void *data = read_journaled(files, topic, size);
    if (!data && needs_building(files_program_path(files)))
        data = build_from_source(files, topic, size);
    if (!data) {
        const struct path_context *paths = &files->paths;
        known_files_add(files_program_path(files));
        int host = open(files_program_path(files), O_RDONLY | (HOST_OPEN_FLAGS & ~O_NOFOLLOW));
        if (host < 0 && paths->has_root && errno == ENOENT)
            fatal("the program '%s' is neither in the tree '%s' nor on the host; give its absolute "
                  "path in the tree, or add its package",
                  path, paths->sysroot);
        if (host < 0)
            fatal("cannot open the program '%s': %s; give the path of a RISC-V executable", path,
                  strerror(errno));
        data = read_from_host(files, topic, host, "program", path, size);
    }
    files->hides_input = files->standard[0]->inode && is_fortran(data, *size);
    return data;
}

/* The program chooses this path, so it is held to the sandbox like any other. A design with its own
 * sysroot has a loader that the first pass did not read. */
void *files_read_interpreter(struct files *files, const char *path, size_t *size)
{
    if (files->inputs->call_log)
        return read_journaled(files, 0, size);
    struct request request = {
        .files = files, .process = files->process, .call = &(struct file_call){0}};
    DECLARE_LOOKUP(lookup);
    int64_t error = path_resolve_text(&request, (uint64_t)AT_FDCWD, path, RESOLVE_FOLLOW, &lookup);
    uint64_t topic = journal_topic("loader", lookup.path);
    void *data = read_journaled(files, topic, size);
    if (!data) {
        bool usable =
            !error && lookup.inode && lookup.rights >= RIGHTS_READ && S_ISREG(lookup.mode);
        int host = usable ? openat(lookup.folder, files->live ? lookup.name : lookup.path,
                                   O_RDONLY | HOST_OPEN_FLAGS)
                          : -1;
        if (host < 0)
            fatal(
                "the program's loader %s is not in the sysroot '%s'; install libc6-riscv64-cross, "
                "give -sysroot DIR, or link with -static",
                path, *files->paths.sysroot ? files->paths.sysroot : "/");
        file_log_open(files, path, &lookup, O_RDONLY);
        data = read_from_host(files, topic, host, "loader", path, size);
    }
    return data;
}

/* exec */

enum {
    START_SIZE = GUEST_PAGE_SIZE, /* enough to tell what a file is; a build id lies within it too */
    EXEC_SIZE_MAX = 1 << 30,
    ANY_EXECUTE = S_IXUSR | S_IXGRP | S_IXOTH,
};

static int64_t open_for_exec(struct request *r, int folder, const char *path, int flags,
                             struct file **file)
{
    DECLARE_LOOKUP(lookup);
    unsigned how = (flags & AT_SYMLINK_NOFOLLOW ? 0 : RESOLVE_FOLLOW) |
                   (flags & AT_EMPTY_PATH ? RESOLVE_EMPTY : 0);
    int64_t error = path_resolve_text(r, (uint64_t)folder, path, how, &lookup);
    if (!error && lookup.file && lookup.file->location.path) /* it may not be open for reading */
        error = path_resolve_text(r, (uint64_t)AT_FDCWD,
                                  path_shown(&r->files->paths, &lookup.file->location), 0, &lookup);
    if (!error || error == -ENOENT)
        file_log_open(r->files, folder == AT_FDCWD ? path : NULL, &lookup, O_RDONLY);
    if (error)
        return error;
    const struct inode *inode = lookup.file ? lookup.file->inode : lookup.inode;
    if (inode && S_ISLNK(inode->status.mode))
        return -ELOOP;
    if (!inode || !S_ISREG(inode->status.mode) ||
        !((inode->permissions >= 0 ? (uint64_t)inode->permissions : inode->status.mode) &
          ANY_EXECUTE))
        return -EACCES;
    return file_open(r, &lookup, O_RDONLY, 0, file);
}

static int64_t read_for_exec(struct request *r, struct program_file *program)
{
    uint8_t start[START_SIZE] = {0};
    mappings_write_back(r, program->file->inode, 0, UINT64_MAX);
    uint64_t size = contents_size(r->files, program->file);
    int64_t count = contents_read(r->files, program->file, start, sizeof start, 0);
    if (count < 0)
        return count;
    char *problem = executable_problem("", start, (size_t)count);
    size = problem ? (size_t)count : max_u64(size, (size_t)count);
    free(problem);
    if (size > EXEC_SIZE_MAX)
        return -ENOMEM;

    program->key = journal_topic("", program->path) + size;
    for (size_t i = 0; i < sizeof start; i++)
        program->key = program->key * GOLDEN_RATIO + start[i];
    program->size = size;
    program->bytes = memcpy(program_room(size), start, (size_t)count);
    if (size > (size_t)count)
        count = contents_read(r->files, program->file, (uint8_t *)program->bytes + count,
                              size - (size_t)count, (size_t)count);
    return count < 0 ? count : 0;
}

int64_t files_open_program(struct files *files, int folder, const char *path, int flags,
                           struct program_file *program)
{
    struct request request = {
        .files = files, .process = files->process, .call = &(struct file_call){0}};
    int64_t error = open_for_exec(&request, folder, path, flags, &program->file);
    if (!error) {
        const struct location *location = &program->file->location;
        program->path =
            xstrdup(location->path ? path_shown(&files->paths, location) : "/memfd: (deleted)");
        error = read_for_exec(&request, program);
    }
    input_commit(files);
    return error;
}

bool files_open_library(struct files *files, const char *path, struct program_file *library)
{
    struct request request = {
        .files = files, .process = files->process, .call = &(struct file_call){0}};
    DECLARE_LOOKUP(lookup);
    *library = (struct program_file){0};
    bool found = !path_resolve_text(&request, (uint64_t)AT_FDCWD, path, RESOLVE_FOLLOW, &lookup) &&
                 lookup.inode && S_ISREG(lookup.mode) &&
                 !file_open(&request, &lookup, O_RDONLY, 0, &library->file);
    input_commit(files);
    return found;
}

bool files_read_part(struct files *files, const struct program_file *file, void *data, size_t size,
                     uint64_t offset)
{
    if (!file->bytes) {
        int64_t count = contents_read(files, file->file, data, size, offset);
        input_commit(files);
        return count == (int64_t)size;
    }
    if (offset > file->size || size > file->size - offset)
        return false;
    memcpy(data, (const uint8_t *)file->bytes + offset, size);
    return true;
}

void files_close_program(struct files *files, struct program_file *program)
{
    if (program->bytes)
        files_drop_program(program->bytes, program->size);
    if (program->file)
        file_release(files, program->file);
    free(program->path);
    *program = (struct program_file){0};
}
