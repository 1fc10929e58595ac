/* Feeds one core's pipeline from whichever thread the core has, executing as it dispatches.
 *
 * All that is not the instruction itself is done between blocks. Each core decodes its own, so that
 * none can free a block that another is fetching from. */
#include <stdlib.h>
#include <string.h>

#include "core/live-source.h"
#include "isa/opcode.h"
#include "os/roi/roi.h"
#include "sim/smp/internal.h"
#include "util/alloc.h"

enum {
    KNOWN_BLOCKS = 512,
    RESERVED_BYTES = 8, /* a store that starts nearer than this to a reservation ends it */
};

struct known {
    const struct block *block;
    uint64_t *counter; /* the watcher's, or `uncounted` */
    bool is_work;
};

struct feed {
    struct source source;
    struct hart *hart; /* null while the core has no thread */
    struct process *process;
    struct core_counts *core;
    struct known open; /* the block being executed, */
    unsigned left;     /* and its instructions still to come */
    uint64_t uncounted;

    struct smp *smp;
    struct cpu_context *cpu_context;
    struct blocks *blocks;
    cycle_t *activity, since;        /* which of the core's times is growing, if any */
    struct hart shadow;              /* a wrong path's registers */
    struct spec_memory *spec_memory; /* and its stores */
    struct known known[KNOWN_BLOCKS];
};

static struct feed *feed_of(struct source *source)
{
    return (struct feed *)source;
}

static cycle_t time_now(const struct feed *feed)
{
    return chip_now(feed->smp->sim.chip) + feed->smp->chip_lag;
}

static void set_activity(struct feed *feed, cycle_t *activity)
{
    cycle_t now = chip_now(feed->smp->sim.chip);
    if (feed->activity)
        *feed->activity += now - feed->since;
    feed->activity = activity;
    feed->source.spinning = activity == &feed->core->spinning;
    feed->since = now;
}

/* Blocks */

static struct known learn_block(struct feed *feed, const struct block *block)
{
    struct program *program = feed->cpu_context->program;
    bool is_work = spins_is_work(&program->spins, feed->process, block->last_pc);
    uint64_t *counter = is_work ? program_block_counter(program, block->last_pc) : NULL;
    return (struct known){block, counter ? counter : &feed->uncounted, is_work};
}

static void meet_marker(struct feed *feed)
{
    cpus_enter(feed->process, feed->cpu_context->cpu, time_now(feed));
    struct roi *roi = feed->process->roi;
    uint64_t region = roi_number(roi);
    roi_meet(roi);
    if (!roi_is_open(roi) || roi_number(roi) != region)
        chip_interrupt(feed->smp->sim.chip);
}

/* False if another core has unmapped the code since it was fetched. */
static bool open_block(struct feed *feed, addr_t pc)
{
    struct known *known = &feed->known[pc / 2 % KNOWN_BLOCKS];
    if (unlikely(!known->block || known->block->pc != pc)) {
        const struct block *block = blocks_find(feed->blocks, pc);
        if (!block)
            return false;
        *known = learn_block(feed, block);
    }
    feed->open = *known;
    feed->left = known->block->count;
    cycle_t *activity = known->is_work ? &feed->core->working : &feed->core->spinning;
    if (activity != feed->activity)
        set_activity(feed, activity);
    if (unlikely(known->block->watched))
        meet_marker(feed);
    return true;
}

/* Shows the watcher as much of the open block as has run. */
static void close_block(struct feed *feed, addr_t next_pc)
{
    struct smp *smp = feed->smp;
    const struct block *block = feed->open.block;
    if (smp->sink.consume && block && feed->left < block->count) {
        struct block prefix;
        if (feed->left > 0) {
            prefix = block_prefix(block, block->count - feed->left);
            block = &prefix;
        }
        struct trace trace = {.block = &block, .block_count = 1, .next_pc = next_pc};
        smp->sim.traced_core = feed->cpu_context->core;
        smp->sink.consume(smp->sink.self, &trace);
    }
    feed->open.block = NULL;
    feed->left = 0;
}

static ALWAYS_INLINE void count_insn(struct feed *feed)
{
    feed->core->insns++;
    feed->core->work += feed->open.is_work;
    ++*feed->open.counter;
    feed->left--;
}

/* Reservations */

static bool is_near(addr_t a, addr_t b)
{
    return a - b + (RESERVED_BYTES - 1) < 2 * RESERVED_BYTES - 1;
}

/* Ends the other cores' reservations of this address; or with NO_ADDRESS, of any. */
static void end_reservations(struct feed *feed, addr_t address)
{
    struct program *program = feed->cpu_context->program;
    for (uint64_t left = program->reserving & ~cpu_bit(feed->cpu_context->core); left;
         left &= left - 1) {
        unsigned core = (unsigned)__builtin_ctzll(left);
        struct hart *hart = feed_of(feed->smp->cpu_context[core].source)->hart;
        if (hart && (address == NO_ADDRESS || is_near(hart->reservation, address)))
            hart->reservation = NO_RESERVATION;
        if (!hart || hart->reservation == NO_RESERVATION)
            program->reserving &= ~cpu_bit(core);
    }
}

static ALWAYS_INLINE void mind_reservations(struct feed *feed, const struct insn *insn,
                                            addr_t address)
{
    if (unlikely(insn->op == OP_LR_W || insn->op == OP_LR_D))
        feed->cpu_context->program->reserving |= cpu_bit(feed->cpu_context->core);
    if (likely(!(insn->flags & INSN_STORE) || !feed->cpu_context->program->reserving))
        return;
    if (!is_store_conditional(insn) || feed->hart->reservation == address)
        end_reservations(feed, address);
}

