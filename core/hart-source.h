/* What the sources that execute a running process have in common: a wrong path runs on a copy of
 * the hart's registers, and its stores go to a buffer that recovery discards. */
#ifndef CORE_HART_SOURCE_H
#define CORE_HART_SOURCE_H

#include "core/source.h"
#include "isa/execute.h"

/* Such a source embeds this as its first member, and frees `spec_memory` itself. */
struct hart_source {
    struct source source;
    execute_fn *execute_correct;
    struct hart shadow;
    struct spec_memory *spec_memory;
};

/* `functions` needs no recover(), and its speculate() calls hart_source_speculate(). */
struct hart_source hart_source_with(struct source functions, struct memory *memory);
void hart_source_speculate(struct source *source, const struct hart *hart);
/* Changes how the correct path is executed. A wrong path may be under way. */
void hart_source_set_execute(struct hart_source *self, execute_fn *execute);

#endif
