#include "core/fivestage/long-operations.h"

static enum long_unit unit_for(const struct insn *insn)
{
    if (unit_iterates(insn->unit))
        return LONG_DIVIDER;
    return unit_multiplies(insn->unit) ? LONG_MULTIPLIER : LONG_ADDER;
}

/* An operation on a wrong path never gets to WB. It stays here until it is squashed. */
static bool is_doomed(const struct core *core, const struct entry *entry)
{
    return entry->tag > core->mispredicted;
}

bool long_operations_advance(struct long_operations *all, struct core *core)
{
    const cycle_t now = core->now;
    bool one_is_new = false;
    unsigned kept = 0;

    for (unsigned n = 0; n < all->count; n++) {
        struct entry *entry = all->entry[n];
        if (entry->done_at + 1 >= now || is_doomed(core, entry))
            all->entry[kept++] = entry;
        if (entry->done_at == now)
            observe(core, entry, STEP_ACCESS, false);
        if (is_doomed(core, entry))
            continue;
        cycle_t started_at = entry->done_at - core->config.timing[entry->insn.unit].latency;
        one_is_new |= started_at + 1 == now;
        if (entry->done_at + 1 == now) {
            core->slip += now - entry->dispatched_at + 1;
            observe(core, entry, STEP_COMMIT, false);
        }
    }
    all->count = kept;
    return one_is_new;
}

/* Each of the two register files has one write port. */
bool write_port_is_taken(const struct long_operations *all, const struct core *core,
                         const struct insn *insn, cycle_t cycle)
{
    for (unsigned n = 0; n < all->count && insn->rd != REG_SINK; n++) {
        const struct entry *entry = all->entry[n];
        if (entry->done_at + 1 == cycle && entry->insn.rd / REG_F0 == insn->rd / REG_F0 &&
            (cycle > core->now || !is_doomed(core, entry)))
            return true;
    }
    return false;
}

bool destination_is_pending(const struct long_operations *all, const struct core *core,
                            const struct insn *insn)
{
    for (unsigned n = 0; n < all->count && insn->rd != REG_SINK; n++)
        if (all->entry[n]->insn.rd == insn->rd && all->entry[n]->done_at > core->now)
            return true;
    return false;
}

bool long_unit_is_busy(const struct long_operations *all, const struct core *core,
                       const struct insn *insn)
{
    return all->free_at[unit_for(insn)] > core->now;
}

const struct entry *oldest_long_operation(const struct long_operations *all,
                                          const struct core *core)
{
    for (unsigned n = 0; n < all->count; n++)
        if (all->entry[n]->done_at >= core->now)
            return all->entry[n];
    return NULL;
}

/* The divider is never pipelined. */
void long_operation_start(struct long_operations *all, const struct core *core, struct entry *entry)
{
    struct timing timing = core->config.timing[entry->insn.unit];
    enum long_unit unit = unit_for(&entry->insn);
    all->free_at[unit] = core->now + (unit == LONG_DIVIDER ? timing.latency : timing.repeat);
    all->entry[all->count++] = entry;
}

/* Their units were free when they started, and are so again. */
void long_operations_squash(struct long_operations *all, const struct core *core)
{
    while (all->count > 0 && is_doomed(core, all->entry[all->count - 1])) {
        const struct entry *entry = all->entry[--all->count];
        all->free_at[unit_for(&entry->insn)] = 0;
    }
}
