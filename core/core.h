/* The state of one pipeline, shared by its stages. Nothing outside core/ needs it.
 *
 * The window (RUU) and the fetch queue are neighbouring stretches of one ring, so an instruction
 * stays where fetch put it:
 *
 *     head ..... window ..... tail ..... fetch queue ..... fetched
 *
 * The load/store queue is the memory instructions of the window. Each is two operations, one after
 * the other: an address add, then the access.
 *
 * The stages are inline functions in headers, so that cycle.c can compile variants. With `plain`
 * true they leave out every test for what core_is_plain() rules out, and give the same results. */
#ifndef CORE_CORE_H
#define CORE_CORE_H

#include "bpred.h"
#include "core/config.h"
#include "core/observer.h"
#include "core/ruu/ageset.h"
#include "core/source.h"
#include "core/units.h"
#include "isa/opcode.h"
#include "mem/hierarchy.h"
#include "power/activity.h"

enum {
    OP_NO_CODE = OP_COUNT, /* a no-op that stands in for what cannot be fetched */
    OPERANDS = 3,
    WHEEL_SIZE = 512, /* cycles; a longer operation goes round again */
};

/* The bits of entry.waiting. Operand n has bit n. */
enum {
    OPERAND_BASE = 0,
    OPERAND_DATA = 1,
    OPERAND_STORED = 2, /* for a load: the data of the older store that it will read */
    WAIT_ADDRESS = 1 << OPERANDS,
};

/* An entry, as its distance in bytes from the start of the core: half the size of a pointer, and as
 * quick to follow. Zero is none. In a list of consumers the low bits say which operand is meant. */
typedef uint32_t link_t;

/* Where an operation goes when its operands are ready. */
enum route {
    ROUTE_BY_AGE,
    ROUTE_URGENT,
    ROUTE_LOAD, /* it may still have to wait for the addresses of stores */
};

struct entry {
    struct insn insn;
    addr_t pc;
    union {
        addr_t next_pc;      /* where a control transfer really goes */
        struct fill written; /* on a chip: when a store that wrote early is done; else 0 */
    };
    addr_t address; /* of a load or store */
    seq_t tag;      /* its own number until it completes, then NO_SEQ */
    cycle_t dispatched_at;
    cycle_t done_at; /* of the operation last issued */

    uint8_t waiting;
    uint8_t needs; /* the bits of `waiting` that hold up its next operation */
    uint8_t unit;  /* enum unit_class of that operation */
    uint8_t route; /* enum route of that operation */
    uint8_t cause; /* enum cause: what to blame while commit waits for it */
    uint8_t marks; /* enum mark; kept only for an observer */
    link_t next_event;
    link_t consumers; /* operands that wait for its result, youngest first */
    link_t next_consumer[OPERANDS];
    link_t producer[OPERANDS]; /* on whose list each waiting operand is */
    link_t displaced;          /* the previous producer of its register, for a squash to put back */

    seq_t older_store; /* a store: the previous one in its hash chain */
    seq_t forwarder;   /* a load: the youngest older store to its address */
} __attribute__((aligned(128)));

/* Operations that have their operands: see ready.h. */
struct ready_list {
    uint64_t *first, *end;
    uint64_t *middle, *spare; /* the middles of the two arrays that it alternates between */
    uint32_t backlog_count;
    struct age_set backlog[POOL_COUNT];
};

struct lsq {
    uint32_t count;
    uint32_t hash_shift;
    seq_t *last_store;          /* by a hash of the address */
    struct age_set unaddressed; /* stores whose address is not yet known */
    struct age_set parked;      /* loads that wait for nothing but such stores */
    cycle_t *buffer;            /* the store buffer: when each entry comes free */
    uint32_t buffer_next;
    cycle_t buffer_drained_at;
    cycle_t held_until; /* no store may go to the cache before this */
    enum cause buffer_cause;
};

struct front_end {
    addr_t pc; /* NO_ADDRESS while it is stopped */
    cycle_t resume_at;
    const struct insn *next, *block_end; /* the rest of the block at pc */
    addr_t line, line_mask;              /* where fetching is known to hit */
    uint32_t retries;
    uint8_t cause, marks; /* for the next instruction fetched */
};

/* A stage of the five-stage core. */
struct latch {
    struct entry *entry;
    uint8_t bubble; /* enum cause: why there is none */
};

struct mix {
    uint64_t insns, loads, stores, branches;
};

struct occupancy {
    uint64_t sum, full; /* over the ends of all cycles */
};

struct core_counters {
    struct mix path[2]; /* correct, wrong */
    struct occupancy ifq, ruu, lsq;
    uint64_t slip, invalid_loads;
    uint64_t slots[CHIP_CAUSE_COUNT];
};

