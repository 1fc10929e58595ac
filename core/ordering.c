#include "core/ordering.h"

static bool is_store_conditional(const struct insn *insn)
{
    return insn->op == OP_SC_W || insn->op == OP_SC_D;
}

uint32_t claim_block(struct core *core, struct entry *entry, addr_t address)
{
    entry->cause = CAUSE_ATOMICS;
    if (address == NO_ADDRESS || is_store_conditional(&entry->insn))
        return 1;
    struct access access = hierarchy_store(core->hierarchy, entry->pc, address, core->now);
    enum cause cause = blame_access(core, entry, access);
    if (cause != CAUSE_L1)
        entry->cause = cause;
    return access.latency;
}

uint32_t atomic_cycles(const struct core *core, const struct insn *insn)
{
    return is_store_conditional(insn) ? 0 : core->config.atomic_latency;
}

/* A wrong path of one instruction gives the address and leaves no trace. */
static addr_t peek_address(struct source *source, const struct entry *entry)
{
    source->speculate(source);
    addr_t address = source->execute(source, &entry->insn, entry->pc).address;
    source->recover(source);
    return address;
}

bool ordering_must_wait(struct core *core, struct entry *entry)
{
    if (awaits_stores(core, &entry->insn)) {
        entry->cause = CAUSE_ATOMICS;
        return true;
    }
    if (is_fence(&entry->insn))
        return false;
    /* The last cycle of the access comes after dispatch. */
    if (core->claimed_at == NEVER)
        core->claimed_at =
            core->now + claim_block(core, entry, peek_address(core->source, entry)) - 1;
    if (core->now < core->claimed_at)
        return true;
    core->claimed_at = NEVER;
    return false;
}
