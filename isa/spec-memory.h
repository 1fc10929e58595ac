/* The speculative memory that execute.h declares: a hash table of stored words. It is cleared at
 * every misprediction, so it stamps entries with an epoch, which util/hashmap.h does not. */
#ifndef ISA_SPEC_MEMORY_H
#define ISA_SPEC_MEMORY_H

#include <string.h>

#include "isa/execute.h"

struct spec_memory {
    const struct memory *memory;
    struct spec_word *stored; /* open addressing; at most half full */
    size_t capacity;          /* a power of two */
    size_t count;
    uint64_t epoch; /* an entry of an earlier epoch is an empty slot */
    struct vector_regfile vectors;
};

/* Copy on write for the vector registers of a wrong path. The next wrong path starts from a fresh
 * copy of the hart, which points at the real ones again. */
static inline void spec_memory_copy_vectors(struct spec_memory *spec_memory, struct vector_state *v)
{
    if (v->file == &spec_memory->vectors)
        return;
    memcpy(&spec_memory->vectors, v->file, vector_regfile_bytes(v));
    v->file = &spec_memory->vectors;
}

/* Both take accesses of 1 to 8 bytes that the memory allows. */
uint64_t spec_memory_load(const struct spec_memory *spec_memory, addr_t address, unsigned size);
void spec_memory_store(struct spec_memory *spec_memory, addr_t address, unsigned size,
                       uint64_t value);

#endif
