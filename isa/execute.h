/* The semantics of machine.def, one instruction at a time. */
#ifndef ISA_EXECUTE_H
#define ISA_EXECUTE_H

#include "isa/insn.h"
#include "os/memory/memory.h"

/* The address that a load, store or atomic is about to touch, with any tag that it has. It means
 * nothing for a wide access. */
static inline addr_t insn_address(const struct insn *insn, const struct hart *hart)
{
    return hart_unsigned(hart, hart->reg[insn->rs1] + (uint64_t)(int64_t)insn->imm);
}

struct spec_memory;

struct execution {
    enum trap trap;
    addr_t address; /* without its tag, if a load, store or atomic that is not wide has completed */
};

/* By opcode: insn_execute(), or with a speculative memory insn_execute_speculative(). */
typedef struct execution insn_handler(const struct insn *insn, struct hart *hart,
                                      const struct memory *memory, struct spec_memory *spec_memory);
extern insn_handler *const insn_handlers[];

/* Executes the instruction at hart->pc and moves the PC on, unless it traps. */
static inline enum trap insn_execute(const struct insn *insn, struct hart *hart,
                                     const struct memory *memory)
{
    return insn_handlers[insn->op](insn, hart, memory, NULL).trap;
}

/* Given what that returned, executes the instruction again until it is not TRAP_FIRST_WRITE. */
__attribute__((cold)) enum trap insn_retry_first_write(enum trap trap, const struct insn *insn,
                                                       struct hart *hart,
                                                       const struct memory *memory);

/* Wide accesses (insn_is_wide) */

enum {
    WIDE_BYTES_MAX = 8 * VLEN_MAX / 8, /* that one instruction moves: eight registers */
    EXTENTS_MAX = WIDE_BYTES_MAX,
};

/* Bytes that lie side by side in memory, and that an instruction accesses one after the other. */
struct extent {
    addr_t address;
    uint32_t bytes;
    bool last; /* in a trace: of its instruction */
};

/* Lists what the instruction is about to touch, in order, and returns how many extents that is: at
 * most EXTENTS_MAX. With a memory, the list ends before the first element that would fault.
 * It also gives the byte that a data prefetch names, unless no page can be there. */
size_t insn_extents(const struct insn *insn, const struct hart *hart, const struct memory *memory,
                    struct extent *extent);

static inline size_t extents_bytes(const struct extent *extent, size_t count)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += extent[i].bytes;
    return bytes;
}

/* Changes their addresses to those of memory_physical(), and returns their new number. One that
 * runs into a page which lies elsewhere is split, so there may be twice as many as before, though
 * never more than their bytes. */
size_t extents_relocate(struct extent *extent, size_t count, const struct memory *memory);
/* The same with any mapping of pages. */
size_t extents_map(struct extent *extent, size_t count,
                   addr_t (*physical)(const void *self, addr_t address), const void *self);

/* The cache accesses for some extents: an address in each line, in order. Elements that follow
 * each other in one line share an access. Returns how many, which is at most their bytes. */
size_t extents_lines(const struct extent *extent, size_t count, unsigned line_bytes, addr_t *line);

/* As insn_execute(), with the bytes of the extents laid end to end in the place of memory. The
 * first element that does not fit in `length` faults. */
enum trap insn_execute_packed(const struct insn *insn, struct hart *hart, uint8_t *packed,
                              size_t length);

/* Speculative memory: it buffers the stores of a wrong path, and leaves the real memory
 * unchanged. */
struct spec_memory *spec_memory_create(const struct memory *memory);
void spec_memory_destroy(struct spec_memory *spec_memory);
void spec_memory_clear(struct spec_memory *spec_memory); /* in constant time */

/* As insn_execute(), but stores go to the speculative memory, and loads see them. The hart
 * must be a copy. Before it writes a vector register, it is pointed at a copy of those too. */
enum trap insn_execute_speculative(const struct insn *insn, struct hart *hart,
                                   struct spec_memory *spec_memory);

#endif
