#include "core/hart-source.h"

#include "isa/spec-memory.h"

static struct outcome execute_wrong(struct source *source, const struct insn *insn, addr_t pc)
{
    struct hart_source *self = (struct hart_source *)source;
    addr_t address = insn_address(insn, &self->shadow);

    self->shadow.pc =
        pc - self->code_base; /* a wrong path follows the predictor, not its own branches */
    if (unlikely(insn_execute_speculative(insn, &self->shadow, self->spec_memory) != TRAP_NONE))
        return (struct outcome){pc + insn->length, NO_ADDRESS};
    if (unlikely(self->is_relocated) && insn->flags & INSN_MEMORY)
        address = memory_physical(self->memory, without_tag(address));
    return (struct outcome){self->shadow.pc + self->code_base, address};
}

/* After a redirect the memory may be gone, so the address then counts as a private one. */
static struct outcome execute_relocated(struct source *source, const struct insn *insn, addr_t pc)
{
    const struct hart_source *self = (struct hart_source *)source;
    addr_t code_base = self->code_base, physical_base = self->physical_base;
    struct outcome outcome = self->execute_correct(source, insn, pc - code_base);
    if (outcome.next_pc != NO_ADDRESS)
        outcome.next_pc += code_base;
    if (insn->flags & INSN_MEMORY && outcome.address != NO_ADDRESS)
        outcome.address = source->redirect == REDIRECT_NONE
                              ? memory_physical(self->memory, without_tag(outcome.address))
                              : without_tag(outcome.address) + physical_base;
    return outcome;
}

static execute_fn *correct_path_of(const struct hart_source *self)
{
    return self->is_relocated ? execute_relocated : self->execute_correct;
}

static void speculate(struct source *source)
{
    struct hart_source *self = (struct hart_source *)source;
    self->shadow = *self->correct_hart(source);
    source->execute = execute_wrong;
    source->direct = (struct direct_execution){self->is_relocated ? 0 : UINT64_MAX, &self->shadow,
                                               self->memory, self->spec_memory, &self->uncounted};
}

static void recover(struct source *source)
{
    struct hart_source *self = (struct hart_source *)source;
    spec_memory_clear(self->spec_memory);
    source->direct.allowed = 0;
    source->execute = correct_path_of(self);
}

static const struct hart *current_hart(struct source *source)
{
    struct hart_source *self = (struct hart_source *)source;
    return source->execute == execute_wrong ? &self->shadow : self->correct_hart(source);
}

static size_t extents(struct source *source, const struct insn *insn, struct extent *extent)
{
    const struct hart_source *self = (struct hart_source *)source;
    size_t count = insn_extents(insn, current_hart(source), NULL, extent);
    return self->is_relocated ? extents_relocate(extent, count, self->memory) : count;
}

struct hart_source hart_source_with(struct source functions, const struct memory *memory)
{
    struct hart_source self = {functions, functions.execute, functions.hart,
                               .spec_memory = spec_memory_create(memory)};
    self.source.speculate = speculate;
    self.source.recover = recover;
    self.source.hart = current_hart;
    self.source.extents = extents;
    hart_source_follow(&self, memory);
    return self;
}

void hart_source_set_execute(struct hart_source *self, execute_fn *execute)
{
    self->execute_correct = execute;
    self->source.direct.allowed = 0;
    if (self->source.execute != execute_wrong)
        self->source.execute = correct_path_of(self);
}

void hart_source_follow(struct hart_source *self, const struct memory *memory)
{
    self->memory = self->spec_memory->memory = memory;
    self->is_relocated = memory->is_relocated;
    self->code_base = memory->code_base;
    self->physical_base = memory->physical_base;
    hart_source_set_execute(self, self->execute_correct);
}
