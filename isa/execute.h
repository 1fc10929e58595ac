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

/* Stores that are held apart from the memory beneath them, for paths that may be thrown away. */
struct overlay;

struct overlay *overlay_create(const struct memory *memory);
void overlay_destroy(struct overlay *overlay);
void overlay_clear(struct overlay *overlay); /* in constant time */

/* As insn_execute(), but stores go to the overlay, and loads see them. */
enum trap insn_execute_overlaid(const struct insn *insn, struct hart *hart,
                                struct overlay *overlay);

#endif
