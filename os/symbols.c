#include "os/symbols.h"

#include <elfutils/libdwelf.h>
#include <gelf.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#include "os/memory/memory.h"
#include "os/source/source.h"
#include "util/alloc.h"
#include "util/sort.h"

/* Bytes of names and entries kept in all, as a guest may load libraries without end. */
#define SYMBOLS_LIMIT ((size_t)128 << 20)

/* The same for whole files, which are kept for their source lines. */
#define COPIES_LIMIT ((size_t)1 << 30)

struct symbol_entry {
    addr_t start, end; /* a label has no size, and runs to the end of its section */
    uint32_t name;
    bool sized, internal;
};

struct import {
    addr_t slot;
    char *name;
};

struct file_symbols {
    struct loaded_file file;
    struct symbol_entry *function;
    size_t count;
    struct symbol_entry *variable;
    size_t variable_count;
    struct import *import;
    size_t import_count;
    char *names;
    bool is_variant; /* it borrows the texts of an earlier one */
    bool sorted;     /* most runs never look a name up */
};

struct symbols {
    struct file_symbols *object;
    size_t count, bytes, copied;
    size_t mappings; /* how many symbols_add_library() has seen */
};

struct symbols *symbols_create(void)
{
    elf_version(EV_CURRENT);
    return xcalloc(1, sizeof(struct symbols));
}

void symbols_destroy(struct symbols *symbols)
{
    for (size_t i = 0; i < symbols->count; i++) {
        struct file_symbols *object = &symbols->object[i];
        for (size_t n = 0; n < object->import_count && !object->is_variant; n++)
            free(object->import[n].name);
        free(object->import);
        free(object->function);
        free(object->variable);
        if (object->is_variant)
            continue;
        free(object->names);
        free(object->file.path);
        free(object->file.copy);
    }
    free(symbols->object);
    free(symbols);
}

/* In either class of file. It is zeros if there is no such section. */
static GElf_Shdr header_of(Elf_Scn *section)
{
    GElf_Shdr header;
    return gelf_getshdr(section, &header) ? header : (GElf_Shdr){0};
}

static Elf_Scn *find_section(Elf *elf, uint32_t type)
{
    for (Elf_Scn *section = elf_nextscn(elf, NULL); section; section = elf_nextscn(elf, section))
        if (header_of(section).sh_type == type)
            return section;
    return NULL;
}

static Elf_Data *section_data(Elf_Scn *section)
{
    Elf_Data *data =
        header_of(section).sh_size <= SYMBOLS_LIMIT ? elf_getdata(section, NULL) : NULL;
    return data && data->d_buf && data->d_size ? data : NULL;
}

/* Assembly code often has bare labels. Those that start with $ or . are the assembler's own. */
static addr_t end_of_label(const GElf_Shdr *section, const char *name)
{
    bool is_loaded = (section->sh_flags & (SHF_ALLOC | SHF_TLS)) == SHF_ALLOC;
    return is_loaded && !strchr("$.", name[0]) ? section->sh_addr + section->sh_size : 0;
}

static void add_symbol(struct file_symbols *object, Elf *elf, const GElf_Sym *symbol, addr_t bias)
{
    int type = ELF64_ST_TYPE(symbol->st_info);
    if (symbol->st_shndx == SHN_UNDEF ||
        (type != STT_FUNC && type != STT_GNU_IFUNC && type != STT_NOTYPE && type != STT_OBJECT))
        return;
    GElf_Shdr section = header_of(elf_getscn(elf, symbol->st_shndx));
    addr_t end = symbol->st_size ? symbol->st_value + symbol->st_size
                                 : end_of_label(&section, object->names + symbol->st_name);
    if (end <= symbol->st_value)
        return;
    struct symbol_entry function = {symbol->st_value + bias, end + bias, symbol->st_name,
                                    symbol->st_size != 0,
                                    symbol->st_info == ELF64_ST_INFO(STB_LOCAL, STT_NOTYPE)};
    if (type == STT_OBJECT || (type == STT_NOTYPE && section.sh_type != SHT_NULL &&
                               !(section.sh_flags & SHF_EXECINSTR))) {
        *APPEND(object->variable, object->variable_count) = function;
        return;
    }
    *APPEND(object->function, object->count) = function;
    object->file.start = min_u64(object->file.start, function.start);
    object->file.end = max_u64(object->file.end, function.end);
}

