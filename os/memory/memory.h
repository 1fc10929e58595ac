/* The guest's address space: one flat host range, and a byte of permissions for each page.
 *
 * Guest address a is host address base + a. The host's page protections mirror the guest's, and
 * MEMORY_GUARD bytes on either side of the range always fault. So translated code need only check
 * that a base register is below MEMORY_SIZE; everything else asks memory_allows(). */
#ifndef OS_MEMORY_MEMORY_H
#define OS_MEMORY_MEMORY_H

#include "os/memory/page-table.h"

#define GUEST_PAGE_BITS 12
#define GUEST_PAGE_SIZE ((addr_t)1 << GUEST_PAGE_BITS)
#define MEMORY_SIZE ((addr_t)1 << 38) /* the user half of Sv39 */
#define MEMORY_GUARD ((addr_t)1 << 32)
#define RV32_MEMORY_SIZE ((addr_t)1 << 32)

/* All addresses that the caches see lie below this; see os/process/space.h. */
#define RELOCATED_END ((addr_t)1 << 48)

enum page_permission {
    PAGE_READ = 1,
    PAGE_WRITE = 2,
    PAGE_EXECUTE = 4,
    /* The rest are only in the table of permissions. */
    PAGE_SHARED = 8, /* its region has shared pages */
    PAGE_STORE = 16, /* it may be written, and that would not be its first write */
    /* See os/memory/page-state.h. */
    PAGE_UNWRITTEN = 32,
    PAGE_ADVISED_HUGE = 64,
    PAGE_ADVISED_SMALL = 128,
};

enum {
    MEMORY_LOWEST = 0x10000, /* nothing is mapped below this, but see memory_open_bottom() */
    REGIONS_MAX = 30000, /* in a pool; with the holes between them, within Linux's usual limit */
    SHARED_PAGES_MAX = 1024, /* objects in a pool */
    CODE_REMAPS_KEPT = 16,
    DOORBELL_BYTES = 8,
};

struct address_range {
    addr_t start, end;
};

/* Checkpoints store these values. */
enum region_kind {
    REGION_ANONYMOUS,
    REGION_HEAP,
    REGION_STACK,
    REGION_FILE, /* a copy of part of a file */
};

/* What a child gets of a region. Checkpoints store these values. */
enum inheritance {
    INHERIT_COPY,
    INHERIT_NOTHING, /* MADV_DONTFORK */
    INHERIT_ZEROS,   /* MADV_WIPEONFORK */
};

/* A run of pages that are mapped alike. */
struct region {
    addr_t start, end;
    uint64_t offset;            /* of `start` in the file, and in `pages` */
    struct shared_pages *pages; /* null unless another region has come to map the same memory */
    uint8_t inheritance;        /* enum inheritance */
    uint8_t kind;               /* enum region_kind */
    uint8_t permissions;
    bool shared;
    bool read_only;      /* shared with a file that was not opened for writing */
    bool backed;         /* it has been accessible, so it may hold something other than zeros */
    bool maps_host_file; /* in part at least, so even a page that was never touched may do so */
};

/* What the address spaces of one guest have in common. */
struct memory_pool {
    uint64_t used, peak, limit; /* as in struct memory, but of all together */
    size_t region_count;
    struct shared_pages *shared[SHARED_PAGES_MAX]; /* by number; see os/memory/shared.h */

    /* See os/memory/page-state.h. */
    bool tracks_pages; /* it may change only while nothing is mapped */
    int64_t unwritten_runs;
    int tracked_runs_max;
    struct warnings *warnings;
    struct page_table page_table;

    /* Optional. Told of each range that the guest's kernel reads or moves. */
    void (*on_kernel_read)(void *self, addr_t address, uint64_t length);
    void *on_kernel_read_self;
};

struct memory {
    uintptr_t base;      /* zero where the host allows, which spares translated code an addition */
    uint8_t *permission; /* for each page, and a zero for the page after the last */
    uint64_t code_epoch; /* moves whenever decoded instructions may be out of date */
    uint64_t code_flushes; /* how many of those moves were by memory_flush_code() */
    /* How many were by a change to executable mappings, and the latest of those ranges, as a ring.
     * After any other move, nothing that was decoded can be trusted. */
    uint64_t code_remaps;
    struct address_range remapped[CODE_REMAPS_KEPT];

