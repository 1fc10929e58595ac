#include "core/shared-source.h"

#include <stdlib.h>

#include "core/hart-source.h"
#include "isa/opcode.h"
#include "os/roi/roi.h"
#include "util/alloc.h"

enum {
    SEGMENT = 16384, /* instructions that one machine runs before the next has its turn */
    WORD_BYTES = 8,  /* no scalar store is wider */
};

/* One machine's source. */
struct reader {
    struct hart_source base;
    struct shared_source *shared;
    struct machine *machine;
    bool before_event; /* it has yet to reach the event */
    bool fetching;     /* false while its pipeline is drained */
};

struct overwritten {
    void *word;
    uint64_t value;
};

struct shared_source {
    struct process *process;
    struct source *live;
    struct reader *reader;
    size_t count;
    size_t first, end; /* of the readers that take part */
    struct block_counters block_counters;
    struct segment_tracer tracer; /* zero if there is none */

    /* The undo log, back to the start of the segment. It always has room for a whole segment of
     * scalar stores, each of which touches at most two words. */
    struct hart start;
    struct vector_regfile start_vectors;
    struct overwritten *overwritten;
    size_t overwritten_count, overwritten_capacity;

    /* The rendezvous: the machines that have been started towards the event, and its result. */
    size_t started;
    bool happened;
    struct outcome outcome;
    enum redirect redirect;
};

static struct reader *reader_of(struct source *source)
{
    return (struct reader *)source;
}

static void remember_word(struct shared_source *shared, addr_t address)
{
    const struct memory *memory = shared->process->memory;
    if (!memory_allows(memory, address, WORD_BYTES, PAGE_WRITE) ||
        memory_allows(memory, address, WORD_BYTES, PAGE_UNWRITTEN))
        return;
    struct overwritten *old = &shared->overwritten[shared->overwritten_count++];
    old->word = memory_host(memory, address);
    memcpy(&old->value, old->word, WORD_BYTES);
}

static void reserve_words(struct shared_source *shared, size_t words)
{
    size_t needed = shared->overwritten_count + words + (size_t)2 * SEGMENT;
    if (needed <= shared->overwritten_capacity)
        return;
    shared->overwritten_capacity = 2 * needed;
    shared->overwritten = xrealloc(shared->overwritten, 2 * needed, sizeof *shared->overwritten);
}

static __attribute__((noinline)) void remember_extents(struct shared_source *shared,
                                                       const struct insn *insn)
{
    struct extent extent[EXTENTS_MAX];
    addr_t word[WIDE_BYTES_MAX];
    size_t count =
        insn_extents(insn, process_hart(shared->process), shared->process->memory, extent);
    size_t words = extents_lines(extent, count, WORD_BYTES, word);
    reserve_words(shared, words);
    for (size_t i = 0; i < words; i++)
        remember_word(shared, word[i] - word[i] % WORD_BYTES);
}

static ALWAYS_INLINE enum trap execute_undoably(struct shared_source *shared,
                                                const struct insn *insn, addr_t address)
{
    if ((insn->flags & INSN_STORE) && unlikely(insn->unit == CLASS_VECTOR)) {
        remember_extents(shared, insn);
    } else if (insn->flags & INSN_STORE) {
        addr_t word = without_tag(address) - address % WORD_BYTES;
        remember_word(shared, word);
        if (address % WORD_BYTES != 0)
            remember_word(shared, word + WORD_BYTES);
    }
    return insn_execute(insn, process_hart(shared->process), shared->process->memory);
}

static void undo_segment(struct shared_source *shared)
{
    while (shared->overwritten_count > 0) {
        const struct overwritten *old = &shared->overwritten[--shared->overwritten_count];
        memcpy(old->word, &old->value, WORD_BYTES);
    }
    *process_hart(shared->process) = shared->start;
    memcpy(shared->start.vector.file, &shared->start_vectors,
           vector_regfile_bytes(&shared->start.vector));
}

/* Brings the remaining machines to the event. Each gets there in the middle of a cycle, and calls
 * this in its turn, so that all are waiting on the host's stack when the last one arrives. */
static void bring_others_to_event(struct shared_source *shared)
{
    while (shared->started < shared->end) {
        struct reader *reader = &shared->reader[shared->started++];
        for (uint64_t budget = 1; reader->before_event;)
            core_step(reader->machine->core, &reader->base.source, &budget);
    }
}

static struct outcome execute_on_live_source(struct shared_source *shared, const struct insn *insn,
                                             addr_t pc)
{
    return ((struct hart_source *)shared->live)->execute_correct(shared->live, insn, pc);
}

