/* The state of the decoupled front end. Its unit of work is the fetch block: the instructions that
 * one cycle predicts and one access to the cache supplies. A block passes through three stages,
 * and stays in one ring throughout:
 *
 *     delivered ..... fetch pipeline ..... requested ..... fetch target queue ..... predicted
 *
 * Hardware has only addresses in these queues. The simulator puts each instruction in the core's
 * ring as soon as it is predicted, beyond core.fetched, so delivery only has to move that mark. */
#ifndef CORE_FRONTEND_STATE_H
#define CORE_FRONTEND_STATE_H

#include "branch/l0-btb.h"
#include "core/common/state.h"
#include "core/frontend/loop-buffer.h"
#include "models/write-queue.h"

/* What supplies the target of a taken branch, in the order of -fetch:bubbles. */
enum target_source {
    TARGET_BTB,
    TARGET_STACK,
    TARGET_INDIRECT,
    TARGET_DECODE, /* a direct branch that the BTB lacks */
    TARGET_L0_BTB,
    TARGET_SOURCES,
};

struct frontend_config {
    addr_t block_bytes, alignment_mask;
    addr_t line_mask;  /* the offset in a line of the cache, if there is one */
    uint32_t branches; /* conditional ones in a block */
    uint32_t speed;    /* blocks a cycle */
    uint32_t queue;    /* blocks in the fetch target queue; 0 couples the predictor to the cache */
    uint32_t depth;    /* cycles from the access to dispatch */
    uint32_t in_pipeline; /* the most blocks between the access and delivery */
    uint32_t bubbles[TARGET_SOURCES];
    uint32_t buffer_bytes, hungry_bytes; /* 0 is no limit */
    uint32_t repair_latency;             /* 0 if the return stack is repaired at once */
    uint32_t loop_bytes, loop_exit_bubbles;
    bool has_btb, prefetches, refetches, history_lags;
    bool stack_empties; /* a return may find no address on the stack */
};

/* The stages are compiled several times over. A variant, which is a constant, has these bits for
 * what it may meet, and leaves out the tests for the rest. All variants give the same results. */
enum frontend_feature {
    FEATURE_QUEUE = 1 << 0, /* a fetch target queue */
    FEATURE_L0 = 1 << 1,
    FEATURE_LOOP = 1 << 2,
    FEATURE_LAG = 1 << 3,     /* -fetch:lag, -fetch:repairlat, a stack that empties or one port */
    FEATURE_RARE = 1 << 4,    /* -fetch:speed, -fetch:buffer or -fetch:refetch */
    FEATURE_GENERAL = 1 << 5, /* all that core.plain rules out */
};

enum block_flag {
    BLOCK_HOLDS_PREDICTOR = 1 << 0, /* its bubbles begin only when it has been fetched */
    BLOCK_FROM_LOOP = 1 << 1,       /* the loop buffer supplies it */
    BLOCK_TEACHES_L0 = 1 << 2,      /* the L0 BTB lacks its last branch, or is unsure of it */
    BLOCK_REFUTES_L0 = 1 << 3,      /* the L0 BTB has a branch of it that is not taken */
    BLOCK_WAITED = 1 << 4,          /* it has found the fetch queue full */
    BLOCK_NEEDS_REPAIR = 1 << 5,    /* it has a call, return or indirect jump; see repaired_at */
    BLOCK_LED_BY_L0 = 1 << 6,       /* the L0 BTB redirects fetch after it, rightly or not */
    BLOCK_HAS_BRANCH = 1 << 7,      /* a conditional one */
};

struct fetch_block {
    _Alignas(16) seq_t end;      /* its instructions follow those of the block before */
    addr_t first_byte, end_byte; /* it needs the bytes between them from the cache */
    cycle_t arrives_at;          /* once it has been requested */
    uint64_t taught_key, refuted_key;
    addr_t target;    /* that it teaches */
    uint32_t bubbles; /* cycles lost after it */
    uint32_t flags;   /* enum block_flag */
};

