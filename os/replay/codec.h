/* The fields of a checkpoint. One function describes each part of the state, for writing and for
 * reading alike. Every field is a little-endian number with a range, so the format does not depend
 * on any struct's layout, and a forged file is refused as damaged. */
#ifndef OS_REPLAY_CODEC_H
#define OS_REPLAY_CODEC_H

#include "util/alloc.h"
#include "util/formats/archive.h"
#include "util/hashmap.h"

/* The kinds of object that several others may point to. */
enum shared_kind {
    SHARED_FILE,
    SHARED_INODE,
    SHARED_PIPE,
    SHARED_KINDS,
};

/* The objects of one kind so far, which are numbered from 1. */
struct shared_objects {
    void **object;
    size_t count;
    struct hashmap numbers; /* by address */
};

struct codec {
    struct archive *archive;
    bool reading;
    struct shared_objects shared[SHARED_KINDS];
};

void codec_free(struct codec *c);
void codec_require(const struct codec *c, bool is_valid);

/* Writes the value, or reads one instead. The range may be signed or unsigned. */
uint64_t codec_number(const struct codec *c, uint64_t value, uint64_t min, uint64_t max);
void codec_bytes(const struct codec *c, void *data, size_t size);
/* The text is allocated, shorter than PATH_MAX, or null. */
void codec_text(const struct codec *c, char **text);
/* For a pointer, which may be null. `*is_new` says that the object is met for the first time, so
 * that its fields come next; on reading it is then `size` bytes of zeros. */
void *codec_pointer(struct codec *c, enum shared_kind kind, void *object, size_t size,
                    bool *is_new);
/* Numbers an object that the reader has already, as the writer does. */
void codec_share(struct codec *c, enum shared_kind kind, void *object);

#define FIELD(field, min, max)                                                                     \
    ((field) =                                                                                     \
         (__typeof__(field))codec_number(c, (uint64_t)(field), (uint64_t)(min), (uint64_t)(max)))
#define FLAG(field) FIELD(field, false, true)
#define INT32(field) FIELD(field, INT32_MIN, INT32_MAX)
#define UINT32(field) FIELD(field, 0, UINT32_MAX)
#define WORD(field) FIELD(field, 0, UINT64_MAX)

/* Goes through an array that grows by APPEND, which must be empty for reading. */
#define FOR_EACH_ELEMENT(each, array, count)                                                       \
    for (size_t each##_index = 0, each##_count = codec_number(c, count, 0, UINT32_MAX);            \
         each##_index < each##_count; each##_index++)                                              \
        for (__typeof__(array) each = c->reading ? APPEND(array, count) : &(array)[each##_index];  \
             each; (each) = NULL)

#endif
