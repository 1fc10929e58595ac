/* The source that feeds a pipeline from a running process, executing as it dispatches. */
#ifndef CORE_LIVE_SOURCE_H
#define CORE_LIVE_SOURCE_H

#include "core/source.h"
#include "isa/execute.h"
#include "isa/trace.h"
#include "os/process.h"

/* The process may run at other levels whenever the pipeline is drained. */
struct source *live_source_create(struct process *process, struct blocks *blocks);
void live_source_destroy(struct source *source);

/* From now on counts correct-path instructions by block, as fast_set_block_counters() does; null
 * stops that. The struct is copied. */
void live_source_set_block_counters(struct source *source,
                                    const struct block_counters *block_counters);

/* Has `pause` called before each correct-path instruction. It may end the process. */
void live_source_set_pause(struct source *source, void (*pause)(void *self), void *self);

/* An instruction of a wrong path, with these registers and stores. */
static ALWAYS_INLINE struct outcome live_execute_wrong(const struct insn *insn, addr_t pc,
                                                       struct hart *hart,
                                                       struct spec_memory *spec_memory)
{
    addr_t address = insn_address(insn, hart);

    hart->pc = pc; /* a wrong path follows the predictor, not its own branches */
    if (unlikely(insn_execute_speculative(insn, hart, spec_memory) != TRAP_NONE))
        return (struct outcome){pc + insn->length, NO_ADDRESS};
    return (struct outcome){hart->pc, address};
}

#endif
