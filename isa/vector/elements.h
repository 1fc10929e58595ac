/* The execution of vector instructions. Only isa/ includes this. */
#ifndef ISA_VECTOR_ELEMENTS_H
#define ISA_VECTOR_ELEMENTS_H

#include <string.h>

#include "isa/execute.h"
#include "isa/vector/vector.h"

/* These do not move the PC. `spec_memory` is null but on a wrong path. */
enum trap vector_compute(const struct insn *insn, struct hart *hart,
                         struct spec_memory *spec_memory);
enum trap vector_access(const struct insn *insn, struct hart *hart, const struct memory *memory,
                        struct spec_memory *spec_memory);

/* The vector cases of insn_extents() and insn_execute_packed(). */
size_t vector_extents(const struct insn *insn, const struct hart *hart, const struct memory *memory,
                      struct extent *extent);
enum trap vector_access_packed(const struct insn *insn, struct hart *hart, uint8_t *packed,
                               size_t length);

static inline uint8_t *vector_register(const struct vector_state *v, unsigned number)
{
    return v->file->byte + (size_t)number * v->vlenb;
}

/* Element i of a group, zero-extended. With a constant width this is one load. */
static ALWAYS_INLINE uint64_t element_get(const uint8_t *group, size_t i, unsigned bits)
{
    if (bits == 1)
        return group[i / 8] >> i % 8 & 1;
    uint64_t value = 0;
    memcpy(&value, group + i * (bits / 8), min_u64(bits / 8, sizeof value));
    return value;
}

static ALWAYS_INLINE void element_put(uint8_t *group, size_t i, unsigned bits, uint64_t value)
{
    if (bits == 1)
        group[i / 8] = (uint8_t)((group[i / 8] & ~(1U << i % 8)) | (value & 1) << i % 8);
    else
        memcpy(group + i * (bits / 8), &value, min_u64(bits / 8, sizeof value));
}

#endif
