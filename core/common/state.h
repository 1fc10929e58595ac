/* The part of a core's state that all models have, and on which this folder's functions work. Only
 * the models and this folder may include it.
 *
 * The window and the fetch queue are neighbouring stretches of one ring, so an instruction stays
 * where fetch put it:
 *
 *     head ..... window ..... tail ..... fetch queue ..... fetched
 *
 * The stages are inline functions in headers, so that a model can compile variants of its cycle.
 * With `plain` true they leave out every test for what core.plain rules out, and give the same
 * results. `on_chip` is likewise a constant in the fast variants. */
#ifndef CORE_COMMON_STATE_H
#define CORE_COMMON_STATE_H

#include "bpred.h"
#include "core/model.h"
#include "core/source.h"
#include "isa/opcode.h"
#include "mem/cache/prefetch.h"
#include "mem/hierarchy.h"
#include "power/activity.h"

/* Instructions are numbered in order of fetch, from 1. A squash gives its numbers back. */
typedef uint64_t seq_t;

#define NO_SEQ UINT64_MAX

enum {
    OP_NO_CODE = OP_COUNT, /* a no-op that stands in for what cannot be fetched */
    SLOT_BYTES = 128,
    OBSERVERS_MAX = 12,
};

/* The operands of a load or store. */
enum {
    OPERAND_BASE = 0,
    OPERAND_DATA = 1,
};

/* An instruction in flight. */
struct entry {
    struct insn insn;
    addr_t pc;
    union {
        addr_t next_pc;      /* where a control transfer really goes */
        struct fill written; /* on a chip: when a store that wrote early is done; else 0 */
    };
    addr_t address; /* of a load or store */
    seq_t tag;      /* its own number, from dispatch on; a model may set NO_SEQ once it completes */
    cycle_t dispatched_at;
    cycle_t done_at; /* of the operation last started */
    uint8_t cause;   /* enum cause: what to blame while commit waits for it */
    uint8_t marks;   /* enum insn_mark; kept only for an observer */
};

/* A slot of the ring begins with a struct entry. The model may use the rest. */
struct ring_slot {
    _Alignas(SLOT_BYTES) char bytes[SLOT_BYTES];
};

struct front_end {
    addr_t pc; /* NO_ADDRESS while it is stopped */
    cycle_t resume_at;
    const struct insn *next, *block_end; /* the rest of the block at pc */
    addr_t line, line_mask;              /* where fetching is known to hit */
    seq_t predicted; /* a decoupled front end has filled the ring up to here; else 0 */
    uint32_t retries;
    uint8_t cause, marks; /* for the next instruction fetched */
};

/* Stores that have committed, on their way to the cache. */
struct store_buffer {
    cycle_t *free_at; /* a ring: when each entry comes free */
    uint32_t next;
    cycle_t drained_at;
    cycle_t held_until; /* no store may go to the cache before this */
    enum cause cause;   /* to blame for a store that has to wait */
};

struct occupancy {
    uint64_t sum, full; /* over the ends of all cycles */
};

struct core {
    cycle_t now;
    seq_t ring_mask;
    seq_t head, tail, fetched;
    uint32_t lsq_count; /* the loads and stores in the window */
    seq_t mispredicted; /* the branch after which all is a wrong path, or NO_SEQ */
    struct mix *mix;    /* the counts of the path being dispatched */

    struct source *source;
    struct hierarchy *hierarchy;
    struct frontend *frontend;        /* null unless the front end is decoupled */
    struct bpred *machine_bpred;      /* null if it is perfect */
    struct bpred *bpred;              /* the same, but also null if a synthetic trace predicts */
    struct prediction *prediction;    /* by slot */
    struct synthetic_insn *synthetic; /* by slot; null unless the source is synthetic */
    struct activity *activity;        /* null without -power */

    bool plain_config; /* set by a model that has a fast variant for its configuration */
    /* That is so; there is a predictor, which trains at commit; and there is no observer, no energy
     * model, and no store buffer, except on a chip or behind a load-store unit (core/lsu/). */
    bool plain;

    uint64_t goal;       /* dispatch pauses when the correct path has this many instructions */
    bool paused;         /* in the middle of dispatch */
    bool active;         /* something has happened in this cycle, besides any commit */
    uint32_t committed;  /* in this cycle */
    uint8_t stall_cause; /* of this cycle's other commit slots */

    cycle_t claimed_at; /* on a chip: when the next atomic has its block; NEVER before it asks */
    uint32_t claims;    /* on a chip: how often it has asked */

