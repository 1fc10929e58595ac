#include "util/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/lost-output.h"
#include "util/random.h"

enum {
    HASHED_WORDS = 8192, /* read at a time */
    HIGH_SURROGATES = 0xd800,
    LOW_SURROGATES = 0xdc00,
    SURROGATES_END = 0xe000,
    SUPPLEMENTARY_PLANES = 0x10000,
    CODE_POINTS_END = 0x110000,
};

/* UTF-16 or UTF-32. They are decoded here, as iconv() needs modules that a static build lacks. */
struct wide_encoding {
    size_t unit; /* in bytes; zero for any other text */
    bool is_big_endian;
};

/* zlib passes on a file that is not gzipped as it is. */
static char *read_bytes(const char *path, const char *what, size_t limit, size_t *size)
{
    gzFile file = gzopen(path, "rbe");
    int error = file ? Z_OK : Z_ERRNO;
    char *bytes = NULL;
    size_t capacity = 0;
    for (*size = 0; error == Z_OK && *size == capacity && *size <= limit; gzerror(file, &error)) {
        capacity = min_u64(2 * capacity + BUFSIZ, limit + 1);
        bytes = xrealloc(bytes, capacity + 1, 1);
        *size += gzfread(bytes + *size, 1, capacity - *size, file);
    }
    if (error == Z_ERRNO)
        fatal("cannot read %s %s: %s; check the path", what, path, strerror(errno));
    if (error != Z_OK)
        fatal("%s %s is damaged or cut short; copy or make it again", what, path);
    if (*size > limit)
        fatal("%s %s is over the limit of %zu bytes; is it the right file?", what, path, limit);
    gzclose(file);
    bytes[*size] = '\0';
    return bytes;
}

/* By the byte-order mark, or else by the zeros around a first character that is ASCII. */
static struct wide_encoding wide_encoding(const char *bytes, size_t size)
{
    if (size >= 4 && (!memcmp(bytes, "\xff\xfe\0\0", 4) || !memcmp(bytes, "\0\0\xfe\xff", 4)))
        return (struct wide_encoding){4, !bytes[0]};
    if (size >= 2 && (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2)))
        return (struct wide_encoding){2, bytes[0] == '\xfe'};
    if (size >= 2 && !bytes[0] != !bytes[1])
        return (struct wide_encoding){2, !bytes[0]};
    return (struct wide_encoding){0};
}

static uint32_t take_unit(const char **from, struct wide_encoding encoding)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding.unit; i++)
        unit = unit << 8 | (uint8_t)(*from)[encoding.is_big_endian ? i : encoding.unit - 1 - i];
    *from += encoding.unit;
    return unit;
}

/* CODE_POINTS_END or more if the next bytes are not a character. */
static uint32_t take_code_point(const char **from, const char *end, struct wide_encoding encoding)
{
    uint32_t first = take_unit(from, encoding);
    if (first < HIGH_SURROGATES || first >= SURROGATES_END)
        return first;
    if (encoding.unit != 2 || first >= LOW_SURROGATES || *from == end)
        return CODE_POINTS_END;
    uint32_t second = take_unit(from, encoding);
    if (second < LOW_SURROGATES || second >= SURROGATES_END)
        return CODE_POINTS_END;
    return SUPPLEMENTARY_PLANES + ((first - HIGH_SURROGATES) << 10 | (second - LOW_SURROGATES));
}

static char *put_code_point(char *to, uint32_t code)
{
    static const uint8_t lead[] = {0, 0xc0, 0xe0, 0xf0};
    int more = (code >= 0x80) + (code >= 0x800) + (code >= SUPPLEMENTARY_PLANES);
    *to++ = (char)(lead[more] | code >> 6 * more);
    while (more-- > 0)
        *to++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    return to;
}

