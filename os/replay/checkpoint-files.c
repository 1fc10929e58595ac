/* The part of a checkpoint that holds the guest's files. What they have from the host is left to
 * the recording. */
#include <stdlib.h>

#include "os/fs/file.h"
#include "os/process/descriptors.h"
#include "os/process/pidfd.h"
#include "os/replay/checkpoint.h"
#include "util/formats/codec.h"

/* Checkpoints store a type as its index here, so new ones go at the end. */
static const struct file_type *const types[] = {
    &regular_type, &directory_type, &stream_type,   &pipe_type,   &eventfd_type,
    &epoll_type,   &null_type,      &zero_type,     &full_type,   &random_type,
    &pidfd_type,   &timerfd_type,   &signalfd_type, &socket_type, &thread_name_type,
};

static void exchange_location(const struct codec *c, struct location *location)
{
    codec_text(c, &location->path);
    codec_require(c, !location->path || path_is_valid(location->path));
    FIELD(location->view, VIEW_HOST, VIEW_SUBSTITUTE);
}

static void exchange_description(struct codec *c, struct files *files, struct file *file)
{
    INT32(file->flags);
    INT32(file->lock);
    FLAG(file->changeable);
    WORD(file->number);
    UINT32(file->mode);
    exchange_location(c, &file->location);
    inode_exchange(c, files, &file->inode);
    codec_require(c, file->inode || !file->changeable);
}

void file_exchange(struct codec *c, struct files *files, struct file **pointer)
{
    bool is_new;
    struct file *file = codec_pointer(c, SHARED_FILE, *pointer, sizeof *file, &is_new);
    if (c->reading)
        *pointer = file ? file_hold(file) : NULL;
    if (!file || !is_new)
        return;
    size_t type = 0;
    while (!c->reading && types[type] != file->type)
        type++;
    file->type = types[codec_number(c, type, 0, COUNT_OF(types) - 1)];
    if (c->reading)
        file->host = file->stream = -1;
    exchange_description(c, files, file);
}

static void exchange_table(struct codec *c, struct files *files, struct descriptor *table)
{
    for (unsigned fd = 0; fd < GUEST_OPEN_MAX; fd++) {
        file_exchange(c, files, &table[fd].file);
        FLAG(table[fd].close_on_exec);
    }
}

static void exchange_cwd(const struct codec *c, struct fs_context *fs)
{
    exchange_location(c, &fs->cwd);
    codec_require(c, fs->cwd.path != NULL);
}

static void exchange_process_files(struct codec *c, struct files *files, struct thread_group *group)
{
    bool is_new;
    if (c->reading)
        descriptors_release(files, group);
    group->fd_table =
        codec_pointer(c, SHARED_FD_TABLE, group->fd_table, sizeof *group->fd_table, &is_new);
    if (!group->fd_table)
        archive_damaged(c->archive);
    group->fd_table->references += c->reading;
    if (is_new)
        exchange_table(c, files, group->fd_table->slot);
    group->fs = codec_pointer(c, SHARED_FS_CONTEXT, group->fs, sizeof *group->fs, &is_new);
    if (!group->fs)
        archive_damaged(c->archive);
    group->fs->references += c->reading;
    if (!is_new)
        return;
    FIELD(group->fs->umask, 0, ACCESSPERMS);
    exchange_cwd(c, group->fs);
}

/* The reader has the standard streams already, with its own host descriptors. */
static void exchange_descriptors(struct codec *c, struct files *files)
{
    for (int i = 0; i < STREAM_COUNT; i++) {
        codec_share(c, SHARED_FILE, files->standard[i]);
        exchange_description(c, files, files->standard[i]);
    }
    codec_require(c, !file_writable(files->standard[0]));
    if (!has_version(c, CHECKPOINT_WITH_PROCESSES)) {
        for (unsigned fd = 0; fd < GUEST_OPEN_MAX; fd++)
            file_close(files, fd);
        exchange_table(c, files, files->table);
        return;
    }
    FOR_EACH_GROUP (group, files->process)
        if (group->state != GROUP_ZOMBIE)
            exchange_process_files(c, files, group);
    descriptors_select(files, files->process->group);
    record_locks_exchange(c, files);
}

/* The reader takes their symbols from the files once more. */
static void exchange_libraries(struct codec *c, struct files *files)
{
    for (size_t i = 0, count = codec_number(c, files->library_count, 0, UINT32_MAX); i < count;
         i++) {
        struct mapped_library library =
            c->reading ? (struct mapped_library){0} : files->libraries[i];
        codec_text(c, &library.path);
        WORD(library.start);
        WORD(library.offset);
        if (has_version(c, CHECKPOINT_WITH_PROCESSES)) {
            WORD(library.length);
            WORD(library.space);
        }
        inode_exchange(c, files, &library.inode);
        codec_require(c, library.path && !*library.path == !library.inode);
        if (!c->reading)
            continue;
        struct file file = {.host = -1, .location.path = library.path, .inode = library.inode};
        if (library.inode)
            library_add_file(files, &file, library);
        else
            library_add(files, library, NULL);
        inode_release(files, library.inode);
        free(library.path);
    }
}

void files_exchange(struct codec *c, struct files *files)
{
    input_exchange(c, files);
    if (!has_version(c, CHECKPOINT_WITH_PROCESSES))
        FIELD(files->fs->umask, 0, ACCESSPERMS);
    WORD(files->inode_count);
    WORD(files->entropy.state);
    WORD(files->call_count);
    FLAG(files->hides_input);
    if (!has_version(c, CHECKPOINT_WITH_PROCESSES))
        exchange_cwd(c, files->fs);
    dentry_cache_exchange(c, files);
    exchange_descriptors(c, files);
    mappings_exchange(c, files);
    exchange_libraries(c, files);
    if (has_version(c, CHECKPOINT_WITH_PROCESSES)) {
        network_exchange(c, files);
        sysv_exchange(c, files);
    }
    const struct shared_objects *open = &c->shared[SHARED_FILE];
    for (size_t i = 0; i < open->count; i++) {
        struct file *file = open->object[i];
        if (file->type->exchange)
            file->type->exchange(c, files, file);
    }
}
