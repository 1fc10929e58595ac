#include "os/process/pidfd.h"

#include <poll.h>
#include <stdlib.h>

#include "os/fs/file.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

/* The lineage tells the process from a later one with its id. */
struct pidfd {
    const struct process *process;
    int32_t id;
    uint64_t lineage;
};

static struct thread_group *group_of(const struct file *file)
{
    const struct pidfd *pidfd = file->state;
    struct thread_group *group = group_find(pidfd->process, pidfd->id);
    return group && group->lineage == pidfd->lineage ? group : NULL;
}

static unsigned pidfd_ready(UNUSED struct request *r, const struct file *file)
{
    const struct thread_group *group = group_of(file);
    return !group || group->state == GROUP_ZOMBIE ? POLLIN | POLLRDNORM : 0;
}

static void pidfd_release(UNUSED struct files *files, struct file *file)
{
    free(file->state);
}

static void pidfd_exchange(struct codec *c, struct files *files, struct file *file)
{
    struct pidfd *pidfd = file->state = c->reading ? xcalloc(1, sizeof *pidfd) : file->state;
    pidfd->process = files->process;
    INT32(pidfd->id);
    WORD(pidfd->lineage);
}

const struct file_type pidfd_type = {
    .name = "anon_inode",
    .ready = pidfd_ready,
    .release = pidfd_release,
    .exchange = pidfd_exchange,
};

int64_t pidfd_create(struct process *process, const struct thread_group *group, int flags)
{
    struct file *file = file_create_virtual(process->files, &pidfd_type, O_RDWR | flags, 0600);
    file->state =
        xmemdup(&(struct pidfd){process, group->id, group->lineage}, 1, sizeof(struct pidfd));
    return file_install(&(struct request){.files = process->files, .process = process}, file,
                        O_CLOEXEC);
}

struct pidfd_target pidfd_target(const struct process *process, int32_t fd)
{
    const struct file *file = file_get(process->files, (uint64_t)fd);
    if (!file || file->type != &pidfd_type)
        return (struct pidfd_target){0};
    return (struct pidfd_target){true, file->flags & O_NONBLOCK, group_of(file)};
}

HANDLER(sys_pidfd_open)
{
    int32_t id = (int32_t)arg[0];
    const struct thread_group *group = group_find(process, id);
    if ((int)arg[1] & ~O_NONBLOCK || id <= 0 || (!group && thread_find(process, id)))
        return -EINVAL;
    return group ? pidfd_create(process, group, (int)arg[1]) : -ESRCH;
}

syscall_table pidfd_calls = {
    [SYSCALL_pidfd_open] = sys_pidfd_open,
};
