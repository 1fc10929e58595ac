/* What a program finds on its stack as it starts, as Linux lays that out. */
#ifndef OS_PROCESS_INITIAL_STACK_H
#define OS_PROCESS_INITIAL_STACK_H

#include "os/process/elf-file.h"

/* The program must be loaded, and its stack mapped. This sets sp. It is fatal if the arguments and
 * the environment do not fit. `name` is the file's, for AT_EXECFN. */
void initial_stack_build(struct process *process, const struct elf_file *program, const char *name,
                         addr_t interpreter_bias);

#endif
