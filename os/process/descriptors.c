#include "os/process/descriptors.h"

#include <stdlib.h>

#include "util/alloc.h"

enum {
    INITIAL_UMASK = 022
};

void descriptors_create(struct thread_group *group)
{
    group->fd_table = xcalloc(1, sizeof *group->fd_table);
    group->fd_table->references = 1;
    group->fs = xcalloc(1, sizeof *group->fs);
    *group->fs = (struct fs_context){.references = 1, .umask = INITIAL_UMASK};
}

static struct fd_table *copy_table(const struct fd_table *table)
{
    struct fd_table *copy = xmemdup(table, 1, sizeof *table);
    copy->references = 0;
    for (unsigned fd = 0; fd < GUEST_OPEN_MAX; fd++)
        if (copy->slot[fd].file)
            file_hold(copy->slot[fd].file);
    return copy;
}

static struct fs_context *copy_context(const struct fs_context *fs)
{
    struct fs_context copy = {.cwd = {xstrdup(fs->cwd.path), fs->cwd.view}, .umask = fs->umask};
    return xmemdup(&copy, 1, sizeof copy);
}

void descriptors_inherit(struct thread_group *child, const struct thread_group *parent,
                         bool shares_table, bool shares_fs)
{
    child->fd_table = shares_table ? parent->fd_table : copy_table(parent->fd_table);
    child->fd_table->references++;
    child->fs = shares_fs ? parent->fs : copy_context(parent->fs);
    child->fs->references++;
}

void descriptors_release(struct files *files, struct thread_group *group)
{
    if (!group->fd_table)
        return;
    if (--group->fd_table->references == 0) {
        struct descriptor *selected = files->table;
        files->table = group->fd_table->slot;
        for (unsigned fd = 0; fd < GUEST_OPEN_MAX; fd++)
            file_close(files, fd);
        files->table = selected;
        free(group->fd_table);
    }
    if (--group->fs->references == 0) {
        free(group->fs->cwd.path);
        free(group->fs);
    }
    group->fd_table = NULL;
    group->fs = NULL;
}

void descriptors_select(struct files *files, const struct thread_group *group)
{
    files->table = group->fd_table->slot;
    files->fs = group->fs;
}

void descriptors_unshare(struct files *files)
{
    struct thread_group *group = files->process->group;
    if (group->fd_table->references == 1)
        return;
    group->fd_table->references--;
    group->fd_table = copy_table(group->fd_table);
    group->fd_table->references = 1;
    descriptors_select(files, group);
}

void descriptors_close_on_exec(struct files *files)
{
    descriptors_unshare(files);
    for (unsigned fd = 0; fd < GUEST_OPEN_MAX; fd++)
        if (files->table[fd].close_on_exec)
            file_close(files, fd);
}
