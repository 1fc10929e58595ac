/* The translator runs what it can, the interpreter the rest, and the process takes the traps. */
#include "sim-fast.h"

#include <stdlib.h>

#include "engines.h"
#include "os/replay/replay.h"
#include "os/roi/roi.h"
#include "util/alloc.h"
#include "util/resume/resume.h"

enum {
    /* Instructions in one trace: few enough that it stays in the host's first-level cache. The
     * translator runs only whole regions, so a trace is full once it has less than
     * TRANSLATOR_MIN_ROOM left. */
    TRACE_INSNS = 6144,
    TRANSLATOR_MIN_ROOM = 1536,
    /* The translator is likely to leave at most this many instructions of a turn unexecuted. */
    TURN_TAIL = 512,
    /* Instructions interpreted between checks on the size of the block cache. */
    INTERP_QUANTUM = 16384,
    /* Instructions outside a region between checks for an interruption. */
    GAP_STRIDE = 1 << 24,
    /* Instructions between chances to give the guest huge pages of the host. */
    SWEEP_PERIOD = 1 << 22,
};

struct fast {
    struct process *process;
    struct engines *engines; /* the selected ones, whose parts follow */
    struct blocks *blocks;
    struct interp *interp;
    struct jit *jit;
    struct engine_pool pool;
    bool in_gap;
    bool warms_gap; /* what roi_warms_gaps() said as this part of the gap began */
    struct block_counters block_counters; /* the caller's; zero when there is none */
    struct block_counters relocating; /* the same for the engines, which know virtual addresses */
    uint64_t counters_version;
    uint64_t next_sweep; /* an instruction count */
    const struct trace_sink *sink;
    struct trace trace;
    struct block store_alone; /* for the trace to point at */
    const struct block *block[TRACE_INSNS + BLOCK_MAX];
    uint64_t ref[TRACE_INSNS + BLOCK_MAX];
    struct vector_setting setting[TRACE_INSNS + BLOCK_MAX];
    addr_t prefetch[TRACE_INSNS + BLOCK_MAX];
    struct block relocated[TRACE_INSNS + BLOCK_MAX];
};

/* Selecting the engines */

static void forget_block_counters(const struct fast *fast, struct engines *engines)
{
    if (engines->jit)
        jit_forget_block_counters(engines->jit);
    interp_set_block_counters(engines->interp,
                              fast->block_counters.counter ? &fast->relocating : NULL);
    engines->counters_version = fast->counters_version;
    engines->code_epoch = engines->space->memory->code_epoch;
    engines->code_base = engines->space->memory->code_base;
}

/* Every way into the engines begins here, as the kernel may have changed the running process. */
static void select_engines(struct fast *fast)
{
    struct engines *engines = fast->engines = engines_of(&fast->pool, fast->process->space);
    if (unlikely(engines->stops_version != fast->pool.stops_version)) {
        /* That suspends the blocks, and only those that are still cut alike come back. */
        blocks_set_memory(engines->blocks, fast->process->memory);
        engines->stops_version = fast->pool.stops_version;
    }
    if (unlikely(engines->counters_version != fast->counters_version ||
                 engines->code_base != fast->process->memory->code_base))
        forget_block_counters(fast, engines);
    fast->blocks = engines->blocks;
    fast->interp = fast->in_gap ? engines->gap_interp : engines->interp;
    fast->jit = engines->jit;
    if (unlikely(fast->process->icount >= fast->next_sweep)) {
        huge_pages_sweep(&engines->sweep, fast->process->memory);
        fast->next_sweep = fast->process->icount + SWEEP_PERIOD;
    }
}

static uint64_t *relocated_counter(void *self, addr_t last_pc)
{
    const struct fast *fast = self;
    return fast->block_counters.counter(fast->block_counters.self,
                                        last_pc + fast->engines->code_base);
}

static const struct block_counters *counters_in_use(const struct fast *fast)
{
    return fast->block_counters.counter && !fast->in_gap ? &fast->relocating : NULL;
}

static struct fast *create_fast(struct fast *earlier, struct process *process, enum engine engine)
{
    struct fast *fast = xcalloc(1, sizeof *fast);
    engine_pool_init(&fast->pool, process, engine, earlier ? &earlier->pool : NULL);
    fast_destroy(earlier);
    fast->process = process;
    fast->relocating = (struct block_counters){relocated_counter, fast};
    fast->trace = (struct trace){.block = fast->block,
                                 .ref = fast->ref,
                                 .setting = fast->setting,
                                 .prefetch = fast->prefetch};
    select_engines(fast);
    return fast;
}

void fast_destroy(struct fast *fast)
{
    if (!fast)
        return;
    engine_pool_free(&fast->pool);
    free(fast->trace.extent);
    free(fast);
}

