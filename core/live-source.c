#include "core/live-source.h"

#include <stdlib.h>

#include "core/hart-source.h"
#include "os/roi/roi.h"
#include "util/alloc.h"

enum {
    COUNTED_BLOCKS = 1024,
    SYNC_PERIOD = 4096, /* blocks fetched between checks of whether the block cache is full */
};

/* Where a block's instructions are counted; a direct-mapped cache of these spares the lookup. */
struct counted_block {
    addr_t pc;
    uint64_t *counter;
    unsigned count; /* 0 if this is no block */
};

struct live {
    struct hart_source base;
    struct process *process;
    struct block_supplier supplier;
    struct blocks *blocks; /* of the address space with this serial number */
    uint64_t serial;
    uint64_t code_epoch; /* of what has been fetched */
    unsigned until_sync;
    uint64_t uncounted;
    void (*pause)(void *self);
    void *pause_self;

    struct block_counters block_counters;
    struct counted_block rest; /* of the block being executed */
    struct counted_block counted[COUNTED_BLOCKS];
    uint64_t generation; /* of the blocks that those describe */
};

static struct live *live_of(struct source *source)
{
    return (struct live *)source;
}

static void forget_counted_blocks(struct live *live)
{
    memset(live->counted, 0, sizeof live->counted);
    live->rest.count = 0;
}

static void sync_blocks(struct live *live)
{
    blocks_sync(live->blocks);
    live->until_sync = SYNC_PERIOD;
    if (live->generation != blocks_generation(live->blocks)) {
        live->generation = blocks_generation(live->blocks);
        forget_counted_blocks(live);
    }
}

static void follow_space(struct live *live)
{
    const struct address_space *space = live->process->space;
    if (live->serial != space->serial)
        forget_counted_blocks(live);
    live->serial = space->serial;
    live->code_epoch = space->memory->code_epoch;
    live->blocks = live->supplier.blocks(live->supplier.self);
    hart_source_follow(&live->base, space->memory);
}

static addr_t resume(struct source *source)
{
    struct live *live = live_of(source);
    struct process *process = live->process;

    live->rest.count = 0;
    while (process_running(process) && roi_inside(process)) {
        struct hart *hart = process_hart(process);
        follow_space(live);
        sync_blocks(live);
        if (blocks_find(live->blocks, hart->pc))
            return hart->pc + live->base.code_base;
        hart->fault_address = blocks_fault_address(live->blocks, hart->pc);
        process_service(process, TRAP_FETCH);
    }
    follow_space(live);
    return NO_ADDRESS;
}

static const struct block *block_at(struct source *source, addr_t pc)
{
    struct live *live = live_of(source);
    if (unlikely(live->until_sync-- == 0))
        sync_blocks(live);
    return blocks_find(live->blocks, pc - live->base.code_base);
}

/* Enters the emulated kernel, and sets a redirect if what has been fetched is no longer valid. */
static __attribute__((cold, noinline)) struct outcome service(struct live *live, enum trap trap,
                                                              struct outcome outcome)
{
    struct process *process = live->process;
    uint64_t icount = process->icount, epoch = process->memory->code_epoch;

    process_service(process, trap);
    if (process->memory->code_epoch != epoch)
        follow_space(live);
    if (trap != TRAP_NONE && process->icount == icount)
        live->base.source.redirect = REDIRECT_INSTEAD;
    else if (!process_running(process) || process_hart(process)->pc != outcome.next_pc ||
             process->memory->code_epoch != epoch)
        live->base.source.redirect = REDIRECT_AFTER;
    return outcome;
}

static ALWAYS_INLINE struct outcome execute_correct(struct source *source, const struct insn *insn,
                                                    addr_t pc)
{
    struct live *live = live_of(source);
    struct process *process = live->process;
    (void)pc; /* the hart is there already */
    addr_t address = insn_address(insn, process_hart(process));

    enum trap trap = insn_execute(insn, process_hart(process), process->memory);
    if (unlikely(trap != TRAP_NONE))
        trap = insn_retry_first_write(trap, insn, process_hart(process), process->memory);
    if (unlikely(trap != TRAP_NONE))
        return service(live, trap,
                       (struct outcome){process_hart(process)->pc + insn->length, address});
    struct outcome outcome = {process_hart(process)->pc, address};
    if (unlikely(++process->icount >= process->deadline))
        return service(live, TRAP_NONE, outcome);
    return outcome;
}

