/* One small function for each operation, so that the simple ones save no host registers. */
#include "isa/semantics.h"

typedef enum trap handler_t(const struct insn *insn, struct hart *hart, const struct memory *memory,
                            struct spec_memory *spec_memory);

#define INSN(name, ...)                                                                            \
    static enum trap handle_##name(const struct insn *insn, struct hart *hart,                     \
                                   const struct memory *memory, struct spec_memory *spec_memory)   \
    {                                                                                              \
        struct step step = {insn,        hart,           memory,                                   \
                            spec_memory, .pc = hart->pc, .next_pc = hart->pc + insn->length};      \
        enum trap trap = execute_##name(&step);                                                    \
        if (trap == TRAP_NONE)                                                                     \
            hart->pc = step.next_pc;                                                               \
        return trap;                                                                               \
    }
#include "machine.def"

static handler_t *const handler[OP_COUNT] = {
#define INSN(name, ...) handle_##name,
#include "machine.def"
};

enum trap insn_execute(const struct insn *insn, struct hart *hart, const struct memory *memory)
{
    return handler[insn->op](insn, hart, memory, NULL);
}

enum trap insn_execute_speculative(const struct insn *insn, struct hart *hart,
                                   struct spec_memory *spec_memory)
{
    return handler[insn->op](insn, hart, spec_memory->memory, spec_memory);
}