struct core {
    struct entry nobody; /* where link zero leads: what is written here is never read */
    cycle_t now;
    seq_t ring_mask;
    seq_t head, tail, fetched;
    seq_t mispredicted; /* the branch after which all is a wrong path, or NO_SEQ */
    struct mix *mix;    /* the counts of the path being dispatched */

    struct source *source;
    struct hierarchy *hierarchy;
    struct bpred *bpred;              /* null if it is perfect, or a script predicts */
    bool perfect;                     /* the machine's predictor is, whoever predicts */
    struct prediction *prediction;    /* by slot */
    struct synthetic_insn *synthetic; /* by slot; null unless the source is synthetic */
    const struct observer *observer;
    struct activity *activity; /* null without -power */

    uint64_t goal;       /* dispatch pauses when the correct path has this many instructions */
    bool paused;         /* in the middle of dispatch */
    bool active;         /* something has happened in this cycle */
    uint32_t dispatched; /* in this cycle */
    uint32_t committed;  /* in this cycle */
    uint8_t stall_cause; /* of this cycle's other commit slots */

    seq_t atomic;       /* on a chip: the last one dispatched */
    cycle_t claimed_at; /* on a chip: when the next has its block, or NEVER if it has not asked */
    uint32_t claims;    /* on a chip: how often it has asked */
    bool plain_steps;   /* on a chip: as core_choose_step() found */

    bool limited; /* whether the next two are kept */
    uint32_t unissued, renamed[RENAME_COUNT];

    struct front_end front;
    struct ready_list ready;
    struct lsq lsq;
    struct units units;
    struct latch latch[STAGE_COUNT];
    struct core_config config;
    struct core_counters counters;
    link_t producer[REG_COUNT]; /* the rename table: who is still to write each register */
    link_t wheel[WHEEL_SIZE];   /* operations by the cycle in which they complete, latest first */

    uint64_t *id, last_id; /* by slot, for the observer */
    addr_t redirected_by;  /* the PC of the last branch that turned fetch round */
    struct synthetic_insn *synthetic_ring;
    struct entry ring[];
};

static inline struct entry *entry_at(const struct core *core, seq_t seq)
{
    struct entry *entry = (struct entry *)&core->ring[seq & core->ring_mask];
    /* Left alone, GCC works the address out afresh for nearly every field. */
    __asm__("" : "+r"(entry));
    return entry;
}

static inline size_t slot_of(const struct core *core, const struct entry *entry)
{
    return (size_t)(entry - core->ring);
}

static inline link_t link_to(const struct core *core, const struct entry *entry)
{
    return (link_t)((const char *)entry - (const char *)core);
}

/* The link must have no operand in it. */
static inline struct entry *linked(const struct core *core, link_t link)
{
    return (struct entry *)((char *)core + link);
}

static inline unsigned link_operand(link_t link)
{
    return link % 4;
}

/* The correct-path instructions that may still be dispatched. */
static inline uint64_t core_budget(const struct core *core)
{
    return core->goal - core->counters.path[0].insns;
}

static inline bool on_wrong_path(const struct core *core)
{
    return core->mispredicted != NO_SEQ;
}

static inline bool fetch_is_stopped(const struct core *core)
{
    return core->front.resume_at == NEVER;
}

/* It has nothing to fetch and nothing in flight. */
static inline bool core_is_empty(const struct core *core)
{
    return fetch_is_stopped(core) && core->head == core->tail && !core->paused;
}

static inline bool is_complete(const struct entry *entry)
{
    return entry->tag == NO_SEQ;
}

/* The rename register that an instruction holds from dispatch to commit: adds `change` to them. */
static inline void count_renamed(struct core *core, const struct insn *insn, int change)
{
    if (insn->rd != REG_SINK)
        core->renamed[insn->rd >= REG_F0] += (uint32_t)change;
}

/* observe.c */
void report_progress(struct core *core, const struct entry *entry, enum step step);
void report_slots(const struct core *core, addr_t pc, enum cause cause, uint64_t slots);
/* Notes how a data access went, in the entry's marks, and returns what to blame for its latency. */
enum cause blame_access(const struct core *core, struct entry *entry, struct access access);

/* The instruction that commit is waiting for, which may not even have been fetched. */
static inline addr_t awaited_pc(const struct core *core)
{
    return core->head == core->fetched ? core->front.pc : entry_at(core, core->head)->pc;
}

static ALWAYS_INLINE void observe(struct core *core, const struct entry *entry, enum step step,
                                  bool plain)
{
    if (!plain && unlikely(core->observer))
        report_progress(core, entry, step);
    if (!plain && core->activity)
        activity_note(core->activity, &core->config, &entry->insn, step);
}

static ALWAYS_INLINE void train_predictor(struct core *core, const struct entry *branch,
                                          enum training moment, bool plain)
{
    if (plain ? moment == TRAIN_AT_COMMIT : moment == core->config.training && core->bpred)
        bpred_update(core->bpred, &core->prediction[slot_of(core, branch)], branch->next_pc);
}

#endif
