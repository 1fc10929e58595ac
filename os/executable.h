/* Recognises files that are not 64-bit RISC-V ELF programs, so that the error can say what they
 * are. */
#ifndef OS_EXECUTABLE_H
#define OS_EXECUTABLE_H

#include "util/base.h"

/* Returns only if the bytes start with the whole header of such a file; anything else is fatal. */
void executable_check_format(const char *path, const uint8_t *bytes, size_t size);

#endif
