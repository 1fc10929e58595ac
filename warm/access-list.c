#include "warm/access-list.h"

enum {
    LINES_AT_ONCE = 4, /* nearly every block has no more */
};

static const uint64_t KEPT = UINT64_C(1) << ACCESS_REF_BITS;

_Static_assert(2 * RELOCATED_END <= (addr_t)1 << ACCESS_REF_BITS, "a reference must fit");
_Static_assert(offsetof(struct block, count) % sizeof(uint64_t) == 0 &&
                   offsetof(struct block, refs) - offsetof(struct block, count) ==
                       offsetof(union block_totals, refs) &&
                   offsetof(struct block, stores) - offsetof(struct block, count) ==
                       offsetof(union block_totals, stores),
               "a block's counts must lie as the totals do");

static ALWAYS_INLINE void finish_list(struct side_accesses *list, const struct side_shape *shape,
                                      size_t count)
{
    const struct filter_shape cache = shape->of[OF_CACHE], tlb = shape->of[OF_TLB];
    list->count = count;
    FOR_EACH_LANE (i, count) {
        const uint64_t ref = access_ref(list->access[i]);
        list->key[OF_CACHE][i] = ref | cache.key_mask;
        list->key[OF_TLB][i] = ref | tlb.key_mask;
        list->slot[OF_CACHE][i] = (uint32_t)filter_slot(cache, ref);
        list->slot[OF_TLB][i] = (uint32_t)filter_slot(tlb, ref);
    }
    list->access[count] = UINT64_MAX;
}

/* A write is kept after a read, as the line may not be dirty yet. */
static ALWAYS_INLINE uint64_t marked(const uint64_t *ref, size_t n, uint64_t line_mask)
{
    const uint64_t differs = ((ref[n] ^ ref[n - 1]) & line_mask) | (ref[n] & ~ref[n - 1] & 1);
    return ref[n] | n << ACCESS_SOURCE_SHIFT | (differs ? KEPT : 0);
}

static ALWAYS_INLINE void strip_references(struct side_accesses *list,
                                           const struct side_shape *shape, const uint64_t *ref,
                                           size_t count, enum vector_unit unit)
{
    const uint64_t line_mask = UINT64_MAX << (shape->line_bits + 1);
    uint64_t *access = list->access;
    access[0] = ref[0] | KEPT;
    /* The trace may not be read past its end, so the last vector overlaps the one before. */
    if (count > VECTOR_LANES) {
        FOR_EACH_LANE (n, (count - 1) & -(size_t)VECTOR_LANES)
            access[n + 1] = marked(ref, n + 1, line_mask);
        FOR_EACH_LANE (n, VECTOR_LANES)
            access[count - VECTOR_LANES + n] = marked(ref, count - VECTOR_LANES + n, line_mask);
    } else {
        for (size_t n = 1; n < count; n++)
            access[n] = marked(ref, n, line_mask);
    }
    finish_list(list, shape, words_keep(unit, access, access, count, KEPT, 0));
}

DEFINE_MULTIVERSION(strip,
                    (struct side_accesses * list, const struct side_shape *shape,
                     const uint64_t *ref, size_t count),
                    (list, shape, ref, count),
                    strip_references(list, shape, ref, count, vector_unit))

void list_references(struct side_accesses *list, const struct side_shape *shape,
                     const uint64_t *ref, size_t count)
{
    strip(list, shape, ref, count);
}

/* The lines that each block adds to the list. */
struct block_lines {
    _Alignas(VECTOR_BYTES) uint64_t first[COLUMN_BLOCKS + VECTOR_LANES]; /* as an access */
    uint64_t count[COLUMN_BLOCKS + VECTOR_LANES];
    uint64_t totals[COLUMN_BLOCKS + VECTOR_LANES];
};

static ALWAYS_INLINE void note_lines(struct block_lines *lines, const struct block_columns *columns,
                                     size_t i, uint64_t line_before, uint64_t line_bits)
{
    const uint64_t counted = ~(union block_totals){.unused = UINT16_MAX}.word;
    uint64_t first = BLOCK_FIELD(columns, i, pc) >> line_bits;
    first += first == line_before;
    lines->first[i] = (first << line_bits << 1) + (i << ACCESS_SOURCE_SHIFT);
    lines->count[i] = (BLOCK_FIELD(columns, i, last_pc) >> line_bits) + 1 - first;
    lines->totals[i] = BLOCK_COLUMN(columns, count)[i] & counted;
}

/* It writes several lines for every block, and keeps those that count, as the host could not
 * predict how many do. */
static ALWAYS_INLINE void expand_blocks(struct fetch_list *list, const struct side_shape *shape,
                                        const struct block *const *block, enum vector_unit unit)
{
    typedef uint64_t some_lines __attribute__((vector_size(LINES_AT_ONCE * sizeof(uint64_t))));
    const uint64_t bits = shape->line_bits, step = UINT64_C(2) << bits;
    const size_t blocks = list->blocks;
    struct block_columns columns;
    struct block_lines lines;
    block_columns_fill(&columns, block, blocks, unit);
    note_lines(&lines, &columns, 0, UINT64_MAX, bits);
    FOR_EACH_LANE (i, blocks - 1)
        note_lines(&lines, &columns, i + 1, BLOCK_FIELD(&columns, i, last_pc) >> bits, bits);

    const some_lines steps = {0, step, 2 * step, 3 * step};
    uint64_t *access = list->lines.access, totals = 0;
#pragma GCC unroll 2
    for (size_t i = 0; i < blocks; i++) {
        const some_lines written = lines.first[i] + steps;
        memcpy(access, &written, sizeof written);
        if (unlikely(lines.count[i] > LINES_AT_ONCE))
            for (size_t line = LINES_AT_ONCE; line < lines.count[i]; line++)
                access[line] = lines.first[i] + line * step;
        access += lines.count[i];
        list->before[i].word = totals;
        totals += lines.totals[i];
    }
    for (size_t i = blocks; i <= COLUMN_BLOCKS; i++)
        list->before[i].word = totals;
    finish_list(&list->lines, shape, (size_t)(access - list->lines.access));
}

DEFINE_MULTIVERSION(expand,
                    (struct fetch_list * list, const struct side_shape *shape,
                     const struct block *const *block),
                    (list, shape, block), expand_blocks(list, shape, block, vector_unit))

void list_fetches(struct fetch_list *list, const struct side_shape *shape,
                  const struct block *const *block, size_t count)
{
    const size_t lines_of_block =
        max_u64(BLOCK_SPAN >> min_u64(shape->line_bits, log2_u64(BLOCK_SPAN)), 1);
    list->blocks = min_u64(count, min_u64(COLUMN_BLOCKS, ACCESSES_MAX / lines_of_block));
    expand(list, shape, block);
}