uint64_t fast_translated_insns(const struct fast *fast)
{
    return engine_pool_translated_insns(&fast->pool);
}

void fast_set_block_counters(struct fast *fast, const struct block_counters *block_counters)
{
    fast->block_counters = block_counters ? *block_counters : (struct block_counters){0};
    fast->counters_version++;
}

void fast_set_stops(struct fast *fast, struct stops stops)
{
    engine_pool_set_stops(&fast->pool, fast->engines, stops);
}

struct blocks *fast_blocks(struct fast *fast, const struct address_space *space)
{
    return engines_of(&fast->pool, space)->blocks;
}

/* Traces */

static void relocate_trace(struct fast *fast, addr_t code_base)
{
    struct trace *trace = &fast->trace;
    const struct memory *memory = fast->process->memory;
    for (size_t i = 0; code_base && i < trace->block_count; i++) {
        fast->relocated[i] = block_relocated(*trace->block[i], code_base);
        trace->block[i] = &fast->relocated[i];
    }
    for (size_t i = 0; i < trace->ref_count; i++)
        trace->ref[i] = memory_physical(memory, trace->ref[i] >> 1) << 1 | (trace->ref[i] & 1);
    for (size_t i = 0; i < trace->prefetch_count; i++)
        trace->prefetch[i] = trace->prefetch[i] ? memory_physical(memory, trace->prefetch[i]) : 0;
    if (trace->ref_count > 0)
        trace_relocate_extents(trace, memory);
    trace->next_pc += code_base;
}

/* A trace that has references is flushed before the kernel runs, so their memory is the current
 * one. */
static void flush_trace(struct fast *fast, addr_t next_pc)
{
    if (!fast->sink || fast->trace.block_count == 0)
        return;
    fast->trace.next_pc = next_pc;
    if (unlikely(fast->process->memory->is_relocated || fast->engines->code_base))
        relocate_trace(fast, fast->engines->code_base);
    fast->sink->consume(fast->sink->self, &fast->trace);
    trace_clear(&fast->trace);
}

/* Running */

/* The next block if it is watched, or null. */
static const struct block *at_watched(const struct fast *fast)
{
    if (likely(!fast->process->roi && !fast->pool.stops.picks))
        return NULL;
    const struct block *block = blocks_find(fast->blocks, process_hart(fast->process)->pc);
    return block && block->watched ? block : NULL;
}

bool fast_at_stop(const struct fast *fast)
{
    return at_watched(fast) != NULL;
}

/* How much of `room` to give the interpreter at once. Under -roi that is a single block. */
static uint64_t interp_quantum(const struct fast *fast, uint64_t room)
{
    return fast->process->roi ? 1 : min_u64(room, INTERP_QUANTUM);
}

/* Runs about `room` instructions, and at most `limit`. The interpreter may run on to the end of
 * a block: to stop within it would leave a new block to be decoded, and translated, from there. */
static struct executed advance(struct fast *fast, uint64_t room, uint64_t limit)
{
    struct hart *hart = process_hart(fast->process);
    struct trace *trace = fast->sink ? &fast->trace : NULL;
    if (!fast->jit)
        return interp_run(fast->interp, hart, interp_quantum(fast, room), limit, trace);

    const struct block_counters *block_counters = counters_in_use(fast);
    uint64_t translated = jit_run(fast->jit, hart, min_u64(room, limit), trace, block_counters);
    struct executed progress = {0, TRAP_NONE};
    /* To interpret a block when the trace is full would move the PC off a translated entry. */
    bool trace_full = trace && translated > 0 && room - translated <= TRANSLATOR_MIN_ROOM;
    if (translated < limit && !trace_full && !(translated > 0 && at_watched(fast)))
        progress =
            jit_interpret(fast->jit, fast->interp, hart, interp_quantum(fast, room - translated),
                          limit - translated, trace);
    progress.count += translated;
    return progress;
}

/* Runs until a trap, the limit, a full trace, a full block cache or a watched instruction. */
static struct executed run_until_event(struct fast *fast, uint64_t limit)
{
    struct executed total = {0, TRAP_NONE};
    uint64_t room = fast->sink ? TRACE_INSNS : limit;
    uint64_t enough = fast->sink ? min_u64(TRACE_INSNS - TRANSLATOR_MIN_ROOM, limit) : limit;
    do {
        struct executed progress = advance(fast, room - total.count, limit - total.count);
        total.count += progress.count;
        total.trap = progress.trap;
    } while (total.count < enough && total.trap == TRAP_NONE && !blocks_stale(fast->blocks) &&
             !at_watched(fast));
    return total;
}

