/* A live point's warm-up trace: what ran before its detailed window, in a form that suits any
 * predictor. It has three parts:
 *
 *   local histories     the last outcomes of each branch of the window, however long ago
 *   branch history      the path through the latest blocks, without their code
 *   functional warming  the end of that path, with its code and data addresses
 *
 * The caches are stored as they were before the last part. A machine takes that part like any other
 * trace, so it can have timed warming (warm/timed.h), and smaller caches end in their own state.
 *
 * The path is stored as a graph of its distinct blocks, and at each step which successor came next:
 * no bits after most blocks, and one after a branch that went both ways. */
#ifndef STUDY_LIVEPOINTS_POINT_WARMUP_TRACE_H
#define STUDY_LIVEPOINTS_POINT_WARMUP_TRACE_H

#include "study/livepoints/point/detailed-window.h"
#include "warm/timed.h"

enum {
    WARMING_MAX = 3 << 14, /* instructions */
    HISTORY_MAX = 1 << 24, /* blocks */
    LOCAL_HISTORY_OUTCOMES = 6,
};

struct local_history {
    addr_t pc;
    addr_t target;     /* when it was last taken */
    uint32_t outcomes; /* the latest in bit 0, and a 1 above the earliest */
};

/* Predicts a data address by the stride of its instruction, or by its distance from the reference
 * before it. Only an address that neither predicts is stored. */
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
    struct known_branch *branch; /* with its local history */
    size_t branch_count;

    /* A block of no bytes only says where the one before it led. The path ends in one. */
    struct block *block;
    struct insn *insn;
    const struct block **path;
    size_t warming_start, length;
    uint64_t warming_insns;
    struct trace lists; /* the references, extents and settings of the functional warming */
};

void get_warmup_trace(struct cursor *cursor, struct warmup_trace *warmup_trace,
                      const struct hashmap *code);
/* Completes that with the settings and extents of a trace (isa/trace.h), in two lists. An extent's
 * address is a step from the one before, or for an instruction's first from its reference, if it
 * has one. Where the warming has neither, the cursor may be at its end. */
void get_vector_lists(struct cursor *cursor, struct warmup_trace *warmup_trace);
void warmup_trace_free(struct warmup_trace *warmup_trace);

/* Takes a machine, whose caches have been rebuilt, up to the detailed window. `timed_warming` may
 * be null. To show how much the trace's length matters, `reduced_warming` gives the predictor only
 * a quarter of the path, and times only half of the functional warming. */
void warmup_trace_warm(const struct warmup_trace *warmup_trace, struct machine *machine,
                       struct timed_warming *timed_warming, bool reduced_warming);

#endif
