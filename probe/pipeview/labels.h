/* The program's own names for addresses, as diagrams show them. All addresses are relocated ones.
 */
#ifndef PROBE_PIPEVIEW_LABELS_H
#define PROBE_PIPEVIEW_LABELS_H

#include "isa/insn.h"
#include "os/symbols.h"
#include "util/text.h"

struct labels;

/* It also follows the libraries that are loaded later. */
struct labels *labels_create(const struct symbols *symbols);
void labels_destroy(struct labels *labels);

/* The nearest function, variable or label at or before the address, if it reaches that far; or
 * null. It is valid until the next call. */
const struct symbol *labels_find(struct labels *labels, addr_t address);
/* The name of the code that begins exactly there, or null. */
const char *labels_code_at(struct labels *labels, addr_t address);

/* A name with no control characters, and cut short if it would fill a line. */
struct phrase label_as_shown(const char *name);
/* "loop", "main+0x1c", or nothing. */
struct phrase labels_describe(struct labels *labels, addr_t address);
/* As insn_disassemble(), but with labels_describe() of a branch's or a jump's target. */
struct phrase labels_disassemble(struct labels *labels, const struct insn *insn, addr_t pc);

#endif
