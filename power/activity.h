/* What a pipeline does, counted for the energy model. It is kept only under -power.
 *
 * Clock gating works a cycle at a time, so beside the events it counts the cycles in which each
 * structure was used at all. Nothing here asks the caches or the predictor, and so a synthetic
 * trace is counted as a program is. */
#ifndef POWER_ACTIVITY_H
#define POWER_ACTIVITY_H

#include "core/config.h"
#include "core/observer.h"
#include "power/vector-unit.h"

/* What can be gated on its own. */
enum gate {
    GATE_FETCH,
    GATE_BPRED,
    GATE_RENAME,
    GATE_WINDOW,
    GATE_LSQ,
    GATE_REGFILE,
    GATE_DCACHE,
    GATE_RESULTS,
    GATE_POOLS, /* one for each enum pool_id */
    GATE_COUNT = GATE_POOLS + POOL_COUNT,
};

/* All but the committed counts include wrong paths. */
struct activity {
    uint64_t fetched;
    uint64_t dispatched, sources, destinations;
    uint64_t references;          /* loads and stores dispatched */
    uint64_t issued[CLASS_COUNT]; /* a load or store counts twice: as an add, and as itself */
    uint64_t results;
    uint64_t committed, committed_results, committed_stores;

    struct vector_activity vector;

    uint64_t busy[GATE_COUNT];
    uint32_t used; /* in this cycle, a bit for each gate */
};

static ALWAYS_INLINE void activity_use(struct activity *a, unsigned gate, bool used)
{
    a->used |= used ? UINT32_C(1) << gate : 0;
}

static ALWAYS_INLINE void activity_dispatch(struct activity *a, const struct insn *insn)
{
    unsigned sources = (insn->rs1 != REG_ZERO) + (insn->rs2 != REG_ZERO) + (insn->rs3 != REG_ZERO);
    bool memory = insn->flags & INSN_MEMORY;

    a->dispatched++;
    a->sources += sources;
    a->destinations += insn->rd != REG_SINK;
    a->references += memory;
    a->used |= 1 << GATE_RENAME | 1 << GATE_WINDOW;
    activity_use(a, GATE_REGFILE, sources > 0);
    activity_use(a, GATE_LSQ, memory);
}

/* A result is counted when its operation starts, which every core model reports. */
static ALWAYS_INLINE void activity_start(struct activity *a, enum unit_class unit, bool has_result)
{
    a->issued[unit]++;
    a->results += has_result;
    activity_use(a, GATE_WINDOW, true);
    activity_use(a, GATE_RESULTS, has_result);
}

static ALWAYS_INLINE void activity_issue(struct activity *a, const struct core_config *config,
                                         const struct insn *insn)
{
    bool memory = insn->flags & INSN_MEMORY;
    enum unit_class unit = memory ? CLASS_INT_ALU : insn->unit;

    activity_start(a, unit, !memory & (insn->rd != REG_SINK));
    activity_use(a, GATE_POOLS + config->timing[unit].pool, true);
}

/* A load reads the cache while it searches the queue, so it pays for both whichever answers. */
static ALWAYS_INLINE void activity_access(struct activity *a, const struct insn *insn)
{
    if (!(insn->flags & INSN_MEMORY))
        return;
    bool reads = reads_memory(insn);
    activity_start(a, reads ? CLASS_LOAD : CLASS_STORE, insn->rd != REG_SINK);
    activity_use(a, GATE_LSQ, true);
    activity_use(a, GATE_DCACHE, reads);
}

static ALWAYS_INLINE void activity_commit(struct activity *a, const struct insn *insn)
{
    bool result = insn->rd != REG_SINK, store = insn->flags & INSN_STORE;

    a->committed++;
    a->committed_results += result;
    a->committed_stores += store;
    activity_use(a, GATE_WINDOW, true);
    activity_use(a, GATE_REGFILE, result);
    activity_use(a, GATE_LSQ, store);
    activity_use(a, GATE_DCACHE, store);
    activity_use(a, GATE_BPRED, insn->flags & INSN_CONTROL);
}

static ALWAYS_INLINE void activity_fetch(struct activity *a, const struct insn *insn)
{
    a->fetched++;
    activity_use(a, GATE_FETCH, true);
    activity_use(a, GATE_BPRED, insn->flags & INSN_CONTROL);
}

/* The step is a constant wherever this is called, so only its own case is compiled in. */
static ALWAYS_INLINE void activity_note(struct activity *a, const struct core_config *config,
                                        const struct insn *insn, enum pipeline_step step)
{
    if (step == STEP_DISPATCH)
        activity_dispatch(a, insn);
    else if (step == STEP_ISSUE)
        activity_issue(a, config, insn);
    else if (step == STEP_ACCESS)
        activity_access(a, insn);
    else if (step == STEP_COMMIT)
        activity_commit(a, insn);
}

/* The idle cycles that are skipped after the first use nothing. */
static inline void activity_end_cycles(struct activity *a, cycle_t cycles)
{
    if (a->vector.vlenb) {
        a->vector.cycles += cycles;
        a->vector.file[vector_file_index(a->vector.vlenb)].cycles += cycles;
    }
#pragma GCC unroll 16
    for (unsigned gate = 0; gate < GATE_COUNT; gate++)
        a->busy[gate] += a->used >> gate & 1;
    a->used = 0;
}

#endif
