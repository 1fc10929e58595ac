/* Recognises files that are not RISC-V ELF programs, so that the error can say what they are. */
#ifndef OS_PROCESS_EXECUTABLE_H
#define OS_PROCESS_EXECUTABLE_H

#include "util/base.h"

/* Null if the bytes start with the whole header of such a file; otherwise what they are and what to
 * do, for the caller to free. */
char *executable_problem(const char *path, const uint8_t *bytes, size_t size);

#endif