static void add_imports(struct symbols *symbols, struct file_symbols *object, Elf *elf,
                        Elf_Scn *section)
{
    Elf_Scn *dynamic = elf_getscn(elf, header_of(section).sh_link);
    const Elf_Data *relocations = section_data(section), *table = section_data(dynamic);
    size_t count = relocations && table ? relocations->d_size / sizeof(Elf64_Rela) : 0;
    for (size_t i = 0; i < count && symbols->bytes <= SYMBOLS_LIMIT; i++) {
        Elf64_Rela relocation;
        Elf64_Sym symbol;
        memcpy(&relocation, (const char *)relocations->d_buf + i * sizeof relocation,
               sizeof relocation);
        size_t index = ELF64_R_SYM(relocation.r_info);
        if (ELF64_R_TYPE(relocation.r_info) != R_RISCV_JUMP_SLOT ||
            index >= table->d_size / sizeof symbol)
            continue;
        memcpy(&symbol, (const char *)table->d_buf + index * sizeof symbol, sizeof symbol);
        const char *name = elf_strptr(elf, header_of(dynamic).sh_link, symbol.st_name);
        if (!name)
            continue;
        *APPEND(object->import, object->import_count) =
            (struct import){relocation.r_offset + object->file.bias, xstrdup(name)};
        symbols->bytes += sizeof(struct import) + strlen(name);
    }
}

static bool has_source_lines(Elf *elf)
{
    size_t names;
    if (elf_getshdrstrndx(elf, &names) != 0)
        return false;
    for (Elf_Scn *section = elf_nextscn(elf, NULL); section; section = elf_nextscn(elf, section)) {
        const char *name = elf_strptr(elf, names, header_of(section).sh_name);
        if (name && strstr(name, "debug_line"))
            return true;
    }
    return false;
}

uint32_t symbols_signature(Elf *elf)
{
    const void *id;
    ssize_t id_size = dwelf_elf_gnu_build_id(elf, &id);
    if (id_size > 0)
        return (uint32_t)crc32_z(0, id, (size_t)id_size);
    size_t size = 0;
    const void *bytes = has_source_lines(elf) ? elf_rawfile(elf, &size) : NULL;
    return bytes ? (uint32_t)crc32_z(0, bytes, size) : 0;
}

/* A recording may be replayed where its program and libraries never were, and a program that was
 * given as source has no file at all. */
static void copy_if_missing(struct symbols *symbols, struct loaded_file *file, Elf *elf)
{
    if (!has_source_lines(elf) || (access(file->path, R_OK) == 0 && !is_source_file(file->path)))
        return;
    size_t size = 0;
    const void *bytes = elf_rawfile(elf, &size);
    if (!bytes || size > COPIES_LIMIT - symbols->copied)
        return;
    file->copy = xmemdup(bytes, size, 1);
    file->copy_size = size;
    symbols->copied += size;
}

void symbols_add(struct symbols *symbols, Elf *elf, const char *path, addr_t bias)
{
    Elf_Scn *section = find_section(elf, SHT_SYMTAB);
    if (!section)
        section = find_section(elf, SHT_DYNSYM);
    Elf_Data *table = section_data(section);
    const Elf_Data *names =
        table ? section_data(elf_getscn(elf, header_of(section).sh_link)) : NULL;
    if (!names || symbols->bytes > SYMBOLS_LIMIT)
        return;
    symbols->bytes += table->d_size + names->d_size;

    struct file_symbols *object = APPEND(symbols->object, symbols->count);
    object->file = (struct loaded_file){.path = xstrdup(path),
                                        .start = UINT64_MAX,
                                        .bias = bias,
                                        .signature = symbols_signature(elf)};
    copy_if_missing(symbols, &object->file, elf);
    object->names = memcpy(xcalloc(names->d_size + 1, 1), names->d_buf, names->d_size);
    GElf_Sym symbol;
    for (int i = 0; gelf_getsym(table, i, &symbol); i++)
        if (symbol.st_name < names->d_size)
            add_symbol(object, elf, &symbol, bias);
    for (section = elf_nextscn(elf, NULL); section; section = elf_nextscn(elf, section))
        if (gelf_getclass(elf) == ELFCLASS64 && header_of(section).sh_type == SHT_RELA)
            add_imports(symbols, object, elf, section);
}

