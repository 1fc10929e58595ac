#include "sim/smp/spin-leaf.h"

#include "isa/opcode.h"
#include "os/trap.h"
#include "sim/smp/spin.h"

enum {
    LEAF_MAX = 48 /* instructions */
};

struct visit {
    addr_t pc;
    uint64_t written; /* on every path that has led here */
};

struct walk {
    const struct process *process;
    struct leaf leaf;
    struct visit visit[LEAF_MAX];
    unsigned count;
};

static uint64_t register_bit(unsigned reg)
{
    return reg == REG_ZERO || reg == REG_SINK ? 0 : UINT64_C(1) << reg;
}

/* Null if the function has grown too long. */
static struct visit *visit_at(struct walk *walk, addr_t pc)
{
    for (unsigned i = 0; i < walk->count; i++)
        if (walk->visit[i].pc == pc)
            return &walk->visit[i];
    if (walk->count == LEAF_MAX)
        return NULL;
    walk->visit[walk->count] = (struct visit){pc, UINT64_MAX};
    return &walk->visit[walk->count++];
}

/* Optimised code may point the frame pointer anywhere. */
static bool leaves_a_mark(const struct insn *insn)
{
    return !spin_may_hold(insn) || is_store_conditional(insn) ||
           (insn->rd == REG_FP && insn->rs1 != REG_SP);
}

static bool walk_from(struct walk *walk, addr_t pc, uint64_t written)
{
    struct visit *visit = visit_at(walk, pc);
    if (!visit)
        return false;
    if ((visit->written & ~written) == 0)
        return true;
    written = visit->written &= written;

    struct insn insn = insn_decode(trap_word(walk->process->memory, pc));
    if ((insn.flags & (INSN_RETURN | INSN_CALL)) == INSN_RETURN)
        return true;
    if (leaves_a_mark(&insn))
        return false;
    uint64_t read = register_bit(insn.rs1) | register_bit(insn.rs2) | register_bit(insn.rs3);
    walk->leaf.inputs |= read & ~written;
    walk->leaf.results |= register_bit(insn.rd);
    written |= register_bit(insn.rd);
    if (insn.flags & INSN_CONTROL && !walk_from(walk, pc + (addr_t)(int64_t)insn.imm, written))
        return false;
    return (insn.flags & INSN_BRANCH) == INSN_CONTROL || walk_from(walk, pc + insn.length, written);
}

bool leaf_is_inert(const struct process *process, addr_t entry, struct leaf *leaf)
{
    struct walk walk = {.process = process};
    bool inert = walk_from(&walk, entry, 0);
    uint64_t restored = register_bit(REG_RA) | register_bit(REG_SP) | register_bit(REG_FP);
    *leaf = (struct leaf){walk.leaf.inputs & ~restored, walk.leaf.results & ~restored};
    return inert;
}
