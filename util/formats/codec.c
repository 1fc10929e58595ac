#include "util/formats/codec.h"

#include <limits.h>
#include <stdlib.h>

enum {
    STRING_BYTES_MAX = 1 << 17, /* the longest argument that Linux passes */
    WORDS_MAX = 1 << 18,
};

void codec_free(struct codec *c)
{
    for (int kind = 0; kind < SHARED_KINDS; kind++) {
        free((void *)c->shared[kind].object);
        hashmap_free(&c->shared[kind].numbers);
    }
}

void codec_require(const struct codec *c, bool is_valid)
{
    if (c->in && !is_valid)
        cursor_fail(c->in);
    else if (c->reading && !is_valid)
        archive_damaged(c->archive);
}

uint64_t codec_number(const struct codec *c, uint64_t value, uint64_t min, uint64_t max)
{
    if (c->reading)
        value = c->in ? get_number(c->in) : archive_get(c->archive);
    else if (c->out)
        put_number(c->out, value);
    else
        archive_put(c->archive, value);
    codec_require(c, value - min <= max - min);
    return c->in && c->in->failed ? min : value;
}

uint64_t codec_below(const struct codec *c, uint64_t value, uint64_t limit)
{
    codec_require(c, limit > 0);
    return codec_number(c, value, 0, limit - 1);
}

uint64_t codec_step(const struct codec *c, uint64_t value, uint64_t from)
{
    if (c->out)
        put_step(c->out, from, value);
    return c->in ? get_step(c->in, from) : value;
}

void codec_bytes(const struct codec *c, void *data, size_t size)
{
    if (c->in)
        cursor_read(c->in, data, size);
    else if (c->out)
        bytes_write(c->out, data, size);
    else if (c->reading)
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

void codec_string(const struct codec *c, char **text, uint8_t least, uint8_t most)
{
    size_t length = codec_number(c, c->reading ? 0 : strlen(*text), 0, STRING_BYTES_MAX);
    if (c->reading)
        *text = xcalloc(length + 1, 1);
    codec_bytes(c, *text, length);
    for (size_t i = 0; i < length; i++)
        codec_require(c, least <= (uint8_t)(*text)[i] && (uint8_t)(*text)[i] <= most);
}

void codec_words(const struct codec *c, struct words *words, uint8_t least)
{
    for (size_t i = 0, count = codec_number(c, words->count, 0, WORDS_MAX); i < count; i++) {
        if (c->reading)
            words_add(words, NULL);
        codec_string(c, &words->word[i], least, UINT8_MAX);
    }
}

void codec_share(struct codec *c, unsigned kind, void *object)
{
    struct shared_objects *shared = &c->shared[kind];
    *APPEND(shared->object, shared->count) = object;
    *hashmap_at(&shared->numbers, (uintptr_t)object) = shared->count;
}

void *codec_pointer(struct codec *c, unsigned kind, void *object, size_t size, bool *is_new)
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
