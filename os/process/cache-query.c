#include "os/process/cache-query.h"

#include "isa/opcode.h"
#include "os/fs/file.h"
#include "os/symbols.h"

enum {
    /* The C library's _SC_LEVEL1_ICACHE_SIZE and _SC_LEVEL4_CACHE_LINESIZE. */
    FIRST_CACHE_QUERY = 185,
    LAST_CACHE_QUERY = 199,
    LOAD_A0 = 0x00513, /* addi a0, zero, and the constant above these bits */
    CONSTANT_SHIFT = 20,
    CALL_DISTANCE = 32, /* the most instructions from there to the call */
};

static struct insn insn_at(const struct memory *memory, addr_t pc)
{
    uint32_t word = 0;
    memory_read(memory, pc, &word, sizeof word);
    return insn_decode(word);
}

/* A stub in the procedure linkage table begins: auipc t3, high; ld t3, low(t3). */
static bool is_sysconf(const struct address_space *space, addr_t function)
{
    struct insn high = insn_at(space->memory, function);
    struct insn low = insn_at(space->memory, function + high.length);
    const char *name = space_function(space, function);
    if (high.op == OP_AUIPC && low.op == OP_LD)
        name =
            symbols_import(space->process->symbols, function + (addr_t)high.imm + (addr_t)low.imm)
                ?: name;
    return name && strcmp(name + strspn(name, "_"), "sysconf") == 0;
}

static bool next_call_is_sysconf(const struct address_space *space, addr_t pc)
{
    for (int i = 0; i < CALL_DISTANCE; i++) {
        struct insn insn = insn_at(space->memory, pc),
                    next = insn_at(space->memory, pc + insn.length);
        if (insn.op == OP_JAL)
            return is_sysconf(space, pc + (addr_t)insn.imm);
        if (insn.op == OP_AUIPC && next.op == OP_JALR)
            return is_sysconf(space, pc + (addr_t)insn.imm + (addr_t)next.imm);
        pc += insn.length;
    }
    return false;
}

/* Looks for a call of sysconf() with one of those constants. */
static bool asks_about_caches(const struct address_space *space)
{
    const struct image *image = &space->image;
    uint64_t size = memory_span(space->memory, image->text_base, image->text_size, PAGE_READ);
    for (addr_t pc = image->text_base; pc + sizeof(uint32_t) <= image->text_base + size; pc += 2) {
        uint32_t word;
        memcpy(&word, memory_host(space->memory, pc), sizeof word);
        uint32_t constant = word >> CONSTANT_SHIFT;
        if (word == (constant << CONSTANT_SHIFT | LOAD_A0) && constant >= FIRST_CACHE_QUERY &&
            constant <= LAST_CACHE_QUERY && next_call_is_sysconf(space, pc))
            return true;
    }
    return false;
}

bool cache_query_is_answered(const struct process *process)
{
    if (process->kernel.revision < REVISION_WITH_PROCESSES)
        return false;
    bool is_first_program = process->kernel.spaces_made <= 1;
    return !is_first_program || process->space->image.is_rva23 || process->files->paths.has_root ||
           asks_about_caches(process->space);
}
