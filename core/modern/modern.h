/* The state of the modern out-of-order core, shared by its stages.
 *
 *     fetch queue -> decode -> rename -> dispatch -> issue queues -> ports -> commit
 *
 * An instruction stays in its slot of the ring (core/common/state.h), and a stage is a stretch of
 * that ring:
 *
 *     head .. reorder buffer .. dispatched .. decode stages .. decoded .. tail .. fetched
 *
 * The source executes an instruction when it is first decoded. `decoded` is behind `tail` only
 * after a replay, while instructions that have already been executed come round again.
 *
 * An operation's latency is known when it issues, so there is no writeback stage. Issue tells the
 * consumers when the result will be there, and tells commit when the instruction will be complete.
 */
#ifndef CORE_MODERN_MODERN_H
#define CORE_MODERN_MODERN_H

#include "core/common/vector-unit.h"
#include "core/common/wheel.h"
#include "core/lsu/queues.h"
#include "core/modern/config.h"

enum {
    BUS_CYCLES = 64, /* how far ahead a result bus is reserved */
};

/* An operand, as the distance in bytes from modern.instructions to its operation, plus its number.
 * Zero is none. */
typedef uint32_t operand_link;

/* What an operation does when it issues. */
enum action {
    ACTION_COMPUTE, /* for the fixed latency of its class, on a pipelined unit */
    ACTION_LOAD,
    ACTION_BRANCH, /* a control transfer with no result */
    ACTION_STORE_ADDRESS,
    ACTION_STORE_DATA,
    ACTION_NONE, /* an eliminated move, or the first of a fused pair, has no operation */
    ACTION_CALL,
    ACTION_CONVERT, /* either half of a split conversion */
    ACTION_ITERATE, /* for the instruction's own duration, for which its unit may stay busy */
    ACTION_ORDERED, /* an atomic or a fence, which has made its access already */
    ACTION_PREFETCH,
    ACTION_VECTOR,
};

enum uop_state {
    UOP_WAITING,    /* for a producer to issue */
    UOP_SCHEDULED,  /* on the timing wheel, until its operands are there */
    UOP_READY,      /* on the list of its port */
    UOP_PARKED,     /* in the load-store unit or the vector unit */
    UOP_COMPLETING, /* it has issued, and is on the wheel until the instruction is complete */
    UOP_ISSUED,
};

/* The ports of a class form a ring, in which they take turns. */
struct port_turn {
    struct issue_port *port;
    const struct port_turn *next;
};

struct operation_class {
    uint32_t latency;
    uint32_t completion;           /* cycles from issue */
    const struct port_turn **turn; /* whose it is; classes with the same ports share this */
    const struct port_turn *first;
    uint32_t addend_lead; /* by which a third operand gets its result sooner */
    enum operation operation;
    bool shares_queue; /* two of its ports have the same issue queue */
};

/* An operation. Its small fields are not bytes, as the compiler must assume that a store to a byte
 * changes anything. */
struct uop {
    cycle_t ready_at; /* of the operands whose producers have issued */
    union {
        int64_t ideal_ready; /* while it waits; see cpi-stack.h */
        int64_t gain;        /* from then on */
    };
    struct uop *next; /* on the wheel, or on the list of its port */
    uint64_t age;     /* twice the instruction's number, and one more for a second operation */
    const struct operation_class *class;
    struct issue_port *port;
    uint16_t pending; /* operands whose producers have not issued */
    uint16_t state;   /* enum uop_state */
    uint16_t action;  /* enum action */
    uint16_t entries; /* that it holds in its issue queue; a second may share the main one's */
    operand_link next_consumer[OPERANDS];
    uint32_t operands;
    struct physical_register *source[OPERANDS];
};

/* Facts about an instruction, first by its opcode and then as decode has settled them. */
enum trait {
    TRAIT_FOLDS = 1 << 0,    /* it can share an entry of the reorder buffer */
    TRAIT_SECOND = 1 << 1,   /* it has a second operation */
    TRAIT_IN_LSQ = 1 << 2,   /* it goes through the load and store queues */
    TRAIT_MOVE = 1 << 3,     /* by opcode, it may be a move; once decoded, it is eliminated */
    TRAIT_STARTS = 1 << 4,   /* it may be the first of a fused pair */
    TRAIT_ENDS = 1 << 5,     /* it may be the second */
    TRAIT_THIRD = 1 << 6,    /* it reads a third register */
    TRAIT_SPECIAL = 1 << 7,  /* decode must take a closer look */
    TRAIT_TRAINS = 1 << 8,   /* it trains the predictor when it commits */
    TRAIT_FLUSHES = 1 << 9,  /* when it commits, all that follows it leaves the back end */
    TRAIT_DELAYED = 1 << 10, /* it has had to wait for its port or its unit */
    TRAIT_LEADS = 1 << 11,   /* it commits only as the first of a cycle */
};