enum {
    ORACLE_BRANCHES = 128,
    PORT_CYCLES = 8, /* how far ahead reads of the direction tables are remembered */
};

/* For a perfect predictor: where the next control transfers go. */
struct oracle {
    addr_t next_pc[ORACLE_BRANCHES];
    uint32_t used, count;
};

/* See table-port.h. */
struct table_port {
    struct write_queue *writes; /* null if the tables have a port for them */
    addr_t row_mask;            /* the offset in a row of code, or 0 */
    unsigned block_shift;
    cycle_t read_in[PORT_CYCLES]; /* each cycle with a read, at its own number modulo the size */
};

struct frontend_counters {
    uint64_t blocks, insns, loop_insns;
    uint64_t taken[TARGET_SOURCES], l0_overrides, bubbles;
    uint64_t queued; /* the blocks that each new one found ahead of it in the fetch target queue */
    uint64_t prefetches;
};

/* The predictor's PC and its place in the code are in core.front. */
struct frontend {
    void (*plain_cycle)(struct core *core);   /* the fastest variant that suits it */
    uint64_t delivered, requested, predicted; /* numbers of blocks */
    uint64_t block_mask;
    cycle_t predict_at, request_at, deliver_at; /* the earliest cycle for each stage */
    seq_t requested_end; /* the first instruction of the fetch target queue */
    /* With -fetch:repairlat: the mispredicted branch that has yet to commit, or 0; and when the
     * return stack and the path history will have been restored from their committed copies. */
    seq_t unrepaired;
    cycle_t repaired_at;
    uint64_t stale_stack; /* the block for whose return the L0 BTB has the wrong top of the stack */
    struct l0_context context;
    addr_t prefetched;   /* the last byte of the line last considered */
    addr_t half_fetched; /* 2 if the next instruction straddles the last block, else 0 */
    struct l0_btb *l0;   /* or null */
    struct predication *predication; /* likewise */

    struct frontend_config config;
    struct frontend_counters counters;
    struct table_port port;
    struct loop_buffer loop;
    struct oracle oracle;
    struct fetch_block ring[];
};

static inline struct fetch_block *block_numbered(struct frontend *frontend, uint64_t number)
{
    return &frontend->ring[number & frontend->block_mask];
}

static ALWAYS_INLINE bool has_queue(const struct frontend *frontend, unsigned variant)
{
    return variant & FEATURE_QUEUE && frontend->config.queue;
}

static ALWAYS_INLINE bool is_from_loop(const struct fetch_block *block, unsigned variant)
{
    return variant & FEATURE_LOOP && block->flags & BLOCK_FROM_LOOP;
}

static ALWAYS_INLINE bool is_synthetic(const struct core *core, unsigned variant)
{
    return variant & FEATURE_GENERAL && core->synthetic;
}

/* The most instructions that a block can have. */
static inline uint32_t block_insns_max(const struct frontend_config *config,
                                       const struct core_config *core)
{
    return (uint32_t)max_u64(config->block_bytes / 2, core->decode_width);
}

/* Where fetch goes after a branch. Decoding mends a direct target that the BTB got wrong. After an
 * indirect jump for which there is no target, fetch goes straight on. */
static ALWAYS_INLINE addr_t final_prediction(const struct entry *branch, const struct prediction *p)
{
    if (branch->insn.flags & INSN_INDIRECT)
        return p->next_pc == BPRED_NO_TARGET ? p->fall_through : p->next_pc;
    return p->next_pc == p->fall_through ? p->fall_through : branch->pc + (addr_t)branch->insn.imm;
}

/* frontend.c: sets frontend.plain_cycle. */
void frontend_choose_variant(struct frontend *frontend);

/* perfect-predictor.c: where the control transfer in this slot, the newest that has been predicted,
 * goes. */
addr_t oracle_next_pc(struct core *core, seq_t branch);

#endif
