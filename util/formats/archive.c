/* Layout: magic, format name, version; any parts; a zlib stream; summary, CRC-32 of all before. */
#include "util/formats/archive.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#define ZLIB_CONST
#include <zlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"

/* As in PNG, the odd bytes show up a transfer in text mode. */
static const char MAGIC[8] = {'\x89', 'S', 'I', 'M', '\r', '\n', '\x1a', '\n'};

enum {
    NAME_SIZE = 16,
    BUFFER_SIZE = 64 << 10,
    PIECE_MAX = 1 << 30,   /* zlib counts in 32 bits */
    COMPRESSION_LEVEL = 3, /* the last of zlib's fast levels */
};

struct __attribute__((packed)) header {
    char magic[sizeof MAGIC];
    char name[NAME_SIZE];
    uint32_t version;
};

struct __attribute__((packed)) trailer {
    uint64_t summary;
    uint32_t checksum;
};

struct archive {
    char *path;
    const struct archive_format *format;
    const char *name; /* of the file's format, for messages */
    uint32_t version; /* of the file */
    z_stream stream;
    uint8_t buffer[BUFFER_SIZE]; /* compressed bytes */

    struct output *output; /* null when reading, and within another archive */
    struct byte_sink sink; /* takes its place there */
    uint32_t checksum;

    int fd;
    uint64_t start; /* in the file; the offsets count from here */
    uint64_t offset, stream_end, summary;
};

static struct archive *allocate(const char *path, const struct archive_format *format)
{
    struct archive *archive = xcalloc(1, sizeof *archive);
    archive->path = xstrdup(path);
    archive->format = format;
    archive->name = format->name;
    archive->version = format->version;
    return archive;
}

static void release(struct archive *archive)
{
    free(archive->path);
    free(archive);
}

static struct header header_of(const struct archive_format *format)
{
    struct header header = {.version = htole32(format->version)};
    memcpy(header.magic, MAGIC, sizeof MAGIC);
    memcpy(header.name, format->name, strnlen(format->name, NAME_SIZE));
    return header;
}

/* Nothing stays in the stream's buffer, where a forked child might write it a second time. */
void archive_write_part(struct archive *archive, const void *data, size_t size)
{
    if (size == 0)
        return;
    archive->checksum = (uint32_t)crc32_z(archive->checksum, data, size);
    archive->offset += size;
    if (!archive->output) {
        archive->sink.write(archive->sink.self, data, size);
        return;
    }
    FILE *stream = archive->output->stream;
    if (fwrite(data, 1, size, stream) == size && fflush(stream) == 0)
        return;
    int error = errno;
    output_discard(archive->output);
    fatal("cannot write the %s '%s': %s", archive->format->name, archive->path, strerror(error));
}

static void compress_input(struct archive *archive, int flush)
{
    z_stream *stream = &archive->stream;
    do {
        stream->next_out = archive->buffer;
        stream->avail_out = BUFFER_SIZE;
        deflate(stream, flush);
        archive_write_part(archive, archive->buffer, BUFFER_SIZE - stream->avail_out);
    } while (stream->avail_out == 0);
}

static struct archive *begin_writing(struct archive *archive, int level)
{
    if (deflateInit(&archive->stream, level) != Z_OK)
        fatal("out of memory while starting '%s'", archive->path);
    struct header header = header_of(archive->format);
    archive_write_part(archive, &header, sizeof header);
    return archive;
}

struct archive *archive_create(const char *path, const struct archive_format *format)
{
    struct output *output = output_open(path);
    struct archive *archive = allocate(path, format);
    archive->output = output;
    return begin_writing(archive, COMPRESSION_LEVEL);
}

struct archive *archive_create_within(const struct archive *outer, struct byte_sink sink,
                                      const struct archive_format *format)
{
    struct archive *archive = allocate(outer->path, format);
    archive->sink = sink;
    return begin_writing(archive, Z_BEST_SPEED);
}

void archive_write(struct archive *archive, const void *data, size_t size)
{
    for (size_t done = 0; done < size; done += PIECE_MAX) {
        archive->stream.next_in = (const uint8_t *)data + done;
        archive->stream.avail_in = (uInt)min_u64(size - done, PIECE_MAX);
        compress_input(archive, Z_NO_FLUSH);
    }
}

void archive_put(struct archive *archive, uint64_t number)
{
    number = htole64(number);
    archive_write(archive, &number, sizeof number);
}

uint64_t archive_offset(const struct archive *archive)
{
    return archive->offset;
}

void archive_finish(struct archive *archive, uint64_t summary)
{
    compress_input(archive, Z_FINISH);
    deflateEnd(&archive->stream);
    summary = htole64(summary);
    archive_write_part(archive, &summary, sizeof summary);
    uint32_t checksum = htole32(archive->checksum);
    archive_write_part(archive, &checksum, sizeof checksum);
    if (archive->output)
        output_close(archive->output);
    release(archive);
}

bool archive_detect(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return false; /* opening a pipe would disturb it */
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    /* The first half is enough, so that a mangled archive is still called one. */
    char start[sizeof MAGIC / 2];
    bool found = read(fd, start, sizeof start) == sizeof start;
    close(fd);
    return found && memcmp(start, MAGIC, sizeof start) == 0;
}

void archive_damaged(const struct archive *archive)
{
    fatal("the %s '%s' is damaged or truncated; copy it or make it again", archive->name,
          archive->path);
}

static void fetch(const struct archive *archive, void *data, size_t size, uint64_t offset)
{
    if (pread(archive->fd, data, size, (off_t)(archive->start + offset)) != (ssize_t)size)
        archive_damaged(archive);
}

