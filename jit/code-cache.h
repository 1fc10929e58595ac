/* The code cache: translated code, and the records that say what state each exit leaves. */
#ifndef JIT_CODE_CACHE_H
#define JIT_CODE_CACHE_H

#include "jit/x86/context.h"

/* Counts not yet added to HOST_BUDGET, HOST_BLOCKS and HOST_REFS. They are known at translation
 * time for each point in the code, so the registers need updating only where paths join. */
struct deferred_counts {
    uint16_t insns, blocks, refs;
};

enum exit_kind {
    EXIT_LOOKUP,        /* an indirect jump to the address in RAX */
    EXIT_LINK,          /* a direct jump, which can be patched once its target has an entry */
    EXIT_BUDGET,        /* too few instructions are left */
    EXIT_MISSPECULATED, /* what a loop assumes about its registers is false */
    EXIT_INSN,          /* an instruction is left to the interpreter; host faults go this way too */
};

struct exit {
    uint8_t kind;
    uint8_t done; /* completed instructions of the block, besides the deferred counts */
    struct deferred_counts deferred;
    uint32_t at;     /* the start of the instruction's code, or the end of the jump to patch */
    uint32_t single; /* which FP registers hold single-precision values */
    const struct regmap *map;
    union {
        struct { /* EXIT_INSN */
            struct block_info *info;
            reg_set noncanonical; /* still to be sign-extended, or to have a NaN made canonical */
        };
        struct { /* between blocks */
            struct translated_region *translated;
            addr_t pc;
        };
    };
};

/* A list of the maps that hold within blocks. */
struct local_map {
    struct regmap map;
    struct local_map *next;
};

/* What is kept of a translated region. */
struct translated_region {
    struct translated_region *older;
    struct translated_region *next_active;
    struct regmap *maps;
    struct local_map *local_maps;
    enum variant variant;
    bool retired, suspended;
    unsigned count, insns;
    struct region_block {
        struct block_info *info;
        struct translated_region *translated;
        struct region_block *next_use; /* of the same block */
        uint32_t
            entry_check; /* where its entry's budget check ends; zero if it has no entry here */
        uint32_t counting_at; /* the code that adds to its block counter, if any */
        uint8_t counting_bytes;
    } block[];
};

/* Code that seldom runs is kept apart, so that the rest is dense in the host's caches. */
enum section {
    SECTION_HOT,
    SECTION_RARE,
    SECTION_STUBS,
    SECTION_COUNT,
};

struct code_cache {
    struct context *context; /* also the start of the mapping */
    uint8_t *start, *end;    /* of all code */
    struct code section[SECTION_COUNT];
    struct routines routines;
    struct regmap global[VARIANT_COUNT];
    struct exit *exit;
    uint32_t exit_count, exits_max;
    size_t section_bytes;
    struct {
        uint32_t *exit; /* the numbers of its EXIT_INSNs, in order of address */
        size_t count;
    } insn_exits[SECTION_COUNT];
    uint64_t live_blocks, live_insns; /* in regions that have not been retired */
    struct translated_region *newest;
    struct translated_region *active; /* those that are not suspended, by `next_active` */
    unsigned variants;                /* a bit for each that has code */
    unsigned shrink;
    uint64_t prefetches;  /* of code, ever emitted */
    uint8_t vlenb;        /* that all its code is for; zero if the hart has no vector registers */
    bool has_vector_code; /* which needs those registers in the context */
};

/* False if the host refuses executable memory. A `shrink` above one divides the size. */
bool code_cache_init(struct code_cache *cache, const struct memory *memory, unsigned shrink);
void code_cache_free(struct code_cache *cache);
void code_cache_clear(struct code_cache *cache);

/* Whether the largest region would still fit. There is always room to retire regions. */
bool code_cache_has_room(const struct code_cache *cache);
/* Vector instructions can be far longer than others, so each asks whether it would fit too. */
bool code_cache_has_room_for_vector(const struct code_cache *cache);

size_t code_cache_used(const struct code_cache *cache, enum section section);

struct translated_region *code_cache_add_region(struct code_cache *cache,
                                                const struct flowgraph *region,
                                                enum variant variant);
/* Invalidates the region: its entry points become jumps to whatever replaces it. */
void code_cache_retire(struct code_cache *cache, struct translated_region *translated);

/* Makes the budget check at every entry point fail, so that no region runs until the dispatcher has
 * checked it again and resumed it. */
void code_cache_suspend(struct code_cache *cache);
void code_cache_resume(struct code_cache *cache, struct translated_region *translated);

/* Returns the exit's number. */
uint32_t code_cache_add_exit(struct code_cache *cache, struct exit exit);
/* Emits the code that leaves by an exit. */
const uint8_t *code_cache_emit_stub(struct code_cache *cache, uint32_t exit);
/* Points the jump or call that ends at `jump` at a new EXIT_LINK. */
void code_cache_link_later(struct code_cache *cache, uint8_t *jump, addr_t pc,
                           struct translated_region *translated);
/* The exit of the guest instruction whose code holds this address. */
uint32_t code_cache_exit_at(const struct code_cache *cache, const uint8_t *address);

#endif
