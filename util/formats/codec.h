/* The fields of a checkpoint, a saved profile or a live point. One function, named X_exchange(),
 * describes each part for writing and for reading alike, so the two cannot disagree. Every field is
 * a number with a range, so a format does not depend on any struct's layout, and a forged file is
 * refused as damaged. */
#ifndef UTIL_FORMATS_CODEC_H
#define UTIL_FORMATS_CODEC_H

#include "util/alloc.h"
#include "util/bytes.h"
#include "util/formats/archive.h"
#include "util/hashmap.h"
#include "util/text.h"

enum {
    SHARED_KINDS = 12 /* of objects that several others may point to; the format numbers them */
};

/* The objects of one kind so far, which are numbered from 1. */
struct shared_objects {
    void **object;
    size_t count;
    struct hashmap numbers; /* by address */
};

/* It has one of the first three. In an archive a number takes 8 bytes, and bad input is fatal. In
 * memory it is in LEB128, and bad input fails the cursor; numbers are then the least in range. */
struct codec {
    struct archive *archive;
    struct bytes *out;
    struct cursor *in;
    bool reading;
    void *context; /* the format's own */
    struct shared_objects shared[SHARED_KINDS];
};

void codec_free(struct codec *c);
void codec_require(const struct codec *c, bool is_valid);

/* Writes the value, or reads one instead. The range may be signed or unsigned. */
uint64_t codec_number(const struct codec *c, uint64_t value, uint64_t min, uint64_t max);
/* The same for a number below a limit, and, in memory only, for one that is stored as its distance
 * from another. */
uint64_t codec_below(const struct codec *c, uint64_t value, uint64_t limit);
uint64_t codec_step(const struct codec *c, uint64_t value, uint64_t from);
void codec_bytes(const struct codec *c, void *data, size_t size);
/* The text is allocated, shorter than PATH_MAX, or null. */
void codec_text(const struct codec *c, char **text);
/* A text that is never null, and a list of them. Texts reach reports, where they must not pass for
 * other lines, so each byte must be in the range. */
void codec_string(const struct codec *c, char **text, uint8_t least, uint8_t most);
void codec_words(const struct codec *c, struct words *words, uint8_t least);
/* For a pointer, which may be null. `*is_new` says that the object is met for the first time, so
 * that its fields come next; on reading it is then `size` bytes of zeros. */
void *codec_pointer(struct codec *c, unsigned kind, void *object, size_t size, bool *is_new);
/* Numbers an object that the reader has already, as the writer does. */
void codec_share(struct codec *c, unsigned kind, void *object);

#define FIELD(field, min, max)                                                                     \
    ((field) =                                                                                     \
         (__typeof__(field))codec_number(c, (uint64_t)(field), (uint64_t)(min), (uint64_t)(max)))
#define BELOW(field, limit) ((field) = (__typeof__(field))codec_below(c, field, limit))
#define STEP(field, from) ((field) = (__typeof__(field))codec_step(c, field, from))
#define FLAG(field) FIELD(field, false, true)
#define INT32(field) FIELD(field, INT32_MIN, INT32_MAX)
#define UINT32(field) FIELD(field, 0, UINT32_MAX)
#define WORD(field) FIELD(field, 0, UINT64_MAX)

/* Goes through `length` elements of an array that grows by APPEND, and must be empty for reading.
 * It grows as the elements arrive, so a false length cannot claim much memory. */
#define FOR_ELEMENTS(each, array, count, length)                                                   \
    for (size_t each##_index = 0, each##_count = (length);                                         \
         each##_index < each##_count && !(c->in && c->in->failed); each##_index++)                 \
        for (__typeof__(array) each = c->reading ? APPEND(array, count) : &(array)[each##_index];  \
             each; (each) = NULL)
/* The same with the length in front of the elements. */
#define FOR_EACH_ELEMENT(each, array, count)                                                       \
    FOR_ELEMENTS (each, array, count, codec_number(c, count, 0, UINT32_MAX))

#endif
