/* A growable buffer of bytes, a cursor to read one, and the encodings of numbers in them. */
#ifndef UTIL_BYTES_H
#define UTIL_BYTES_H

#include "util/base.h"

enum {
    SECTIONS_MAX = 40,
    LEB128_BYTES_MAX = 10,
};

/* Zero is the empty one. */
struct bytes {
    uint8_t *data;
    size_t size, capacity;
    size_t section_end[SECTIONS_MAX];
    size_t sections;
};

/* Reading past the end, or a number out of range, sets `failed` and gives zeros from then on. So a
 * reader need only look at the flag before it relies on what several fields say together. */
struct cursor {
    const uint8_t *at, *end;
    bool failed;
};

void bytes_clear(struct bytes *bytes);
void bytes_free(struct bytes *bytes);
/* Appends `size` bytes for the caller to fill. */
uint8_t *bytes_extend(struct bytes *bytes, size_t size);
void bytes_write(struct bytes *bytes, const void *data, size_t size);

/* LEB128: seven bits a byte, the lowest first, and the top bit set in all bytes but the last.
 * Returns how many bytes it wrote. */
static inline size_t leb128_encode(uint8_t *to, uint64_t number)
{
    size_t size = 0;
    for (; number >= 0x80; number >>= 7)
        to[size++] = (uint8_t)(number | 0x80);
    to[size++] = (uint8_t)number;
    return size;
}

/* A number in LEB128, in `width` little-endian bytes, and as its difference from another. */
void put_number(struct bytes *bytes, uint64_t number);
void put_numbers(struct bytes *bytes, const uint64_t *number, size_t count);
void put_fixed(struct bytes *bytes, uint64_t number, unsigned width);
void put_step(struct bytes *bytes, uint64_t from, uint64_t to);
/* These two are preceded by their length. */
void put_bytes(struct bytes *bytes, const void *data, size_t size);
void put_text(struct bytes *bytes, const char *text);
/* Ends a deflate block here, as what follows compresses better with its own Huffman code. */
void end_section(struct bytes *bytes);
/* With its sections, and with no length. */
void bytes_append(struct bytes *bytes, const struct bytes *more);

void bytes_compress(const struct bytes *plain, struct bytes *packed);
/* False unless it gives exactly `size` bytes. */
bool bytes_expand(const struct bytes *packed, size_t size, struct bytes *plain);

static inline struct cursor cursor_at(const void *data, size_t size)
{
    return (struct cursor){data, size ? (const uint8_t *)data + size : data, false};
}

static inline struct cursor cursor_over(const struct bytes *bytes)
{
    return cursor_at(bytes->data, bytes->size);
}

static inline size_t cursor_left(const struct cursor *cursor)
{
    return (size_t)(cursor->end - cursor->at);
}

static inline uint64_t cursor_fail(struct cursor *cursor)
{
    cursor->at = cursor->end;
    cursor->failed = true;
    return 0;
}

static inline uint64_t get_number(struct cursor *cursor)
{
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64 && cursor->at < cursor->end; shift += 7) {
        uint8_t byte = *cursor->at++;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
    return cursor_fail(cursor);
}

static inline uint64_t get_at_most(struct cursor *cursor, uint64_t most)
{
    uint64_t number = get_number(cursor);
    return number <= most ? number : cursor_fail(cursor);
}

/* How many things follow that each take a byte or more. */
static inline size_t get_count(struct cursor *cursor)
{
    uint64_t count = get_number(cursor);
    return count <= cursor_left(cursor) ? count : cursor_fail(cursor);
}

/* Zigzag encoding: differences go in the order 0, -1, 1, -2... so that small ones are short. */
static inline uint64_t get_step(struct cursor *cursor, uint64_t from)
{
    uint64_t folded = get_number(cursor);
    return from + (folded >> 1 ^ -(folded & 1));
}

/* Moves past `size` bytes, and returns where they are; or null. */
const void *cursor_take(struct cursor *cursor, size_t size);
/* These are false if too few bytes are left. */
bool cursor_read(struct cursor *cursor, void *data, size_t size);
bool get_numbers(struct cursor *cursor, uint64_t *number, size_t count);

uint64_t get_fixed(struct cursor *cursor, unsigned width);
struct cursor get_bytes(struct cursor *cursor);
char *get_text(struct cursor *cursor); /* for the caller to free */

#endif
