/* The instruction source of one core's pipeline. It executes whichever thread the core has, an
 * instruction at each dispatch.
 *
 * Interrupts, markers and traces are handled between blocks. Each core decodes its own blocks, so
 * that none can free a block that another is fetching from. */
#include <stdlib.h>

#include "core/hart-source.h"
#include "engines.h"
#include "isa/opcode.h"
#include "os/roi/roi.h"
#include "sim/smp/accelerator/accelerator.h"
#include "util/alloc.h"

enum {
    CACHED_BLOCKS = 512,
    RESERVED_BYTES = 8, /* a store that starts nearer than this to a reservation ends it */
};

struct cached_block {
    const struct block *block;
    uint64_t *counter; /* the policy's, or `uncounted` */
    bool is_work;
};

struct cpu_source {
    struct hart_source base;
    struct hart *hart; /* null while the core has no thread */
    struct process *process;
    struct core_counts *core;
    struct cached_block open; /* the block being executed, */
    unsigned left;            /* and its instructions still to come */
    uint64_t uncounted;

    struct smp *smp;
    struct cpu_context *context;
    const struct address_space
        *space; /* the thread's; `blocks` are for the one with this serial number */
    uint64_t serial;
    struct blocks *blocks;
    bool is_charging; /* the thread's process has been charged up to these two counts */
    uint64_t charged_insns;
    cycle_t charged_until;
    cycle_t *activity, since; /* which of the core's times is growing, if any */
    struct cached_block cached[CACHED_BLOCKS];
};

static struct cpu_source *cpu_source_of(struct source *source)
{
    return (struct cpu_source *)source;
}

static cycle_t time_now(const struct cpu_source *cpu)
{
    return side_time(cpu->context->side);
}

static void set_activity(struct cpu_source *cpu, cycle_t *activity)
{
    cycle_t now = side_cycles(cpu->context->side);
    if (cpu->activity)
        *cpu->activity += now - cpu->since;
    cpu->activity = activity;
    cpu->base.source.spinning = activity == &cpu->core->spinning;
    cpu->since = now;
}

/* Brings the accounts of the thread's process up to date. */
static void charge(struct cpu_source *cpu, bool goes_on)
{
    cycle_t now = side_cycles(cpu->context->side);
    if (cpu->is_charging)
        accounting_add(cpu->process, cpu->context->record, cpu->core->insns - cpu->charged_insns,
                       true, now - cpu->charged_until);
    cpu->is_charging = goes_on;
    cpu->charged_insns = cpu->core->insns;
    cpu->charged_until = now;
}

/* Blocks */

/* Decoding costs little beside a pipeline, so a core keeps the blocks of one address space only. */
static void follow_thread(struct cpu_source *cpu)
{
    cpu_note_thread(cpu->context);
    cpu->space = cpu_thread(cpu->context)->space;
    if (cpu->serial != cpu->space->serial) {
        blocks_destroy(cpu->blocks);
        cpu->blocks = guest_blocks_create(cpu->space);
        cpu->serial = cpu->space->serial;
        memset(cpu->cached, 0, sizeof cpu->cached);
    }
    hart_source_follow(&cpu->base, cpu->space->memory);
}

static bool has_same_process(const struct cpu_source *cpu)
{
    const struct thread *thread = cpu_thread(cpu->context);
    return thread->space->serial == cpu->serial && thread->group->record == cpu->context->record;
}

/* Null if nobody counts the block. */
static uint64_t *counter_of(const struct cpu_source *cpu, addr_t last_pc, enum code_kind kind)
{
    const struct program *program = cpu->context->program;
    struct timing_model *timing = cpu->smp->timing;
    unsigned core = cpu->context->core;
    if (!kind_is_work(kind))
        return timing ? timing_model_waiting_counter(timing, core, kind == CODE_LIBRARY) : NULL;
    return timing ? timing_model_work_counter(timing, core, program_block_address(program, last_pc))
                  : program_block_counter(program, last_pc);
}

static struct cached_block classify_block(struct cpu_source *cpu, const struct block *block)
{
    enum code_kind kind =
        code_kind_of(kinds_of(cpu->context->program, cpu->space), cpu->space, block->last_pc);
    uint64_t *counter = counter_of(cpu, block->last_pc + cpu->base.code_base, kind);
    return (struct cached_block){block, counter ? counter : &cpu->uncounted, kind_is_work(kind)};
}

static void meet_marker(struct cpu_source *cpu, const struct block *block)
{
    struct roi *roi = cpu->process->roi;
    if (!roi || !roi_watches(roi, block->pc + cpu->base.code_base, block->insn->word))
        return;
    cpus_enter(cpu->process, cpu->context->cpu, time_now(cpu));
    uint64_t region = roi_number(roi);
    roi_at_marker(roi);
    if (!roi_is_open(roi) || roi_number(roi) != region)
        smp_interrupt_detail(cpu->smp);
}

/* False if another core has unmapped the code since it was fetched, or if the thread must first
 * launch a kernel or the like. */