addr_t symbols_value(Elf *elf, const char *name)
{
    Elf_Scn *section = find_section(elf, SHT_SYMTAB);
    Elf_Data *table = section_data(section);
    size_t names = header_of(section).sh_link;
    GElf_Sym symbol;
    for (int i = 0; table && gelf_getsym(table, i, &symbol); i++) {
        const char *found = elf_strptr(elf, names, symbol.st_name);
        if (found && strcmp(found, name) == 0)
            return symbol.st_value;
    }
    return 0;
}

/* A stripped program exports few functions or none, but a profile must still say whose code ran. */
static void add_mapped_file(struct symbols *symbols, Elf *elf, const struct library_code *code,
                            const GElf_Phdr *segment)
{
    size_t before = symbols->count;
    symbols_add(symbols, elf, code->path, code->start - page_floor(segment->p_vaddr));
    if (symbols->count == before || strstr(basename(code->path), ".so"))
        return;
    struct loaded_file *file = &symbols->object[before].file;
    file->start = min_u64(file->start, code->start);
    file->end = max_u64(file->end, file->bias + segment->p_vaddr + segment->p_memsz);
}

void symbols_add_library(struct symbols *symbols, Elf *elf, const struct library_code *code)
{
    if (code->number < symbols->mappings)
        return;
    symbols->mappings = code->number + 1;
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type == PT_LOAD && segment.p_flags & PF_X &&
            page_floor(segment.p_offset) == code->offset) {
            add_mapped_file(symbols, elf, code, &segment);
            return;
        }
    }
}

static struct symbol_entry *moved_entries(const struct symbol_entry *entries, size_t count,
                                          addr_t distance)
{
    struct symbol_entry *moved = xmemdup(entries, count, sizeof *entries);
    for (size_t i = 0; i < count; i++) {
        moved[i].start += distance;
        moved[i].end += distance;
    }
    return moved;
}

void symbols_add_variant(struct symbols *symbols, addr_t from, addr_t to, size_t number)
{
    if (number < symbols->mappings)
        return;
    symbols->mappings = number + 1;
    for (size_t i = 0, count = symbols->count; i < count && symbols->bytes <= SYMBOLS_LIMIT; i++) {
        struct file_symbols copy = symbols->object[i];
        if (copy.file.start - from >= MEMORY_SIZE)
            continue;
        copy.is_variant = true;
        copy.file.start += to - from;
        copy.file.end += to - from;
        copy.file.bias += to - from;
        copy.function = moved_entries(copy.function, copy.count, to - from);
        copy.variable = moved_entries(copy.variable, copy.variable_count, to - from);
        copy.import = xmemdup(copy.import, copy.import_count, sizeof *copy.import);
        for (size_t n = 0; n < copy.import_count; n++)
            copy.import[n].slot += to - from;
        symbols->bytes += (copy.count + copy.variable_count) * sizeof *copy.function;
        *APPEND(symbols->object, symbols->count) = copy;
    }
}

/* Of several names for one address, the one that a programmer would write comes last. */
static int compare_functions(const void *left, const void *right, void *names)
{
    const struct symbol_entry *a = left, *b = right;
    const char *a_name = (const char *)names + a->name, *b_name = (const char *)names + b->name;
    int order = COMPARE(a->start, b->start) ?: COMPARE(a->sized, b->sized);
    return order ?: COMPARE(strspn(b_name, "_"), strspn(a_name, "_")) ?: strcmp(b_name, a_name);
}

