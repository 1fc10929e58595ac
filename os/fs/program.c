/* Reads the program and its loader from the host. */
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/files.h"
#include "os/fs/log.h"
#include "os/replay/overlay.h"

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
    for (size_t done = 0; done < *size;) {
        ssize_t count = pread(host, data + done, *size - done, (off_t)done);
        if (count <= 0)
            fatal("cannot read the %s '%s': %s", what, path, strerror(count ? errno : EIO));
        done += (size_t)count;
    }
    return data;
}

/* Before the program starts, Fortran's library asks whether its input is a file, and chooses other
 * code if so. Told of a pipe, it runs alike with both, and can still seek in a file. */
static bool is_fortran(const void *program, size_t size)
{
    static const char *const marks[] = {"libgfortran.so", "GFORTRAN_STDIN_UNIT"};
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (memmem(program, size, marks[i], strlen(marks[i])))
            return true;
    return false;
}

void *files_read_program(struct files *files, const char *path, size_t *size)
{
    if (journal_reading(files->journal))
        return files_pin_program(files, NULL, size);
    char original[PATH_MAX];
    bool moved = layer_locate(files->tree.layer, files->tree.program, original) == original;
    int host = open(moved ? original : path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (host < 0)
        fatal("cannot open the program '%s': %s; give the path of a RISC-V executable", path,
              strerror(errno));
    void *data = read_whole(host, "program", path, size);
    files->hides_input = files->standard[0]->type == &regular_type && is_fortran(data, *size);
    close(host);
    return files_pin_program(files, data, size);
}

/* The program chooses this path, so it is held to the sandbox like any other. */
static int open_interpreter(struct files *files, const char *path)
{
    struct request request = {.files = files};
    struct place place;
    int64_t error = path_resolve_text(&request, (uint64_t)AT_FDCWD, path, RESOLVE_FOLLOW, &place);
    bool usable =
        !error && place.folder >= 0 && place.rights >= RIGHTS_READ && S_ISREG(place.status.st_mode);
    int host = usable ? openat(place.folder, place.name, O_RDONLY | O_CLOEXEC | O_NOFOLLOW) : -1;
    if (usable)
        file_log_open(files, path, &place, O_RDONLY);
    place_close(&place);
    return host;
}

void *files_read_interpreter(struct files *files, const char *path, size_t *size)
{
    if (journal_reading(files->journal))
        return files_pin_program(files, NULL, size);
    int host = open_interpreter(files, path);
    if (host < 0)
        fatal("the program's loader %s is not in the sysroot '%s'; install libc6-riscv64-cross, "
              "give -sysroot DIR, or link with -static",
              path, *files->tree.sysroot ? files->tree.sysroot : "/");
    void *data = read_whole(host, "loader", path, size);
    close(host);
    return files_pin_program(files, data, size);
}
