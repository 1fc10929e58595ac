/* The caches and TLBs take one of two routes: warm/mru-filter.c for the usual kind of hierarchy,
 * and warm/filtered.c for any other. This file chooses, and cuts the trace where something must
 * happen between two blocks. */
#include "warm/warm.h"

#include "isa/opcode.h"
#include "mem/cache/prefetch.h"
#include "warm/filtered.h"
#include "warm/mru-filter.h"

void warm_final_trap(struct hierarchy *h, const struct trace *trace)
{
    const struct block *last = trace->block_count ? trace->block[trace->block_count - 1] : NULL;
    if (!last || likely(!(last->flags & INSN_TRAP)))
        return;
    if (last->insn->op == OP_ECALL)
        hierarchy_system_call(h);
    else if (insn_manages_block(last->insn) && trace->extent_count > 0)
        hierarchy_manage_block(h, trace->extent[trace->extent_count - 1].address, CACHE_BLOCK_BYTES,
                               last->insn->op != OP_CBO_CLEAN, UNTIMED_CYCLE);
}

/* A prefetcher that follows branches acts between one block and the next. */
static void warm_with_branches(struct hierarchy *h, const struct trace *trace)
{
    struct trace piece = {.block_count = 1, .ref = trace->ref};
    for (size_t i = 0; i < trace->block_count; i++, piece.ref += piece.ref_count) {
        const struct block *block = trace->block[i];
        piece.block = &trace->block[i];
        piece.ref_count = block->refs;
        warm_filtered(h, &piece);
        addr_t next_pc = i + 1 < trace->block_count ? trace->block[i + 1]->pc : trace->next_pc;
        if (block->flags & INSN_CONTROL)
            prefetch_observe_branch(h->branch_watcher, &block->insn[block->count - 1],
                                    block->last_pc, next_pc, UNTIMED_CYCLE);
    }
}

static void warm_through_hit_filters(struct hierarchy *h, const struct trace *trace)
{
    if (h->branch_watcher)
        warm_with_branches(h, trace);
    else
        warm_filtered(h, trace);
}

static uint64_t count_insns(const struct trace *trace)
{
    uint64_t insns = 0;
    for (size_t i = 0; i < trace->block_count; i++)
        insns += trace->block[i]->count;
    return insns;
}

static uint64_t count_branches(const struct trace *trace)
{
    uint64_t branches = 0;
    for (size_t i = 0; i < trace->block_count; i++)
        branches += (trace->block[i]->flags & INSN_CONTROL) != 0;
    return branches;
}

/* Returns the number of instructions, if it has counted them, and otherwise zero. */
static uint64_t warm_hierarchy(const struct warmer *warmer, const struct trace *trace)
{
    if (!warmer->orders_sets && mru_filter_suits(warmer->hierarchy, trace))
        return mru_filter_warm(warmer->hierarchy, trace);
    warm_through_hit_filters(warmer->hierarchy, trace);
    return 0;
}

static void consume_lines(void *self, const struct trace *trace)
{
    warm_hierarchy(self, trace);
}

struct prefetching {
    struct hierarchy *hierarchy;
    struct trace rest; /* for its list of prefetches */
};

static bool has_prefetch(const struct block *block)
{
    for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++)
        if (is_data_prefetch(insn))
            return true;
    return false;
}

/* Cuts the trace before each block that has prefetches, and sends those ahead of its accesses. */
static void consume_with_prefetches(void *self, const struct trace *trace)
{
    struct prefetching *p = self;
    struct trace piece = {.block = trace->block, .ref = trace->ref};
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        if (has_prefetch(block)) {
            piece.next_pc = block->pc;
            warm_through_hit_filters(p->hierarchy, &piece);
            piece = (struct trace){.block = trace->block + i, .ref = piece.ref + piece.ref_count};
            FOR_EACH_INSN (insn, pc, block)
                warm_prefetch(p->hierarchy, &p->rest, insn, pc, UNTIMED_CYCLE);
        }
        piece.block_count++;
        piece.ref_count += block->refs;
    }
    piece.next_pc = trace->next_pc;
    warm_through_hit_filters(p->hierarchy, &piece);
}

static void consume(void *self, const struct trace *trace)
{
    struct warmer *warmer = self;
    struct hierarchy *h = warmer->hierarchy;
    if (trace->block_count == 0)
        return;
    if (warmer->srams)
        warmer->srams->has_warmed = true;
    if (h)
        hierarchy_finish_fills(h);
    uint64_t insns = 0; /* if they have been counted */
    if (h && trace->prefetch_count > 0 && h->software_prefetch)
        trace_by_lines(
            trace, hierarchy_line_bytes(h),
            (struct trace_sink){consume_with_prefetches, &(struct prefetching){h, *trace}});
    else if (h && trace->extent_count > 0)
        trace_split_by_lines(trace, hierarchy_line_bytes(h),
                             (struct trace_sink){consume_lines, warmer});
    else if (h)
        insns = warm_hierarchy(warmer, trace);
    if (h)
        warm_final_trap(h, trace);
    if (warmer->bpred && !bpred_is_perfect(warmer->bpred))
        bpred_warm(warmer->bpred, trace);
    if (warmer->counts) {
        warmer->insns += insns ? insns : count_insns(trace);
        warmer->refs += trace->ref_count;
        warmer->branches += warmer->bpred ? count_branches(trace) : 0;
    }
}

struct trace_sink warmer_sink(struct warmer *warmer)
{
    return (struct trace_sink){consume, warmer};
}