struct decoding {
    const struct operation_class *class;
    uint16_t action, traits;
    uint16_t second_operation;
};

/* What the back end knows of the instruction in one slot of the ring. It has a main operation, and
 * may have a second: the data of a store, the link of a call, or the rest of a conversion. */
struct instruction {
    _Alignas(256) struct uop main;
    struct physical_register *result, *displaced; /* null if it has not been renamed to one */
    cycle_t done_at;                              /* NEVER until all its operations have issued */
    cycle_t dispatched_at;
    int64_t ideal_commit; /* see cpi-stack.h */
    struct entry *entry;
    struct instruction *following;
    uint16_t traits;
    uint8_t rd, rs[2];   /* as fusion and the bypassing of moves have left them */
    uint8_t rob_entries; /* of those that share one, the first has it */
    struct uop second;
};

/* It is in the ring's slot, behind the entry, as few instructions need it. */
struct modern_entry {
    struct entry base; /* done_at is that of whichever of two operations issued first, or 0 */
    struct duration duration;  /* for ACTION_ITERATE and ACTION_ORDERED */
    struct last_divide divide; /* if the duration is 0, and is to be found from this at issue */
};

_Static_assert(sizeof(struct instruction) == 256, "an operation finds it by rounding down");
_Static_assert(sizeof(struct modern_entry) <= SLOT_BYTES, "an entry must fit in its slot");

struct physical_register {
    cycle_t ready_at;       /* 0 while it is pending */
    int64_t ideal_ready;    /* likewise; see cpi-stack.h */
    operand_link consumers; /* youngest first */
    uint16_t pending;       /* 1 until its producer issues */
    uint16_t cause;         /* of a load's latency; CAUSE_USEFUL for any other result */
    uint32_t references;    /* mappings to it, in the rename table and displaced from there */
    uint32_t producer;      /* the low bits of its number */
    struct free_list *free_list;
};

struct free_register {
    struct physical_register *reg;
    cycle_t free_at;
};

/* A queue, in a ring. */
struct free_list {
    uint64_t taken, returned, mask;
    struct free_register *ring;
};

enum {
    FILE_OF_SINK = RENAME_COUNT /* a result that is thrown away takes a register that none reads */
};

struct rename {
    struct physical_register *table[REG_COUNT];
    struct free_list *free_list_of[REG_COUNT];
    struct free_list free_list[RENAME_COUNT + 1];
};

/* Entries are taken and returned in the order of a ring that is longer than the queue. */
struct queue_entry {
    cycle_t free_at; /* NEVER while it has not been returned */
    cycle_t taken_at;
};

struct issue_queue {
    uint64_t taken, returned, mask;
    struct queue_entry *ring;
    uint64_t inputs; /* that it takes in a cycle; never more than its entries */
    uint64_t entries;
    uint64_t demand; /* of the group that has been steered */
    uint64_t full_cycles;
};

struct issue_port {
    struct uop *ready;  /* by age, and ending in modern.no_uop */
    struct uop *recent; /* the last that was put behind another */
    struct issue_queue *queue;
    uint64_t bit; /* in modern.ready_ports */
    cycle_t unit_free_at[UNIT_KIND_COUNT];
};

/* The ports whose result bus is reserved in a cycle. */
struct bus_reservation {
    cycle_t cycle;
    uint64_t ports;
};

/* Why dispatch stopped in a cycle. Those from STALL_WINDOW on are the back end's doing. */
enum dispatch_stall {
    STALL_NONE,
    STALL_SHORT_GROUP,
    STALL_FRONT_END,
    STALL_RECOVERY,
    STALL_QUEUE_INPUTS,
    STALL_WINDOW,
    STALL_INTEGER_REGISTERS,
    STALL_FLOAT_REGISTERS,
    STALL_ISSUE_QUEUE,
    STALL_LOAD_QUEUE,
    STALL_STORE_QUEUE,
    STALL_SERIALISING,
    STALL_OPERANDS,
    STALL_COUNT,
};

