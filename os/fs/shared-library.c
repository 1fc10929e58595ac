/* The symbols of the libraries that a program maps. The symbol table and the source lines are not
 * among the pages that are mapped, so a recording holds the whole file. */
#include <unistd.h>

#include "os/fs/file.h"
#include "os/replay/call-log.h"
#include "os/symbols.h"
#include "util/alloc.h"

void library_add(struct files *files, struct mapped_library library, Elf *elf)
{
    struct library_code code = {library.path, library.start, library.offset, files->library_count};
    symbols_add_library(files->process->symbols, elf, &code);
    elf_end(elf);
    library.path = xstrdup(library.path);
    inode_hold(library.inode);
    *APPEND(files->libraries, files->library_count) = library;
}

/* Null unless it is an ELF file. */
static void *read_elf_file(struct files *files, struct file *file, size_t size)
{
    char magic[SELFMAG];
    if (size < sizeof magic || size > PROGRAM_SIZE_MAX ||
        contents_read_kept(files, file, magic, sizeof magic, 0) < 0 ||
        memcmp(magic, ELFMAG, sizeof magic) != 0)
        return NULL;
    void *bytes = program_room(size);
    contents_read_kept(files, file, bytes, size, 0);
    return bytes;
}

/* An ordinary run on one core reads only the sections that it needs, straight from the host. Its
 * later passes keep those symbols. */
void library_add_file(struct files *files, struct file *file, addr_t start, uint64_t offset)
{
    struct mapped_library library = {file->location.path, start, offset, .inode = file->inode};
    if (files->keeps_writes) {
        size_t size = file->inode->status.size;
        void *bytes = read_elf_file(files, file, size);
        library_add(files, library, bytes ? elf_memory(bytes, size) : NULL);
        if (bytes)
            files_drop_program(bytes, size);
        return;
    }
    int fd = open(library.path, O_RDONLY | HOST_OPEN_FLAGS);
    library_add(files, library, fd < 0 ? NULL : elf_begin(fd, ELF_C_READ, NULL));
    if (fd >= 0)
        close(fd);
}

static void warn_of_missing_symbols(const struct files *files, const struct options *options)
{
    FOR_EACH_OPTION (option, options)
        if (option->unused_without & RUN_SYMBOLS && option_changed(options, option->name))
            warn(files->warnings,
                 "the recording '%s' is of version 1, which has no symbols for libraries, so -%s "
                 "cannot see their functions; record the run again",
                 files->inputs->recording, option->name);
}

void files_map_code(struct files *files, int fd, addr_t start, uint64_t offset)
{
    struct file *file = file_get(files, (uint64_t)fd);
    if (files->inputs->version == 1)
        warn_of_missing_symbols(files, files->process->options);
    else if (files->inputs->call_log)
        call_log_library(files->inputs->call_log, files);
    else if (file->inode && file->location.path)
        library_add_file(files, file, start, offset);
}
