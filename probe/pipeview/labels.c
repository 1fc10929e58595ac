#include "probe/pipeview/labels.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "os/memory/memory.h"
#include "util/alloc.h"
#include "util/sort.h"

enum {
    NAME_BYTES_MAX = 40
};

struct labels {
    const struct symbols *symbols;
    size_t files;          /* whose names have been taken */
    struct symbol *symbol; /* by address */
    size_t count;
};

struct labels *labels_create(const struct symbols *symbols)
{
    return NEW(struct labels, .symbols = symbols);
}

void labels_destroy(struct labels *labels)
{
    free(labels->symbol);
    free(labels);
}

static void add_symbol(void *self, const struct symbol *symbol)
{
    struct labels *labels = self;
    *APPEND(labels->symbol, labels->count) = *symbol;
}

/* Of several names for one address, the one that a programmer would write comes last. */
static int compare_symbols(const void *left, const void *right)
{
    const struct symbol *a = left, *b = right;
    return COMPARE(a->start, b->start)
               ?: COMPARE(strspn(b->name, "_"), strspn(a->name, "_")) ?: strcmp(b->name, a->name);
}

static void take_new_files(struct labels *labels)
{
    if (labels->files == symbols_file_count(labels->symbols))
        return;
    while (labels->files < symbols_file_count(labels->symbols))
        symbols_visit(labels->symbols, labels->files++, add_symbol, labels);
    if (labels->symbol)
        qsort(labels->symbol, labels->count, sizeof *labels->symbol, compare_symbols);
}

const struct symbol *labels_find(struct labels *labels, addr_t address)
{
    take_new_files(labels);
    size_t after = FIRST_WHERE(i, labels->count, labels->symbol[i].start > address);
    return after > 0 && address < labels->symbol[after - 1].end ? &labels->symbol[after - 1] : NULL;
}

const char *labels_code_at(struct labels *labels, addr_t address)
{
    const struct symbol *symbol = labels_find(labels, address);
    return symbol && symbol->start == address && !symbol->is_data ? symbol->name : NULL;
}

struct phrase label_as_shown(const char *name)
{
    struct phrase shown = strlen(name) <= NAME_BYTES_MAX
                              ? phrase("%s", name)
                              : phrase("%.*s...", NAME_BYTES_MAX - (int)strlen("..."), name);
    for (char *at = shown.text; *at; at++)
        if (iscntrl((unsigned char)*at))
            *at = '?';
    return shown;
}

struct phrase labels_describe(struct labels *labels, addr_t address)
{
    const struct symbol *symbol = labels_find(labels, address);
    if (!symbol)
        return (struct phrase){""};
    struct phrase name = label_as_shown(symbol->name);
    return address == symbol->start ? name
                                    : phrase("%s+0x%" PRIx64, name.text, address - symbol->start);
}

struct phrase labels_disassemble(struct labels *labels, const struct insn *insn, addr_t pc)
{
    struct phrase text;
    insn_disassemble(insn, pc % MEMORY_SIZE, text.text, sizeof text.text);
    if ((insn->flags & (INSN_CONTROL | INSN_INDIRECT)) != INSN_CONTROL)
        return text;
    struct phrase target = labels_describe(labels, pc + (addr_t)(int64_t)insn->imm);
    /* The target is the last operand. */
    size_t kept = strlen(text.text);
    while (kept > 0 && !strchr(" ,", text.text[kept - 1]))
        kept--;
    return *target.text ? phrase("%.*s%s", (int)kept, text.text, target.text) : text;
}