/* The instruction that reaches the deadline must come back here. */
static struct outcome execute_and_allow_direct(struct source *source, const struct insn *insn,
                                               addr_t pc)
{
    struct live *live = live_of(source);
    struct process *process = live->process;

    struct outcome outcome = execute_correct(source, insn, pc);
    bool is_plain = !live->base.is_relocated && source->redirect == REDIRECT_NONE &&
                    process->deadline > process->icount;
    source->direct.allowed = 0;
    if (is_plain)
        source->direct = (struct direct_execution){process->deadline - process->icount - 1,
                                                   process_hart(process), process->memory, NULL,
                                                   &process->icount};
    return outcome;
}

static struct counted_block find_counted_block(struct live *live, addr_t pc)
{
    struct counted_block *known = &live->counted[pc / 2 % COUNTED_BLOCKS];
    if (unlikely(known->pc != pc || known->count == 0)) {
        const struct block *block = blocks_find(live->blocks, pc);
        uint64_t *counter = live->block_counters.counter(
            live->block_counters.self, (block ? block->last_pc : pc) + live->base.code_base);
        *known = (struct counted_block){pc, counter ? counter : &live->uncounted,
                                        block ? block->count : 1};
    }
    return *known;
}

static struct outcome execute_counted(struct source *source, const struct insn *insn, addr_t pc)
{
    struct live *live = live_of(source);

    if (live->rest.count == 0)
        live->rest = find_counted_block(live, pc);
    live->rest.count--;
    struct outcome outcome = execute_correct(source, insn, pc);
    *live->rest.counter += source->redirect != REDIRECT_INSTEAD;
    return outcome;
}

/* Whether a debugger has changed the PC or the code since the instruction was fetched. */
static bool was_diverted(const struct live *live, addr_t pc)
{
    return process_hart(live->process)->pc != pc ||
           live->process->memory->code_epoch != live->code_epoch;
}

/* For a debugger, and for regions: the correct path ends where a region does. */
static struct outcome execute_watched(struct source *source, const struct insn *insn, addr_t pc)
{
    struct live *live = live_of(source);

    if (live->pause)
        live->pause(live->pause_self);
    if (!process_running(live->process) || (live->pause && was_diverted(live, pc))) {
        follow_space(live);
        source->redirect = REDIRECT_INSTEAD;
        return (struct outcome){NO_ADDRESS, NO_ADDRESS};
    }
    struct outcome outcome = live->block_counters.counter ? execute_counted(source, insn, pc)
                                                          : execute_correct(source, insn, pc);
    if (source->redirect == REDIRECT_NONE && !roi_inside(live->process))
        source->redirect = REDIRECT_AFTER;
    /* Blocks may have to be cut at a new return site. */
    if (blocks_stale(live->blocks))
        live->until_sync = 0;
    return outcome;
}

static void choose_executor(struct live *live)
{
    hart_source_set_execute(&live->base, live->process->roi || live->pause ? execute_watched
                                         : live->block_counters.counter    ? execute_counted
                                                                        : execute_and_allow_direct);
}

static const struct hart *correct_hart(struct source *source)
{
    return process_hart(live_of(source)->process);
}

void live_source_set_block_counters(struct source *source,
                                    const struct block_counters *block_counters)
{
    struct live *live = live_of(source);
    live->block_counters = block_counters ? *block_counters : (struct block_counters){0};
    forget_counted_blocks(live);
    choose_executor(live);
}

void live_source_set_pause(struct source *source, void (*pause)(void *self), void *self)
{
    struct live *live = live_of(source);
    live->pause = pause;
    live->pause_self = self;
    choose_executor(live);
}

struct source *live_source_create(struct process *process, struct block_supplier supplier)
{
    struct live *live = NEW(struct live, .process = process, .supplier = supplier);
    live->base = hart_source_with(
        (struct source){.resume = resume, .block_at = block_at, .hart = correct_hart},
        process->memory);
    choose_executor(live);
    follow_space(live);
    return &live->base.source;
}

void live_source_destroy(struct source *source)
{
    if (!source)
        return;
    spec_memory_destroy(live_of(source)->base.spec_memory);
    free(source);
}
