/* The fields of many blocks, each in a column, for loops that the host takes in vectors. */
#ifndef ISA_BLOCK_COLUMNS_H
#define ISA_BLOCK_COLUMNS_H

#include "isa/block.h"
#include "util/host/words.h"

enum {
    COLUMN_BLOCKS = 256
};

/* The first words of each block. FOR_EACH_LANE() may look one block ahead. */
struct block_columns {
    _Alignas(VECTOR_BYTES) uint64_t word[TRANSPOSED_WORDS][COLUMN_BLOCKS + VECTOR_LANES];
};

_Static_assert(offsetof(struct block, flags) < TRANSPOSED_WORDS * sizeof(uint64_t),
               "the columns must hold the counts and the flags");

static inline void block_columns_fill(struct block_columns *columns,
                                      const struct block *const *block, size_t count,
                                      enum vector_unit unit)
{
    words_transpose(unit, (uint64_t *)columns->word, COUNT_OF(columns->word[0]), block, count);
}

/* The column of the words that hold a field, and the field itself in block number `i`. */
#define BLOCK_COLUMN(columns, field)                                                               \
    (columns)->word[offsetof(struct block, field) / sizeof(uint64_t)]
#define BLOCK_FIELD(columns, i, field)                                                             \
    (BLOCK_COLUMN(columns, field)[i] >> offsetof(struct block, field) % sizeof(uint64_t) * 8 &     \
     UINT64_MAX >> (64 - 8 * sizeof((struct block){0}.field)))

#endif
