/* Blame for lost cycles, and reports to observers. */

#include "core/common/state.h"
#include "util/error.h"

enum cause blame_access(const struct core *core, struct entry *entry, struct access access)
{
    const struct hierarchy *hierarchy = core->hierarchy;
    uint32_t hit_latency = hierarchy->dl1 ? hierarchy->dl1->config.latency : 1;

    if (!access.cache_miss && !access.tlb_miss && access.level == FROM_L1 && !hierarchy->mmu)
        return access.latency > hit_latency && hierarchy->dtlb ? CAUSE_TLB /* a walk is under way */
                                                               : CAUSE_L1;

    if (access.cache_miss)
        entry->marks |= MARK_DL1_MISS;
    if (access.cache_miss && access.level > FROM_L2 && hierarchy->dl1 &&
        hierarchy->dl1->config.next)
        entry->marks |= MARK_DL2_MISS;
    if (access.tlb_miss)
        entry->marks |= MARK_DTLB_MISS;
    /* With no MMU the cache and the TLB work in parallel, and the slower is to blame. */
    if (hierarchy->mmu ? access.flags & ACCESS_BLAMES_TLB
                       : access.tlb_miss && (access.level == FROM_L1 ||
                                             access.latency == hierarchy->page_walk.first))
        return CAUSE_TLB;
    return access.level == FROM_PEER ? CAUSE_COHERENCE : (enum cause)(CAUSE_L1 + access.level);
}

void core_remove_observer(struct core *core, const struct observer *observer)
{
    size_t kept = 0;
    for (size_t i = 0; i < core->observer_count; i++)
        if (core->observer[i] != observer)
            core->observer[kept++] = core->observer[i];
    core->observer_count = kept;
}

void core_add_observer(struct core *core, const struct observer *observer)
{
    if (core->observer_count == 0) {
        memset(core->id, 0, (core->ring_mask + 1) * sizeof *core->id);
        core->front.marks = 0;
    }
    core_remove_observer(core, observer);
    if (core->observer_count == OBSERVERS_MAX)
        panic("a core takes %d observers", OBSERVERS_MAX);
    core->observer[core->observer_count++] = observer;
}

void report_slots(const struct core *core, addr_t pc, enum cause cause, uint64_t slots)
{
    for (size_t i = 0; slots && i < core->observer_count; i++)
        if (core->observer[i]->charge)
            core->observer[i]->charge(core->observer[i]->self,
                                      cause == CAUSE_MISPREDICTION ? core->redirected_by : pc,
                                      cause, (double)slots / core->config.commit_width);
}

static struct pipeline_event describe_event(const struct core *core, const struct entry *entry,
                                            enum pipeline_step step)
{
    const struct core_model *model = core->config.model;
    size_t slot = slot_of(core, entry);
    seq_t seq = core->head + ((slot - core->head) & core->ring_mask);
    struct pipeline_event event = {
        .step = step,
        .cycle = core->now,
        .id = core->id[slot],
        .pc = entry->pc,
        .insn = &entry->insn,
        .address =
            seq < core->tail && entry->insn.flags & INSN_MEMORY ? entry->address : NO_ADDRESS,
        .marks = entry->marks | (seq > core->mispredicted ? MARK_WRONG_PATH : 0),
        .source = core->source,
    };
    for (unsigned n = 0; step == STEP_DISPATCH && model->producer && n < OPERANDS; n++) {
        const struct entry *producer = model->producer(core, entry, n);
        event.producer[n] = producer ? core->id[slot_of(core, producer)] : 0;
    }
    return event;
}

void report_execution(struct core *core, const struct entry *entry)
{
    uint64_t id = core->id[slot_of(core, entry)];
    if (id <= core->executed_id)
        return;
    core->executed_id = id;
    for (size_t i = 0; i < core->observer_count; i++) {
        const struct observer *observer = core->observer[i];
        if (!observer->executed)
            continue;
        struct pipeline_event event = describe_event(core, entry, STEP_FETCH);
        observer->executed(observer->self, &event);
    }
}

void report_hazard(const struct core *core, const struct entry *entry, enum hazard hazard)
{
    uint64_t id = core->id[slot_of(core, entry)];
    for (size_t i = 0; id && i < core->observer_count; i++)
        if (core->observer[i]->held)
            core->observer[i]->held(core->observer[i]->self, id, hazard);
}

void report_end_of_cycle(const struct core *core)
{
    for (size_t i = 0; i < core->observer_count; i++)
        if (core->observer[i]->cycle_ended)
            core->observer[i]->cycle_ended(core->observer[i]->self);
}

void report_event(struct core *core, const struct entry *entry, enum pipeline_step step)
{
    uint64_t *id = &core->id[slot_of(core, entry)];

    if (step == STEP_FETCH)
        *id = ++core->last_id;
    if (step == STEP_DISPATCH)
        report_execution(core, entry);
    if (step == STEP_COMMIT)
        report_slots(core, entry->pc, CAUSE_USEFUL, 1);
    for (size_t i = 0; *id && i < core->observer_count; i++) {
        const struct observer *observer = core->observer[i];
        if (!observer->event || (observer->commits_only && step != STEP_COMMIT))
            continue;
        struct pipeline_event event = describe_event(core, entry, step);
        observer->event(observer->self, &event);
    }
}
