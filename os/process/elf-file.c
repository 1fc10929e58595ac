/* Each check gives null, or a message for the caller to free. */
#include "os/process/elf-file.h"

#include <stdlib.h>

#include "os/process/executable.h"
#include "util/alloc.h"

enum {
    SEGMENTS_MAX = 1024
};

static char *malformed(const struct elf_file *object, const char *why)
{
    return xprintf("%s is malformed: %s; build it again", object->path, why);
}

static char *require_bytes(const struct elf_file *object, uint64_t offset, uint64_t length)
{
    if (offset <= object->size && length <= object->size - offset)
        return NULL;
    return xprintf("%s is truncated, at %zu bytes; copy or build it again", object->path,
                   object->size);
}

size_t elf_file_entry_size(const struct elf_file *object)
{
    return object->is_rv32 ? sizeof(Elf32_Phdr) : sizeof(Elf64_Phdr);
}

static char *check_header(const struct elf_file *object)
{
    const Elf64_Ehdr *header = &object->header;
    if (header->e_type == ET_REL)
        return xprintf("%s is an object file; link it into a program first", object->path);
    if (header->e_type != ET_EXEC && header->e_type != ET_DYN)
        return xprintf("%s is an ELF file, but not a program", object->path);
    if (header->e_phentsize != elf_file_entry_size(object) || header->e_phnum == 0 ||
        header->e_phnum > SEGMENTS_MAX)
        return malformed(object, "its table of segments makes no sense");
    return require_bytes(object, header->e_phoff, header->e_phnum * elf_file_entry_size(object));
}

bool segment_is_loaded(const Elf64_Phdr *segment)
{
    return segment->p_type == PT_LOAD && segment->p_memsz > 0;
}

static char *check_segment(const struct elf_file *object, const Elf64_Phdr *segment)
{
    char *problem =
        segment->p_filesz ? require_bytes(object, segment->p_offset, segment->p_filesz) : NULL;
    if (problem)
        return problem;
    if (segment->p_filesz > segment->p_memsz)
        return malformed(object, "a segment is smaller than its contents");
    addr_t end = object->is_rv32 ? RV32_MEMORY_SIZE + 1 : MAP_TOP;
    if (segment->p_vaddr >= end || segment->p_memsz >= end - segment->p_vaddr)
        return malformed(object, "a segment lies outside the address space");
    return NULL;
}

static char *check_segments(struct elf_file *object)
{
    bool has_entry = false;
    object->start = UINT64_MAX;
    for (size_t i = 0; i < object->header.e_phnum; i++) {
        const Elf64_Phdr *segment = &object->segment[i];
        if (!segment_is_loaded(segment))
            continue;
        char *problem = check_segment(object, segment);
        if (problem)
            return problem;
        object->start = min_u64(object->start, page_floor(segment->p_vaddr));
        object->end = max_u64(object->end, page_ceiling(segment->p_vaddr + segment->p_memsz));
        has_entry |= object->header.e_entry - segment->p_vaddr < segment->p_memsz;
    }
    if (object->end == 0)
        return malformed(object, "it has nothing to load");
    if (object->header.e_type == ET_DYN && object->header.e_entry == 0)
        return xprintf("%s is a shared library; give a program that uses it", object->path);
    if (!has_entry || object->header.e_entry % 2)
        return malformed(object, "its entry point is not in its code");
    return NULL;
}

const Elf64_Phdr *elf_file_segment(const struct elf_file *object, uint32_t type)
{
    for (size_t i = 0; i < object->header.e_phnum; i++)
        if (object->segment[i].p_type == type)
            return &object->segment[i];
    return NULL;
}

static char *check_interpreter(struct elf_file *program)
{
    const Elf64_Phdr *segment = elf_file_segment(program, PT_INTERP);
    char *problem = segment ? require_bytes(program, segment->p_offset, segment->p_filesz) : NULL;
    if (!segment || problem)
        return problem;
    if (program->is_rv32)
        return xprintf("%s is for RV32 and needs shared libraries; link it with -static",
                       program->path);
    program->interpreter = (const char *)program->bytes + segment->p_offset;
    if (segment->p_filesz < 2 || program->interpreter[segment->p_filesz - 1] != '\0')
        return malformed(program, "the name of its loader makes no sense");
    return NULL;
}

/* Headers are copied, as a damaged file may misalign them. */
char *elf_file_read(struct elf_file *object, const struct program_file *file)
{
    *object = (struct elf_file){file, file->path, file->bytes, .size = file->size};
    object->segment = xcalloc(SEGMENTS_MAX, sizeof *object->segment);
    char *problem = executable_problem(file->path, file->bytes, file->size);
    if (problem)
        return problem;
    object->elf = elf_memory(file->bytes, file->size);
    object->is_rv32 = gelf_getclass(object->elf) == ELFCLASS32;
    if (!gelf_getehdr(object->elf, &object->header))
        return malformed(object, "its ELF header cannot be read");
    if ((problem = check_header(object)))
        return problem;
    for (int i = 0; i < object->header.e_phnum; i++)
        if (!gelf_getphdr(object->elf, i, &object->segment[i]))
            return malformed(object, elf_errmsg(-1));
    return check_segments(object) ?: check_interpreter(object);
}

struct elf_file elf_file_open(const struct program_file *file)
{
    struct elf_file object;
    char *problem = elf_file_read(&object, file);
    if (problem)
        fatal("%s", problem);
    return object;
}

void elf_file_close(struct elf_file *object)
{
    elf_end(object->elf);
    free(object->segment);
}