static bool checksum_holds(struct archive *archive, uint64_t size)
{
    uint32_t stored;
    uint64_t end = size - sizeof stored;
    uLong checksum = 0;
    for (uint64_t offset = 0; offset < end; offset += BUFFER_SIZE) {
        size_t piece = min_u64(end - offset, BUFFER_SIZE);
        fetch(archive, archive->buffer, piece, offset);
        checksum = crc32_z(checksum, archive->buffer, piece);
    }
    fetch(archive, &stored, sizeof stored, end);
    return le32toh(stored) == checksum;
}

/* Returns whether it names the archive's format. A version that cannot be read is fatal. */
static bool read_header(struct archive *archive, struct header *header)
{
    struct header wanted = header_of(archive->format);
    fetch(archive, header, sizeof *header, 0);
    bool same_format = memcmp(header, &wanted, offsetof(struct header, version)) == 0;
    archive->version = le32toh(header->version);
    if (same_format && (archive->version == 0 || archive->version > archive->format->version))
        fatal("the %s '%s' has format version %u and this sim-sample reads up to version %u; use "
              "the release that wrote it",
              archive->format->name, archive->path, archive->version, archive->format->version);
    return same_format;
}

static void check(struct archive *archive, uint64_t size)
{
    const char *name = archive->format->name;
    if (!archive_detect(archive->path))
        fatal("'%s' is not a %s", archive->path, name);
    /* A later version may keep its checksum elsewhere, so this comes first. */
    struct header header;
    bool same_format = read_header(archive, &header);
    if (size < sizeof header + sizeof(struct trailer) || !checksum_holds(archive, size))
        archive_damaged(archive);
    if (!same_format)
        fatal("'%s' is a %.*s, not a %s", archive->path, NAME_SIZE, header.name, name);
}

static struct archive *begin_reading(struct archive *archive, uint64_t size)
{
    struct trailer trailer;
    archive->stream_end = size - sizeof trailer;
    fetch(archive, &trailer, sizeof trailer, archive->stream_end);
    archive->summary = le64toh(trailer.summary);
    if (inflateInit(&archive->stream) != Z_OK)
        fatal("out of memory while opening '%s'", archive->path);
    archive_rewind(archive);
    return archive;
}

struct archive *archive_open(const char *path, const struct archive_format *format)
{
    struct stat status;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0 || fstat(fd, &status) != 0)
        fatal("cannot read the %s '%s': %s", format->name, path, strerror(errno));
    struct archive *archive = allocate(path, format);
    archive->fd = fd;
    check(archive, (uint64_t)status.st_size);
    return begin_reading(archive, (uint64_t)status.st_size);
}

/* The checksum of the outer one has covered it. */
struct archive *archive_open_within(const struct archive *outer, uint64_t offset, uint64_t size,
                                    const struct archive_format *format)
{
    struct header header;
    if (offset > outer->stream_end || size > outer->stream_end - offset ||
        size < sizeof header + sizeof(struct trailer))
        archive_damaged(outer);
    struct archive *archive = allocate(outer->path, format);
    archive->name = outer->name;
    archive->start = outer->start + offset;
    archive->fd = fcntl(outer->fd, F_DUPFD_CLOEXEC, 0);
    if (archive->fd < 0)
        fatal("cannot read the %s '%s': %s", outer->name, outer->path, strerror(errno));
    if (!read_header(archive, &header))
        archive_damaged(outer);
    return begin_reading(archive, size);
}

uint32_t archive_version(const struct archive *archive)
{
    return archive->version;
}

uint64_t archive_summary(const struct archive *archive)
{
    return archive->summary;
}

void archive_read_part(const struct archive *archive, uint64_t offset, void *data, size_t size)
{
    if (offset > archive->stream_end || size > archive->stream_end - offset)
        archive_damaged(archive);
    fetch(archive, data, size, offset);
}

void archive_seek(struct archive *archive, uint64_t offset)
{
    if (offset > archive->stream_end)
        archive_damaged(archive);
    inflateReset(&archive->stream);
    archive->stream.avail_in = 0;
    archive->offset = offset;
}

void archive_rewind(struct archive *archive)
{
    archive_seek(archive, sizeof(struct header));
}

size_t archive_read_some(struct archive *archive, void *data, size_t size)
{
    z_stream *stream = &archive->stream;
    size_t done = 0;
    for (int status = Z_OK; done < size && status != Z_STREAM_END;) {
        if (stream->avail_in == 0) {
            stream->next_in = archive->buffer;
            stream->avail_in = (uInt)min_u64(archive->stream_end - archive->offset, BUFFER_SIZE);
            fetch(archive, archive->buffer, stream->avail_in, archive->offset);
            archive->offset += stream->avail_in;
        }
        stream->next_out = (uint8_t *)data + done;
        stream->avail_out = (uInt)min_u64(size - done, PIECE_MAX);
        status = inflate(stream, Z_NO_FLUSH);
        if (status != Z_OK && status != Z_STREAM_END)
            archive_damaged(archive);
        done = (size_t)(stream->next_out - (uint8_t *)data);
    }
    return done;
}

void archive_read(struct archive *archive, void *data, size_t size)
{
    if (archive_read_some(archive, data, size) != size)
        archive_damaged(archive);
}

uint64_t archive_get(struct archive *archive)
{
    uint64_t number;
    archive_read(archive, &number, sizeof number);
    return le64toh(number);
}

void archive_close(struct archive *archive)
{
    if (!archive)
        return;
    if (archive->output) {
        deflateEnd(&archive->stream);
        output_discard(archive->output);
    } else {
        inflateEnd(&archive->stream);
        close(archive->fd);
    }
    release(archive);
}