/* Gives the sink the trace of one instruction that the engines would have given it. Its addresses
 * are found first, as the instruction may end the address space. */
static __attribute__((noinline)) struct outcome execute_traced(struct shared_source *shared,
                                                               const struct insn *insn, addr_t pc)
{
    struct process *process = shared->process;
    const struct hart *hart = process_hart(process);
    const struct memory *memory = process->memory;
    const addr_t code_base = memory->code_base;
    struct block alone = block_prefix(&(struct block){.pc = pc + code_base, .insn = insn}, 1);
    uint64_t ref = memory_physical(memory, without_tag(insn_address(insn, hart))) << 1 |
                   ((insn->flags & INSN_STORE) != 0);
    struct vector_setting setting = vector_setting_of(&hart->vector);
    struct trace trace = {.block = (const struct block *[]){&alone},
                          .block_count = 1,
                          .ref = &ref,
                          .ref_count = alone.refs,
                          .setting = &setting,
                          .setting_count = alone.vectors};
    if (insn_has_extents(insn)) {
        struct extent extent[EXTENTS_MAX];
        trace_add_extents(&trace, extent, insn_extents(insn, hart, memory, extent));
        trace_relocate_extents(&trace, memory);
        ref = trace.extent->address << 1 | (ref & 1);
    }

    uint64_t before = process->icount;
    struct outcome outcome = execute_on_live_source(shared, insn, pc);
    trace.next_pc = outcome.next_pc + code_base;
    if (process->icount > before)
        trace_sink_consume(shared->tracer.sink, &trace);
    free(trace.extent);
    return outcome;
}

static __attribute__((cold, noinline)) struct outcome
execute_event(struct reader *reader, const struct insn *insn, addr_t pc)
{
    struct shared_source *shared = reader->shared;
    reader->before_event = false;
    bring_others_to_event(shared);
    if (!shared->happened) {
        shared->happened = true;
        shared->outcome = shared->tracer.run ? execute_traced(shared, insn, pc)
                                             : execute_on_live_source(shared, insn, pc);
        shared->redirect = shared->live->redirect;
        shared->live->redirect = REDIRECT_NONE;
    }
    reader->base.source.redirect = shared->redirect;
    return shared->outcome;
}

static struct outcome execute_correct(struct source *source, const struct insn *insn, addr_t pc)
{
    struct reader *reader = reader_of(source);
    if (unlikely(reader->before_event))
        return execute_event(reader, insn, pc);
    struct hart *hart = process_hart(reader->shared->process);
    addr_t address = insn_address(insn, hart);
    /* Only a program that rewrites its code without a fence can trap where find_next_event() did
     * not. */
    if (unlikely(execute_undoably(reader->shared, insn, address) != TRAP_NONE))
        hart->pc = pc + insn->length;
    return (struct outcome){hart->pc, address};
}

static const struct block *block_at(struct source *source, addr_t pc)
{
    struct source *live = reader_of(source)->shared->live;
    return live->block_at(live, pc);
}

static addr_t relocated_pc(const struct shared_source *shared)
{
    return process_hart(shared->process)->pc + shared->process->memory->code_base;
}

static const struct block *next_block(const struct shared_source *shared)
{
    return shared->live->block_at(shared->live, relocated_pc(shared));
}

/* A fault on fetch is the one event that no instruction brings. The live source raises it for the
 * first machine to ask, and after that only says where the process is. */
static addr_t resume(struct source *source)
{
    struct reader *reader = reader_of(source);
    struct shared_source *shared = reader->shared;
    addr_t pc = process_running(shared->process) ? relocated_pc(shared) : NO_ADDRESS;
    if (reader->before_event && !block_at(source, pc)) {
        reader->before_event = false;
        bring_others_to_event(shared);
        shared->happened = true;
    }
    pc = shared->happened       ? shared->live->resume(shared->live)
         : block_at(source, pc) ? pc
                                : NO_ADDRESS;
    hart_source_follow(&reader->base, shared->process->memory);
    return pc;
}

static const struct hart *correct_hart(struct source *source)
{
    return process_hart(reader_of(source)->shared->process);
}

struct shared_source *shared_source_create(struct process *process, struct source *live)
{
    struct shared_source *shared = xcalloc(1, sizeof *shared);
    shared->process = process;
    shared->live = live;
    return shared;
}

void shared_source_destroy(struct shared_source *shared)
{
    for (size_t i = 0; i < shared->count; i++)
        spec_memory_destroy(shared->reader[i].base.spec_memory);
    free(shared->reader);
    free(shared->overwritten);
    free(shared);
}

