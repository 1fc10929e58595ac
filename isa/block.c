#include "isa/block.h"

#include <stdlib.h>
#include <string.h>

#include "isa/code-pages.h"
#include "isa/opcode.h"
#include "util/alloc.h"

enum {
    CHUNK_BYTES = 256 << 10,
    CHUNK_LIMIT = 112, /* 28 MB, and the table adds at most 4 */
    INITIAL_BUCKETS = 1 << 12,
    MANY_FACTOR = 16,
};

/* Entries are allocated from chunks, which never move. */
struct block_chunk {
    struct block_chunk *older;
    size_t used;
    _Alignas(struct decoded_block) char space[CHUNK_BYTES];
};

struct blocks {
    struct decoded_block **bucket;
    size_t bucket_count; /* a power of two, and no fewer than the entries */
    size_t entry_count;
    struct block_chunk *chunk;
    size_t chunk_count, chunk_limit;
    const struct memory *memory;
    uint64_t code_epoch, code_flushes, code_remaps; /* the memory's, at the last blocks_sync() */
    struct code_pages pages;
    struct decoded_block *dropped; /* and not yet taken; linked by `next_in_page` */
    uint64_t generation, clearings, suspensions;
    struct watch watch;
    bool rv64gc_only;
};

static void note_in_step(struct blocks *blocks)
{
    blocks->code_epoch = blocks->memory->code_epoch;
    blocks->code_flushes = blocks->memory->code_flushes;
    blocks->code_remaps = blocks->memory->code_remaps;
}

struct blocks *blocks_create(const struct memory *memory)
{
    struct blocks *blocks = xcalloc(1, sizeof *blocks);
    blocks->bucket = xcalloc(INITIAL_BUCKETS, sizeof(struct decoded_block *));
    blocks->bucket_count = INITIAL_BUCKETS;
    blocks->memory = memory;
    blocks->chunk_limit = CHUNK_LIMIT;
    note_in_step(blocks);
    return blocks;
}

void blocks_allow_many(struct blocks *blocks)
{
    blocks->chunk_limit = (size_t)MANY_FACTOR * CHUNK_LIMIT;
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
    code_pages_clear(&blocks->pages);
    free(blocks);
}

/* The blocks of a page hash to adjacent buckets, which share the host's cache lines, and Fibonacci
 * hashing scatters the pages. This lookup is on hot paths, so it does not use util/hashmap.h. */
static struct decoded_block **bucket_of(const struct blocks *blocks, addr_t pc)
{
    uint64_t page = (pc >> GUEST_PAGE_BITS) * UINT64_C(0x9e3779b97f4a7c15) >> 32;
    return &blocks->bucket[((pc >> 2) + page) & (blocks->bucket_count - 1)];
}

static void link_entry(struct blocks *blocks, struct decoded_block *entry)
{
    struct decoded_block **bucket = bucket_of(blocks, entry->block.pc);
    entry->next = *bucket;
    *bucket = entry;
}

static void unlink_entry(struct blocks *blocks, struct decoded_block *entry)
{
    struct decoded_block **link = bucket_of(blocks, entry->block.pc);
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
    entry->is_dropped = true;
    blocks->entry_count--;
}

static void grow_table(struct blocks *blocks)
{
    struct decoded_block **old = blocks->bucket;
    size_t old_count = blocks->bucket_count;
    blocks->bucket_count *= 2;
    blocks->bucket = xcalloc(blocks->bucket_count, sizeof(struct decoded_block *));
    for (size_t i = 0; i < old_count; i++) {
        for (struct decoded_block *entry = old[i], *next; entry; entry = next) {
            next = entry->next;
            link_entry(blocks, entry);
        }
    }
    free(old);
}

static size_t entry_size(unsigned count)
{
    return sizeof(struct decoded_block) + count * sizeof(struct insn);
}

