#include "isa/spec-memory.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"

enum {
    WORD_BYTES = 8,
    INITIAL_CAPACITY = 256,
};

/* What has been stored in one aligned word. The rest of it still comes from memory. */
struct spec_word {
    addr_t address;
    uint64_t epoch;
    uint64_t data; /* zero outside the mask */
    uint64_t mask;
};

struct spec_memory *spec_memory_create(const struct memory *memory)
{
    struct spec_memory *spec_memory = xcalloc(1, sizeof *spec_memory);
    spec_memory->memory = memory;
    spec_memory->stored = xcalloc(INITIAL_CAPACITY, sizeof *spec_memory->stored);
    spec_memory->capacity = INITIAL_CAPACITY;
    spec_memory->epoch = 1;
    return spec_memory;
}

void spec_memory_destroy(struct spec_memory *spec_memory)
{
    if (spec_memory)
        free(spec_memory->stored);
    free(spec_memory);
}

void spec_memory_clear(struct spec_memory *spec_memory)
{
    spec_memory->epoch++;
    spec_memory->count = 0;
}

/* The word's entry, or the empty slot where it belongs. */
static struct spec_word *slot(const struct spec_memory *spec_memory, addr_t word)
{
    for (size_t i = word * GOLDEN_RATIO >> 32;; i++) {
        struct spec_word *stored = &spec_memory->stored[i & (spec_memory->capacity - 1)];
        if (stored->epoch != spec_memory->epoch || stored->address == word)
            return stored;
    }
}

static void grow(struct spec_memory *spec_memory)
{
    struct spec_word *old = spec_memory->stored;
    size_t old_capacity = spec_memory->capacity;
    spec_memory->capacity *= 2;
    spec_memory->stored = xcalloc(spec_memory->capacity, sizeof *spec_memory->stored);
    for (size_t i = 0; i < old_capacity; i++)
        if (old[i].epoch == spec_memory->epoch)
            *slot(spec_memory, old[i].address) = old[i];
    free(old);
}

/* An aligned word lies within one page, so all of it may be read if any of it may. */
static uint64_t load_word(const struct spec_memory *spec_memory, addr_t word)
{
    uint64_t value;
    memcpy(&value, memory_host(spec_memory->memory, word), sizeof value);
    const struct spec_word *stored = slot(spec_memory, word);
    return stored->epoch == spec_memory->epoch ? (value & ~stored->mask) | stored->data : value;
}

static void store_word(struct spec_memory *spec_memory, addr_t word, uint64_t data, uint64_t mask)
{
    struct spec_word *stored = slot(spec_memory, word);
    if (stored->epoch != spec_memory->epoch) {
        *stored = (struct spec_word){.address = word, .epoch = spec_memory->epoch};
        spec_memory->count++;
    }
    stored->data = (stored->data & ~mask) | (data & mask);
    stored->mask |= mask;
    if (2 * spec_memory->count > spec_memory->capacity)
        grow(spec_memory);
}

static uint64_t low_bytes(unsigned size)
{
    return UINT64_MAX >> 8 * (WORD_BYTES - size);
}

uint64_t spec_memory_load(const struct spec_memory *spec_memory, addr_t address, unsigned size)
{
    unsigned offset = address % WORD_BYTES;
    addr_t word = address - offset;
    uint64_t value = load_word(spec_memory, word) >> 8 * offset;
    if (offset + size > WORD_BYTES)
        value |= load_word(spec_memory, word + WORD_BYTES) << 8 * (WORD_BYTES - offset);
    return value & low_bytes(size);
}

void spec_memory_store(struct spec_memory *spec_memory, addr_t address, unsigned size,
                       uint64_t value)
{
    unsigned offset = address % WORD_BYTES;
    addr_t word = address - offset;
    store_word(spec_memory, word, value << 8 * offset, low_bytes(size) << 8 * offset);
    if (offset + size > WORD_BYTES) {
        unsigned done = 8 * (WORD_BYTES - offset);
        store_word(spec_memory, word + WORD_BYTES, value >> done, low_bytes(size) >> done);
    }
}
