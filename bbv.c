#include "bbv.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"
#include "util/random.h"

struct bbv_hashed *bbv_hashed_create(size_t buckets, size_t dimensions)
{
    struct bbv_hashed *bbv = xcalloc(1, sizeof *bbv);
    bbv->buckets = buckets;
    bbv->dimensions = dimensions;
    bbv->count = xcalloc(buckets, sizeof *bbv->count);
    bbv->signature = xcalloc(dimensions, sizeof *bbv->signature);
    bbv->folded = xcalloc(dimensions, sizeof *bbv->folded);
    bbv->folded_before = xcalloc(dimensions, sizeof *bbv->folded_before);
    return bbv;
}

void bbv_hashed_destroy(struct bbv_hashed *bbv)
{
    free(bbv->count);
    free(bbv->signature);
    free(bbv->folded);
    free(bbv->folded_before);
    free(bbv);
}

/* Each stretch of code as long as the vector is laid over it whole, from a random start. */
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

static void fold(uint64_t *restrict folded, size_t dimensions, const uint64_t *restrict count,
                 size_t buckets)
{
    memset(folded, 0, dimensions * sizeof *folded);
    for (size_t first = 0; first < buckets; first += dimensions)
        for (size_t d = 0; d < dimensions; d++)
            folded[d] += count[first + d];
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
    SLOTS_INITIAL = 1024,
};

struct counted_block {
    addr_t last_pc;
    uint64_t *counter; /* null in a free slot */
};

struct bbv_exact {
    struct counted_block *slot; /* open addressing; at most half full */
    size_t slot_count, block_count;
    uint64_t **chunk;
    size_t chunk_count;

    /* A translator asks for a counter before the block runs, and maybe in vain. */
    struct counted_block *waiting;
    size_t waiting_count;
    uint64_t **numbered; /* the counters, by id - 1 */
    size_t numbered_count;
    struct bbv_entry *entry;
};

struct bbv_exact *bbv_exact_create(void)
{
    struct bbv_exact *bbv = xcalloc(1, sizeof *bbv);
    bbv->slot_count = SLOTS_INITIAL;
    bbv->slot = xcalloc(bbv->slot_count, sizeof *bbv->slot);
    return bbv;
}

void bbv_exact_destroy(struct bbv_exact *bbv)
{
    for (size_t i = 0; i < bbv->chunk_count; i++)
        free(bbv->chunk[i]);
    free(bbv->chunk);
    free(bbv->slot);
    free(bbv->waiting);
    free(bbv->numbered);
    free(bbv->entry);
    free(bbv);
}

static struct counted_block *find_slot(const struct bbv_exact *bbv, addr_t last_pc)
{
    size_t mask = bbv->slot_count - 1, at = mix64(last_pc) & mask;
    while (bbv->slot[at].counter && bbv->slot[at].last_pc != last_pc)
        at = (at + 1) & mask;
    return &bbv->slot[at];
}

static void double_slots(struct bbv_exact *bbv)
{
    struct counted_block *old = bbv->slot;
    size_t old_count = bbv->slot_count;
    bbv->slot_count *= 2;
    bbv->slot = xcalloc(bbv->slot_count, sizeof *bbv->slot);
    for (size_t i = 0; i < old_count; i++)
        if (old[i].counter)
            *find_slot(bbv, old[i].last_pc) = old[i];
    free(old);
}

static uint64_t *new_counter(struct bbv_exact *bbv)
{
    size_t place = bbv->block_count++ % CHUNK_COUNTERS;
    if (place == 0)
        *APPEND(bbv->chunk, bbv->chunk_count) = xcalloc(CHUNK_COUNTERS, sizeof(uint64_t));
    return &bbv->chunk[bbv->chunk_count - 1][place];
}

static uint64_t *exact_counter(void *self, addr_t last_pc)
{
    struct bbv_exact *bbv = self;
    if (2 * bbv->block_count >= bbv->slot_count)
        double_slots(bbv);
    struct counted_block *block = find_slot(bbv, last_pc);
    if (!block->counter) {
        *block = (struct counted_block){last_pc, new_counter(bbv)};
        *APPEND(bbv->waiting, bbv->waiting_count) = *block;
    }
    return block->counter;
}

struct block_counters bbv_exact_block_counters(struct bbv_exact *bbv)
{
    return (struct block_counters){exact_counter, bbv};
}

static int by_address(const void *a, const void *b)
{
    const struct counted_block *first = a, *second = b;
    return (first->last_pc > second->last_pc) - (first->last_pc < second->last_pc);
}

static void number_new_blocks(struct bbv_exact *bbv)
{
    size_t idle = 0;
    for (size_t i = 0; i < bbv->waiting_count; i++) {
        struct counted_block block = bbv->waiting[i];
        if (*block.counter == 0) {
            bbv->waiting[i] = bbv->waiting[idle];
            bbv->waiting[idle++] = block;
        }
    }
    if (idle == bbv->waiting_count)
        return;
    qsort(bbv->waiting + idle, bbv->waiting_count - idle, sizeof *bbv->waiting, by_address);
    for (size_t i = idle; i < bbv->waiting_count; i++)
        *APPEND(bbv->numbered, bbv->numbered_count) = bbv->waiting[i].counter;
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
