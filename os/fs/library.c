/* The symbols of the libraries that a program maps. The journal names each library, so that a copy
 * of the process learns them too. A recording also holds the whole file, as the symbol table and
 * the source lines are not among the pages that are mapped. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/symbols.h"

#define LIBRARY_BYTES_MAX (UINT64_C(1) << 36)

enum {
    LIBRARIES_VERSION = 2 /* of the recording format; earlier ones have no such entries */
};

/* With `keeps`, also writes the file's size and bytes to the journal. */
static void add_from_host(struct process *process, const struct library_code *code, bool keeps)
{
    int fd = open(code->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    Elf *elf = fd < 0 ? NULL : elf_begin(fd, ELF_C_READ, NULL);
    bool is_library = symbols_add_library(process->symbols, elf, code);
    if (keeps) {
        size_t size = 0;
        const void *bytes = is_library ? elf_rawfile(elf, &size) : NULL;
        journal_put(process->files->journal, size);
        journal_write(process->files->journal, bytes, size);
    }
    elf_end(elf);
    if (fd >= 0)
        close(fd);
}

static void write_library(struct process *process, int fd, addr_t start, uint64_t offset)
{
    struct files *files = process->files;
    const struct file *file = file_get(files, (uint64_t)fd);
    const char *path = file && file->inode ? file->location.path : NULL;
    struct library_code code = {path, start, offset, journal_mark(files->journal)};
    size_t length = path && strlen(path) < PATH_MAX ? strlen(path) : 0;
    journal_put(files->journal, length);
    if (length > 0) {
        journal_write(files->journal, path, length);
        journal_put(files->journal, start);
        journal_put(files->journal, offset);
        add_from_host(process, &code, files->records);
        if (!files->records)
            journal_put(files->journal, 0);
    }
    journal_commit(files->journal);
}

static void add_from_journal(struct process *process, const struct library_code *code, size_t size)
{
    char *bytes = program_room(size);
    journal_read(process->files->journal, bytes, size);
    Elf *elf = elf_memory(bytes, size);
    symbols_add_library(process->symbols, elf, code);
    elf_end(elf);
    files_drop_program(bytes, size);
}

void files_read_library(struct files *files, struct process *process)
{
    struct journal *journal = files->journal;
    char path[PATH_MAX] = "";
    struct library_code code = {.path = path, .entry = journal_mark(journal)};
    uint64_t length = journal_get(journal);
    if (length == 0)
        return;
    files_require(files, length < sizeof path);
    journal_read(journal, path, length);
    code.start = journal_get(journal);
    code.offset = journal_get(journal);
    uint64_t size = journal_get(journal);
    files_require(files, size <= LIBRARY_BYTES_MAX);
    if (symbols_have_entry(process->symbols, code.entry.position)) /* from an earlier pass */
        journal_skip_to(journal, journal_position(journal) + size);
    else if (size > 0)
        add_from_journal(process, &code, size);
    else if (!files->recording)
        add_from_host(process, &code, false);
}

static void warn_of_missing_symbols(const struct files *files, const struct options *options)
{
    static const char *const needs[] = {"roi:function", "profile", "profile:callgrind"};
    for (size_t i = 0; i < COUNT_OF(needs); i++)
        if (option_exists(options, needs[i]) && option_changed(options, needs[i]))
            warn(files->warnings,
                 "the recording '%s' is of version 1, which has no symbols for libraries, so -%s "
                 "cannot see their functions; record the run again",
                 files->recording, needs[i]);
}

void files_map_code(struct files *files, struct process *process, int fd, addr_t start,
                    uint64_t offset)
{
    if (!files_have_version(files, LIBRARIES_VERSION))
        warn_of_missing_symbols(files, process->options);
    else if (!journal_reading(files->journal))
        write_library(process, fd, start, offset);
    else if (!journal_at_end(files->journal))
        files_read_library(files, process);
}
