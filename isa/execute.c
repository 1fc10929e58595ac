/* One small function for each operation, so that the simple ones save no host registers. */
#include "isa/semantics.h"
#include "isa/vector/elements.h"

#define SCALAR_ONLY
#define INSN(name, ...)                                                                            \
    static struct execution handle_##name(const struct insn *insn, struct hart *hart,              \
                                          const struct memory *memory,                             \
                                          struct spec_memory *spec_memory)                         \
    {                                                                                              \
        struct step step = {insn,        hart,           memory,                                   \
                            spec_memory, .pc = hart->pc, .next_pc = hart->pc + insn->length};      \
        enum trap trap = execute_##name(&step);                                                    \
        if (trap == TRAP_NONE)                                                                     \
            hart->pc = step.next_pc;                                                               \
        return (struct execution){trap, step.address};                                             \
    }
#include "machine.def"

static enum trap step_unless(enum trap trap, const struct insn *insn, struct hart *hart)
{
    if (trap == TRAP_NONE)
        hart->pc += insn->length;
    return trap;
}

static struct execution handle_vector(const struct insn *insn, struct hart *hart,
                                      const struct memory *memory, struct spec_memory *spec_memory)
{
    enum trap trap = insn->flags & INSN_MEMORY ? vector_access(insn, hart, memory, spec_memory)
                                               : vector_compute(insn, hart, spec_memory);
    if (trap == TRAP_NONE)
        hart->vector.bytes += (unsigned)hart->vector.vl << vtype_sew_shift(hart->vector.vtype);
    return (struct execution){.trap = step_unless(trap, insn, hart)};
}

insn_handler *const insn_handlers[OP_COUNT] = {
    [OP_FIRST_VECTOR... OP_ILLEGAL - 1] = handle_vector,
#define SCALAR_ONLY
#define INSN(name, ...) [OP_##name] = handle_##name,
#include "machine.def"
};

enum trap insn_retry_first_write(enum trap trap, const struct insn *insn, struct hart *hart,
                                 const struct memory *memory)
{
    for (; trap == TRAP_FIRST_WRITE; trap = insn_execute(insn, hart, memory))
        memory_note_write(memory, hart->fault_address, 1);
    return trap;
}

enum trap insn_execute_speculative(const struct insn *insn, struct hart *hart,
                                   struct spec_memory *spec_memory)
{
    return insn_handlers[insn->op](insn, hart, spec_memory->memory, spec_memory).trap;
}

size_t insn_extents(const struct insn *insn, const struct hart *hart, const struct memory *memory,
                    struct extent *extent)
{
    if (insn_is_vector(insn))
        return vector_extents(insn, hart, memory, extent);
    if (is_data_prefetch(insn)) {
        addr_t address = hart->reg[insn->rs1] + (addr_t)(int64_t)(insn->imm & ~0x1f);
        *extent = (struct extent){.address = hart_data_address(hart, address), .bytes = 1};
        return extent->address < MEMORY_SIZE;
    }
    addr_t block = hart_data_address(hart, hart->reg[insn->rs1]) & -(addr_t)CACHE_BLOCK_BYTES;
    *extent = (struct extent){.address = block, .bytes = CACHE_BLOCK_BYTES};
    return !memory || memory_allows(memory, block, CACHE_BLOCK_BYTES, PAGE_WRITE);
}

size_t extents_map(struct extent *extent, size_t count,
                   addr_t (*physical)(const void *self, addr_t address), const void *self)
{
    _Static_assert(WIDE_BYTES_MAX <= GUEST_PAGE_SIZE, "an extent spans at most two pages");
    for (size_t i = 0; i < count; i++) {
        struct extent *e = &extent[i];
        uint32_t in_page = GUEST_PAGE_SIZE - e->address % GUEST_PAGE_SIZE;
        addr_t first = physical(self, e->address);
        if (e->bytes > in_page && physical(self, e->address + in_page) != first + in_page) {
            memmove(e + 1, e, (count++ - i) * sizeof *e);
            e[1].address += in_page;
            e[1].bytes -= in_page;
            *e = (struct extent){.bytes = in_page};
        }
        e->address = first;
    }
    return count;
}

static addr_t physical_in(const void *memory, addr_t address)
{
    return memory_physical(memory, address);
}

size_t extents_relocate(struct extent *extent, size_t count, const struct memory *memory)
{
    return extents_map(extent, count, physical_in, memory);
}

size_t extents_lines(const struct extent *extent, size_t count, unsigned line_bytes, addr_t *line)
{
    const addr_t offset_mask = line_bytes - 1;
    size_t lines = 0;
    for (; count > 0; count--, extent++)
        for (addr_t at = extent->address; at - extent->address < extent->bytes;
             at = (at | offset_mask) + 1)
            if (lines == 0 || (line[lines - 1] ^ at) > offset_mask)
                line[lines++] = at;
    return lines;
}

enum trap insn_execute_packed(const struct insn *insn, struct hart *hart, uint8_t *packed,
                              size_t length)
{
    if (insn->op != OP_CBO_ZERO)
        return step_unless(vector_access_packed(insn, hart, packed, length), insn, hart);
    memset(packed, 0, length);
    return step_unless(length == CACHE_BLOCK_BYTES ? TRAP_NONE : TRAP_STORE, insn, hart);
}