/* Room for the longest block, at the end of the newest chunk. */
static struct decoded_block *spare_entry(struct blocks *blocks)
{
    if (!blocks->chunk || blocks->chunk->used + entry_size(BLOCK_MAX) > CHUNK_BYTES) {
        struct block_chunk *chunk = xrealloc(NULL, 1, sizeof *chunk);
        chunk->older = blocks->chunk;
        chunk->used = 0;
        blocks->chunk = chunk;
        blocks->chunk_count++;
    }
    return (struct decoded_block *)(blocks->chunk->space + blocks->chunk->used);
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
    struct insn insn = insn_decode_as(word, blocks->memory->is_rv32);
    bool halts = blocks->memory->halts_at_self_jump && insn_jumps_to_itself(&insn);
    return halts || (blocks->rv64gc_only && insn_extension(&insn)) ? insn_illegal(word) : insn;
}

static bool is_watched(const struct blocks *blocks, addr_t pc, uint32_t word)
{
    return blocks->watch.picks && blocks->watch.picks(blocks->watch.self, pc, word);
}

/* Adds the next instruction to the block, unless the block must end before it. */
static bool decode_next(const struct blocks *blocks, struct decoded_block *entry)
{
    struct block *block = &entry->block;
    addr_t pc = block->pc + block->bytes;
    uint32_t word = entry->follower = code_fetch(blocks->memory, pc);
    if (word == NO_WORD)
        return false;
    entry->insn[block->count] = decode(blocks, word);
    bool watched = is_watched(blocks, pc, word);
    if ((watched || (entry->insn[block->count].flags & INSN_TRAP)) && block->count > 0)
        return false;
    block->watched = watched;
    extend(block);
    return true;
}

static void add_entry(struct blocks *blocks, struct decoded_block *entry)
{
    if (++blocks->entry_count > blocks->bucket_count)
        grow_table(blocks);
    link_entry(blocks, entry);
    code_pages_add(&blocks->pages, blocks->memory, entry);
}

static const struct block *decode_block(struct blocks *blocks, addr_t pc)
{
    struct decoded_block *entry = spare_entry(blocks);
    struct block *block = &entry->block;
    *entry = (struct decoded_block){.block = {.pc = pc, .insn = entry->insn}};
    while (pc % BLOCK_SPAN + block->bytes < BLOCK_SPAN &&
           !(block->flags & (INSN_CONTROL | INSN_TRAP)) && !block->watched && !entry->is_cut_short)
        entry->is_cut_short = !decode_next(blocks, entry);
    if (block->count == 0)
        return NULL;

    blocks->chunk->used += entry_size(block->count);
    add_entry(blocks, entry);
    return block;
}

/* For a block whose code is as it was: whether the present watch would also end it where it ends.
 */
static bool is_cut_alike(const struct blocks *blocks, const struct decoded_block *entry)
{
    const struct block *block = &entry->block;
    if (!blocks->watch.picks && !block->watched && !entry->is_cut_short)
        return true;
    FOR_EACH_INSN (insn, pc, block)
        if (is_watched(blocks, pc, insn->word) != block->watched)
            return false;
    return !entry->is_cut_short || entry->follower == NO_WORD ||
           decode(blocks, entry->follower).flags & INSN_TRAP ||
           is_watched(blocks, block->pc + block->bytes, entry->follower);
}

/* Returns whether any block of the page has come back. */
static bool resume_page(struct blocks *blocks, addr_t address)
{
    size_t before = blocks->entry_count;
    struct decoded_block *next = code_pages_take_suspended(&blocks->pages, blocks->memory, address);
    for (struct decoded_block *entry; (entry = next);) {
        next = entry->next_in_page;
        entry->is_dropped = !is_cut_alike(blocks, entry);
        if (!entry->is_dropped)
            add_entry(blocks, entry);
    }
    return blocks->entry_count != before;
}

bool blocks_resume(struct blocks *blocks, const struct block *block)
{
    if (block_decoded(block)->is_dropped)
        resume_page(blocks, block->pc);
    return !block_decoded(block)->is_dropped;
}

const struct block *blocks_find_decoded(const struct blocks *blocks, addr_t pc)
{
    for (const struct decoded_block *entry = *bucket_of(blocks, pc); entry; entry = entry->next)
        if (likely(entry->block.pc == pc))
            return &entry->block;
    return NULL;
}

static __attribute__((noinline)) const struct block *resume_or_decode(struct blocks *blocks,
                                                                      addr_t pc)
{
    const struct block *block = resume_page(blocks, pc) ? blocks_find_decoded(blocks, pc) : NULL;
    return block ? block : decode_block(blocks, pc);
}

