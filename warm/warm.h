/* Functional warming: takes a trace through the caches, TLBs and predictor, without time. It leaves
 * them as one fetch, then one data access, then one prediction for each instruction would. */
#ifndef WARM_WARM_H
#define WARM_WARM_H

#include "bpred.h"
#include "isa/trace.h"
#include "mem/hierarchy.h"

/* Set the first five fields and zero the rest. */
struct warmer {
    struct hierarchy *hierarchy; /* or null */
    struct bpred *bpred;         /* or null */
    struct srams *srams;         /* or null; it is told that warming has run */
    bool orders_sets;            /* times of use will be compared between the sets of a cache */
    bool counts;                 /* whether to keep the counters below */
    uint64_t insns, refs;        /* seen so far */
    uint64_t branches;           /* likewise, if there is a predictor */
};

/* The warmer must outlive the sink. */
struct trace_sink warmer_sink(struct warmer *warmer);

/* What the trace's last instruction does to the caches, if it is a system call or manages a cache
 * block. */
void warm_final_trap(struct hierarchy *hierarchy, const struct trace *trace);

/* Acts on an instruction if it is a data prefetch, and takes it from `rest`, a copy of its trace.
 * `now` may be UNTIMED_CYCLE. */
static inline void warm_prefetch(struct hierarchy *h, struct trace *rest, const struct insn *insn,
                                 addr_t pc, cycle_t now)
{
    addr_t address = trace_take_prefetch(rest, insn);
    if (unlikely(address) && h->software_prefetch)
        hierarchy_prefetch(h, pc, address, now);
}

/* The instruction that made a block's reference with this number, and its address. */
static inline const struct insn *insn_of_ref(const struct block *block, size_t number, addr_t *pc)
{
    const struct insn *insn = block->insn;
    addr_t at = block->pc;
    size_t left = number + 1;
    for (; at < block->last_pc && (left -= (insn->flags & INSN_MEMORY) != 0) > 0; insn++)
        at += insn->length;
    *pc = at;
    return insn;
}

#endif
