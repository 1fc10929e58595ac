#include "isa/overlay.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"

enum {
    WORD_BYTES = 8,
    INITIAL_CAPACITY = 256,
};

/* What has been stored in one aligned word. The rest of it still comes from memory. */
struct patch {
    addr_t address;
    uint64_t epoch;
    uint64_t data; /* zero outside the mask */
    uint64_t mask;
};

struct overlay *overlay_create(const struct memory *memory)
{
    struct overlay *overlay = xcalloc(1, sizeof *overlay);
    overlay->memory = memory;
    overlay->patch = xcalloc(INITIAL_CAPACITY, sizeof *overlay->patch);
    overlay->capacity = INITIAL_CAPACITY;
    overlay->epoch = 1;
    return overlay;
}

void overlay_destroy(struct overlay *overlay)
{
    if (overlay)
        free(overlay->patch);
    free(overlay);
}

void overlay_clear(struct overlay *overlay)
{
    overlay->epoch++;
    overlay->count = 0;
}

/* The word's patch, or the empty slot where it belongs. */
static struct patch *slot(const struct overlay *overlay, addr_t word)
{
    for (size_t i = word * GOLDEN_RATIO >> 32;; i++) {
        struct patch *patch = &overlay->patch[i & (overlay->capacity - 1)];
        if (patch->epoch != overlay->epoch || patch->address == word)
            return patch;
    }
}

static void grow(struct overlay *overlay)
{
    struct patch *old = overlay->patch;
    size_t old_capacity = overlay->capacity;
    overlay->capacity *= 2;
    overlay->patch = xcalloc(overlay->capacity, sizeof *overlay->patch);
    for (size_t i = 0; i < old_capacity; i++)
        if (old[i].epoch == overlay->epoch)
            *slot(overlay, old[i].address) = old[i];
    free(old);
}

/* An aligned word lies within one page, so all of it may be read if any of it may. */
static uint64_t load_word(const struct overlay *overlay, addr_t word)
{
    uint64_t value;
    memcpy(&value, memory_host(overlay->memory, word), sizeof value);
    const struct patch *patch = slot(overlay, word);
    return patch->epoch == overlay->epoch ? (value & ~patch->mask) | patch->data : value;
}

static void store_word(struct overlay *overlay, addr_t word, uint64_t data, uint64_t mask)
{
    struct patch *patch = slot(overlay, word);
    if (patch->epoch != overlay->epoch) {
        *patch = (struct patch){.address = word, .epoch = overlay->epoch};
        overlay->count++;
    }
    patch->data = (patch->data & ~mask) | (data & mask);
    patch->mask |= mask;
    if (2 * overlay->count > overlay->capacity)
        grow(overlay);
}

static uint64_t low_bytes(unsigned size)
{
    return UINT64_MAX >> 8 * (WORD_BYTES - size);
}

uint64_t overlay_load(const struct overlay *overlay, addr_t address, unsigned size)
{
    unsigned offset = address % WORD_BYTES;
    addr_t word = address - offset;
    uint64_t value = load_word(overlay, word) >> 8 * offset;
    if (offset + size > WORD_BYTES)
        value |= load_word(overlay, word + WORD_BYTES) << 8 * (WORD_BYTES - offset);
    return value & low_bytes(size);
}

void overlay_store(struct overlay *overlay, addr_t address, unsigned size, uint64_t value)
{
    unsigned offset = address % WORD_BYTES;
    addr_t word = address - offset;
    store_word(overlay, word, value << 8 * offset, low_bytes(size) << 8 * offset);
    if (offset + size > WORD_BYTES) {
        unsigned done = 8 * (WORD_BYTES - offset);
        store_word(overlay, word + WORD_BYTES, value >> done, low_bytes(size) >> done);
    }
}
