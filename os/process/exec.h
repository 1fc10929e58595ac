/* Scripts that start with "#!". */
#ifndef OS_PROCESS_EXEC_H
#define OS_PROCESS_EXEC_H

#include "os/fs/files.h"

bool is_script(const struct program_file *file);

/* Starts the first process in the script's interpreter, which is found as execve() finds it, and so
 * within the sandbox. Takes over the script's bytes. Any problem is fatal. */
void exec_first_script(struct process *process, const struct program_file *script);

#endif
