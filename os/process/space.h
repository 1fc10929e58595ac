/* An address space with the program in it: Linux's mm_struct.
 *
 * Nothing outside the guest's own instructions sees a virtual address as it is. Traces, pipelines,
 * block vectors, profiles and symbols all use *relocated* addresses:
 *
 *     a PC             plus its program's number * MEMORY_SIZE
 *     private data     plus a base that its address space alone has, at a random page
 *     shared data      its offset in the shared pages, plus their base (os/memory/shared.h)
 *
 * So processes never hit on each other's private lines or TLB entries. Those that run one program
 * share its code, as they do through Linux's page cache, and so also its phases and its symbols.
 * Both bases are zero for the program that the user named. */
#ifndef OS_PROCESS_SPACE_H
#define OS_PROCESS_SPACE_H

#include "os/bare/board.h"
#include "os/memory/memory.h"
#include "util/text.h"

enum {
    /* One for each process, and one for each CPU that has yet to stop a thread of an old program. A
     * host with 47 bits of address has room for some 480. */
    SPACES_MAX = 256 + 64,
    PROGRAMS_MAX = 1024,
};

/* What a program expects below it. Recordings and checkpoints store these values. */
enum guest_system {
    SYSTEM_AUTO, /* only for -guest:system */
    SYSTEM_LINUX,
    SYSTEM_NEWLIB, /* see os/syscall/newlib.c */
    SYSTEM_BARE,   /* see os/bare/board.h; without a trap handler, it has newlib's calls too */
};

/* Where the loader put things, and what it decided. */
struct image {
    addr_t entry, text_base, data_base, environment, auxiliary, stack_top;
    uint64_t text_size, data_size, auxiliary_size;
    addr_t interpreter_start, interpreter_end;
    addr_t heap_start, heap_end;
    addr_t stack_bottom;
    uint32_t stack_permissions;
    addr_t map_top;       /* mappings are allocated downwards from here */
    addr_t signal_return; /* where a handler returns to */
    enum guest_system system;
    bool is_rva23; /* the program has been told so; see os/guest-isa.h */
};

struct address_space {
    struct process *process;
    struct memory *memory;
    unsigned index;  /* in process->spaces; a later space may have it again */
    uint64_t serial; /* no other space of this pass has it */
    unsigned references;
    struct image image;
    struct board board; /* zeros unless the program is for bare metal */
    struct words argv, envp;
    char *program;     /* the guest's path of it; null for the one that the user named */
    uint32_t barriers; /* those that membarrier() has registered */
};

/* Prepares the pool, before the first space is made. */
void spaces_start(struct process *process);

/* An empty one, with one reference. */
struct address_space *space_create(struct process *process);
/* For checkpoints: the same at a free index, and with this serial number. */
struct address_space *space_create_at(struct process *process, unsigned index, uint64_t serial);
/* Whether the limits on memory allow another space with so many bytes and regions, once `replaced`
 * (which may be null) has gone. */
bool space_has_room(struct process *process, uint64_t bytes, size_t regions,
                    const struct address_space *replaced);
/* The copy that fork() makes, or null if a limit refuses. */
struct address_space *space_fork(struct address_space *parent);
struct address_space *space_hold(struct address_space *space);
void space_release(struct address_space *space);

/* Gives the space the number of the program that has this key, which is a hash of what it is. The
 * number depends on the key and not on who came first, so passes agree on it. Returns true if no
 * space has had that program before. */
bool space_set_program(struct address_space *space, uint64_t key);

/* Makes every engine decode its code again. */
void spaces_invalidate_code(struct process *process);

/* The inverse of memory_physical(). An address that the space does not have is left as it is. */
addr_t space_virtual(const struct address_space *space, addr_t physical);
/* The virtual address of its program's first function or variable with this name. */
bool space_symbol(const struct address_space *space, const char *name, addr_t *address);
/* Whether it may load a library, or run another program. */
bool space_can_gain_code(const struct address_space *space);
/* The function that holds a virtual address, or null. */
const char *space_function(const struct address_space *space, addr_t address);

#endif
