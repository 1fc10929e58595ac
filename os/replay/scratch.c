#include "os/replay/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"

int create_unlinked(const char *folder, int flags)
{
    char *name = xprintf("%s/.sim-sample.XXXXXX", folder);
    int fd = mkostemp(name, flags | O_CLOEXEC);
    if (fd >= 0)
        unlink(name);
    free(name);
    return fd;
}

static int open_nameless(const char *folder)
{
    int fd = open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    return fd >= 0 ? fd : create_unlinked(folder, 0);
}

void scratch_open(int *fd)
{
    const char *folders[] = {getenv("TMPDIR"), P_tmpdir, "/var/tmp"};
    for (size_t i = 0; i < COUNT_OF(folders) && *fd < 0; i++)
        if (folders[i] && *folders[i])
            *fd = open_nameless(folders[i]);
    if (*fd < 0)
        *fd = memfd_create("journal", MFD_CLOEXEC);
    if (*fd < 0)
        fatal("cannot create a temporary file: %s; set TMPDIR to a writable folder",
              strerror(errno));
}

void scratch_append(int *fd, const void *data, size_t size)
{
    if (*fd < 0)
        scratch_open(fd);
    if (!write_all(*fd, data, size))
        fatal("cannot keep the program's files for a later pass: %s; set TMPDIR to a folder "
              "with more room",
              strerror(errno));
}

void scratch_read(int fd, uint64_t position, void *data, size_t size)
{
    if (!read_all_at(fd, data, size, position))
        fatal("cannot read back a temporary file: %s", strerror(errno));
}