const struct block *blocks_find(struct blocks *blocks, addr_t pc)
{
    const struct block *block = blocks_find_decoded(blocks, pc);
    return likely(block) ? block : resume_or_decode(blocks, pc);
}

addr_t blocks_fault_address(const struct blocks *blocks, addr_t pc)
{
    return memory_allows(blocks->memory, pc, 1, PAGE_EXECUTE) ? (pc | (GUEST_PAGE_SIZE - 1)) + 1
                                                              : pc;
}

bool blocks_stale(const struct blocks *blocks)
{
    return blocks->code_epoch != blocks->memory->code_epoch ||
           blocks->chunk_count > blocks->chunk_limit;
}

/* Whether the memory can say what each move of its code_epoch was for. */
static bool changes_are_known(const struct blocks *blocks)
{
    const struct memory *memory = blocks->memory;
    uint64_t remaps = memory->code_remaps - blocks->code_remaps;
    uint64_t flushes = memory->code_flushes - blocks->code_flushes;
    return remaps <= CODE_REMAPS_KEPT &&
           memory->code_epoch - blocks->code_epoch == remaps + flushes;
}

/* Their space is not used again until the block cache is cleared. */
static void drop_changed_blocks(struct blocks *blocks)
{
    const struct memory *memory = blocks->memory;
    const struct decoded_block *earlier = blocks->dropped;
    for (uint64_t i = blocks->code_remaps; i < memory->code_remaps; i++)
        code_pages_take_range(&blocks->pages, memory->remapped[i % CODE_REMAPS_KEPT],
                              &blocks->dropped);
    code_pages_take_rewritten(&blocks->pages, memory, &blocks->dropped);
    for (struct decoded_block *entry = blocks->dropped; entry != earlier;
         entry = entry->next_in_page)
        unlink_entry(blocks, entry);
    blocks->generation += blocks->dropped != earlier;
}

static void empty_table(struct blocks *blocks)
{
    free(blocks->bucket);
    blocks->bucket = xcalloc(INITIAL_BUCKETS, sizeof(struct decoded_block *));
    blocks->bucket_count = INITIAL_BUCKETS;
    blocks->entry_count = 0;
    blocks->generation++;
}

static void suspend_all_blocks(struct blocks *blocks)
{
    empty_table(blocks);
    code_pages_suspend(&blocks->pages);
    blocks->suspensions++;
}

static void drop_all_blocks(struct blocks *blocks)
{
    if (blocks->chunk) {
        free_chunks(blocks->chunk->older);
        blocks->chunk->older = NULL;
        blocks->chunk->used = 0;
        blocks->chunk_count = 1;
    }
    empty_table(blocks);
    code_pages_clear(&blocks->pages);
    blocks->dropped = NULL;
    blocks->clearings++;
}

void blocks_sync(struct blocks *blocks)
{
    if (likely(!blocks_stale(blocks)))
        return;
    if (blocks->chunk_count > blocks->chunk_limit)
        drop_all_blocks(blocks);
    else if (changes_are_known(blocks))
        drop_changed_blocks(blocks);
    else
        suspend_all_blocks(blocks);
    note_in_step(blocks);
}

void blocks_set_memory(struct blocks *blocks, const struct memory *memory)
{
    blocks->memory = memory;
    suspend_all_blocks(blocks);
    note_in_step(blocks);
}

uint64_t blocks_generation(const struct blocks *blocks)
{
    return blocks->generation;
}

uint64_t blocks_clearings(const struct blocks *blocks)
{
    return blocks->clearings;
}

uint64_t blocks_suspensions(const struct blocks *blocks)
{
    return blocks->suspensions;
}

const struct block *blocks_take_dropped(struct blocks *blocks)
{
    const struct decoded_block *entry = blocks->dropped;
    if (!entry)
        return NULL;
    blocks->dropped = entry->next_in_page;
    return &entry->block;
}

struct block block_prefix(const struct block *block, unsigned count)
{
    struct block prefix = {.pc = block->pc, .last_pc = block->pc, .insn = block->insn};
    while (prefix.count < count)
        extend(&prefix);
    return prefix;
}
