/* What a program that was assembled for a teaching simulator says of itself. os/source/ writes it
 * into the ELF file and os/classroom/ reads it, so a recording needs no options. */
#ifndef OS_CLASSROOM_CONVENTION_H
#define OS_CLASSROOM_CONVENTION_H

#include "util/bytes.h"

/* Programs store these values, which are in the order of -guest:calls. */
enum convention {
    CONVENTION_UNKNOWN,
    CONVENTION_LINUX,
    CONVENTION_RARS,
    CONVENTION_VENUS,
    CONVENTION_RIPES,
    CONVENTION_QTRVSIM,
    CONVENTION_COUNT,
};

#define CONVENTION_SECTION ".sim_sample"

enum {
    CONVENTION_VERSION = 1,
    RARS_EXTERN = 0x10000000, /* the lowest address of its data */
};

/* The contents of that section. */
struct convention_record {
    uint32_t version, convention;
    uint32_t is_certain;      /* otherwise the program may do what any of the tools allows */
    uint32_t main_may_return; /* to the end of the code */
};

/* A tool's memory map and first registers. */
struct teaching_tool {
    const char *name;
    addr_t text, data, bss, heap; /* zero for data, bss or heap: straight after the one before */
    addr_t sp, gp;
    addr_t devices, devices_end;
};

const struct teaching_tool *teaching_tool(enum convention convention);

/* The contents of a section of an ELF file of either class; empty if it has none. */
struct cursor elf_section_named(void *file, size_t size, const char *name);

#endif
