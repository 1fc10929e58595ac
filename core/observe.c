/* Blame for lost cycles, and reports to an observer. */
#include "core/core.h"

enum cause blame_access(const struct core *core, struct entry *entry, struct access access)
{
    const struct hierarchy *hierarchy = core->hierarchy;
    uint32_t hit_latency = hierarchy->dl1 ? hierarchy->dl1->config.latency : 1;

    if (!access.cache_miss && !access.tlb_miss && access.level == FROM_L1)
        return access.latency > hit_latency ? CAUSE_TLB : CAUSE_L1; /* a page walk is under way */

    if (access.cache_miss)
        entry->marks |= MARK_DL1_MISS;
    if (access.cache_miss && access.level > FROM_L2 && hierarchy->dl1 &&
        hierarchy->dl1->config.next)
        entry->marks |= MARK_DL2_MISS;
    if (access.tlb_miss)
        entry->marks |= MARK_DTLB_MISS;
    /* The cache and the TLB work in parallel, and the slower is to blame. */
    if (access.tlb_miss &&
        (access.level == FROM_L1 || access.latency == hierarchy->page_walk.first))
        return CAUSE_TLB;
    return access.level == FROM_PEER ? CAUSE_COHERENCE : (enum cause)(CAUSE_L1 + access.level);
}

void report_slots(const struct core *core, addr_t pc, enum cause cause, uint64_t slots)
{
    const struct observer *observer = core->observer;
    if (observer->charge && slots)
        observer->charge(observer->self, cause == CAUSE_MISPREDICTION ? core->redirected_by : pc,
                         cause, (double)slots / core->config.commit_width);
}

void report_progress(struct core *core, const struct entry *entry, enum step step)
{
    const struct observer *observer = core->observer;
    size_t slot = slot_of(core, entry);

    if (step == STEP_FETCH)
        core->id[slot] = ++core->last_id;
    if (step == STEP_COMMIT)
        report_slots(core, entry->pc, CAUSE_USEFUL, 1);
    if (!observer->progress || core->id[slot] == 0 ||
        (observer->commits_only && step != STEP_COMMIT))
        return;

    seq_t seq = core->head + ((slot - core->head) & core->ring_mask);
    struct progress progress = {
        .step = step,
        .cycle = core->now,
        .id = core->id[slot],
        .pc = entry->pc,
        .insn = &entry->insn,
        .address =
            seq < core->tail && entry->insn.flags & INSN_MEMORY ? entry->address : NO_ADDRESS,
        .marks = entry->marks | (seq > core->mispredicted ? MARK_WRONG_PATH : 0),
    };
    for (unsigned operand = 0; step == STEP_DISPATCH && operand < OPERANDS; operand++)
        if (entry->waiting & 1u << operand)
            progress.producer[operand] =
                core->id[slot_of(core, linked(core, entry->producer[operand]))];
    observer->progress(observer->self, &progress);
}