    /* Caches, TLBs, predictors and profiles see other addresses than the program does, so that
     * processes do not meet there. os/process/space.h has the layout. */
    bool is_relocated;    /* false while they see the same addresses */
    addr_t code_base;     /* added to a PC */
    addr_t physical_base; /* added to the address of private data */

    /* The loader sets these, before any code is decoded. */
    bool is_rv32;
    bool halts_at_self_jump; /* `j .` decodes as an illegal instruction, so that it traps */
    bool has_open_bottom;
    addr_t doorbell; /* see memory_set_doorbell(); 0 if there is none */

    struct memory_pool *pool;
    bool owns_pool;
    struct region_tree *regions;
    size_t region_count;
    size_t host_file_mappings; /* made so far */
    uint64_t used, peak;       /* bytes in backed regions */
    uint64_t limit;            /* on `used` */
    uint64_t refused;          /* what `used` would have been, had that limit not refused it last */
    uint64_t host_page;        /* protections are mirrored only if this is GUEST_PAGE_SIZE */
    bool reserved; /* false under `ulimit -v`: only backed regions are mapped on the host */
};

static inline addr_t page_floor(addr_t address)
{
    return address & ~(GUEST_PAGE_SIZE - 1);
}

static inline addr_t page_ceiling(addr_t address)
{
    return page_floor(address + GUEST_PAGE_SIZE - 1);
}

/* An empty address space, in a pool of its own or in this one. */
struct memory *memory_create(void);
struct memory *memory_create_in(struct memory_pool *pool);
/* The first as on a host with pages of this size, and that can or cannot reserve the range. */
struct memory *memory_create_as(uint64_t host_page, bool reserve);
void memory_destroy(struct memory *memory);

/* Lets memory_map_region() map pages below MEMORY_LOWEST, as some teaching tools and boards have
 * them. The address space must be empty. Its `base` is then not zero, which costs a little speed.
 */
void memory_open_bottom(struct memory *memory);

/* Makes the guest's stores to the DOORBELL_BYTES at this address take TRAP_DOORBELL. Their page
 * then lacks PAGE_STORE, but is still writable on the host, so translated code has to compare. */
void memory_set_doorbell(struct memory *memory, addr_t address);

static inline bool memory_is_doorbell(const struct memory *memory, addr_t address)
{
    return memory->doorbell && address - memory->doorbell < DOORBELL_BYTES;
}

/* Maps zeroed pages over whatever was there. False if that would pass a limit. A host that has
 * no room within the limit is fatal: a replay could not be refused at the same point. */
bool memory_map(struct memory *memory, addr_t start, uint64_t length, unsigned permissions);
/* The same, for any kind of region. */
bool memory_map_region(struct memory *memory, struct region region);
/* Whether the limit on memory would allow that. */
bool memory_has_room(struct memory *memory, struct region region);

/* These take whole pages, and pass over those that are not mapped. False if a limit refuses,
 * in which case the first part of the range may have changed. */
bool memory_unmap(struct memory *memory, addr_t start, uint64_t length);
bool memory_protect(struct memory *memory, addr_t start, uint64_t length, unsigned permissions);

bool memory_set_inheritance(struct memory *memory, addr_t start, uint64_t length,
                            enum inheritance inheritance);

/* Makes `pages`, from `offset` on, the memory behind a mapped range, and copies the range's
 * contents there. With null it makes new ones. Returns them, or null if a limit refuses. */
struct shared_pages *memory_share(struct memory *memory, addr_t start, uint64_t length,
                                  struct shared_pages *pages, uint64_t offset);
/* Fills an empty address space as fork() does. Shared pages stay shared, and the rest is copied.
 * The pool must have room for it all. */
void memory_inherit(struct memory *child, struct memory *parent);

/* Returns pages of one region to the host, after which they read as zeros. */
void memory_discard(struct memory *memory, addr_t start, uint64_t length);

/* Moves pages of one region to a free range, where `new_length` (no less) of them are mapped. */
bool memory_move(struct memory *memory, addr_t start, uint64_t length, addr_t to,
                 uint64_t new_length);

