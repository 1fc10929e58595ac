#include "os/debug/source-lines.h"

#include <dlfcn.h>
#include <dwarf.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/sort.h"

struct unit_range {
    addr_t start, end;
    Dwarf_Die unit;
};

/* The debugging information of one file. Not every compiler writes an index of its addresses. */
struct line_table {
    const struct loaded_file *file;
    int fd;
    Elf *elf;
    Dwarf *dwarf;            /* null if it has none */
    Dwarf_CFI *unwind_table; /* its .eh_frame, once that has been asked for */
    bool is_other_file;
    struct unit_range *range;
    size_t ranges;
};

struct full_name {
    const char *relative;
    char *full;
};

typedef char *demangler(const char *name, char *buffer, size_t *size, int *status);

struct debug_info {
    struct symbols *symbols;
    const struct source_map *map;
    struct warnings *warnings;
    struct line_table *table;
    size_t tables;
    struct full_name *name;
    size_t names;
    demangler *demangle;
    bool demangler_sought;
};

struct debug_info *debug_info_create(struct symbols *symbols, const struct source_map *map,
                                     struct warnings *warnings)
{
    return NEW(struct debug_info, .symbols = symbols, .map = map, .warnings = warnings);
}

void debug_info_destroy(struct debug_info *debug_info)
{
    for (struct line_table *table = debug_info->table; debug_info->tables-- > 0; table++) {
        dwarf_cfi_end(table->unwind_table);
        dwarf_end(table->dwarf);
        elf_end(table->elf);
        if (table->fd >= 0)
            close(table->fd);
        free(table->range);
    }
    for (size_t i = 0; i < debug_info->names; i++)
        free(debug_info->name[i].full);
    free(debug_info->name);
    free(debug_info->table);
    free(debug_info);
}

static void index_units(struct line_table *table)
{
    Dwarf_CU *cursor = NULL;
    Dwarf_Die unit;
    while (dwarf_get_units(table->dwarf, cursor, &cursor, NULL, NULL, &unit, NULL) == 0) {
        Dwarf_Addr base, start, end;
        /* Code that the linker dropped is said to be at zero, where few programs have any. */
        for (ptrdiff_t at = 0; (at = dwarf_ranges(&unit, at, &base, &start, &end)) > 0;)
            if (start != 0 || table->file->start == table->file->bias)
                *APPEND(table->range, table->ranges) = (struct unit_range){start, end, unit};
    }
    if (table->range)
        SORT_BY(table->range, table->ranges, start);
}

