#include "isa/interp.h"

#include <stdlib.h>

#include "isa/semantics.h"
#include "util/alloc.h"

enum {
    COUNTER_CACHE_SIZE = 1 << 12,
};

struct cached_counter {
    addr_t last_pc;
    uint64_t *counter;
};

struct interp {
    const struct memory *memory;
    struct blocks *blocks;
    const struct block_counters *block_counters;
    struct cached_counter *cached; /* direct-mapped; null without block counters */
    uint64_t uncounted;            /* takes the counts of blocks that have no counter */
    struct block prefix;           /* for the trace to point at */
};

struct interp *interp_create(const struct memory *memory, struct blocks *blocks)
{
    struct interp *interp = xcalloc(1, sizeof *interp);
    interp->memory = memory;
    interp->blocks = blocks;
    return interp;
}

void interp_destroy(struct interp *interp)
{
    if (interp)
        free(interp->cached);
    free(interp);
}

void interp_set_block_counters(struct interp *interp, const struct block_counters *block_counters)
{
    free(interp->cached);
    interp->cached = block_counters ? xcalloc(COUNTER_CACHE_SIZE, sizeof *interp->cached) : NULL;
    interp->block_counters = block_counters;
}

static uint64_t *counter_of(struct interp *interp, addr_t last_pc)
{
    struct cached_counter *cached = &interp->cached[last_pc / 2 % COUNTER_CACHE_SIZE];
    if (unlikely(cached->last_pc != last_pc || !cached->counter)) {
        uint64_t *counter = interp->block_counters->counter(interp->block_counters->self, last_pc);
        *cached = (struct cached_counter){last_pc, counter ? counter : &interp->uncounted};
    }
    return cached->counter;
}

/* Reports the block's first `count` instructions, whose references are already in the trace. */
static void report(struct interp *interp, const struct block *block, unsigned count,
                   struct trace *trace)
{
    if (count == 0)
        return;
    if (interp->block_counters)
        *counter_of(interp, block->last_pc) += count;
    if (!trace)
        return;
    if (unlikely(count < block->count)) {
        interp->prefix = block_prefix(block, count);
        block = &interp->prefix;
    }
    trace->block[trace->block_count++] = block;
    trace->ref_count += block->refs;
}

static ALWAYS_INLINE addr_t pc_of(const struct block *block, const struct insn *insn)
{
    addr_t pc = block->pc;
    for (const struct insn *earlier = block->insn; earlier < insn; earlier++)
        pc += earlier->length;
    return pc;
}

/* Vector instructions and wide accesses. They move the hart's PC, which is set again later. */
static enum trap execute_out_of_line(const struct insn *insn, struct hart *hart,
                                     const struct memory *memory, struct trace *trace,
                                     uint64_t *ref)
{
    return trace ? trace_execute_vector(trace, ref, insn, hart, memory)
                 : insn_execute(insn, hart, memory);
}

/* The translator wants to see vtype and vl each time that a block of vector code begins. */
static ALWAYS_INLINE bool is_handed_over(const struct block *block, const struct handover *handover)
{
    const struct decoded_block *decoded = block_decoded(block);
    if (decoded->info)
        return handover->wants(handover->self, decoded->info);
    return decoded->runs >= handover->cold_runs ||
           (block->vectors && handover->cold_runs != ALWAYS_COLD);
}

static ALWAYS_INLINE void count_run(const struct block *block, addr_t next_pc)
{
    struct decoded_block *decoded = block_decoded(block);
    decoded->taken += next_pc != block->pc + block->bytes;
    if (unlikely(++decoded->runs == PROFILE_RUNS_MAX)) {
        decoded->runs /= 2;
        decoded->taken /= 2;
    }
}

/* Threaded code: each operation ends with its own jump to the next, which the host predicts much
 * better than the one jump of a switch. References are written whether or not anyone wants them,
 * as that is cheaper than asking. Within a block, the PC is worked out only where it is read. */