/* The group that decode is forming. It outlives a pause in mid-cycle. */
struct decode_group {
    seq_t first, end;
    uint32_t splits;
    uint32_t move_rd, move_rs; /* of the last move that can be bypassed; move_rd may be REG_SINK */
};

/* See cpi-stack.h. All are in commit slots. */
struct ideal_clock {
    int64_t lead, charged;
    int64_t owed[CAUSE_COUNT], owed_in_all; /* of lead - charged, by cause, but for the front end */
    int64_t first_issue; /* the ideal time at which what is being dispatched could issue */
    uint64_t window;     /* instructions that the back end held when last full */
    uint64_t surplus;    /* instructions committed beyond a cycle's slots */
};

struct modern {
    struct modern_config config;
    struct instruction *instructions; /* by slot, after one that is not used */
    seq_t dispatched, decoded;
    seq_t stage_end[DECODE_STAGES_MAX]; /* of the group in each; the first is being dispatched */
    struct decode_group group;
    seq_t barrier;            /* nothing is decoded until this has committed */
    bool decode_is_held;      /* by an instruction that runs alone */
    enum cause barrier_cause; /* what to blame for the empty window before and after that one */

    cycle_t resolve_at;     /* of the mispredicted branch; NEVER until one has issued */
    cycle_t decode_at;      /* after a replay */
    cycle_t refetched_at;   /* when the next instruction of that replay is back from fetch */
    cycle_t replay_ends_at; /* when its first can reach dispatch again */
    cycle_t dispatch_at;    /* after a flush; NEVER until the branch that causes it commits */
    seq_t replay_from;      /* a load that has been found to violate the order in this cycle */
    seq_t reported;         /* observers know of the dispatch of all before this */
    cycle_t last_result_at; /* of any long operation of the correct path that has issued */

    seq_t steered_end; /* with -dispatch:groups: of the part of the group that has ports, or 0 */
    uint32_t rob_count;
    uint32_t fold_room; /* for further instructions in the last entry */
    enum dispatch_stall stall;
    struct issue_queue *full_queue; /* for STALL_ISSUE_QUEUE */
    uint32_t correct_dispatched;    /* in this cycle */

    uint64_t ready_ports; /* those that execute stores have the low bits */
    bool is_narrow;       /* -issue:width is less than the number of ports */

    struct issue_port *port_of_bit[2 * PORTS_MAX];
    struct uop no_uop; /* younger than any */

    struct rename rename;
    struct ideal_clock ideal;
    struct issue_queue queue[QUEUES_MAX];
    struct issue_port port[PORTS_MAX];
    struct operation_class class[OPERATION_COUNT];
    const struct port_turn *turn[OPERATION_COUNT];
    struct bus_reservation bus[BUS_CYCLES];
    struct decoding decoding[OP_COUNT + 1];
    struct uop *wheel[WHEEL_SIZE];
    struct exec exec;
    struct vector_unit vector;
    struct load_store_queues lsq;

    uint64_t stall_cycles[STALL_COUNT];
    uint64_t fused, eliminated, replays, replayed;
    struct core core;
};

static inline struct modern *modern_of(const struct core *core)
{
    return MODEL_STATE(struct modern, core);
}

static inline struct instruction *instruction_at(const struct modern *m, seq_t seq)
{
    struct instruction *insn = m->instructions + 1 + (seq & m->core.ring_mask);
    /* Left alone, GCC works the address out afresh for nearly every field. */
    __asm__("" : "+r"(insn));
    return insn;
}

static inline struct instruction *instruction_of(const struct uop *uop)
{
    return (struct instruction *)((const char *)uop - (uintptr_t)uop % sizeof(struct instruction));
}

static inline seq_t seq_of(const struct instruction *insn)
{
    return insn->main.age / 2;
}

static inline struct modern_entry *entry_of(const struct instruction *insn)
{
    return (struct modern_entry *)insn->entry;
}

/* stats.c */
void modern_add_energy_parts(const struct part_owner *owner);
void modern_register_stats(struct core *core, struct stats *stats);

#endif