static struct line_table *table_of(struct debug_info *debug_info, const struct loaded_file *file)
{
    for (size_t i = 0; i < debug_info->tables; i++)
        if (debug_info->table[i].file == file)
            return &debug_info->table[i];
    struct line_table *table = APPEND(debug_info->table, debug_info->tables);
    table->file = file;
    table->fd = file->copy ? -1 : open(file->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    table->elf = file->copy ? elf_memory(file->copy, file->copy_size)
                            : elf_begin(table->fd, ELF_C_READ, NULL);
    /* A recording's program may have been rebuilt since, from sources whose lines have moved. */
    table->is_other_file =
        table->elf && !file->copy && symbols_signature(table->elf) != file->signature;
    if (table->is_other_file)
        note(debug_info->warnings,
             "%s is not the file that ran, so the profile has no source lines for it; record the "
             "run again, or move that file away",
             file->path);
    else if (table->elf && (table->dwarf = dwarf_begin_elf(table->elf, DWARF_C_READ, NULL)))
        index_units(table);
    return table;
}

/* A viewer has to find the file from any folder. */
static const char *full_name(struct debug_info *debug_info, Dwarf_Die *unit, const char *name)
{
    Dwarf_Attribute attribute;
    const char *folder = dwarf_formstring(dwarf_attr(unit, DW_AT_comp_dir, &attribute));
    if (!name || *name == '/' || !folder)
        return name;
    for (size_t i = debug_info->names; i-- > 0;)
        if (debug_info->name[i].relative == name)
            return debug_info->name[i].full;
    char *full = xprintf("%s/%s", folder, name);
    *APPEND(debug_info->name, debug_info->names) = (struct full_name){name, full};
    return full;
}

static struct source_location source_map_find(const struct source_map *map, addr_t pc)
{
    size_t after = FIRST_WHERE(i, map->count, map->range[i].start > pc);
    struct source_range range = after ? map->range[after - 1] : (struct source_range){0};
    range.location.address += pc - range.start;
    return range.location;
}

void source_map_add(struct source_map *map, addr_t pc, struct source_location location)
{
    struct source_location known = source_map_find(map, pc);
    if (map->count == 0 || known.symbol != location.symbol || known.object != location.object ||
        known.file != location.file || known.line != location.line)
        *APPEND(map->range, map->count) = (struct source_range){pc, location};
}

static struct unit_range *range_at(const struct line_table *table, addr_t address)
{
    size_t after = FIRST_WHERE(i, table->ranges, table->range[i].start > address);
    return after && address < table->range[after - 1].end ? &table->range[after - 1] : NULL;
}

struct source_location debug_info_find(struct debug_info *debug_info, addr_t pc)
{
    if (debug_info->map)
        return source_map_find(debug_info->map, pc);
    const struct loaded_file *file = symbols_file(debug_info->symbols, pc);
    if (!file)
        return (struct source_location){.address = pc};
    struct source_location location = {.symbol = symbols_function(debug_info->symbols, pc),
                                       .object = file->path,
                                       .address = pc - file->bias};
    struct unit_range *range = range_at(table_of(debug_info, file), location.address);
    Dwarf_Line *line = range ? dwarf_getsrc_die(&range->unit, location.address) : NULL;
    if (line && dwarf_lineno(line, &location.line) == 0)
        location.file = full_name(debug_info, &range->unit, dwarf_linesrc(line, NULL, NULL));
    return location;
}

/* Gives `location` the file and line of the call that was inlined. */
static void move_to_call(struct source_location *location, Dwarf_Die *unit, Dwarf_Die *inlined)
{
    Dwarf_Attribute attribute;
    Dwarf_Word file = 0, line = 0;
    Dwarf_Files *files;
    dwarf_formudata(dwarf_attr(inlined, DW_AT_call_file, &attribute), &file);
    dwarf_formudata(dwarf_attr(inlined, DW_AT_call_line, &attribute), &line);
    location->line = (int)line;
    location->file =
        dwarf_getsrcfiles(unit, &files, NULL) == 0 ? dwarf_filesrc(files, file, NULL, NULL) : NULL;
}

size_t debug_info_find_inlined(struct debug_info *debug_info, addr_t pc,
                               struct source_location *location, size_t most)
{
    location[0] = debug_info_find(debug_info, pc);
    const struct loaded_file *file = symbols_file(debug_info->symbols, pc);
    struct unit_range *range =
        file ? range_at(table_of(debug_info, file), location->address) : NULL;
    AUTO_FREE Dwarf_Die *innermost = NULL, *scope = NULL;
    /* Beyond an inlined function, the first list goes on where that was defined, not called. */
    int scopes = range && dwarf_getscopes(&range->unit, location->address, &innermost) > 0
                     ? dwarf_getscopes_die(innermost, &scope)
                     : 0;
    size_t count = 1;
    for (int i = 0; i < scopes && count < most; i++) {
        if (dwarf_tag(&scope[i]) != DW_TAG_inlined_subroutine)
            continue;
        location[count] = location[count - 1];
        location[count - 1].symbol = dwarf_diename(&scope[i]);
        move_to_call(&location[count++], &range->unit, &scope[i]);
    }
    return count;
}

Dwarf_Frame *debug_info_frame_rules(struct debug_info *debug_info, addr_t pc)
{
    const struct loaded_file *file = symbols_file(debug_info->symbols, pc);
    struct line_table *table = file ? table_of(debug_info, file) : NULL;
    if (!table || !table->elf || table->is_other_file)
        return NULL;
    if (!table->unwind_table)
        table->unwind_table = dwarf_getcfi_elf(table->elf);
    Dwarf_Frame *rules;
    if (dwarf_cfi_addrframe(dwarf_getcfi(table->dwarf), pc - file->bias, &rules) == 0 ||
        dwarf_cfi_addrframe(table->unwind_table, pc - file->bias, &rules) == 0)
        return rules;
    return NULL;
}

#ifdef STATIC_BUILD
extern demangler linked_demangler __asm__("__cxa_demangle");

/* A static program cannot load a library, so it is linked with this one function of it. */
static demangler *find_demangler(void)
{
    return linked_demangler;
}
#else
/* Loading the C++ library only now keeps it from being a dependency. It stays loaded. */
static demangler *find_demangler(void)
{
    static const char *const libraries[] = {"libstdc++.so.6", "libc++abi.so.1"};
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        void *library = dlopen(libraries[i], RTLD_LAZY);
        if (library)
            return (demangler *)dlsym(library, "__cxa_demangle");
    }
    return NULL;
}
#endif

char *debug_info_demangle(struct debug_info *debug_info, const char *symbol)
{
    if (!starts_with(symbol, "_Z"))
        return xstrdup(symbol);
    if (!debug_info->demangler_sought)
        debug_info->demangle = find_demangler();
    debug_info->demangler_sought = true;
    int status;
    char *name = debug_info->demangle ? debug_info->demangle(symbol, NULL, NULL, &status) : NULL;
    return name ? name : xstrdup(symbol);
}
