#include "util/resume/state-file.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "util/file.h"

static const char MAGIC[8] = {'\x89', 'R', 'U', 'N', '\r', '\n', '\x1a', '\n'};

void state_write(struct state_writer *writer, const void *data, size_t size)
{
    if (writer->error || size == 0)
        return;
    writer->checksum = (uint32_t)crc32_z(writer->checksum, data, size);
    if (!write_all(writer->fd, data, size))
        writer->error = errno;
}

void state_put(struct state_writer *writer, uint64_t number)
{
    uint8_t bytes[LEB128_BYTES_MAX];
    state_write(writer, bytes, leb128_encode(bytes, number));
}

void state_put_bytes(struct state_writer *writer, const void *data, size_t size)
{
    state_put(writer, size);
    state_write(writer, data, size);
}

void state_begin(struct state_writer *writer)
{
    state_write(writer, MAGIC, sizeof MAGIC);
    state_put(writer, RESUME_VERSION);
}

int state_finish(struct state_writer *writer)
{
    uint32_t checksum = writer->checksum;
    state_write(writer, &checksum, sizeof checksum);
    if (!writer->error && fsync(writer->fd) != 0 && errno != EINVAL)
        writer->error = errno;
    return writer->error;
}

struct cursor state_contents(struct cursor file)
{
    uint32_t checksum;
    if (cursor_left(&file) < sizeof MAGIC + sizeof checksum ||
        memcmp(file.at, MAGIC, sizeof MAGIC) != 0)
        return (struct cursor){.failed = true};
    file.end -= sizeof checksum;
    memcpy(&checksum, file.end, sizeof checksum);
    bool is_whole = checksum == crc32_z(0, file.at, cursor_left(&file));
    file.at += sizeof MAGIC;
    if (!is_whole || get_number(&file) != RESUME_VERSION)
        cursor_fail(&file);
    return file;
}

struct cursor file_map(int fd)
{
    struct stat status;
    if (fstat(fd, &status) != 0 || status.st_size == 0)
        return (struct cursor){0};
    void *data = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
    return data == MAP_FAILED ? (struct cursor){0} : cursor_at(data, (size_t)status.st_size);
}

void file_unmap(struct cursor file)
{
    if (file.at)
        munmap((void *)file.at, cursor_left(&file));
}