static const struct symbol_entry *look_up(struct file_symbols *object, addr_t address)
{
    if (!object || object->count == 0)
        return NULL;
    if (!object->sorted)
        qsort_r(object->function, object->count, sizeof *object->function, compare_functions,
                object->names);
    object->sorted = true;
    size_t after = FIRST_WHERE(i, object->count, object->function[i].start > address);
    const struct symbol_entry *function = &object->function[after > 0 ? after - 1 : 0];
    return after > 0 && address < function->end ? function : NULL;
}

static struct file_symbols *object_at(const struct symbols *symbols, addr_t address)
{
    /* A library may lie at the addresses of one that was unloaded, so the latest comes first. */
    for (size_t i = symbols->count; i-- > 0;)
        if (address >= symbols->object[i].file.start && address < symbols->object[i].file.end)
            return &symbols->object[i];
    return NULL;
}

const char *symbols_function(struct symbols *symbols, addr_t address)
{
    struct file_symbols *object = object_at(symbols, address);
    const struct symbol_entry *function = look_up(object, address);
    return function ? object->names + function->name : NULL;
}

addr_t symbols_function_start(struct symbols *symbols, addr_t address)
{
    const struct symbol_entry *function = look_up(object_at(symbols, address), address);
    return function && function->sized ? function->start : 0;
}

const char *symbols_import(const struct symbols *symbols, addr_t slot)
{
    for (size_t i = symbols->count; i-- > 0;)
        for (size_t n = 0; n < symbols->object[i].import_count; n++)
            if (symbols->object[i].import[n].slot == slot)
                return symbols->object[i].import[n].name;
    return NULL;
}

const struct loaded_file *symbols_file(const struct symbols *symbols, addr_t address)
{
    const struct file_symbols *object = object_at(symbols, address);
    return object ? &object->file : NULL;
}

size_t symbols_file_count(const struct symbols *symbols)
{
    return symbols->count;
}

const struct loaded_file *symbols_file_at(const struct symbols *symbols, size_t file)
{
    return &symbols->object[file].file;
}

void symbols_visit(const struct symbols *symbols, size_t file,
                   void (*visit)(void *self, const struct symbol *symbol), void *self)
{
    const struct file_symbols *object = &symbols->object[file];
    for (size_t i = 0; i < object->count + object->variable_count; i++) {
        bool is_data = i >= object->count;
        const struct symbol_entry *f =
            is_data ? &object->variable[i - object->count] : &object->function[i];
        visit(self,
              &(struct symbol){object->names + f->name, f->start, f->end, is_data, f->internal});
    }
}

struct search {
    const char *name;
    addr_t code_base, address;
    bool found;
};

static void compare_name(void *self, const struct symbol *symbol)
{
    struct search *search = self;
    if (!search->found && symbol->start - search->code_base < MEMORY_SIZE &&
        strcmp(symbol->name, search->name) == 0)
        *search = (struct search){search->name, search->code_base, symbol->start, true};
}

bool symbols_address(const struct symbols *symbols, addr_t code_base, const char *name,
                     addr_t *address)
{
    struct search search = {.name = name, .code_base = code_base};
    for (size_t file = 0; file < symbols->count && !search.found; file++)
        symbols_visit(symbols, file, compare_name, &search);
    *address = search.address;
    return search.found;
}

/* A compiler names its copies of a function NAME.constprop.0 and the like, and C++ makes a plain
 * function _Z4NAME or _ZL4NAME and then its types. NAME.cold is jumped to, never called. */
bool symbol_names_function(const char *symbol, const char *name)
{
    size_t length = strlen(name);
    if (strstr(symbol, ".cold"))
        return false;
    if (strncmp(symbol, name, length) == 0 && (!symbol[length] || symbol[length] == '.'))
        return true;
    if (strncmp(symbol, "_Z", 2) != 0)
        return false;
    char *rest;
    return strtoul(symbol + 2 + (symbol[2] == 'L'), &rest, 10) == length &&
           strncmp(rest, name, length) == 0;
}
