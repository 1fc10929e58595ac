/* The state of SimpleScalar's out-of-order core, shared by its stages. The window is a register
 * update unit (RUU): reorder buffer, reservation stations and rename registers in one.
 *
 * The load/store queue is the memory instructions of the window. Each is two operations, one after
 * the other: an address add, then the access. */
#ifndef CORE_RUU_RUU_H
#define CORE_RUU_RUU_H

#include "core/common/units.h"
#include "core/common/vector-unit.h"
#include "core/common/wheel.h"
#include "core/ruu/ageset.h"

/* The bits of ruu_entry.waiting. Operand n has bit n. */
enum {
    OPERAND_STORED = 2, /* for a load: the data of the older store that it will read */
    WAIT_ADDRESS = 1 << OPERANDS,
};

/* An entry, as its distance in bytes from the start of struct ruu: half the size of a pointer, and
 * as quick to follow. Zero is none. In a list of consumers the low bits say which operand is meant.
 */
typedef uint32_t link_t;

/* Where an operation goes when its operands are ready. */
enum route {
    ROUTE_BY_AGE,
    ROUTE_URGENT,
    ROUTE_LOAD, /* it may still have to wait for the addresses of stores */
};

struct ruu_entry {
    struct entry base;
    uint8_t waiting;
    uint8_t needs; /* the bits of `waiting` that hold up its next operation */
    uint8_t unit;  /* enum unit_class of that operation */
    uint8_t route; /* enum route of that operation */
    link_t next_event;
    link_t consumers; /* operands that wait for its result, youngest first */
    link_t next_consumer[OPERANDS];
    link_t producer[OPERANDS]; /* on whose list each waiting operand is */
    link_t displaced;          /* the previous producer of its register, for a squash to put back */

    seq_t older_store; /* a store: the previous one in its hash chain */
    seq_t forwarder;   /* a load: the youngest older store to its address */
};

_Static_assert(sizeof(struct ruu_entry) <= SLOT_BYTES, "an entry must fit in a slot of the ring");

/* Operations that have their operands: see ready.h. */
struct ready_list {
    uint64_t *first, *end;
    uint64_t *middle, *spare; /* the middles of the two arrays that it alternates between */
    uint32_t backlog_count;
    struct age_set backlog[POOL_COUNT];
};

struct lsq {
    uint32_t hash_shift;
    seq_t *last_store;          /* by a hash of the address */
    struct age_set unaddressed; /* stores whose address is not yet known */
    struct age_set parked;      /* loads that wait for nothing but such stores */
};

struct ruu {
    struct ruu_entry unused_entry; /* where link zero leads: what is written here is never read */
    uint32_t dispatched;           /* in this cycle */
    seq_t atomic;                  /* on a chip: the last one dispatched */

    bool limited; /* dispatch has further limits, for which the next two are kept */
    uint32_t unissued, renamed[RENAME_COUNT];

    struct ready_list ready;
    struct lsq lsq;
    struct units units;
    struct vector_unit vector;
    cycle_t line_sent_at;       /* by the last vector load */
    link_t producer[REG_COUNT]; /* the rename table: who is still to write each register */
    link_t wheel[WHEEL_SIZE];   /* operations by the cycle in which they complete, latest first */
    struct core core;
};

static inline struct ruu_entry *ruu_entry_at(const struct ruu *ruu, seq_t seq)
{
    return (struct ruu_entry *)entry_at(&ruu->core, seq);
}

static inline link_t link_to(const struct ruu *ruu, const struct ruu_entry *entry)
{
    return (link_t)((const char *)entry - (const char *)ruu);
}

/* The link must have no operand in it. */
static inline struct ruu_entry *linked(const struct ruu *ruu, link_t link)
{
    return (struct ruu_entry *)((char *)ruu + link);
}

static inline unsigned link_operand(link_t link)
{
    return link % 4;
}

static inline bool is_complete(const struct ruu_entry *entry)
{
    return entry->base.tag == NO_SEQ;
}

/* The rename register that an instruction holds from dispatch to commit: adds `change` to them. */
static inline void count_renamed(struct ruu *ruu, const struct insn *insn, int change)
{
    if (insn->rd != REG_SINK)
        ruu->renamed[insn->rd >= REG_F0] += (uint32_t)change;
}

#endif
