#include "os/replay/codec.h"

#include <limits.h>
#include <stdlib.h>

#include "util/alloc.h"

void codec_free(struct codec *c)
{
    for (int kind = 0; kind < SHARED_KINDS; kind++) {
        free((void *)c->shared[kind].object);
        hashmap_free(&c->shared[kind].numbers);
    }
}

void codec_require(const struct codec *c, bool is_valid)
{
    if (c->reading && !is_valid)
        archive_damaged(c->archive);
}

uint64_t codec_number(const struct codec *c, uint64_t value, uint64_t min, uint64_t max)
{
    if (c->reading)
        value = archive_get(c->archive);
    else
        archive_put(c->archive, value);
    codec_require(c, value - min <= max - min);
    return value;
}

void codec_bytes(const struct codec *c, void *data, size_t size)
{
    if (c->reading)
        archive_read(c->archive, data, size);
    else
        archive_write(c->archive, data, size);
}

void codec_text(const struct codec *c, char **text)
{
    size_t size = codec_number(c, *text ? strlen(*text) + 1 : 0, 0, PATH_MAX);
    if (c->reading) {
        free(*text);
        *text = size ? xcalloc(size, 1) : NULL;
    }
    if (size > 0)
        codec_bytes(c, *text, size - 1);
}

void codec_share(struct codec *c, enum shared_kind kind, void *object)
{
    struct shared_objects *shared = &c->shared[kind];
    *APPEND(shared->object, shared->count) = object;
    *hashmap_at(&shared->numbers, (uintptr_t)object) = shared->count;
}

void *codec_pointer(struct codec *c, enum shared_kind kind, void *object, size_t size, bool *is_new)
{
    struct shared_objects *shared = &c->shared[kind];
    const uint64_t *known = hashmap_find(&shared->numbers, (uintptr_t)object);
    size_t next = shared->count + 1;
    size_t number = codec_number(c, !object ? 0 : known ? *known : next, 0, next);
    *is_new = number == next;
    if (*is_new)
        codec_share(c, kind, c->reading ? xcalloc(1, size) : object);
    return number ? shared->object[number - 1] : NULL;
}
