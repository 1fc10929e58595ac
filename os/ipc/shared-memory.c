/* System V shared memory. Attaching a segment maps its file, as mmap() does with MAP_SHARED. */
#include "os/ipc/sysv.h"

enum {
    GET_HUGE_PAGES = 04000,
    ATTACH_READ_ONLY = 010000,
    ATTACH_ROUND = 020000,
    ATTACH_REMAP = 040000,
    ATTACH_EXECUTABLE = 0100000,
    SEGMENT_LOCK = 11,
    SEGMENT_UNLOCK = 12,
};

struct guest_shmid_ds {
    struct guest_ipc_perm permissions;
    uint64_t size, time[SYSV_EVENTS];
    int32_t pid[2];
    uint64_t attachments, unused[2];
};

/* Segments count as memory while they are attached. All together must fit the machine too. */
static int64_t create_segment(struct request *r, struct sysv_object *segment)
{
    const struct ipc *ipc = &r->files->ipc;
    if (segment->size == 0 || segment->size > MEMORY_SIZE)
        return -EINVAL;
    uint64_t length = page_ceiling(segment->size), total = length;
    for (size_t i = 0; i < ipc->object_count; i++)
        total += ipc->objects[i].file ? page_ceiling(ipc->objects[i].size) : 0;
    if (total > process_ram(r->process) || (r->arg[2] & GET_HUGE_PAGES))
        return -ENOMEM;
    int64_t error = file_create_in_memory(r, &segment->file);
    if (!error && (error = file_truncate(r, segment->file, (int64_t)length)))
        file_release(r->files, segment->file);
    segment->pid[0] = r->process->group->id;
    return error;
}

static int64_t sys_shmget(struct request *r)
{
    return sysv_get(r, SYSV_SEGMENT, r->arg[1], (int)r->arg[2], create_segment);
}

static int64_t choose_address(const struct process *process, addr_t start, uint64_t length,
                              int flags)
{
    if (!start && !(flags & ATTACH_REMAP)) {
        start = memory_find_free(process->memory, process->space->image.map_top, length);
        return start ? (int64_t)start : -ENOMEM;
    }
    start = flags & ATTACH_ROUND ? page_floor(start) : start;
    bool is_possible =
        start == page_floor(start) && start >= MEMORY_LOWEST && start <= MEMORY_SIZE - length;
    return is_possible && ((flags & ATTACH_REMAP) || memory_is_free(process->memory, start, length))
               ? (int64_t)start
               : -EINVAL;
}

static int64_t sys_shmat(struct request *r)
{
    struct sysv_object *segment = sysv_find(r, SYSV_SEGMENT);
    struct memory *memory = r->process->memory;
    int flags = (int)r->arg[2];
    uint64_t length = segment ? page_ceiling(segment->size) : 0;
    int64_t start = segment ? choose_address(r->process, r->arg[1], length, flags) : -EINVAL;
    if (start < 0)
        return start;
    struct region region = {.start = (addr_t)start,
                            .end = (addr_t)start + length,
                            .kind = REGION_FILE,
                            .permissions = PAGE_READ | (flags & ATTACH_READ_ONLY ? 0 : PAGE_WRITE) |
                                           (flags & ATTACH_EXECUTABLE ? PAGE_EXECUTE : 0),
                            .shared = true,
                            .read_only = flags & ATTACH_READ_ONLY,
                            .backed = true};
    if (!memory_has_room(memory, region))
        return -ENOMEM;
    files_unmap(r->files, region.start, length);
    if (!memory_map_region(memory, region))
        return -ENOMEM;
    memory_unlock(memory, region.start, length);
    files_map_file(r->files, region.start, length, segment->file, 0);
    memory_lock(memory, region.start, length);
    segment->pid[1] = r->process->group->id;
    sysv_touch(r, segment, SYSV_FIRST_USE);
    return start;
}

/* The guest may have unmapped some of the segment, and so cut it into several mappings. */
static int64_t sys_shmdt(struct request *r)
{
    const struct ipc *ipc = &r->files->ipc;
    for (struct sysv_object *segment = ipc->objects;
         segment && segment < ipc->objects + ipc->object_count; segment++) {
        if (!segment->file || !mappings_remove(r->files, segment->file, r->arg[0]))
            continue;
        segment->pid[1] = r->process->group->id;
        sysv_touch(r, segment, SYSV_SECOND_USE);
        return 0;
    }
    return -EINVAL;
}

static int64_t sys_shmctl(struct request *r)
{
    struct sysv_object *segment = sysv_find(r, SYSV_SEGMENT);
    int command = (int)r->arg[1];
    if (!segment)
        return -EINVAL;
    if (command == SEGMENT_LOCK || command == SEGMENT_UNLOCK)
        return 0; /* nothing is ever paged out */
    if (command != SYSV_STAT)
        return sysv_control(r, segment, command, r->arg[2]);
    struct guest_shmid_ds status = {sysv_permissions(segment), segment->size,
                                    .attachments = segment->file->references - 1};
    memcpy(status.time, segment->time, sizeof status.time);
    memcpy(status.pid, segment->pid, sizeof status.pid);
    return request_store(r, r->arg[2], &status, sizeof status);
}

file_handlers shared_memory_calls = {
    [SYSCALL_shmget] = sys_shmget,
    [SYSCALL_shmat] = sys_shmat,
    [SYSCALL_shmdt] = sys_shmdt,
    [SYSCALL_shmctl] = sys_shmctl,
};