/* The process completes a system call or the like, so it is reported here and not by an engine. */
void fast_service(struct fast *fast, enum trap trap)
{
    struct process *process = fast->process;
    select_engines(fast);
    addr_t pc = process_hart(process)->pc;
    const struct block *block = trap == TRAP_NONE ? NULL : blocks_find(fast->blocks, pc);
    bool rings = block && trap == TRAP_DOORBELL; /* a store, which is no block by itself */
    addr_t address = rings ? insn_address(block->insn, process_hart(process)) : 0;
    /* The counter and any extent are found first, as the call may end the address space. */
    uint64_t *counter = block && (block->flags & INSN_TRAP || rings) && counters_in_use(fast)
                            ? relocated_counter(fast, block->last_pc)
                            : NULL;
    struct extent managed;
    size_t extents = 0;
    if (block && trap == TRAP_CACHE_BLOCK)
        extents = extents_relocate(&managed,
                                   insn_extents(block->insn, process_hart(process), NULL, &managed),
                                   process->memory);
    uint64_t before = process->icount;
    process_service(process, trap);
    if (!block || process->icount == before)
        return;
    if (counter)
        ++*counter;
    if (fast->sink) {
        if (rings) {
            fast->store_alone = block_prefix(block, 1);
            block = &fast->store_alone;
            fast->trace.ref[fast->trace.ref_count++] = address << 1 | 1;
        }
        fast->trace.block[fast->trace.block_count++] = block;
        if (extents > 0)
            trace_add_extents(&fast->trace, &managed, extents);
        flush_trace(fast, pc + block->bytes);
    }
}

/* A gap may have parts that warm the tables and parts that do not. */
static bool in_same_part_of_gap(const struct fast *fast)
{
    return !roi_inside(fast->process) && roi_warms_gaps(fast->process->roi) == fast->warms_gap;
}

static bool can_continue(const struct process *process)
{
    const volatile sig_atomic_t *interrupted = process->launch.interrupted;
    return process_running(process) && !(interrupted && *interrupted);
}

/* Runs for as long as the process stays inside a region of interest, or outside one. */
static uint64_t run_while(struct fast *fast, bool inside, uint64_t count,
                          const struct trace_sink *sink)
{
    struct process *process = fast->process;
    uint64_t start = process->icount;
    fast->sink = sink;
    while (process_running(process) && process->icount - start < count &&
           (inside ? roi_inside(process) : in_same_part_of_gap(fast))) {
        select_engines(fast);
        blocks_sync(fast->blocks);
        uint64_t left = at_watched(fast) ? 1 : count - (process->icount - start);
        struct executed progress =
            run_until_event(fast, min_u64(left, process->deadline - process->icount));
        process->icount += progress.count;
        flush_trace(fast, process_hart(process)->pc);
        if (progress.trap == TRAP_FIRST_WRITE)
            memory_note_write(process->memory, process_hart(process)->fault_address, 1);
        else if (progress.trap != TRAP_NONE || process->icount == process->deadline)
            fast_service(fast, progress.trap);
        if (process->debug_hook.was_called) {
            process->debug_hook.was_called = false;
            break;
        }
    }
    return process->icount - start;
}

static void run_part_of_gap(struct fast *fast, const struct trace_sink *sink)
{
    fast->in_gap = true;
    while (can_continue(fast->process) && in_same_part_of_gap(fast))
        run_while(fast, false, GAP_STRIDE, sink);
    fast->in_gap = false;
}

static void warm_part_of_gap(struct fast *fast, const struct trace_sink *sink,
                             const struct stats *stats)
{
    uint64_t *before = xcalloc(stats->counter_count, sizeof *before);
    stats_snapshot(stats, before);
    run_part_of_gap(fast, sink);
    for (size_t i = 0; i < stats->counter_count; i++)
        *stats->counter[i] = before[i];
    free(before);
}

void fast_cross_gap(struct fast *fast, const struct trace_sink *sink, const struct stats *stats)
{
    while (!roi_inside(fast->process) && can_continue(fast->process)) {
        fast->warms_gap = roi_warms_gaps(fast->process->roi);
        if (sink && fast->warms_gap)
            warm_part_of_gap(fast, sink, stats);
        else
            run_part_of_gap(fast, NULL);
        resume_safe_point();
    }
}

uint64_t fast_run(struct fast *fast, uint64_t count, const struct trace_sink *sink)
{
    engine_pool_note_long_run(&fast->pool);
    if (count > 0)
        fast_cross_gap(fast, NULL, NULL);
    return run_while(fast, true, count, sink);
}

