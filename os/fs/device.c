/* /dev/null, /dev/zero, /dev/full and /dev/urandom, which follows the seed. */
#include <string.h>

#include "os/fs/file.h"

static int64_t read_nothing(UNUSED struct request *r, UNUSED struct file *file, UNUSED void *data,
                            UNUSED size_t size, UNUSED int64_t offset)
{
    return 0;
}

static int64_t read_zeros(UNUSED struct request *r, UNUSED struct file *file, void *data,
                          size_t size, UNUSED int64_t offset)
{
    memset(data, 0, size);
    return (int64_t)size;
}

static int64_t read_random(struct request *r, UNUSED struct file *file, void *data, size_t size,
                           UNUSED int64_t offset)
{
    for (size_t done = 0; done < size; done += sizeof(uint64_t)) {
        uint64_t bits = random_next(&r->files->entropy);
        memcpy((uint8_t *)data + done, &bits, min_u64(size - done, sizeof bits));
    }
    return (int64_t)size;
}

static int64_t discard(UNUSED struct request *r, UNUSED struct file *file, UNUSED const void *data,
                       size_t size, UNUSED int64_t offset)
{
    return (int64_t)size;
}

static int64_t refuse(UNUSED struct request *r, UNUSED struct file *file, UNUSED const void *data,
                      UNUSED size_t size, UNUSED int64_t offset)
{
    return -ENOSPC;
}

static int64_t stay(UNUSED struct request *r, UNUSED struct file *file, UNUSED int64_t offset,
                    UNUSED int whence)
{
    return 0;
}

#define DEVICE .name = "device", .seek = stay, .positioned = true

const struct file_type null_type = {DEVICE, .read = read_nothing, .write = discard};
const struct file_type zero_type = {DEVICE, .read = read_zeros, .write = discard};
const struct file_type full_type = {DEVICE, .read = read_zeros, .write = refuse};
const struct file_type random_type = {DEVICE, .read = read_random, .write = discard};