/* The first region that ends above the address, or null. */
const struct region *memory_next_region(const struct memory *memory, addr_t address);

/* Visits the regions in order of address. None may be unmapped or joined to another meanwhile. */
#define FOR_EACH_REGION(each, memory)                                                              \
    for (const struct region *each = memory_next_region(memory, 0); each;                          \
         each = memory_next_region(memory, each->end))

/* Whether any of the range is mapped with MAP_SHARED. */
bool memory_has_shared(const struct memory *memory, addr_t start, uint64_t length);
/* Whether the range is a possible one, and none of it is mapped. */
bool memory_is_free(const struct memory *memory, addr_t start, uint64_t length);
/* The highest free range that ends at or below `top`, or zero. */
addr_t memory_find_free(const struct memory *memory, addr_t top, uint64_t length);

/* The region that holds the address, or null. It is good until the mappings next change. */
const struct region *memory_region(const struct memory *memory, addr_t address);

/* Lets the simulator read and write whole pages of backed regions, whatever the guest may do,
 * until memory_lock(). */
void memory_unlock(struct memory *memory, addr_t start, uint64_t length);
void memory_lock(struct memory *memory, addr_t start, uint64_t length);

/* Fills unlocked pages of one private region from a file of the host's, which must not change. Each
 * is read only when it is touched. False if that cannot be done, and the pages then hold zeros. */
bool memory_map_host_file(struct memory *memory, addr_t start, uint64_t length, int host,
                          uint64_t offset);

/* Makes the guest's stores visible to its instruction fetches, as fence.i does. */
static inline void memory_flush_code(struct memory *memory)
{
    memory->code_epoch++;
    memory->code_flushes++;
}

/* For an access of 1 to GUEST_PAGE_SIZE bytes. */
static inline bool memory_allows(const struct memory *memory, addr_t address, unsigned size,
                                 enum page_permission wanted)
{
    return address < MEMORY_SIZE &&
           (memory->permission[address >> GUEST_PAGE_BITS] &
            memory->permission[(address + size - 1) >> GUEST_PAGE_BITS] & wanted);
}

/* For a write that memory_allows(): finds its first byte that lies in an unwritten page. */
static inline bool memory_find_first_write(const struct memory *memory, addr_t address,
                                           unsigned size, addr_t *found)
{
    addr_t last = address + size - 1;
    bool in_first = memory->permission[address >> GUEST_PAGE_BITS] & PAGE_UNWRITTEN;
    if (!in_first && !(memory->permission[last >> GUEST_PAGE_BITS] & PAGE_UNWRITTEN))
        return false;
    *found = in_first ? address : page_floor(last);
    return true;
}

/* Must come before any write through memory_host() to a page that lacks PAGE_STORE. */
void memory_note_write(const struct memory *memory, addr_t address, uint64_t length);

/* Only for an address that memory_allows(). */
static inline void *memory_host(const struct memory *memory, addr_t address)
{
    return (void *)(memory->base + address);
}

addr_t memory_physical_shared(const struct memory *memory, addr_t address);

/* The address that the caches know a data address by. Two that name the same byte, in whatever
 * address spaces, have the same one. */
static inline addr_t memory_physical(const struct memory *memory, addr_t address)
{
    if (unlikely(address < MEMORY_SIZE &&
                 memory->permission[address >> GUEST_PAGE_BITS] & PAGE_SHARED))
        return memory_physical_shared(memory, address);
    return address + memory->physical_base;
}

/* How many of the `length` bytes at the address come before the first page that forbids it. */
uint64_t memory_span(const struct memory *memory, addr_t address, uint64_t length,
                     enum page_permission wanted);

/* Checked copies of any length. False, with nothing copied, if any page forbids it. */
bool memory_read(const struct memory *memory, addr_t address, void *to, size_t length);
bool memory_write(const struct memory *memory, addr_t address, const void *from, size_t length);

/* Copies a string and its terminator. Returns its length, -EFAULT or -ENAMETOOLONG. */
int64_t memory_read_string(const struct memory *memory, addr_t address, char *to, size_t size);

#endif
