/* Basic blocks, decoded once and shared by the interpreter, the translator and the pipeline. */
#ifndef ISA_BLOCK_H
#define ISA_BLOCK_H

#include "isa/insn.h"
#include "os/memory/memory.h"

/* A block ends after a control transfer, before an INSN_TRAP instruction (which is a block by
 * itself), or with the last instruction that starts below a multiple of BLOCK_SPAN. So an
 * instruction's block has the same `last_pc` wherever execution entered it. */
enum {
    BLOCK_SPAN = 256,
    BLOCK_MAX = BLOCK_SPAN / 2, /* instructions */
};

struct block {
    addr_t pc;
    addr_t last_pc;   /* of the last instruction */
    uint16_t count;   /* instructions */
    uint16_t bytes;   /* the next block in memory is at pc + bytes */
    uint16_t refs;    /* instructions that touch memory */
    uint16_t stores;  /* of which these write, atomics included */
    uint16_t divides; /* divisions and square roots, the slow operations */
    uint8_t wide;     /* wide accesses (insn_is_wide), which count in `refs` too */
    uint8_t vectors;  /* instructions of CLASS_VECTOR, which those are too */
    uint8_t flags;    /* the last instruction's */
    bool watched;     /* it is one instruction, at which the engines must stop */
    const struct insn *insn;
};

/* Visits the block's instructions, each with its address. The outer loop runs once. */
#define FOR_EACH_INSN(each, address, of)                                                           \
    for (addr_t address = (of)->pc, address##_once = 1; address##_once; address##_once = 0)        \
        for (const struct insn *each = (of)->insn; each < (of)->insn + (of)->count;                \
             address += each++->length)

/* A block in the block cache. Every block that blocks_find() returns is the start of one. */
struct decoded_block {
    struct block block;
    /* The block that follows in memory, and the latest other one to have followed; or null. */
    const struct block *successor[2];
    struct block_info *info; /* the translator's record of it, or null */
    uint16_t runs, taken;    /* the profile: interpreted runs, and those that branched */
    bool is_dropped;
    /* Whether it ends because of the instruction after it, and that instruction's word. */
    bool is_cut_short;
    uint32_t follower;
    struct decoded_block *next, *next_in_page; /* the first is in its bucket */
    struct insn insn[];
};

static inline struct decoded_block *block_decoded(const struct block *block)
{
    return (struct decoded_block *)block;
}

struct blocks;

struct blocks *blocks_create(const struct memory *memory);
void blocks_destroy(struct blocks *blocks);

/* Raises the limit on their size from 28 MB to sixteen times that. */
void blocks_allow_many(struct blocks *blocks);

/* Breakpoints: each instruction that `picks` accepts becomes a block by itself, with `watched` set.
 * Set it before any block is decoded, or while all are suspended. */
struct watch {
    bool (*picks)(void *self, addr_t pc, uint32_t word);
    void *self;
};

void blocks_set_watch(struct blocks *blocks, struct watch watch);

/* Makes every instruction that has an insn_extension() illegal. Call it before any is decoded. */
void blocks_restrict_to_rv64gc(struct blocks *blocks);

/* Null if pc is not executable. Blocks stay where they are until blocks_sync() drops them. */
const struct block *blocks_find(struct blocks *blocks, addr_t pc);
/* The same, but null if the block has not been decoded yet. */
const struct block *blocks_find_decoded(const struct blocks *blocks, addr_t pc);

/* As blocks_find(), but quicker if pc has followed `before` lately. */
static inline const struct block *blocks_find_after(struct blocks *blocks,
                                                    const struct block *before, addr_t pc)
{
    const struct block **known =
        &block_decoded(before)->successor[pc != before->pc + before->bytes];
    if (unlikely(!*known || (*known)->pc != pc || block_decoded(*known)->is_dropped))
        *known = blocks_find(blocks, pc);
    return *known;
}

/* After blocks_find() has failed: the first byte of the instruction that is not executable. */
addr_t blocks_fault_address(const struct blocks *blocks, addr_t pc);

/* Once the memory's code_epoch has moved, drops the blocks that may be out of date, or suspends all
 * if it cannot tell which. Drops them all if the block cache is over its size limit. Call it only
 * while nothing holds a block.
 *
 * A suspended block counts as dropped, but keeps its profile and translations. It comes back when
 * its page is next looked up, if decoding would give the same block. */
void blocks_sync(struct blocks *blocks);
/* Suspends all blocks, and goes on with another address space. The earlier one may have gone. */
void blocks_set_memory(struct blocks *blocks, const struct memory *memory);
/* Brings a suspended block back, if that can be done now. Returns whether the block is in use. */
bool blocks_resume(struct blocks *blocks, const struct block *block);
/* Whether blocks_sync() is due. */
bool blocks_stale(const struct blocks *blocks);
/* Changes whenever any block is dropped. */
uint64_t blocks_generation(const struct blocks *blocks);
/* How often they have all been dropped at once, and how often suspended. */
uint64_t blocks_clearings(const struct blocks *blocks);
uint64_t blocks_suspensions(const struct blocks *blocks);
/* Each block that has been dropped by itself since the last clearing, once, and then null. */
const struct block *blocks_take_dropped(struct blocks *blocks);

/* The same block at a relocated address; see os/process/space.h. */
static inline struct block block_relocated(struct block block, addr_t code_base)
{
    block.pc += code_base;
    block.last_pc += code_base;
    return block;
}

/* The block's first `count` instructions, as a block. */
struct block block_prefix(const struct block *block, unsigned count);

#endif
