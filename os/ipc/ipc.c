#include "os/ipc/ipc.h"

#include <stdlib.h>

#include "os/fs/file.h"

/* The limit on all buffers together, for a guest that has none on its memory. */
#define BUFFERS_MAX ((uint64_t)1 << 30)

uint64_t ipc_room(const struct files *files)
{
    const struct memory_pool *pool = &files->process->pool;
    uint64_t limit = files->process->startup.memory_limit;
    return min_u64(BUFFERS_MAX - min_u64(BUFFERS_MAX, files->ipc.memory),
                   limit - min_u64(limit, pool->used));
}

void ipc_charge(struct files *files, uint64_t bytes)
{
    files->ipc.memory += bytes;
    files->process->pool.used += bytes;
}

void ipc_refund(struct files *files, uint64_t bytes)
{
    ipc_charge(files, -bytes);
}

void ipc_free(struct files *files)
{
    sysv_free(files);
    network_free(files);
    free((void *)files->ipc.fifos);
    free((void *)files->ipc.epolls);
}
