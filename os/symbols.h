/* The names in the guest's programs and their libraries, by relocated address (os/process/space.h).
 * Only the loader lets a few of them decide what a program sees. */
#ifndef OS_SYMBOLS_H
#define OS_SYMBOLS_H

#include <libelf.h>

#include "util/base.h"

struct symbols;

/* A program or library in the guest's memory. */
struct loaded_file {
    char *path;
    addr_t start, end;  /* of its functions */
    addr_t bias;        /* how far above its own addresses it lies */
    uint32_t signature; /* tells it from another file that has since been put at the path */
    char *copy; /* of the whole file, if it has source lines and is not at the path; else null */
    size_t copy_size;
};

/* Executable pages of a file, whose `offset` is mapped at `start`. */
struct library_code {
    const char *path;
    addr_t start;
    uint64_t offset;
    size_t number; /* how many such mappings came before it in this pass */
};

struct symbol {
    const char *name;
    addr_t start, end; /* a bare label runs to the end of its section */
    bool is_data;
    bool is_internal; /* a label that its own file alone can see */
};

struct symbols *symbols_create(void);
void symbols_destroy(struct symbols *symbols);

/* Copies the names from a file that was loaded `bias` above its own addresses. */
void symbols_add(struct symbols *symbols, Elf *elf, const char *path, addr_t bias);
/* The same for a file that the program has mapped, if that is a library's code and no earlier pass
 * has added it. `elf` may be null. */
void symbols_add_library(struct symbols *symbols, Elf *elf, const struct library_code *code);

/* Gives the program whose code base is `to` the names of the one at `from`. `number` is as in
 * struct library_code. */
void symbols_add_variant(struct symbols *symbols, addr_t from, addr_t to, size_t number);

/* The function that holds the address, or null. */
const char *symbols_function(struct symbols *symbols, addr_t address);
/* Where that function starts, if its symbol has a size, as a compiler's do; otherwise zero. */
addr_t symbols_function_start(struct symbols *symbols, addr_t address);
/* The function that the dynamic loader binds to this slot of a global offset table, or null. */
const char *symbols_import(const struct symbols *symbols, addr_t slot);
/* The file whose functions lie round the address, or null. */
const struct loaded_file *symbols_file(const struct symbols *symbols, addr_t address);
/* Files are numbered in the order loaded. A name lasts as long as the symbols do. */
size_t symbols_file_count(const struct symbols *symbols);
const struct loaded_file *symbols_file_at(const struct symbols *symbols, size_t file);
void symbols_visit(const struct symbols *symbols, size_t file,
                   void (*visit)(void *self, const struct symbol *symbol), void *self);
/* Finds the first function or variable with this name in the program with this code base. */
bool symbols_address(const struct symbols *symbols, addr_t code_base, const char *name,
                     addr_t *address);
/* Whether the symbol is an entry of the function that the source calls `name`. */
bool symbol_names_function(const char *symbol, const char *name);
/* The value of a symbol in a file that need not be loaded, or zero. */
addr_t symbols_value(Elf *elf, const char *name);
/* A checksum of the build id or, failing that, of the whole file if it has source lines. */
uint32_t symbols_signature(Elf *elf);

#endif
