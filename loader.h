/* From an ELF program, and its interpreter if it has one, to the first instruction of a process.
 *
 * The layout is the same on every host:
 *
 *     0x10000       the program, or at 0x400000 if it is position-independent; then the heap
 *     0x3000000000  mappings grow down from here: signal return, the interpreter, then mmap()'s
 *     0x3ffffff000  the stack grows down from here
 *
 * In RV32 the stack grows down from 0x80000000, and mappings from 0x70000000 or from below a larger
 * stack. A bare-metal program has those too, beside its RAM (os/bare/board.h).
 */
#ifndef LOADER_H
#define LOADER_H

#include "os/process.h"

#define STACK_LIMIT_MAX ((uint64_t)32 << 30)

/* Fills in the running thread's address space and hart, and the symbols, as process->startup
 * describes them. A program that cannot be loaded is fatal. */
void loader_load(struct process *process);

struct program_needs {
    const char *interpreter; /* within the file's bytes; null for a static program */
    uint64_t bytes;          /* of memory, and at most so many regions */
    size_t regions;
    bool is_position_independent;
    bool is_foreign; /* it is no RISC-V program at all */
};

/* For exec. Null if the file can be loaded, and otherwise why not, for the caller to free. */
char *loader_check(const struct program_file *file, struct program_needs *needs);
/* As loader_load(), for files that have passed that check and whose needs can be met. The address
 * space has the arguments and the environment. `interpreter` may be null. */
void loader_exec(struct process *process, const struct program_file *program,
                 const struct program_file *interpreter, const char *name, uint64_t stack_size);

#endif