void shared_source_add(struct shared_source *shared, struct machine *machine)
{
    struct source functions = {resume, block_at, execute_correct, .hart = correct_hart};
    *APPEND(shared->reader, shared->count) =
        (struct reader){.base = hart_source_with(functions, shared->process->memory),
                        .shared = shared,
                        .machine = machine};
    shared_source_select(shared, 0, shared->count);
}

void shared_source_select(struct shared_source *shared, size_t first, size_t end)
{
    shared->first = first;
    shared->end = end;
}

void shared_source_trace(struct shared_source *shared, struct segment_tracer tracer)
{
    shared->tracer = tracer;
}

void shared_source_set_block_counters(struct shared_source *shared,
                                      const struct block_counters *block_counters)
{
    shared->block_counters = block_counters ? *block_counters : (struct block_counters){0};
}

static void add_to_block_counter(const struct shared_source *shared, addr_t last_pc,
                                 uint64_t instructions)
{
    if (shared->block_counters.counter && instructions > 0)
        block_counters_add(&shared->block_counters, last_pc, instructions);
}

/* Runs ahead and undoes that. Returns how many instructions come before the next event, up to
 * `limit`. A region may end on either side of a watched instruction, so it and the one before it
 * are events. */
static uint64_t find_next_event(struct shared_source *shared, uint64_t limit)
{
    const struct hart *hart = process_hart(shared->process);
    const struct block *block = next_block(shared);
    uint64_t count = 0;
    while (block && !block->watched && count < limit) {
        uint64_t wanted = min_u64(block->count, limit - count), done = 0;
        addr_t last_pc = block->last_pc + shared->process->memory->code_base;
        for (const struct insn *insn = block->insn; done < wanted; insn++, done++)
            if (execute_undoably(shared, insn, insn_address(insn, hart)) != TRAP_NONE)
                break;
        block = done == block->count ? next_block(shared) : NULL;
        done -= block && block->watched;
        add_to_block_counter(shared, last_pc, shared->tracer.run ? 0 : done);
        count += done;
    }
    undo_segment(shared);
    return count;
}

static uint64_t run_segment(struct shared_source *shared, uint64_t limit)
{
    struct process *process = shared->process;
    shared->start = *process_hart(process);
    memcpy(&shared->start_vectors, shared->start.vector.file,
           vector_regfile_bytes(&shared->start.vector));
    shared->overwritten_count = 0;
    reserve_words(shared, 0);
    /* The instruction that reaches the deadline is an event. */
    uint64_t before_deadline = process->deadline - process->icount - 1;
    uint64_t count = find_next_event(shared, min_u64(min_u64(limit, SEGMENT), before_deadline));
    for (size_t i = shared->first; count > 0 && i < shared->end; i++) {
        undo_segment(shared);
        machine_run(shared->reader[i].machine, &shared->reader[i].base.source, count);
    }
    if (shared->tracer.run && count > 0) {
        undo_segment(shared);
        return shared->tracer.run(shared->tracer.sink.self, count);
    }
    process->icount += count;
    return count;
}

static void run_event(struct shared_source *shared)
{
    struct process *process = shared->process;
    const struct block *block = next_block(shared);
    addr_t last_pc = block ? block->last_pc + process->memory->code_base : 0;
    uint64_t before = process->icount;
    for (size_t i = shared->first; i < shared->end; i++)
        shared->reader[i].before_event = true;
    shared->started = shared->first;
    bring_others_to_event(shared);
    shared->happened = false;
    add_to_block_counter(shared, last_pc, process->icount - before);
}

static bool any_is_fetching(const struct shared_source *shared)
{
    for (size_t i = shared->first; i < shared->end; i++)
        if (shared->reader[i].fetching)
            return true;
    return false;
}

uint64_t shared_source_run(struct shared_source *shared, uint64_t count)
{
    struct process *process = shared->process;
    uint64_t start = process->icount;
    /* A fault on the very first fetch comes before any machine has started. */
    if (!any_is_fetching(shared) && count > 0)
        shared->live->resume(shared->live);
    for (size_t i = shared->first; i < shared->end; i++)
        shared->reader[i].fetching |= count > 0;
    while (process->icount - start < count && process_running(process) && roi_inside(process))
        if (run_segment(shared, count - (process->icount - start)) == 0)
            run_event(shared);
    return process->icount - start;
}

void shared_source_drain(struct shared_source *shared)
{
    for (size_t i = shared->first; i < shared->end; i++) {
        machine_drain(shared->reader[i].machine, &shared->reader[i].base.source);
        shared->reader[i].fetching = false;
    }
}
