/* What the sources that execute a running process have in common: a wrong path runs on a copy of
 * the hart's registers, and its stores go to a buffer that recovery discards. */
#ifndef CORE_HART_SOURCE_H
#define CORE_HART_SOURCE_H

#include "core/source.h"
#include "isa/execute.h"

/* Such a source embeds this as its first member, and frees `spec_memory` itself. */
struct hart_source {
    struct source source;
    execute_fn *execute_correct; /* it takes and gives virtual addresses */
    const struct hart *(*correct_hart)(struct source *self);
    /* From hart_source_follow(), with the next three as they then were. */
    const struct memory *memory;
    bool is_relocated;
    addr_t code_base, physical_base;
    struct hart shadow;
    struct spec_memory *spec_memory;
    uint64_t uncounted; /* takes the count of a wrong path's direct execution */
};

/* `functions` needs no speculate(), recover() or extents(). Its hart() gives that of the correct
 * path. */
struct hart_source hart_source_with(struct source functions, const struct memory *memory);
/* The pipeline knows only relocated addresses (os/process/space.h). From now on they are those of
 * this memory. A source must redirect the pipeline whenever the memory or its code_epoch changes.
 */
void hart_source_follow(struct hart_source *self, const struct memory *memory);
/* Changes how the correct path is executed. A wrong path may be under way. */
void hart_source_set_execute(struct hart_source *self, execute_fn *execute);

#endif
