#include "os/replay/held-files.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/resume/known-files.h"

enum {
    DESCRIPTOR_SHARE = 8 /* at most one in so many of the host's descriptors is used for this */
};

struct held_file *held_files_find(const struct held_files *held, uint64_t key)
{
    const uint64_t *place = hashmap_find(&held->index, key >> 1); /* never HASHMAP_FREE */
    return place && held->file[*place].host >= 0 ? &held->file[*place] : NULL;
}

struct held_file *held_files_add(struct held_files *held, uint64_t key, int host)
{
    struct rlimit limit;
    if (hashmap_find(&held->index, key >> 1) || getrlimit(RLIMIT_NOFILE, &limit) != 0 ||
        held->count >= limit.rlim_cur / DESCRIPTOR_SHARE)
        return NULL;
    *hashmap_at(&held->index, key >> 1) = held->count;
    APPEND(held->file, held->count)->host = fcntl(host, F_DUPFD_CLOEXEC, 0);
    return held_files_find(held, key);
}

void held_file_let_go(struct held_file *file)
{
    if (file->host >= 0)
        close(file->host);
    file->host = -1;
}

void held_files_free(struct held_files *held)
{
    for (size_t i = 0; i < held->count; i++)
        held_file_let_go(&held->file[i]);
    free(held->file);
    hashmap_free(&held->index);
}

static bool is_file(struct stat *status, uint64_t device, uint64_t number)
{
    aliases_apply(status);
    return status->st_dev == device && status->st_ino == number;
}

bool is_host_file(int host, uint64_t device, uint64_t number)
{
    struct stat status;
    return fstat(host, &status) == 0 && is_file(&status, device, number);
}

int held_files_borrow(uint64_t device, uint64_t number)
{
    DIR *folder = opendir(SPRINTF("/proc/%d/fd", (int)getppid()));
    if (!folder)
        return -1;
    int host = -1;
    struct stat status;
    for (const struct dirent *entry; host < 0 && (entry = readdir(folder));)
        if (fstatat(dirfd(folder), entry->d_name, &status, 0) == 0 &&
            is_file(&status, device, number))
            host = openat(dirfd(folder), entry->d_name, O_RDONLY | O_CLOEXEC);
    closedir(folder);
    return host;
}
