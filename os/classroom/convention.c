#include "os/classroom/convention.h"

#include <gelf.h>

const struct teaching_tool *teaching_tool(enum convention convention)
{
    static const struct teaching_tool tools[CONVENTION_COUNT] = {
        [CONVENTION_LINUX] = {.name = "Linux"},
        [CONVENTION_RARS] = {"RARS", .text = 0x400000, .data = 0x10010000, .heap = 0x10040000,
                             .sp = 0x7fffeffc, .gp = 0x10008000, .devices = 0xffff0000,
                             .devices_end = 0xffff1000},
        [CONVENTION_VENUS] = {"Venus", .data = 0x10000000, .heap = 0x10008000, .sp = 0x7ffffff0,
                              .gp = 0x10000000},
        [CONVENTION_RIPES] = {"Ripes", .data = 0x10000000, .bss = 0x11000000, .sp = 0x7ffffff0,
                              .gp = 0x10000000, .devices = 0xf0000000, .devices_end = 0xf0100000},
        [CONVENTION_QTRVSIM] = {"QtRvSim", .text = 0x200, .heap = 0x10000000, .sp = 0xbfffff00,
                                .devices = 0xffe00000, .devices_end = 0xffffd000},
    };
    return &tools[convention];
}

struct cursor elf_section_named(void *file, size_t size, const char *name)
{
    struct cursor contents = {0};
    size_t names;
    elf_version(EV_CURRENT);
    Elf *elf = elf_memory(file, size);
    bool has_names = elf && elf_getshdrstrndx(elf, &names) == 0;
    for (Elf_Scn *section = NULL; has_names && (section = elf_nextscn(elf, section));) {
        GElf_Shdr header;
        const char *found =
            gelf_getshdr(section, &header) ? elf_strptr(elf, names, header.sh_name) : NULL;
        if (found && strcmp(found, name) == 0 && header.sh_offset <= size &&
            header.sh_size <= size - header.sh_offset)
            contents = cursor_at((const char *)file + header.sh_offset, header.sh_size);
    }
    elf_end(elf);
    return contents;
}
