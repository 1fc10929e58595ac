/* A program or its interpreter as the loader reads it: its header and segments, checked so that
 * nothing lies outside the file or the address space. */
#ifndef OS_PROCESS_ELF_FILE_H
#define OS_PROCESS_ELF_FILE_H

#include <gelf.h>

#include "os/process.h"

/* In RV64, segments lie below this, and mappings grow down from it. */
#define MAP_TOP ((addr_t)0x3000000000)

struct elf_file {
    const struct program_file *file;
    const char *path; /* as the caller named it */
    uint8_t *bytes;
    size_t size;
    Elf *elf;
    bool is_rv32;
    Elf64_Ehdr header; /* these two are widened if need be */
    Elf64_Phdr *segment;
    const char *interpreter; /* its path; null for a static program */
    addr_t start, end;       /* the pages that its segments span, by its own addresses */
    addr_t bias;             /* what loading adds to those */
};

/* Gives null, or the problem for the caller to free. The object must be closed in either case. */
char *elf_file_read(struct elf_file *object, const struct program_file *file);
/* The same, but any problem is fatal. */
struct elf_file elf_file_open(const struct program_file *file);
void elf_file_close(struct elf_file *object);

/* The bytes that a segment's header has in the file. */
size_t elf_file_entry_size(const struct elf_file *object);
/* The first of that type, or null. */
const Elf64_Phdr *elf_file_segment(const struct elf_file *object, uint32_t type);
bool segment_is_loaded(const Elf64_Phdr *segment);

#endif