/* To UTF-8. Null if the bytes are not in that encoding. */
static char *convert(const char *bytes, size_t *size, struct wide_encoding encoding)
{
    if (*size % encoding.unit)
        return NULL;
    char *text = xcalloc(2 * *size + 1, 1), *to = text;
    for (const char *end = bytes + *size; bytes < end;) {
        uint32_t code = take_code_point(&bytes, end, encoding);
        if (code >= CODE_POINTS_END) {
            free(text);
            return NULL;
        }
        to = put_code_point(to, code);
    }
    *size = (size_t)(to - text);
    return text;
}

/* Drops byte-order marks, which also turn up where files were joined, and the DOS end mark. */
static void tidy_lines(char *text)
{
    static const char mark[] = "\ufeff";
    char *to = text;
    for (const char *from = text; *from;) {
        if (*from == *mark && starts_with(from, mark)) {
            from += strlen(mark);
        } else if (*from == '\r') {
            *to++ = '\n';
            from += from[1] == '\n' ? 2 : 1;
        } else if (*from == '\x1a' && from[1] == '\0') {
            from++;
        } else {
            *to++ = *from++;
        }
    }
    *to = '\0';
}

/* Takes the bytes over, which a zero must follow. Null if they are not text. */
static char *as_text(char *text, size_t size)
{
    struct wide_encoding encoding = wide_encoding(text, size);
    if (encoding.unit) {
        char *bytes = text;
        text = convert(bytes, &size, encoding);
        free(bytes);
    }
    if (!text || memchr(text, '\0', size)) {
        free(text);
        return NULL;
    }
    tidy_lines(text);
    return text;
}

char *file_read_text(const char *path, const char *what, size_t limit)
{
    size_t size;
    char *bytes = read_bytes(path, what, limit, &size), *text = as_text(bytes, size);
    if (!text)
        fatal("%s %s is not text; save it as plain UTF-8", what, path);
    return text;
}

char *file_try_text(const char *path, size_t limit)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) || (size_t)status.st_size > limit)
        return NULL;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return NULL;
    size_t size = (size_t)status.st_size;
    char *bytes = xcalloc(size + 1, 1);
    bool is_read = read_all_at(fd, bytes, size, 0);
    close(fd);
    if (is_read)
        return as_text(bytes, size);
    free(bytes);
    return NULL;
}

struct file_hash file_hash(const char *path)
{
    struct file_hash file = {0};
    FILE *stream = fopen(path, "rbe");
    if (!stream)
        return file;
    uint64_t word[HASHED_WORDS + 1];
    for (size_t count = 1; count > 0 && !feof(stream) && !ferror(stream); file.size += count) {
        count = fread(word, 1, HASHED_WORDS * sizeof *word, stream);
        memset((char *)word + count, 0, sizeof *word);
        for (size_t i = 0; i * sizeof *word < count; i++)
            file.hash = mix64(file.hash + word[i] + 1);
    }
    file.readable = !ferror(stream);
    fclose(stream);
    return file;
}

void folder_create(const char *path)
{
    AUTO_FREE char *above = xstrdup(path);
    for (char *slash = above; *slash && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(above, ACCESSPERMS);
        *slash = '/';
    }
    if (mkdir(path, ACCESSPERMS) != 0 && errno != EEXIST)
        fatal("cannot make the folder %s: %s; choose another, or make room", path, strerror(errno));
}

static _Noreturn void cannot_write(const char *path, int error)
{
    fatal("cannot write %s: %s; choose another path, or make room", path, strerror(error));
}

/* Renaming over /dev/stdout, a pipe or a device would replace it instead of writing to it. */
static bool is_stream(const char *path)
{
    struct stat status;
    if (starts_with(path, "/dev/std") || starts_with(path, "/dev/fd/"))
        return true;
    return stat(path, &status) == 0 && !S_ISREG(status.st_mode);
}

bool write_all(int fd, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = write(fd, (const char *)data + done, size - done);
        if (count < 0 && errno != EINTR)
            return false;
        done += count < 0 ? 0 : (size_t)count;
    }
    return true;
}

bool write_all_at(int fd, const void *data, size_t size, uint64_t position)
{
    for (size_t done = 0; done < size;) {
        ssize_t count =
            pwrite(fd, (const char *)data + done, size - done, (off_t)(position + done));
        if (count < 0 && errno != EINTR)
            return false;
        done += count < 0 ? 0 : (size_t)count;
    }
    return true;
}

