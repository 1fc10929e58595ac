#include "isa/block.h"

#include <stdlib.h>
#include <string.h>

#include "isa/opcode.h"
#include "util/alloc.h"

enum {
    CHUNK_BYTES = 256 << 10,
    CHUNK_LIMIT = 112, /* 28 MB, and the table adds at most 4 */
    INITIAL_BUCKETS = 1 << 12,
    CHECKS_PER_BLOCK = 4096, /* comparing so many words costs more than making a block again */
};

/* An instruction that was decoded from memory which the guest can change. */
struct code_word {
    addr_t pc;
    uint32_t word;
};

struct block_entry {
    struct block_entry *next; /* in its bucket */
    struct block block;
    struct insn insn[];
};

/* Entries are allocated from chunks, which never move. */
struct block_chunk {
    struct block_chunk *older;
    size_t used;
    _Alignas(struct block_entry) char space[CHUNK_BYTES];
};

struct blocks {
    struct block_entry **bucket;
    size_t bucket_count; /* a power of two, and no fewer than the entries */
    size_t entry_count;
    struct block_chunk *chunk;
    size_t chunk_count;
    const struct memory *memory;
    uint64_t code_epoch, code_flushes;
    struct code_word *changeable;
    size_t changeable_count;
    uint64_t checks; /* of those words, since the blocks were last dropped */
    uint64_t generation;
    struct watch watch;
    bool rv64gc_only;
};

struct blocks *blocks_create(const struct memory *memory)
{
    struct blocks *blocks = xcalloc(1, sizeof *blocks);
    blocks->bucket = xcalloc(INITIAL_BUCKETS, sizeof(struct block_entry *));
    blocks->bucket_count = INITIAL_BUCKETS;
    blocks->memory = memory;
    blocks->code_epoch = memory->code_epoch;
    blocks->code_flushes = memory->code_flushes;
    return blocks;
}

void blocks_set_watch(struct blocks *blocks, struct watch watch)
{
    blocks->watch = watch;
}

void blocks_restrict_to_rv64gc(struct blocks *blocks)
{
    blocks->rv64gc_only = true;
}

static void free_chunks(struct block_chunk *chunk)
{
    while (chunk) {
        struct block_chunk *older = chunk->older;
        free(chunk);
        chunk = older;
    }
}

void blocks_destroy(struct blocks *blocks)
{
    if (!blocks)
        return;
    free_chunks(blocks->chunk);
    free(blocks->bucket);
    free(blocks->changeable);
    free(blocks);
}

/* Adjacent blocks hash to adjacent buckets, which share the host's cache lines. This lookup runs
 * once for each interpreted block, so it does not use util/hashmap.h. */
static struct block_entry **bucket_of(const struct blocks *blocks, addr_t pc)
{
    return &blocks->bucket[((pc >> 2) + (pc >> 15)) & (blocks->bucket_count - 1)];
}

static void link_entry(struct blocks *blocks, struct block_entry *entry)
{
    struct block_entry **bucket = bucket_of(blocks, entry->block.pc);
    entry->next = *bucket;
    *bucket = entry;
}

static void grow_table(struct blocks *blocks)
{
    struct block_entry **old = blocks->bucket;
    size_t old_count = blocks->bucket_count;
    blocks->bucket_count *= 2;
    blocks->bucket = xcalloc(blocks->bucket_count, sizeof(struct block_entry *));
    for (size_t i = 0; i < old_count; i++) {
        for (struct block_entry *entry = old[i], *next; entry; entry = next) {
            next = entry->next;
            link_entry(blocks, entry);
        }
    }
    free(old);
}

static size_t entry_size(unsigned count)
{
    return sizeof(struct block_entry) + count * sizeof(struct insn);
}

/* Room for the longest block, at the end of the newest chunk. */
static struct block_entry *spare_entry(struct blocks *blocks)
{
    if (!blocks->chunk || blocks->chunk->used + entry_size(BLOCK_MAX) > CHUNK_BYTES) {
        struct block_chunk *chunk = xrealloc(NULL, 1, sizeof *chunk);
        chunk->older = blocks->chunk;
        chunk->used = 0;
        blocks->chunk = chunk;
        blocks->chunk_count++;
    }
    return (struct block_entry *)(blocks->chunk->space + blocks->chunk->used);
}

/* Reads only as much as the instruction needs: the next page may not be there. */
static bool fetch(const struct memory *memory, addr_t pc, uint32_t *word)
{
    if (!memory_allows(memory, pc, 2, PAGE_EXECUTE))
        return false;
    uint16_t half;
    memcpy(&half, memory_host(memory, pc), sizeof half);
    *word = half;
    if ((half & 3) != 3)
        return true;
    if (!memory_allows(memory, pc, 4, PAGE_EXECUTE))
        return false;
    memcpy(word, memory_host(memory, pc), sizeof *word);
    return true;
}

static ALWAYS_INLINE void extend(struct block *block)
{
    const struct insn *insn = &block->insn[block->count++];
    bool is_vector = insn->unit == CLASS_VECTOR, accesses = insn->flags & INSN_MEMORY;
    block->last_pc = block->pc + block->bytes;
    block->bytes += insn->length;
    block->refs += accesses;
    block->stores += (insn->flags & INSN_STORE) != 0;
    block->divides += unit_iterates(is_vector ? opcode_info[insn->op].unit : insn->unit);
    block->wide += is_vector && accesses;
    block->vectors += is_vector;
    block->flags = insn->flags;
}

