/* gdb fetches the symbols through the stub, so it needs no file and no sysroot of its own. That
 * also serves a program that was built from source, which is nowhere on the disk. */
#include <endian.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/symbols.h"
#include "tools/debug/gdb.h"
#include "util/alloc.h"
#include "util/file.h"

/* The protocol's own numbers. */
enum {
    GDB_ENOENT = 2,
    GDB_EBADF = 9,
    GDB_EACCES = 13,
    GDB_EINVAL = 22,
    GDB_EMFILE = 24,
    GDB_READABLE_FILE = 0100444,
    STAT_BYTES = 64, /* big-endian fields, of which gdb needs two */
    STAT_MODE_AT = 8,
    STAT_SIZE_AT = 28,
};

static char *absolute_path(const char *path)
{
    AUTO_FREE char *here = getcwd(NULL, 0);
    return *path == '/' ? xstrdup(path) : xprintf("%s/%s", here ?: "", path);
}

char *gdb_program_path(const struct process *process, const struct thread *thread)
{
    return absolute_path(thread->space->program ?: files_program_path(process->files));
}

/* Whether the file is the one that gdb names. The loader's name for a library is the guest's, and
 * usually that of a link beside the file. */
static bool has_name(const char *path, const char *name)
{
    const char *last = strrchr(name, '/'), *own_last = strrchr(path, '/');
    int folder_length = own_last ? (int)(own_last + 1 - path) : 0;
    const char *beside = SPRINTF("%.*s%s", folder_length, path, last ? last + 1 : name);
    AUTO_FREE char *real = realpath(path, NULL), *real_beside = realpath(beside, NULL);
    return strcmp(path, beside) == 0 || (real && real_beside && strcmp(real, real_beside) == 0);
}

/* Two files may have one name in different folders, so a whole path is tried first. */
static const struct loaded_file *find_loaded(const struct symbols *symbols, const char *name)
{
    const struct loaded_file *found = NULL;
    for (size_t i = 0; i < symbols_file_count(symbols); i++) {
        const struct loaded_file *file = symbols_file_at(symbols, i);
        AUTO_FREE char *path = absolute_path(file->path);
        if (ends_with(path, name))
            return file;
        found = has_name(file->path, name) ? file : found;
    }
    return found;
}

/* A loader that came with the program is known by the guest's name alone. */
static int open_on_host(const struct process *process, const char *path)
{
    const char *in_sysroot = SPRINTF("%s%s", files_sysroot(process->files), path);
    return open(*path == '/' && access(in_sysroot, R_OK) == 0 ? in_sysroot : path,
                O_RDONLY | O_CLOEXEC | O_NONBLOCK);
}

static struct served_file open_served(const struct process *process, const char *name)
{
    const struct loaded_file *file = find_loaded(process->symbols, name);
    if (file && file->copy)
        return (struct served_file){true, -1, file->copy, file->copy_size};
    AUTO_FREE char *program = absolute_path(files_program_path(process->files));
    const char *path = strcmp(name, program) == 0 ? program : file ? file->path : NULL;
    int fd = path ? open_on_host(process, path) : -1;
    struct stat status;
    if (fd >= 0 && fstat(fd, &status) == 0 && S_ISREG(status.st_mode))
        return (struct served_file){true, fd, NULL, (size_t)status.st_size};
    if (fd >= 0)
        close(fd);
    return (struct served_file){0};
}

static void fail(FILE *reply, int error)
{
    fprintf(reply, "F-1,%x", error);
}

static void serve_open(struct gdb_files *files, const struct process *process,
                       struct gdb_request *request, FILE *reply)
{
    char name[PATH_MAX] = "";
    request_hex(request, name, sizeof name - 1);
    request_expect(request, ",");
    bool writes = request_number(request) != 0;
    size_t number = 0;
    while (number < OPEN_FILES_MAX && files->file[number].is_open)
        number++;
    if (request->is_malformed || !*name)
        fail(reply, GDB_EINVAL);
    else if (writes)
        fail(reply, GDB_EACCES);
    else if (number == OPEN_FILES_MAX)
        fail(reply, GDB_EMFILE);
    else if (!(files->file[number] = open_served(process, name)).is_open)
        fail(reply, GDB_ENOENT);
    else
        fprintf(reply, "F%zx", number);
}

static void succeed_with(FILE *reply, const void *data, size_t size)
{
    fprintf(reply, "F%zx;", size);
    fwrite(data, 1, size, reply);
}

static void serve_read(const struct served_file *file, struct gdb_request *request, FILE *reply)
{
    request_expect(request, ",");
    uint64_t wanted = request_number(request);
    request_expect(request, ",");
    uint64_t offset = min_u64(request_number(request), file->size);
    char data[PACKET_BYTES_MAX];
    size_t size = min_u64(min_u64(wanted, sizeof data), file->size - offset);
    if (request->is_malformed || (!file->copy && !read_all_at(file->fd, data, size, offset)))
        fail(reply, GDB_EINVAL);
    else
        succeed_with(reply, file->copy ? file->copy + offset : data, size);
}

static void serve_status(const struct served_file *file, FILE *reply)
{
    uint8_t status[STAT_BYTES] = {0};
    memcpy(status + STAT_MODE_AT, &(uint32_t){htobe32(GDB_READABLE_FILE)}, sizeof(uint32_t));
    memcpy(status + STAT_SIZE_AT, &(uint64_t){htobe64(file->size)}, sizeof(uint64_t));
    succeed_with(reply, status, sizeof status);
}

static void close_served(struct served_file *file)
{
    if (file->is_open && file->fd >= 0)
        close(file->fd);
    file->is_open = false;
}

void gdb_files_serve(struct gdb_files *files, const struct process *process,
                     struct gdb_request *request, FILE *reply)
{
    if (request_skip(request, "open:")) {
        serve_open(files, process, request, reply);
        return;
    }
    char operation = *request->at;
    if (!request_skip(request, "pread:") && !request_skip(request, "fstat:") &&
        !request_skip(request, "close:"))
        return;
    uint64_t number = request_number(request);
    if (request->is_malformed || number >= OPEN_FILES_MAX || !files->file[number].is_open) {
        fail(reply, GDB_EBADF);
    } else if (operation == 'p') {
        serve_read(&files->file[number], request, reply);
    } else if (operation == 'f') {
        serve_status(&files->file[number], reply);
    } else {
        close_served(&files->file[number]);
        fputs("F0", reply);
    }
}

void gdb_files_close(struct gdb_files *files)
{
    for (size_t i = 0; i < OPEN_FILES_MAX; i++)
        close_served(&files->file[i]);
}
