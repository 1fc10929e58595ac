#include "bbv.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/hashmap.h"
#include "util/random.h"

struct bbv_hashed *bbv_hashed_create(size_t buckets, size_t dimensions)
{
    return NEW(struct bbv_hashed, .buckets = buckets, .dimensions = dimensions,
               .count = xcalloc(buckets + 1, sizeof(uint64_t)),
               .signature = xcalloc(dimensions, sizeof(float)),
               .folded = xcalloc(dimensions, sizeof(uint64_t)),
               .folded_before = xcalloc(dimensions, sizeof(uint64_t)));
}

void bbv_hashed_destroy(struct bbv_hashed *bbv)
{
    free(bbv->count);
    free(bbv->signature);
    free(bbv->folded);
    free(bbv->folded_before);
    free(bbv);
}

/* Each aligned range of `buckets` halfwords maps one to one onto the buckets, at a random
 * offset. */
size_t bbv_hashed_bucket(const struct bbv_hashed *bbv, addr_t last_pc)
{
    uint64_t halfword = last_pc >> 1;
    return (halfword + mix64(halfword / bbv->buckets)) & (bbv->buckets - 1);
}

static uint64_t *hashed_counter(void *self, addr_t last_pc)
{
    struct bbv_hashed *bbv = self;
    return &bbv->count[bbv_hashed_bucket(bbv, last_pc)];
}

struct block_counters bbv_hashed_block_counters(struct bbv_hashed *bbv)
{
    return (struct block_counters){hashed_counter, bbv};
}

enum {
    FOLDED_AT_ONCE = 16 /* sums that stay in the host's vector registers */
};

/* Sums the first `columns` of each row of `dimensions` buckets. */
static ALWAYS_INLINE void fold_columns(uint64_t *folded, size_t columns, size_t dimensions,
                                       const uint64_t *count, size_t buckets)
{
    uint64_t sum[FOLDED_AT_ONCE] = {0};
    for (size_t row = 0; row < buckets; row += dimensions)
#pragma GCC unroll 16
        for (size_t c = 0; c < columns; c++)
            sum[c] += count[row + c];
    memcpy(folded, sum, columns * sizeof *sum);
}

static void fold(uint64_t *restrict folded, size_t dimensions, const uint64_t *restrict count,
                 size_t buckets)
{
    if (dimensions % FOLDED_AT_ONCE == 0) {
        for (size_t d = 0; d < dimensions; d += FOLDED_AT_ONCE)
            fold_columns(folded + d, FOLDED_AT_ONCE, dimensions, count + d, buckets);
        return;
    }
    for (size_t d = 0; d < dimensions; d++)
        fold_columns(folded + d, 1, dimensions, count + d, buckets);
}

uint64_t bbv_hashed_collect(struct bbv_hashed *bbv)
{
    uint64_t *before = bbv->folded, *now = bbv->folded_before;
    bbv->folded = now;
    bbv->folded_before = before;
    fold(now, bbv->dimensions, bbv->count, bbv->buckets);

    uint64_t total = 0;
    for (size_t d = 0; d < bbv->dimensions; d++)
        total += now[d] - before[d];
    for (size_t d = 0; d < bbv->dimensions; d++)
        bbv->signature[d] = total ? (float)(now[d] - before[d]) / (float)total : 0;
    return total;
}

enum {
    CHUNK_COUNTERS = 1024, /* counters must not move, so they come in chunks */
};

struct bbv_exact {
    struct hashmap counters; /* from a block to the address of its counter */
    uint64_t **chunk;
    size_t chunk_count;

    /* Blocks without an id yet. The translator asks for a counter before the block first runs. */
    struct key_value *waiting;
    size_t waiting_count;
    uint64_t **numbered; /* the counters, by id - 1 */
    size_t numbered_count;
    struct bbv_entry *entry;
};

struct bbv_exact *bbv_exact_create(void)
{
    return xcalloc(1, sizeof(struct bbv_exact));
}

void bbv_exact_destroy(struct bbv_exact *bbv)
{
    for (size_t i = 0; i < bbv->chunk_count; i++)
        free(bbv->chunk[i]);
    free(bbv->chunk);
    hashmap_free(&bbv->counters);
    free(bbv->waiting);
    free(bbv->numbered);
    free(bbv->entry);
    free(bbv);
}

static uint64_t *exact_counter(void *self, addr_t last_pc)
{
    struct bbv_exact *bbv = self;
    size_t in_chunk = bbv->counters.count % CHUNK_COUNTERS;
    uint64_t *counter = hashmap_at(&bbv->counters, last_pc);
    if (!*counter) {
        if (in_chunk == 0)
            *APPEND(bbv->chunk, bbv->chunk_count) = xcalloc(CHUNK_COUNTERS, sizeof(uint64_t));
        *counter = (uintptr_t)&bbv->chunk[bbv->chunk_count - 1][in_chunk];
        *APPEND(bbv->waiting, bbv->waiting_count) = (struct key_value){last_pc, *counter};
    }
    return (uint64_t *)*counter;
}

struct block_counters bbv_exact_block_counters(struct bbv_exact *bbv)
{
    return (struct block_counters){exact_counter, bbv};
}

static void number_new_blocks(struct bbv_exact *bbv)
{
    size_t idle = 0;
    for (size_t i = 0; i < bbv->waiting_count; i++) {
        struct key_value block = bbv->waiting[i];
        if (*(uint64_t *)block.value == 0) {
            bbv->waiting[i] = bbv->waiting[idle];
            bbv->waiting[idle++] = block;
        }
    }
    if (idle == bbv->waiting_count)
        return;
    sort_by_key(bbv->waiting + idle, bbv->waiting_count - idle);
    for (size_t i = idle; i < bbv->waiting_count; i++)
        *APPEND(bbv->numbered, bbv->numbered_count) = (uint64_t *)bbv->waiting[i].value;
    bbv->waiting_count = idle;
    bbv->entry = xrealloc(bbv->entry, bbv->numbered_count, sizeof *bbv->entry);
}

struct bbv bbv_exact_collect(struct bbv_exact *bbv)
{
    number_new_blocks(bbv);
    size_t count = 0;
    for (size_t i = 0; i < bbv->numbered_count; i++) {
        uint64_t *counter = bbv->numbered[i];
        if (*counter) {
            bbv->entry[count++] = (struct bbv_entry){i + 1, *counter};
            *counter = 0;
        }
    }
    return (struct bbv){bbv->entry, count};
}
