/* What Linux, or the board of a bare-metal program, does with an instruction that traps. */
#ifndef OS_TRAP_H
#define OS_TRAP_H

#include "os/process.h"

/* Completes the running thread's instruction, or raises its signal. */
void trap_handle(struct process *process, enum trap trap);

/* The 16 or 32 bits of the instruction at pc; zeros where they cannot be read. */
uint32_t trap_word(const struct memory *memory, addr_t pc);
/* The same, decoded. */
struct insn trap_insn(const struct memory *memory, addr_t pc);

#endif
