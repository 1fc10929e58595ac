/* The part of a live point that is simulated in detail: enough of a process to execute a few
 * thousand instructions again, and the wrong paths beside them, with no operating system. */
#ifndef STUDY_LIVEPOINTS_POINT_DETAILED_WINDOW_H
#define STUDY_LIVEPOINTS_POINT_DETAILED_WINDOW_H

#include "core/source.h"
#include "study/livepoints/point/page-snapshot.h"
#include "util/formats/codec.h"

enum {
    WORD_BYTES = 8,
    WINDOW_MAX = 1 << 20, /* instructions */
    RANGES_MAX = 256,
    GENERATION_MAX = 1 << 24,
};

/* Mapped pages, which a wrong path may stray into. */
struct mapped_range {
    addr_t start, end;
    uint8_t permissions;
};

/* Its vector state points to no registers. If that is `used`, they are in the window's
 * `vector_files`. */
struct saved_hart {
    struct hart hart;
    size_t vector_file; /* their offset */
};

/* What the operating system did once `step` instructions had completed, at or after the next. */
struct kernel_event {
    uint64_t step;
    enum redirect redirect;
    uint32_t generation; /* of the code from here on */
    /* Its PC is NO_ADDRESS if the program or its region of interest has ended. */
    struct saved_hart saved;
};

/* A word that something other than a store had changed by then. */
struct memory_change {
    uint64_t step, word, value;
};

/* From this generation on, the machine sees addresses with these bases (os/process/space.h). */
struct relocation {
    uint32_t generation;
    addr_t code_base, physical_base;
};

/* Zero is the empty one. Its own addresses are virtual. */
struct detailed_window {
    uint64_t length;
    struct saved_hart start;
    uint64_t fingerprint;  /* of the registers at the end */
    struct hashmap memory; /* by address / WORD_BYTES: each word as it was when first needed */
    struct mapped_range range[RANGES_MAX];
    size_t range_count;
    struct kernel_event *event;
    size_t event_count;
    struct memory_change *change;
    size_t change_count;
    struct relocation *relocation; /* none while both bases are zero */
    size_t relocation_count;
    struct hashmap shared_pages; /* by window_page_key(): the physical address of each */
    uint8_t vlenb; /* 0 if nothing in it depends on vector state or on pointer masking */
    struct bytes vector_files;
    struct page_snapshot *snapshot; /* none unless the writer's machine asked for the states */
    size_t snapshot_count;
};

void window_clear(struct detailed_window *window);
void window_free(struct detailed_window *window);
/* All but its memory. Clear it before reading. */
void window_exchange(const struct codec *c, struct detailed_window *window);

struct saved_hart window_save_hart(struct detailed_window *window, const struct hart *hart);
/* The hart gets `file` for its vector registers. */
struct hart window_load_hart(const struct detailed_window *window, const struct saved_hart *saved,
                             struct vector_regfile *file);
void window_make_rv32(struct detailed_window *window);
/* The part of its harts that window_exchange() leaves out. */
void window_exchange_vectors(const struct codec *c, struct detailed_window *window);

void window_exchange_snapshots(const struct codec *c, struct detailed_window *window);

static inline bool window_is_relocated(const struct detailed_window *window)
{
    return window->relocation_count > 0 || window->shared_pages.count > 0;
}

void put_relocations(struct bytes *bytes, struct detailed_window *window);
void get_relocations(struct cursor *cursor, struct detailed_window *window);
struct relocation window_relocation(const struct detailed_window *window, uint32_t generation);

static inline uint64_t window_page_key(uint32_t generation, addr_t address)
{
    return (generation * MEMORY_SIZE + address) / GUEST_PAGE_SIZE;
}

/* What the guest may do at an address; nothing, if the window does not know of it. */
unsigned window_permissions(const struct detailed_window *window, addr_t address);
uint64_t hart_fingerprint(const struct hart *hart);

/* The one or two words that a scalar access touches. */
struct footprint {
    uint64_t first;
    unsigned count;
    bool overwritten; /* what they held before does not matter */
};

struct footprint footprint_of(const struct insn *insn, addr_t address);
/* Executes a load, store or atomic, given the words of its footprint. */
enum trap execute_on_words(const struct insn *insn, struct hart *hart, uint64_t word[2]);
/* The same for any access, with the words in a table. It traps if one that matters is missing. */
enum trap execute_on_table(const struct insn *insn, struct hart *hart, struct hashmap *memory);

/* Whether the extent has all of this word. */
static inline bool extent_covers(const struct extent *extent, uint64_t word)
{
    return word * WORD_BYTES >= extent->address &&
           (word + 1) * WORD_BYTES <= extent->address + extent->bytes;
}

/* Executes a wide access with these extents. A load takes each word from `written` or else from
 * `earlier`, which may be null; a store changes `written`. If a word that matters is in neither,
 * `missing` is set and the word counts as zero; or with a null `missing` the access faults there.
 */
enum trap execute_on_extents(const struct insn *insn, struct hart *hart,
                             const struct extent *extent, size_t count, struct hashmap *written,
                             const struct hashmap *earlier, bool *missing);

/* Code is a table of half-words. Where a program rewrites its code, each version belongs to
 * another generation. A PC may be relocated; only its virtual part counts. Adding is false, and
 * does nothing, if the generation has other code there. */
bool code_add(struct hashmap *code, uint32_t generation, addr_t pc, const uint32_t *word,
              unsigned count);
/* The virtual address of the half-word with this key. */
static inline addr_t code_address(uint64_t key)
{
    return 2 * key % MEMORY_SIZE;
}
static inline uint32_t code_generation(uint64_t key)
{
    return (uint32_t)(2 * key / MEMORY_SIZE);
}

/* An entry with this key, which no half-word has, says that all the code is RV32's. */
#define CODE_IS_RV32 (UINT64_C(1) << 62)

/* False if the instruction is not there. */
bool code_decode(const struct hashmap *code, uint32_t generation, addr_t pc, struct insn *insn);

/* A map is stored as runs of consecutive keys, and then the values in `width` bytes each. */
void put_hashmap(struct bytes *bytes, const struct hashmap *map, unsigned width);
void get_hashmap(struct cursor *cursor, struct hashmap *map, unsigned width);

#endif
