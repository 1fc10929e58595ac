/* Finds the small functions that a thread may call as it waits, to pause or to read a flag. */
#include "isa/opcode.h"
#include "os/trap.h"
#include "sim/smp/spin.h"

enum {
    LEAF_MAX = 48 /* instructions */
};

struct reached_insn {
    addr_t pc;
    uint64_t written; /* on every path that has led here */
};

struct leaf_search {
    const struct address_space *space;
    struct leaf leaf;
    struct reached_insn reached[LEAF_MAX];
    unsigned count;
};

static uint64_t register_bit(unsigned reg)
{
    return reg == REG_ZERO || reg == REG_SINK ? 0 : UINT64_C(1) << reg;
}

/* Null if the function has grown too long. */
static struct reached_insn *reached_at(struct leaf_search *search, addr_t pc)
{
    for (unsigned i = 0; i < search->count; i++)
        if (search->reached[i].pc == pc)
            return &search->reached[i];
    if (search->count == LEAF_MAX)
        return NULL;
    search->reached[search->count] = (struct reached_insn){pc, UINT64_MAX};
    return &search->reached[search->count++];
}

/* Optimised code may point the frame pointer anywhere. */
static bool has_side_effect(const struct insn *insn)
{
    return !spin_may_hold(insn) || is_store_conditional(insn) ||
           (insn->rd == REG_FP && insn->rs1 != REG_SP);
}

static bool search_from(struct leaf_search *search, addr_t pc, uint64_t written)
{
    struct reached_insn *reached = reached_at(search, pc);
    if (!reached)
        return false;
    if ((reached->written & ~written) == 0)
        return true;
    written = reached->written &= written;

    struct insn insn = trap_insn(search->space->memory, pc);
    if ((insn.flags & (INSN_RETURN | INSN_CALL)) == INSN_RETURN)
        return true;
    if (has_side_effect(&insn))
        return false;
    uint64_t read = register_bit(insn.rs1) | register_bit(insn.rs2) | register_bit(insn.rs3);
    search->leaf.inputs |= read & ~written;
    search->leaf.results |= register_bit(insn.rd);
    written |= register_bit(insn.rd);
    if (insn.flags & INSN_CONTROL && !search_from(search, pc + (addr_t)(int64_t)insn.imm, written))
        return false;
    return (insn.flags & INSN_BRANCH) == INSN_CONTROL ||
           search_from(search, pc + insn.length, written);
}

bool leaf_is_pure(const struct address_space *space, addr_t entry, struct leaf *leaf)
{
    struct leaf_search search = {.space = space};
    bool inert = search_from(&search, entry, 0);
    uint64_t restored = register_bit(REG_RA) | register_bit(REG_SP) | register_bit(REG_FP);
    *leaf = (struct leaf){search.leaf.inputs & ~restored, search.leaf.results & ~restored};
    return inert;
}
