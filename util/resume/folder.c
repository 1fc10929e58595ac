#include "util/resume/folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/error.h"
#include "util/file.h"
#include "util/random.h"
#include "util/resume/resume.h"
#include "util/resume/state-file.h"
#include "util/text.h"

#define OWN_PREFIX "run-"

enum {
    /* The workers of a run that has just been killed hold its lock a moment longer. */
    LOCK_TRIES = 100,
    LOCK_MICROSECONDS = 10000,
};

static _Noreturn void unusable(const char *path)
{
    fatal("-resume cannot write %s: %s; choose another folder, or make room", path,
          strerror(errno));
}

/* A lock of the open file, unlike one of the process, lasts while its descriptor is moved. Where
 * the file system has no locks, nothing is locked. */
int progress_folder_lock(const char *folder)
{
    if (!*folder)
        fatal("-resume is empty; name a folder");
    folder_create(folder);
    int fd = progress_file_open(folder, ".lock");
    struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    for (int try = 0; fcntl(fd, F_OFD_SETLK, &whole) != 0 && (errno == EAGAIN || errno == EACCES);
         try++) {
        if (try == LOCK_TRIES)
            fatal("another run is using %s; wait for it, or give -resume another folder", folder);
        usleep(LOCK_MICROSECONDS);
    }
    return fd;
}

int progress_file_open(const char *own_folder, const char *name)
{
    const char *path = PROGRESS_FILE(own_folder, name);
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, DEFFILEMODE);
    if (fd < 0)
        unusable(path);
    return fd;
}

/* A state is code that will be run, and holds all that the program has read. */
char *progress_folder_enter(const char *folder, const char *command)
{
    const char *path =
        SPRINTF("%s/" OWN_PREFIX "%016" PRIx64, folder, random_stream(0, command).state);
    struct stat status;
    if ((mkdir(path, S_IRWXU) != 0 && errno != EEXIST) || lstat(path, &status) != 0)
        unusable(path);
    if (!S_ISDIR(status.st_mode) || status.st_uid != geteuid())
        fatal("%s is not a folder of your own; give -resume another", path);
    int fd = progress_file_open(path, "command");
    char *real = write_all(fd, command, strlen(command)) ? realpath(path, NULL) : NULL;
    if (!real)
        unusable(path);
    close(fd);
    return real;
}

/* The state goes first, as the other files mean nothing without it. */
void progress_folder_leave(const char *own_folder)
{
    static const char *const names[] = {"state", "state.new", "undo", "transcript", "command"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        unlink(PROGRESS_FILE(own_folder, names[i]));
    rmdir(own_folder);
}

static struct words own_folders(const char *folder)
{
    struct words paths = {0};
    DIR *entries = opendir(folder);
    for (const struct dirent *entry; entries && (entry = readdir(entries));)
        if (starts_with(entry->d_name, OWN_PREFIX))
            words_add(&paths, xprintf("%s/%s", folder, entry->d_name));
    if (entries)
        closedir(entries);
    return paths;
}

static char *line_missing_from(const char *other, const char *text)
{
    AUTO_FREE char *lines = xprintf("\n%s", other);
    for (size_t length; *text; text += length + (text[length] != '\0')) {
        length = strcspn(text, "\n");
        AUTO_FREE char *line = xprintf("\n%.*s\n", (int)length, text);
        if (!strstr(lines, line))
            return xstrndup(text, length);
    }
    return NULL;
}

static char *difference_from(const char *own_folder, const char *command)
{
    if (access(PROGRESS_FILE(own_folder, "state"), F_OK) != 0)
        return NULL;
    int fd = open(PROGRESS_FILE(own_folder, "command"), O_RDONLY | O_CLOEXEC);
    struct cursor file = file_map(fd);
    AUTO_FREE char *other = xstrndup(file.at ? (const char *)file.at : "", cursor_left(&file));
    file_unmap(file);
    if (fd >= 0)
        close(fd);
    return line_missing_from(other, command) ?: line_missing_from(command, other);
}

char *progress_folder_rival(const char *folder, const char *command)
{
    struct words paths = own_folders(folder);
    char *difference = NULL;
    for (size_t i = 0; i < paths.count && !difference; i++)
        difference = difference_from(paths.word[i], command);
    words_free(&paths);
    return difference;
}

uint64_t resume_folder_stamp(const char *folder)
{
    struct words paths = own_folders(folder);
    uint64_t stamp = 0;
    struct stat status;
    for (size_t i = 0; i < paths.count; i++)
        if (stat(PROGRESS_FILE(paths.word[i], "state"), &status) == 0)
            stamp += mix64(mix64((uint64_t)status.st_mtim.tv_sec + status.st_ino) +
                           (uint64_t)status.st_mtim.tv_nsec);
    words_free(&paths);
    return stamp;
}

void resume_folder_remove(const char *folder)
{
    struct words paths = own_folders(folder);
    for (size_t i = 0; i < paths.count; i++)
        progress_folder_leave(paths.word[i]);
    words_free(&paths);
    unlink(PROGRESS_FILE(folder, ".lock"));
    rmdir(folder);
}