struct executed interp_run_cold(struct interp *interp, struct hart *hart, uint64_t enough,
                                uint64_t limit, struct trace *trace,
                                const struct handover *handover)
{
    static const void *const operation[OP_COUNT] = {
        [OP_FIRST_VECTOR... OP_ILLEGAL - 1] = &&out_of_line,
#define SCALAR_ONLY
#define INSN(name, ...) [OP_##name] = &&run_##name,
#include "machine.def"
    };
    uint64_t unwanted_refs[BLOCK_MAX];
    struct step step = {.hart = hart, .memory = interp->memory, .pc = hart->pc};
    struct executed progress = {0, TRAP_NONE};
    enough = min_u64(enough, limit);
    const struct block *block = NULL;

    do {
        block = block ? blocks_find_after(interp->blocks, block, step.pc)
                      : blocks_find(interp->blocks, step.pc);
        if (unlikely(!block)) {
            hart->fault_address = blocks_fault_address(interp->blocks, step.pc);
            progress.trap = TRAP_FETCH;
            break;
        }
        if (progress.count > 0 &&
            unlikely(block->watched || (handover && is_handed_over(block, handover))))
            break;
        const struct insn *end = block->insn + min_u64(block->count, limit - progress.count);
        uint64_t *ref = trace ? trace->ref + trace->ref_count : unwanted_refs;
        step.insn = block->insn;
        goto *operation[step.insn->op];

#define SCALAR_ONLY
#define INSN(name, mnemonic, encoding, form, unit, flags, semantics)                               \
    run_##name:                                                                                    \
    {                                                                                              \
        if (OP_##name == OP_CBO_ZERO)                                                              \
            goto out_of_line;                                                                      \
        if (OP_##name == OP_ORI && unlikely(is_data_prefetch(step.insn)) && trace)                 \
            trace_add_prefetch(trace, step.insn, hart);                                            \
        if (opcode_is_auipc(OP_##name))                                                            \
            step.pc = pc_of(block, step.insn);                                                     \
        if ((flags)&INSN_CONTROL)                                                                  \
            step.pc = block->last_pc, step.next_pc = block->pc + block->bytes;                     \
        enum trap trap = execute_##name(&step);                                                    \
        if (unlikely(trap != TRAP_NONE)) {                                                         \
            progress.trap = trap;                                                                  \
            goto no_transfer;                                                                      \
        }                                                                                          \
        if ((flags)&INSN_MEMORY)                                                                   \
            *ref++ = step.address << 1 | (((flags)&INSN_STORE) != 0);                              \
        step.insn++;                                                                               \
        if ((flags)&INSN_CONTROL)                                                                  \
            goto block_done;                                                                       \
        if (step.insn == end)                                                                      \
            goto no_transfer;                                                                      \
        goto *operation[step.insn->op];                                                            \
    }
#include "machine.def"

    out_of_line:
        progress.trap = execute_out_of_line(step.insn, hart, step.memory, trace, ref);
        ref += (step.insn->flags & INSN_MEMORY) != 0;
        if (progress.trap == TRAP_NONE && ++step.insn != end)
            goto *operation[step.insn->op];
    no_transfer:
        step.next_pc = step.insn == block->insn + block->count ? block->pc + block->bytes
                                                               : pc_of(block, step.insn);
    block_done:
        step.pc = step.next_pc;
        progress.count += (uint64_t)(step.insn - block->insn);
        if (handover && step.insn == block->insn + block->count)
            count_run(block, step.pc);
        if (trace || interp->block_counters)
            report(interp, block, (unsigned)(step.insn - block->insn), trace);
    } while (progress.count < enough && progress.trap == TRAP_NONE);

    hart->pc = step.pc;
    return progress;
}

struct executed interp_run(struct interp *interp, struct hart *hart, uint64_t enough,
                           uint64_t limit, struct trace *trace)
{
    return interp_run_cold(interp, hart, enough, limit, trace, NULL);
}