    struct front_end front;
    struct store_buffer stores;
    struct core_config config;
    struct core_counters counters;
    struct occupancy ifq, window, lsq;
    uint64_t slip, invalid_loads;

    size_t observer_count;
    const struct observer *observer[OBSERVERS_MAX];
    uint64_t *id, last_id; /* by slot, for the observers */
    uint64_t executed_id;  /* they know of the execution of all up to this */
    addr_t redirected_by;  /* the PC of the last branch that redirected fetch */
    struct synthetic_insn *synthetic_ring;
    struct srams *srams;

    struct vector_op *vector_op; /* by slot; see vector-work.h */
    seq_t *vector_seq; /* a ring of the instructions of CLASS_VECTOR that have been dispatched */
    size_t vector_first, vector_count;
    struct ring_slot ring[];
};

/* The model's state, of this type, that a core is the last member of. */
#define MODEL_STATE(type, pointer) ((type *)((char *)(pointer)-offsetof(type, core)))

static inline struct entry *entry_at(const struct core *core, seq_t seq)
{
    struct entry *entry = (struct entry *)&core->ring[seq & core->ring_mask];
    /* Left alone, GCC works the address out afresh for nearly every field. */
    __asm__("" : "+r"(entry));
    return entry;
}

static inline size_t slot_of(const struct core *core, const struct entry *entry)
{
    return (size_t)((const struct ring_slot *)entry - core->ring);
}

/* The n-th oldest instruction of CLASS_VECTOR that has been dispatched and not forgotten. */
static inline seq_t vector_seq(const struct core *core, size_t n)
{
    return core->vector_seq[(core->vector_first + n) & core->ring_mask];
}

static inline void vector_forget_committed(struct core *core)
{
    for (; core->vector_count > 0 && vector_seq(core, 0) < core->head; core->vector_count--)
        core->vector_first++;
}

/* The correct-path instructions that may still be dispatched. */
static inline uint64_t core_budget(const struct core *core)
{
    return core->goal - core->counters.path[0].insns;
}

static inline void core_set_budget(struct core *core, uint64_t budget)
{
    core->goal = core->counters.path[0].insns + budget; /* it may wrap round, as may the budget */
}

static inline bool on_wrong_path(const struct core *core)
{
    return core->mispredicted != NO_SEQ;
}

static inline bool fetch_is_stopped(const struct core *core)
{
    return core->front.resume_at == NEVER;
}

static inline bool pipeline_is_empty(const struct core *core)
{
    return fetch_is_stopped(core) && core->head == core->tail && !core->paused;
}

/* observe.c */
void report_event(struct core *core, const struct entry *entry, enum pipeline_step step);
/* For a model that executes an instruction in an earlier cycle than it reports STEP_DISPATCH. */
void report_execution(struct core *core, const struct entry *entry);
void report_hazard(const struct core *core, const struct entry *entry, enum hazard hazard);
void report_end_of_cycle(const struct core *core);
void report_slots(const struct core *core, addr_t pc, enum cause cause, uint64_t slots);
/* Notes how a data access went, in the entry's marks, and returns what to blame for its latency. */
enum cause blame_access(const struct core *core, struct entry *entry, struct access access);

/* counters.c: sim-outorder's statistics of the fetch queue, the window and the load/store queue. */
void register_queue_stats(struct core *core, struct stats *stats);

/* Tells the observers and the energy model that an instruction has taken a step. */
static ALWAYS_INLINE void observe(struct core *core, const struct entry *entry,
                                  enum pipeline_step step, bool plain)
{
    if (!plain && unlikely(core->observer_count))
        report_event(core, entry, step);
    if (!plain && core->activity)
        activity_note(core->activity, &core->config, &entry->insn, step);
}

/* Tells the observers why an instruction does not move in this cycle. */
static ALWAYS_INLINE void observe_hazard(const struct core *core, const struct entry *entry,
                                         enum hazard hazard)
{
    if (unlikely(core->observer_count))
        report_hazard(core, entry, hazard);
}

static ALWAYS_INLINE void train_predictor(struct core *core, const struct entry *branch,
                                          enum training moment, bool plain)
{
    if (plain ? moment == TRAIN_AT_COMMIT : moment == core->config.training && core->bpred)
        bpred_update(core->bpred, &core->prediction[slot_of(core, branch)], branch->next_pc);
    const struct hierarchy *h = core->hierarchy;
    if (!plain && moment == TRAIN_AT_COMMIT && unlikely(h->branch_watcher) && !core->synthetic)
        prefetch_observe_branch(h->branch_watcher, &branch->insn, branch->pc, branch->next_pc,
                                core->now + h->skew);
}

#endif