/* Finds the regions that are open at a checkpoint, by following the recording up to it. */
static void recover_regions(struct process *resumed, enum engine engine)
{
    const volatile sig_atomic_t *interrupted = resumed->launch.interrupted;
    note(process_warnings(resumed),
         "the checkpoint does not hold these regions, so the recording is replayed up to it; to "
         "save that time, write it with the same -roi or -roi:function");
    struct options *options;
    struct process *process = process_from_start(resumed, &options);
    struct fast *fast = create_fast(NULL, process, engine);
    while (process_running(process) && process->icount < resumed->icount &&
           !(interrupted && *interrupted))
        run_while(fast, roi_inside(process), min_u64(resumed->icount - process->icount, GAP_STRIDE),
                  NULL);
    roi_take_state(resumed->roi, process->roi);
    fast_destroy(fast);
    process_destroy(process);
    options_destroy(options);
}

struct fast *fast_create_after(struct fast *earlier, struct process *process, enum engine engine)
{
    if (roi_lacks_state(process->roi))
        recover_regions(process, engine);
    return create_fast(earlier, process, engine);
}

struct fast *fast_create(struct process *process, enum engine engine)
{
    return fast_create_after(NULL, process, engine);
}

struct process *fast_look_ahead(struct process *process, enum engine engine,
                                struct period_plan *plan)
{
    struct fast *fast = fast_create(process, engine);
    roi_set_plan(process->roi, plan);
    while (can_continue(process) && roi_left_to_plan(process->roi) > 0) {
        fast_run(fast, min_u64(roi_left_to_plan(process->roi), GAP_STRIDE), NULL);
        resume_safe_point();
    }
    roi_finish_plan(process->roi);
    fast_destroy(fast);
    process = process_replay(process);
    roi_set_plan(process->roi, plan);
    return process;
}

/* As advance(), but it stops at the first end of a block after `enough`, whatever the engine. */
static struct executed advance_in_turn(struct fast *fast, uint64_t enough, uint64_t limit)
{
    struct hart *hart = process_hart(fast->process);
    struct trace *trace = fast->sink ? &fast->trace : NULL;
    const struct block_counters *block_counters = counters_in_use(fast);
    uint64_t translated = fast->jit ? jit_run(fast->jit, hart, enough, trace, block_counters) : 0;
    uint64_t left = enough - translated;
    if (translated > 0 && (left == 0 || at_watched(fast)))
        return (struct executed){translated, TRAP_NONE};
    /* The translator would only refuse the last few blocks, one by one. */
    bool to_the_end = !fast->jit || (translated > 0 && left < TURN_TAIL);
    uint64_t quantum = interp_quantum(fast, left);
    struct executed progress =
        to_the_end
            ? interp_run(fast->interp, hart, quantum, limit - translated, trace)
            : jit_interpret(fast->jit, fast->interp, hart, quantum, limit - translated, trace);
    progress.count += translated;
    return progress;
}

/* The first write to a page ends the trace, but neither its block nor the turn. */
static struct executed advance_past_first_writes(struct fast *fast, uint64_t enough, uint64_t limit)
{
    struct hart *hart = process_hart(fast->process);
    struct executed total = advance_in_turn(fast, enough, limit);
    while (total.trap == TRAP_FIRST_WRITE) {
        flush_trace(fast, hart->pc);
        memory_note_write(fast->process->memory, hart->fault_address, 1);
        struct executed rest = interp_run(fast->interp, hart, 1, limit - total.count,
                                          fast->sink ? &fast->trace : NULL);
        total = (struct executed){total.count + rest.count, rest.trap};
    }
    return total;
}

uint64_t fast_turn(struct fast *fast, uint64_t enough, uint64_t limit,
                   const struct trace_sink *sink, enum trap *trap)
{
    struct process *process = fast->process;
    struct executed total = {0, TRAP_NONE};
    engine_pool_note_long_run(&fast->pool);
    fast->sink = sink;
    select_engines(fast);
    if (fast->engines->code_epoch != process->memory->code_epoch)
        forget_block_counters(fast, fast->engines);
    enough = min_u64(enough, sink ? min_u64(limit, TRACE_INSNS) : limit);
    while (total.count < enough && total.trap == TRAP_NONE) {
        if (blocks_stale(fast->blocks)) {
            flush_trace(fast, process_hart(process)->pc);
            blocks_sync(fast->blocks);
        }
        const struct block *next = at_watched(fast);
        if (next && total.count > 0)
            break;
        if (next && process->roi && roi_watches(process->roi, next->pc, next->insn->word)) {
            roi_at_marker(process->roi);
            enough = limit = 1;
        }
        struct executed progress =
            advance_past_first_writes(fast, enough - total.count, limit - total.count);
        process->icount += progress.count;
        total = (struct executed){total.count + progress.count, progress.trap};
    }
    flush_trace(fast, process_hart(process)->pc);
    *trap = total.trap;
    return total.count;
}