/* The kernel */

static void enter_kernel(struct feed *feed, enum trap trap)
{
    struct cpu_context *cpu_context = feed->cpu_context;
    cycle_t now = time_now(feed);
    if (process_running(feed->process)) {
        cpus_enter(feed->process, cpu_context->cpu, now);
        process_service(feed->process, trap);
        end_reservations(feed, NO_ADDRESS); /* it may have written anywhere */
        program_follow(cpu_context->program, now);
    }
    struct thread *thread = process_running(feed->process) ? cpu_context_thread(cpu_context) : NULL;
    feed->hart = thread ? &thread->hart : NULL;
}

static __attribute__((cold, noinline)) struct outcome take_trap(struct feed *feed, enum trap trap,
                                                                struct outcome outcome)
{
    uint64_t before = feed->process->icount;
    enter_kernel(feed, trap);
    bool completed = feed->process->icount != before;
    if (completed)
        count_insn(feed);
    close_block(feed, outcome.next_pc);
    if (!completed)
        feed->source.redirect = REDIRECT_INSTEAD;
    else if (!feed->hart || feed->hart->pc != outcome.next_pc || blocks_stale(feed->blocks))
        feed->source.redirect = REDIRECT_AFTER;
    return outcome;
}

/* The source */

static addr_t resume(struct source *source)
{
    struct feed *feed = feed_of(source);
    struct cpu_context *cpu_context = feed->cpu_context;
    close_block(feed, NO_ADDRESS);
    feed->hart = NULL;
    bool awake = feed->smp->awake & cpu_bit(cpu_context->core);
    if (awake && cpu_context->waking && cpu_context->time > time_now(feed)) {
        chip_wake(feed->smp->sim.chip, cpu_context->core, cpu_context->time - time_now(feed));
    } else if (awake) {
        cpu_context->waking = false;
        feed->hart = &cpu_context_thread(cpu_context)->hart;
        if (cpu_has_interrupt(cpu_context))
            enter_kernel(feed, TRAP_NONE);
    }
    while (feed->hart) {
        if (blocks_stale(feed->blocks))
            cpu_context_source_forget(source);
        blocks_sync(feed->blocks);
        if (blocks_find(feed->blocks, feed->hart->pc))
            return feed->hart->pc;
        feed->hart->fault_address = blocks_fault_address(feed->blocks, feed->hart->pc);
        enter_kernel(feed, TRAP_FETCH);
    }
    set_activity(feed, NULL);
    return NO_ADDRESS;
}

static const struct block *block_at(struct source *source, addr_t pc)
{
    return blocks_find(feed_of(source)->blocks, pc);
}

static struct outcome execute_correct(struct source *source, const struct insn *insn, addr_t pc)
{
    struct feed *feed = feed_of(source);
    if (feed->left == 0 && unlikely(!open_block(feed, pc))) {
        source->redirect = REDIRECT_INSTEAD;
        return (struct outcome){NO_ADDRESS, NO_ADDRESS};
    }
    struct hart *hart = feed->hart;
    addr_t address = insn_address(insn, hart);
    mind_reservations(feed, insn, address);
    enum trap trap = insn_execute(insn, hart, feed->process->memory);
    if (unlikely(trap != TRAP_NONE))
        return take_trap(feed, trap, (struct outcome){pc + insn->length, address});
    feed->process->icount++;
    count_insn(feed);
    if (feed->left == 0) {
        close_block(feed, hart->pc);
        if (unlikely(cpu_has_interrupt(feed->cpu_context) || blocks_stale(feed->blocks)))
            source->redirect = REDIRECT_AFTER;
    }
    return (struct outcome){hart->pc, address};
}

static struct outcome execute_wrong(struct source *source, const struct insn *insn, addr_t pc)
{
    struct feed *feed = feed_of(source);
    return live_execute_wrong(insn, pc, &feed->shadow, feed->spec_memory);
}

static void speculate(struct source *source)
{
    struct feed *feed = feed_of(source);
    feed->shadow = *feed->hart;
    source->execute = execute_wrong;
}

static void recover(struct source *source)
{
    spec_memory_clear(feed_of(source)->spec_memory);
    source->execute = execute_correct;
}

struct source *cpu_context_source_create(struct smp *smp, struct cpu_context *cpu_context)
{
    struct feed *feed = xcalloc(1, sizeof *feed);
    struct process *process = cpu_context->program->process;
    feed->source = (struct source){.resume = resume,
                                   .block_at = block_at,
                                   .execute = execute_correct,
                                   .speculate = speculate,
                                   .recover = recover};
    feed->smp = smp;
    feed->cpu_context = cpu_context;
    feed->core = &smp->sim.core[cpu_context->core];
    feed->process = process;
    feed->blocks = fast_blocks_create(process);
    feed->spec_memory = spec_memory_create(process->memory);
    return &feed->source;
}

void cpu_context_source_destroy(struct source *source)
{
    blocks_destroy(feed_of(source)->blocks);
    spec_memory_destroy(feed_of(source)->spec_memory);
    free(source);
}

void cpu_context_source_settle(struct source *source)
{
    set_activity(feed_of(source), feed_of(source)->activity);
}

void cpu_context_source_stop(struct source *source)
{
    struct feed *feed = feed_of(source);
    close_block(feed, feed->hart ? feed->hart->pc : NO_ADDRESS);
    set_activity(feed, NULL);
    feed->hart = NULL;
}

void cpu_context_source_forget(struct source *source)
{
    struct feed *feed = feed_of(source);
    memset(feed->known, 0, sizeof feed->known);
    if (feed->open.block)
        feed->open = learn_block(feed, feed->open.block);
}
