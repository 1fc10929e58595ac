#include "core/hart-source.h"

static struct outcome execute_wrong(struct source *source, const struct insn *insn, addr_t pc)
{
    struct hart_source *self = (struct hart_source *)source;
    addr_t address = insn_address(insn, &self->shadow);

    self->shadow.pc = pc; /* a wrong path follows the predictor, not its own branches */
    if (unlikely(insn_execute_speculative(insn, &self->shadow, self->spec_memory) != TRAP_NONE))
        return (struct outcome){pc + insn->length, NO_ADDRESS};
    return (struct outcome){self->shadow.pc, address};
}

void hart_source_speculate(struct source *source, const struct hart *hart)
{
    ((struct hart_source *)source)->shadow = *hart;
    source->execute = execute_wrong;
}

static void recover(struct source *source)
{
    struct hart_source *self = (struct hart_source *)source;
    spec_memory_clear(self->spec_memory);
    source->execute = self->execute_correct;
}

struct hart_source hart_source_with(struct source functions, struct memory *memory)
{
    functions.recover = recover;
    return (struct hart_source){functions, functions.execute,
                                .spec_memory = spec_memory_create(memory)};
}

void hart_source_set_execute(struct hart_source *self, execute_fn *execute)
{
    if (self->source.execute != execute_wrong)
        self->source.execute = execute;
    self->execute_correct = execute;
}
