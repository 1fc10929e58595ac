/* What came before a live point, for the predictor, and what a machine does with it.
 *
 *   habits    how each branch of the stretch last behaved, however long ago
 *   history   the path through the latest blocks, without their code
 *   lead      the end of that path, with its code and data addresses
 *
 * The caches are stored as they were before the lead. A machine goes through it as through any
 * trace, so it can be rehearsed (warm/timed.h), and the caches end it in their own way.
 *
 * The path is stored as a graph of its distinct blocks, and at each step which successor came next:
 * no bits after most blocks, and one after a branch that went both ways. */
#ifndef STUDY_LIVEPOINTS_POINT_WARMUP_TRACE_H
#define STUDY_LIVEPOINTS_POINT_WARMUP_TRACE_H

#include "study/livepoints/point/detailed-window.h"
#include "warm/timed.h"

enum {
    LEAD_MAX = 3 << 14,    /* instructions */
    HISTORY_MAX = 1 << 24, /* blocks */
    LOCAL_HISTORY_OUTCOMES = 6,
};

struct local_history {
    addr_t pc;
    addr_t target;     /* when it was last taken */
    uint32_t outcomes; /* the latest in bit 0, and a 1 above the earliest */
};

/* Guesses a data address from the last two of its instruction, or from the reference before it. */
struct address_model {
    addr_t last, stride, from_previous;
};

enum address_kind {
    ADDRESS_STRIDED,
    ADDRESS_RELATIVE,
    ADDRESS_GIVEN,
};

static inline addr_t address_base(const struct address_model *model, addr_t previous)
{
    return model->last ? model->last : previous;
}

static inline void address_learn(struct address_model *model, addr_t address, addr_t previous)
{
    *model = (struct address_model){address, model->last ? address - model->last : 0,
                                    address - previous};
}

/* The bits that choose among this many successors. */
static inline unsigned choice_bits(size_t successors)
{
    return successors > 1 ? log2_u64(successors - 1) + 1 : 0;
}

/* Zero is the empty one. */
struct warmup_trace {
    struct local_history *local_history;
    struct insn *local_history_insn;
    size_t local_history_count;

    /* A block of no bytes only says where the one before it led. The path ends in one. */
    struct block *block;
    struct insn *insn;
    const struct block **path;
    size_t lead_start, length;
    uint64_t lead_insns;
    uint64_t *ref; /* the lead's */
};

void get_warmup_trace(struct cursor *cursor, struct warmup_trace *warmup_trace,
                      const struct hashmap *code);
void warmup_trace_free(struct warmup_trace *warmup_trace);

/* Takes a machine, whose caches have been rebuilt, up to the stretch. The rehearsal may be null.
 * To show how much the length of the past matters, `reduced_warming` uses a quarter of the path for
 * the predictor, and rehearses half of the lead. */
void warmup_trace_warm(const struct warmup_trace *warmup_trace, struct machine *machine,
                       struct timed_warming *timed_warming, bool reduced_warming);

#endif
