/* The symbols of the libraries that a program maps. The symbol table and the source lines are not
 * among the pages that are mapped, so a recording holds the whole file. */
#include <unistd.h>

#include "os/fs/file.h"
#include "os/replay/call-log.h"
#include "os/symbols.h"
#include "util/alloc.h"
#include "util/random.h"

void library_add(struct files *files, struct mapped_library library, Elf *elf)
{
    struct library_code code = {library.path, library.start, library.offset, files->library_count};
    if (*library.path)
        symbols_add_library(files->process->symbols, elf, &code);
    else
        symbols_add_variant(files->process->symbols, library.offset, library.start, code.number);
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
 * later passes keep those symbols, and a saved run (os/replay/saved-run.h) does without. */
void library_add_file(struct files *files, struct file *file, struct mapped_library library)
{
    int host = contents_library_descriptor(files, file);
    if (host >= 0) {
        library_add(files, library, elf_begin(host, ELF_C_READ, NULL));
        return;
    }
    if (files->keeps_writes) {
        size_t size = file->inode->status.size;
        void *bytes = read_elf_file(files, file, size);
        library_add(files, library, bytes ? elf_memory(bytes, size) : NULL);
        if (bytes)
            files_drop_program(bytes, size);
        return;
    }
    bool is_saved_run = files->inputs->recording || files->inputs->page_contents;
    int fd = is_saved_run ? -1 : open(library.path, O_RDONLY | HOST_OPEN_FLAGS);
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

/* The latest that another address space has mapped over these addresses of the same program. */
static const struct mapped_library *rival_of(const struct files *files,
                                             const struct mapped_library *library)
{
    for (size_t i = files->library_count; i-- > 0;) {
        const struct mapped_library *other = &files->libraries[i];
        if (other->start < library->start + library->length &&
            library->start < other->start + other->length)
            return other->space == library->space ? NULL : other;
    }
    return NULL;
}

static bool is_same_code(const struct mapped_library *a, const struct mapped_library *b)
{
    return a->start == b->start && a->offset == b->offset && strcmp(a->path, b->path) == 0;
}

/* Two processes of one program may load different libraries at one address. The second then goes on
 * as a *variant*: a program with another number, and with the same symbols so far. */
static void become_variant(struct files *files, struct mapped_library *library)
{
    struct address_space *space = files->process->space;
    addr_t old = space->memory->code_base;
    uint64_t key = files->process->program_key[old / MEMORY_SIZE];
    if (space_set_program(space,
                          mix64(key + library->start - old) + journal_topic("", library->path)))
        library_add(files, (struct mapped_library){"", space->memory->code_base, .offset = old},
                    NULL);
    library->start += space->memory->code_base - old;
}

void files_add_code(struct files *files, struct file *file, addr_t start, uint64_t length,
                    uint64_t offset)
{
    const struct address_space *space = files->process->space;
    struct mapped_library library = {
        file->location.path, start + space->memory->code_base, offset, length, space->serial,
        .inode = file->inode};
    if (!file->inode || !file->location.path)
        return;
    const struct mapped_library *rival = rival_of(files, &library);
    if (rival && !is_same_code(rival, &library)) {
        become_variant(files, &library);
        rival = rival_of(files, &library);
    }
    if (!rival || !is_same_code(rival, &library))
        library_add_file(files, file, library);
    input_commit(files);
}

void files_map_code(struct files *files, int fd, addr_t start, uint64_t length, uint64_t offset)
{
    struct file *file = file_get(files, (uint64_t)fd);
    if (files->inputs->version == 1)
        warn_of_missing_symbols(files, files->process->options);
    else if (files->inputs->call_log)
        call_log_library(files->inputs->call_log, files);
    else
        files_add_code(files, file, start, length, offset);
}