static bool open_block(struct cpu_source *cpu, addr_t pc)
{
    struct cached_block *cached = &cpu->cached[pc / 2 % CACHED_BLOCKS];
    if (unlikely(!cached->block || cached->block->pc != pc)) {
        const struct block *block = blocks_find(cpu->blocks, pc);
        if (!block)
            return false;
        *cached = classify_block(cpu, block);
    }
    if (unlikely(cached->block->watched) && cpu->process->offload &&
        accelerator_intercepts(cpu->context, time_now(cpu)))
        return false;
    cpu->open = *cached;
    cpu->left = cached->block->count;
    cycle_t *activity = cached->is_work ? &cpu->core->working : &cpu->core->spinning;
    if (activity != cpu->activity) {
        set_activity(cpu, activity);
        if (!cached->is_work && cpu->smp->timing)
            timing_model_note_wait(cpu->smp->timing, cpu->context->core);
    }
    if (unlikely(cached->block->watched))
        meet_marker(cpu, cached->block);
    return true;
}

/* Shows the trace sink as much of the open block as has run. */
static void close_block(struct cpu_source *cpu, addr_t next_pc)
{
    struct smp *smp = cpu->smp;
    const struct block *block = cpu->open.block;
    if (smp->sink.consume && block && cpu->left < block->count) {
        struct block part =
            block_relocated(cpu->left > 0 ? block_prefix(block, block->count - cpu->left) : *block,
                            cpu->base.code_base);
        block = &part;
        struct trace trace = {.block = &block,
                              .block_count = 1,
                              .next_pc =
                                  next_pc == NO_ADDRESS ? next_pc : next_pc + cpu->base.code_base};
        smp->sim.traced_core = cpu->context->core;
        smp->sink.consume(smp->sink.self, &trace);
    }
    cpu->open.block = NULL;
    cpu->left = 0;
}

static ALWAYS_INLINE void count_insn(struct cpu_source *cpu)
{
    cpu->core->insns++;
    cpu->core->work += cpu->open.is_work;
    ++*cpu->open.counter;
    cpu->left--;
}

/* Reservations */

static bool is_near(addr_t a, addr_t b)
{
    return a - b + (RESERVED_BYTES - 1) < 2 * RESERVED_BYTES - 1;
}

/* Ends the other cores' reservations of this physical address; or with NO_ADDRESS, of any. */
static void end_reservations(struct cpu_source *cpu, addr_t address)
{
    struct program *program = cpu->context->program;
    for (uint64_t left = program->reserving & ~cpu_bit(cpu->context->core); left;
         left &= left - 1) {
        unsigned core = (unsigned)__builtin_ctzll(left);
        const struct cpu_source *other = cpu_source_of(cpu->smp->context[core].source);
        struct hart *hart = other->hart;
        if (hart && (address == NO_ADDRESS ||
                     is_near(memory_physical(other->base.memory, hart->reservation), address)))
            hart->reservation = NO_RESERVATION;
        if (!hart || hart->reservation == NO_RESERVATION)
            program->reserving &= ~cpu_bit(core);
    }
}

static __attribute__((noinline)) void end_reservations_of_extents(struct cpu_source *cpu,
                                                                  const struct insn *insn)
{
    struct extent extent[EXTENTS_MAX];
    size_t count = insn_extents(insn, cpu->hart, cpu->base.memory, extent);
    count = extents_relocate(extent, count, cpu->base.memory);
    for (size_t i = 0; i < count; i++)
        for (uint32_t offset = 0; offset < extent[i].bytes; offset += RESERVED_BYTES)
            end_reservations(cpu, extent[i].address + offset);
}

static ALWAYS_INLINE void track_reservations(struct cpu_source *cpu, const struct insn *insn,
                                             addr_t address)
{
    if (unlikely(insn->op == OP_LR_W || insn->op == OP_LR_D))
        cpu->context->program->reserving |= cpu_bit(cpu->context->core);
    if (likely(!(insn->flags & INSN_STORE) || !cpu->context->program->reserving))
        return;
    if (insn_is_wide(insn))
        end_reservations_of_extents(cpu, insn);
    else if (!is_store_conditional(insn) || cpu->hart->reservation == without_tag(address))
        end_reservations(cpu, memory_physical(cpu->base.memory, without_tag(address)));
}

/* The kernel */

static void enter_kernel(struct cpu_source *cpu, enum trap trap)
{
    struct cpu_context *context = cpu->context;
    cycle_t now = time_now(cpu);
    if (process_running(cpu->process)) {
        cpus_enter(cpu->process, context->cpu, now);
        process_service(cpu->process, trap);
        end_reservations(cpu, NO_ADDRESS); /* it may have written anywhere */
        program_after_kernel(context->program, now);
    }
    struct thread *thread = process_running(cpu->process) ? cpu_thread(context) : NULL;
    cpu->hart = thread ? &thread->hart : NULL;
}

