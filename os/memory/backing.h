/* The host memory behind a guest's address space. Only os/memory/ uses this.
 *
 * Normally the whole range is reserved, and pages are opened inside it. Under `ulimit -v` it is a
 * hole far from everything else, in which only the pages in use are mapped. Ranges are guest
 * addresses, in whole host pages.
 *
 * A host with addresses of 39 bits, as many small AArch64 ones have, has room for only one such
 * range. There the ranges are interleaved: their bases are 4 GiB apart, and only the pages in use
 * are mapped. A program's heap, mappings and stack are much further apart than that, so each has
 * at least 4 GiB to grow into. There are no guards then, which only the translator would need. */
#ifndef OS_MEMORY_BACKING_H
#define OS_MEMORY_BACKING_H

#include "os/memory/memory.h"

/* Sets `base` and `permission`, and clears `reserved` if the range cannot be reserved. */
void backing_open(struct memory *memory);
void backing_close(struct memory *memory);

/* The pages start as zeros. Fatal if the host refuses. */
void backing_commit(const struct memory *memory, addr_t start, addr_t end, unsigned permissions);

/* These too are fatal if the host refuses. */
void backing_protect(const struct memory *memory, addr_t start, addr_t end, unsigned permissions);
/* The same without settling shared pages (os/memory/snapshot.h), and so only to guard them. */
void backing_narrow(const struct memory *memory, addr_t start, addr_t end, unsigned permissions);
/* Makes pages that hold only zeros read-only. */
void backing_guard(const struct memory *memory, addr_t start, addr_t end);
void backing_release(const struct memory *memory, addr_t start, addr_t end);
/* Replaces the committed pages of a region by its shared ones. */
void backing_attach(const struct memory *memory, const struct region *region, unsigned permissions);

/* Replaces committed, writable pages of zeros by a private mapping of a file, if the host can. */
bool backing_map_file(const struct memory *memory, addr_t start, addr_t end, int file,
                      uint64_t offset);

/* These two take guest pages, all committed. After a move, the source's contents are lost. */
void backing_zero(const struct memory *memory, addr_t start, addr_t end);
void backing_move(const struct memory *memory, addr_t start, addr_t end, addr_t to);

/* Fills in the table of permissions. */
void backing_permit(const struct memory *memory, addr_t start, addr_t end, unsigned permissions);

#endif
