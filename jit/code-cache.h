/* The code cache: translated code, and the records that say what state each way out leaves. */
#ifndef JIT_CODE_CACHE_H
#define JIT_CODE_CACHE_H

#include "jit/x86/context.h"

/* Work done that HOST_BUDGET, HOST_BLOCKS and HOST_REFS do not show yet. It is the same each time
 * a piece of code runs, so it needs settling only where paths meet. */
struct deferred_counts {
    uint16_t insns, blocks, refs;
};

enum exit_kind {
    EXIT_LOOKUP,   /* an indirect jump to the address in RAX */
    EXIT_LINK,     /* a direct jump, which can be patched once its target has an entry */
    EXIT_BUDGET,   /* too few instructions are left */
    EXIT_MISGUESS, /* what a loop assumes about its registers is false */
    EXIT_INSN,     /* an instruction is left to the interpreter; host faults go this way too */
};

struct exit {
    uint8_t kind;
    uint8_t done; /* instructions of the site's block that are complete, beyond the debt */
    struct deferred_counts deferred;
    uint32_t at;     /* the start of the instruction's code, or the end of the jump to patch */
    uint32_t single; /* which FP registers hold single-precision values */
    const struct regmap *map;
    union {
        struct { /* EXIT_INSN */
            struct site *site;
            reg_set noncanonical; /* still to be sign-extended, or to have a NaN made canonical */
        };
        struct { /* between blocks */
            struct translated_region *unit;
            addr_t pc;
        };
    };
};

/* What is kept of a translated region. */
struct translated_region {
    struct translated_region *older;
    struct regmap *maps;
    enum variant variant;
    bool retired;
    unsigned count;
    struct member {
        struct site *site;
        bool entered; /* the site's entry is in this unit */
    } member[];
};

/* Code that seldom runs is kept apart, so that the rest is dense in the host's caches. */
enum section {
    SECTION_HOT,
    SECTION_RARE,
    SECTION_STUBS,
    SECTION_COUNT,
};

struct store {
    struct context *context; /* also the start of the mapping */
    uint8_t *start, *end;    /* of all code */
    struct code section[SECTION_COUNT];
    struct routines routines;
    struct regmap global[VARIANT_COUNT];
    struct exit *exit;
    uint32_t exit_count;
    struct translated_region *newest;
    unsigned variants; /* a bit for each that has code */
    unsigned shrink;
};

/* False if the host refuses executable memory. Only 1 / `shrink` of the full size is used. */
bool store_init(struct store *store, const struct memory *memory, unsigned shrink);
void store_free(struct store *store);
void store_clear(struct store *store);

/* Whether the largest region would still fit. */
bool store_has_room(const struct store *store);

struct translated_region *store_add_unit(struct store *store, const struct flowgraph *region,
                                         enum variant variant);
/* Turns the unit's entries into links to whatever takes their place. */
void store_retire(struct store *store, struct translated_region *unit);

/* Returns the exit's number. */
uint32_t store_add_exit(struct store *store, struct exit exit);
/* Emits the code that leaves by an exit. */
const uint8_t *store_emit_stub(struct store *store, uint32_t exit);
/* Points the jump or call that ends at `jump` at a new EXIT_LINK. */
void store_link_later(struct store *store, uint8_t *jump, addr_t pc,
                      struct translated_region *unit);
/* The exit of the guest instruction whose code holds this address. */
uint32_t store_exit_at(const struct store *store, const uint8_t *address);

#endif
