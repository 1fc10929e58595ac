#include "util/bytes.h"

#include <stdlib.h>
#define ZLIB_CONST
#include <zlib.h>

#include "util/alloc.h"
#include "util/error.h"

enum {
    COMPRESSION_LEVEL = 4, /* the first with zlib's lazy matching */
    SECTION_OVERHEAD = 16,
};

void bytes_clear(struct bytes *bytes)
{
    bytes->size = bytes->sections = 0;
}

void bytes_free(struct bytes *bytes)
{
    free(bytes->data);
    *bytes = (struct bytes){0};
}

uint8_t *bytes_extend(struct bytes *bytes, size_t size)
{
    bytes->size += size;
    if (unlikely(bytes->size >= bytes->capacity)) {
        bytes->capacity = 2 * bytes->size + 1;
        bytes->data = xrealloc(bytes->data, bytes->capacity, 1);
    }
    return bytes->data + bytes->size - size;
}

void bytes_write(struct bytes *bytes, const void *data, size_t size)
{
    if (size > 0)
        memcpy(bytes_extend(bytes, size), data, size);
}

void put_number(struct bytes *bytes, uint64_t number)
{
    size_t size = leb128_encode(bytes_extend(bytes, LEB128_BYTES_MAX), number);
    bytes->size -= LEB128_BYTES_MAX - size;
}

void put_numbers(struct bytes *bytes, const uint64_t *number, size_t count)
{
    for (size_t i = 0; i < count; i++)
        put_number(bytes, number[i]);
}

void put_fixed(struct bytes *bytes, uint64_t number, unsigned width)
{
    uint8_t *to = bytes_extend(bytes, width);
    for (unsigned i = 0; i < width; i++)
        to[i] = (uint8_t)(number >> 8 * i);
}

void put_step(struct bytes *bytes, uint64_t from, uint64_t to)
{
    uint64_t step = to - from;
    put_number(bytes, step << 1 ^ -(step >> 63));
}

void put_bytes(struct bytes *bytes, const void *data, size_t size)
{
    put_number(bytes, size);
    bytes_write(bytes, data, size);
}

void put_text(struct bytes *bytes, const char *text)
{
    put_bytes(bytes, text, strlen(text));
}

void end_section(struct bytes *bytes)
{
    if (bytes->sections < SECTIONS_MAX)
        bytes->section_end[bytes->sections++] = bytes->size;
}

void bytes_append(struct bytes *bytes, const struct bytes *more)
{
    for (size_t i = 0; i < more->sections && bytes->sections < SECTIONS_MAX; i++)
        bytes->section_end[bytes->sections++] = bytes->size + more->section_end[i];
    bytes_write(bytes, more->data, more->size);
}

void bytes_compress(const struct bytes *plain, struct bytes *packed)
{
    z_stream stream = {.next_in = plain->data};
    if (deflateInit(&stream, COMPRESSION_LEVEL) != Z_OK)
        fatal("out of memory while compressing a live point");
    bytes_clear(packed);
    stream.avail_out =
        (uInt)(deflateBound(&stream, plain->size) + SECTION_OVERHEAD * plain->sections);
    stream.next_out = bytes_extend(packed, stream.avail_out);
    for (size_t i = 0; i < plain->sections; i++) {
        stream.avail_in = (uInt)(plain->section_end[i] - stream.total_in);
        deflate(&stream, Z_BLOCK);
    }
    stream.avail_in = (uInt)(plain->size - stream.total_in);
    if (deflate(&stream, Z_FINISH) != Z_STREAM_END)
        panic("zlib exceeded its own bound");
    packed->size = stream.total_out;
    deflateEnd(&stream);
}

bool bytes_expand(const struct bytes *packed, size_t size, struct bytes *plain)
{
    uLongf given = size;
    bytes_clear(plain);
    return uncompress(bytes_extend(plain, size), &given, packed->data, packed->size) == Z_OK &&
           given == size;
}

const void *cursor_take(struct cursor *cursor, size_t size)
{
    if (size <= cursor_left(cursor))
        return (cursor->at += size) - size;
    cursor_fail(cursor);
    return NULL;
}

bool cursor_read(struct cursor *cursor, void *data, size_t size)
{
    const void *from = cursor_take(cursor, size);
    return from && memcpy(data, from, size);
}

bool get_numbers(struct cursor *cursor, uint64_t *number, size_t count)
{
    for (size_t i = 0; i < count; i++)
        number[i] = get_number(cursor);
    return !cursor->failed;
}

uint64_t get_fixed(struct cursor *cursor, unsigned width)
{
    const uint8_t *from = cursor_take(cursor, width);
    uint64_t number = 0;
    for (unsigned i = 0; from && i < width; i++)
        number |= (uint64_t)from[i] << 8 * i;
    return number;
}

struct cursor get_bytes(struct cursor *cursor)
{
    size_t size = get_count(cursor);
    cursor->at += size;
    return (struct cursor){cursor->at - size, cursor->at, cursor->failed};
}

char *get_text(struct cursor *cursor)
{
    struct cursor text = get_bytes(cursor);
    return xstrndup(text.at ? (const char *)text.at : "", cursor_left(&text));
}
