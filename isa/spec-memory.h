/* The speculative memory that execute.h declares: a hash table of stored words. It is cleared at
 * every misprediction, so it stamps entries with an epoch, which util/hashmap.h does not. */
#ifndef ISA_SPEC_MEMORY_H
#define ISA_SPEC_MEMORY_H

#include "isa/execute.h"

struct spec_memory {
    const struct memory *memory;
    struct spec_word *stored; /* open addressing; at most half full */
    size_t capacity;          /* a power of two */
    size_t count;
    uint64_t epoch; /* an entry of an earlier epoch is an empty slot */
};

/* Both take accesses of 1 to 8 bytes that the memory allows. */
uint64_t spec_memory_load(const struct spec_memory *spec_memory, addr_t address, unsigned size);
void spec_memory_store(struct spec_memory *spec_memory, addr_t address, unsigned size,
                       uint64_t value);

#endif