static __attribute__((cold, noinline)) struct outcome
take_trap(struct cpu_source *cpu, enum trap trap, struct outcome outcome)
{
    uint64_t before = cpu->process->icount;
    enter_kernel(cpu, trap);
    bool completed = cpu->process->icount != before;
    if (completed)
        count_insn(cpu);
    close_block(cpu, outcome.next_pc);
    if (!completed)
        cpu->base.source.redirect = REDIRECT_INSTEAD;
    else if (!cpu->hart || cpu->hart->pc != outcome.next_pc || !has_same_process(cpu) ||
             blocks_stale(cpu->blocks))
        cpu->base.source.redirect = REDIRECT_AFTER;
    return outcome;
}

/* The source */

static addr_t resume(struct source *source)
{
    struct cpu_source *cpu = cpu_source_of(source);
    struct cpu_context *context = cpu->context;
    close_block(cpu, NO_ADDRESS);
    charge(cpu, false);
    cpu->hart = NULL;
    bool awake = cpu->smp->awake & cpu_bit(context->core);
    if (awake && context->waking && context->time > time_now(cpu)) {
        detail_wake(context);
    } else if (awake) {
        context->waking = false;
        cpu->hart = &cpu_thread(context)->hart;
        if (cpu_has_interrupt(context))
            enter_kernel(cpu, TRAP_NONE);
    }
    while (cpu->hart) {
        follow_thread(cpu);
        if (blocks_stale(cpu->blocks))
            cpu_source_forget(source);
        blocks_sync(cpu->blocks);
        if (blocks_find(cpu->blocks, cpu->hart->pc)) {
            charge(cpu, true);
            return cpu->hart->pc + cpu->base.code_base;
        }
        cpu->hart->fault_address = blocks_fault_address(cpu->blocks, cpu->hart->pc);
        enter_kernel(cpu, TRAP_FETCH);
    }
    set_activity(cpu, NULL);
    return NO_ADDRESS;
}

static const struct block *block_at(struct source *source, addr_t pc)
{
    struct cpu_source *cpu = cpu_source_of(source);
    return blocks_find(cpu->blocks, pc - cpu->base.code_base);
}

static struct outcome execute_correct(struct source *source, const struct insn *insn, addr_t pc)
{
    struct cpu_source *cpu = cpu_source_of(source);
    if (cpu->left == 0 && unlikely(!open_block(cpu, pc))) {
        source->redirect = REDIRECT_INSTEAD;
        return (struct outcome){NO_ADDRESS, NO_ADDRESS};
    }
    struct hart *hart = cpu->hart;
    addr_t address = insn_address(insn, hart);
    track_reservations(cpu, insn, address);
    enum trap trap = insn_execute(insn, hart, cpu->base.memory);
    if (unlikely(trap != TRAP_NONE))
        trap = insn_retry_first_write(trap, insn, hart, cpu->base.memory);
    if (unlikely(trap != TRAP_NONE))
        return take_trap(cpu, trap, (struct outcome){pc + insn->length, address});
    cpu->process->icount++;
    count_insn(cpu);
    if (cpu->left == 0) {
        close_block(cpu, hart->pc);
        if (unlikely(cpu_has_interrupt(cpu->context) || blocks_stale(cpu->blocks)))
            source->redirect = REDIRECT_AFTER;
    }
    return (struct outcome){hart->pc, address};
}

static const struct hart *correct_hart(struct source *source)
{
    return cpu_source_of(source)->hart;
}

struct source *cpu_source_create(struct smp *smp, struct cpu_context *context)
{
    struct cpu_source *cpu = xcalloc(1, sizeof *cpu);
    struct process *process = context->program->process;
    struct source functions = {resume, block_at, execute_correct, .hart = correct_hart};
    cpu->base = hart_source_with(functions, process->memory);
    cpu->smp = smp;
    cpu->context = context;
    cpu->core = &smp->sim.core[context->core];
    cpu->process = process;
    cpu->serial = UINT64_MAX;
    return &cpu->base.source;
}

void cpu_source_destroy(struct source *source)
{
    blocks_destroy(cpu_source_of(source)->blocks);
    spec_memory_destroy(cpu_source_of(source)->base.spec_memory);
    free(source);
}

void cpu_source_settle(struct source *source)
{
    set_activity(cpu_source_of(source), cpu_source_of(source)->activity);
    charge(cpu_source_of(source), cpu_source_of(source)->is_charging);
}

void cpu_source_stop(struct source *source)
{
    struct cpu_source *cpu = cpu_source_of(source);
    close_block(cpu, cpu->hart ? cpu->hart->pc : NO_ADDRESS);
    set_activity(cpu, NULL);
    charge(cpu, false);
    cpu->hart = NULL;
}

void cpu_source_forget(struct source *source)
{
    struct cpu_source *cpu = cpu_source_of(source);
    memset(cpu->cached, 0, sizeof cpu->cached);
    if (cpu->open.block)
        cpu->open = classify_block(cpu, cpu->open.block);
}