bool read_all_at(int fd, void *data, size_t size, uint64_t position)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = pread(fd, (char *)data + done, size - done, (off_t)(position + done));
        if (count == 0)
            errno = EIO;
        if (count <= 0)
            return false;
        done += (size_t)count;
    }
    return true;
}

static int open_temporary(struct output *output)
{
    if (access(output->path, F_OK) == 0 && access(output->path, W_OK) != 0)
        return -1;
    char *copy = xstrdup(output->path);
    const char *folder = dirname(copy);
    int fd = open(folder, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666);
    if (fd >= 0 && access("/proc/self/fd", F_OK) != 0) {
        close(fd);
        fd = -1;
    }
    output->nameless = fd >= 0;
    output->temporary = xprintf("%s/.sim-sample.%d.%p", folder, (int)getpid(), (void *)output);
    free(copy);
    if (fd < 0)
        fd = open(output->temporary, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0666);
    struct stat old;
    if (fd >= 0 && stat(output->path, &old) == 0)
        fchmod(fd, old.st_mode & ACCESSPERMS); /* a private file stays private */
    return fd;
}

struct output *output_open(const char *path)
{
    if (!path)
        return NULL;
    struct output *output = xcalloc(1, sizeof *output);
    bool direct = strcmp(path, "-") == 0 || is_stream(path);
    /* A symbolic link to a file keeps pointing at the results. */
    char *target = direct ? NULL : realpath(path, NULL);
    output->path = target ? target : xstrdup(path);
    if (*path == '\0' || path[strlen(path) - 1] == '/')
        cannot_write(path, *path ? EISDIR : ENOENT);
    if (access(path, F_OK) != 0 && errno != ENOENT)
        cannot_write(path, errno);

    int fd;
    if (strcmp(path, "-") == 0)
        fd = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    else
        fd = direct ? open(path, O_WRONLY | O_APPEND | O_CLOEXEC) : open_temporary(output);
    output->stream = fd < 0 ? NULL : fdopen(fd, "w");
    if (!output->stream)
        cannot_write(path, errno);
    return output;
}

struct output *output_open_zlib(const char *path, const char *mode)
{
    struct output *output = output_open(path);
    output->zlib = gzdopen(fcntl(fileno(output->stream), F_DUPFD_CLOEXEC, 0), mode);
    if (!output->zlib)
        cannot_write(path, errno);
    return output;
}

static bool close_zlib(struct output *output)
{
    gzFile zlib = output->zlib;
    output->zlib = NULL;
    return !zlib || gzclose(zlib) == Z_OK;
}

static bool publish(const struct output *output)
{
    int fd = fileno(output->stream);
    if (fsync(fd) != 0 && errno != EINVAL)
        return false;
    const char *link = SPRINTF("/proc/self/fd/%d", fd);
    if (output->nameless &&
        linkat(AT_FDCWD, link, AT_FDCWD, output->temporary, AT_SYMLINK_FOLLOW) != 0)
        return false;
    return rename(output->temporary, output->path) == 0;
}

/* Gives zero, or an errno value. */
static int complete(struct output *output)
{
    errno = 0;
    if (!output || (close_zlib(output) && fflush(output->stream) == 0 && !ferror(output->stream) &&
                    (!output->temporary || publish(output))))
        return 0;
    int error = errno ? errno : EIO;
    if (output->temporary)
        unlink(output->temporary);
    return error;
}

void output_close(struct output *output)
{
    int error = complete(output);
    if (error)
        cannot_write(output->path, error);
    output_discard(output);
}

void output_finish(struct output *output)
{
    int error = complete(output);
    if (error)
        output_lost(output->path, error);
    output_discard(output);
}

void output_discard(struct output *output)
{
    if (!output)
        return;
    close_zlib(output);
    fclose(output->stream);
    if (output->temporary)
        unlink(output->temporary);
    free(output->temporary);
    free(output->path);
    free(output);
}