static struct insn decode(const struct blocks *blocks, uint32_t word)
{
    struct insn insn = insn_decode(word);
    return blocks->rv64gc_only && insn_extension(&insn) ? insn_illegal(word) : insn;
}

/* Other code can change only along with its mapping, which drops every block. */
static bool is_changeable(const struct memory *memory, addr_t address)
{
    const struct region *region = memory_region(memory, address);
    return region && (region->permissions & PAGE_WRITE || region->shared);
}

static __attribute__((noinline)) const struct block *decode_block(struct blocks *blocks, addr_t pc)
{
    struct block_entry *entry = spare_entry(blocks);
    struct block block = {.pc = pc, .insn = entry->insn};
    uint32_t word;
    addr_t next_span = (pc | (BLOCK_SPAN - 1)) + 1; /* the last instruction may reach into it */
    bool can_change =
        is_changeable(blocks->memory, pc) ||
        (next_span % GUEST_PAGE_SIZE == 0 && is_changeable(blocks->memory, next_span));
    while (pc % BLOCK_SPAN + block.bytes < BLOCK_SPAN &&
           !(block.flags & (INSN_CONTROL | INSN_TRAP)) && !block.watched &&
           fetch(blocks->memory, pc + block.bytes, &word)) {
        if (can_change)
            *APPEND(blocks->changeable, blocks->changeable_count) =
                (struct code_word){pc + block.bytes, word};
        entry->insn[block.count] = decode(blocks, word);
        const struct watch *watch = &blocks->watch;
        bool watched = watch->picks && watch->picks(watch->self, pc + block.bytes, word);
        if ((watched || (entry->insn[block.count].flags & INSN_TRAP)) && block.count > 0)
            break;
        block.watched = watched;
        extend(&block);
    }
    if (block.count == 0)
        return NULL;

    entry->block = block;
    blocks->chunk->used += entry_size(block.count);
    if (++blocks->entry_count > blocks->bucket_count)
        grow_table(blocks);
    link_entry(blocks, entry);
    return &entry->block;
}

const struct block *blocks_find(struct blocks *blocks, addr_t pc)
{
    for (const struct block_entry *entry = *bucket_of(blocks, pc); entry; entry = entry->next)
        if (likely(entry->block.pc == pc))
            return &entry->block;
    return decode_block(blocks, pc);
}

addr_t blocks_fault_address(const struct blocks *blocks, addr_t pc)
{
    return memory_allows(blocks->memory, pc, 1, PAGE_EXECUTE) ? (pc | (GUEST_PAGE_SIZE - 1)) + 1
                                                              : pc;
}

bool blocks_stale(const struct blocks *blocks)
{
    return blocks->code_epoch != blocks->memory->code_epoch || blocks->chunk_count > CHUNK_LIMIT;
}

/* Whether decoding would give the same blocks again. A run-time compiler flushes after each piece
 * of code that it writes, and most of those have not run yet. Once the checks have cost more than
 * making the blocks again would, the answer is no. */
static bool blocks_are_current(struct blocks *blocks)
{
    const struct memory *memory = blocks->memory;
    blocks->checks += blocks->changeable_count;
    if (memory->code_epoch - blocks->code_epoch != memory->code_flushes - blocks->code_flushes ||
        blocks->checks > CHECKS_PER_BLOCK * blocks->entry_count)
        return false;
    for (size_t i = blocks->changeable_count; i-- > 0;) {
        uint32_t word;
        if (!fetch(memory, blocks->changeable[i].pc, &word) || word != blocks->changeable[i].word)
            return false;
    }
    return true;
}

/* A guest that writes code may get here very often, so one chunk is kept and the table shrinks. */
static void drop_blocks(struct blocks *blocks)
{
    if (blocks->chunk) {
        free_chunks(blocks->chunk->older);
        blocks->chunk->older = NULL;
        blocks->chunk->used = 0;
        blocks->chunk_count = 1;
    }
    free(blocks->bucket);
    blocks->bucket = xcalloc(INITIAL_BUCKETS, sizeof(struct block_entry *));
    blocks->bucket_count = INITIAL_BUCKETS;
    blocks->entry_count = 0;
    blocks->changeable_count = blocks->checks = 0;
    blocks->generation++;
}

void blocks_sync(struct blocks *blocks)
{
    if (likely(!blocks_stale(blocks)))
        return;
    if (blocks->chunk_count > CHUNK_LIMIT || !blocks_are_current(blocks))
        drop_blocks(blocks);
    blocks->code_epoch = blocks->memory->code_epoch;
    blocks->code_flushes = blocks->memory->code_flushes;
}

uint64_t blocks_generation(const struct blocks *blocks)
{
    return blocks->generation;
}

struct block block_prefix(const struct block *block, unsigned count)
{
    struct block prefix = {.pc = block->pc, .last_pc = block->pc, .insn = block->insn};
    while (prefix.count < count)
        extend(&prefix);
    return prefix;
}
