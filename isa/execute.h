/* The semantics of machine.def, one instruction at a time. */
#ifndef ISA_EXECUTE_H
#define ISA_EXECUTE_H

#include "isa/insn.h"
#include "os/memory/memory.h"

/* The address that a load, store or atomic is about to touch. */
static inline addr_t insn_address(const struct insn *insn, const struct hart *hart)
{
    return hart->reg[insn->rs1] + (uint64_t)(int64_t)insn->imm;
}

/* Executes the instruction at hart->pc and moves the PC on, unless it traps. */
enum trap insn_execute(const struct insn *insn, struct hart *hart, const struct memory *memory);

/* Speculative memory: it buffers the stores of a wrong path, and leaves the real memory
 * unchanged. */
struct spec_memory;

struct spec_memory *spec_memory_create(const struct memory *memory);
void spec_memory_destroy(struct spec_memory *spec_memory);
void spec_memory_clear(struct spec_memory *spec_memory); /* in constant time */

/* As insn_execute(), but stores go to the speculative memory, and loads see them. */
enum trap insn_execute_speculative(const struct insn *insn, struct hart *hart,
                                   struct spec_memory *spec_memory);

#endif
