#include "core/views.h"

#include <stdlib.h>
#include <string.h>

#include "core/live-source.h"
#include "isa/execute.h"
#include "os/roi/roi.h"
#include "util/alloc.h"

enum {
    STRETCH = 16384, /* instructions that one machine runs before the next has its turn */
    WORD_BYTES = 8,  /* no store is wider */
};

struct view {
    struct source source;
    struct views *all;
    struct machine *machine;
    bool awaited;                    /* it has yet to reach the event */
    struct hart shadow;              /* a wrong path's registers */
    struct spec_memory *spec_memory; /* and its stores */
};

struct overwritten {
    void *word;
    uint64_t value;
};

struct views {
    struct process *process;
    struct source *live;
    struct view *view;
    size_t count;
    bool fetching; /* false while the pipelines are drained */
    struct block_counters block_counters;

    /* What it takes to go back to the start of the stretch. A store touches at most two words. */
    struct hart start;
    struct overwritten overwritten[2 * STRETCH];
    size_t overwritten_count;

    /* The meeting. */
    size_t called;
    bool happened;
    struct outcome outcome;
    enum redirect redirect;
};

static struct view *view_of(struct source *source)
{
    return (struct view *)source;
}

static void remember_word(struct views *all, addr_t address)
{
    const struct memory *memory = all->process->memory;
    if (!memory_allows(memory, address, WORD_BYTES, PAGE_WRITE))
        return;
    struct overwritten *old = &all->overwritten[all->overwritten_count++];
    old->word = memory_host(memory, address);
    memcpy(&old->value, old->word, WORD_BYTES);
}

static ALWAYS_INLINE enum trap execute_undoably(struct views *all, const struct insn *insn,
                                                addr_t address)
{
    if (insn->flags & INSN_STORE) {
        addr_t word = address - address % WORD_BYTES;
        remember_word(all, word);
        if (address != word)
            remember_word(all, word + WORD_BYTES);
    }
    return insn_execute(insn, process_hart(all->process), all->process->memory);
}

static void undo_stretch(struct views *all)
{
    while (all->overwritten_count > 0) {
        const struct overwritten *old = &all->overwritten[--all->overwritten_count];
        memcpy(old->word, &old->value, WORD_BYTES);
    }
    *process_hart(all->process) = all->start;
}

/* Brings the remaining machines to the event. Each gets there in the middle of a cycle, and calls
 * this in its turn, so that all are waiting on the host's stack when the last one arrives. */
static void gather(struct views *all)
{
    while (all->called < all->count) {
        struct view *view = &all->view[all->called++];
        for (uint64_t budget = 1; view->awaited;)
            core_step(view->machine->core, &view->source, &budget);
    }
}

static __attribute__((cold, noinline)) struct outcome meet(struct view *view,
                                                           const struct insn *insn, addr_t pc)
{
    struct views *all = view->all;
    view->awaited = false;
    gather(all);
    if (!all->happened) {
        all->happened = true;
        all->outcome = all->live->execute(all->live, insn, pc);
        all->redirect = all->live->redirect;
        all->live->redirect = REDIRECT_NONE;
    }
    view->source.redirect = all->redirect;
    return all->outcome;
}

static struct outcome execute_correct(struct source *source, const struct insn *insn, addr_t pc)
{
    struct view *view = view_of(source);
    if (unlikely(view->awaited))
        return meet(view, insn, pc);
    struct hart *hart = process_hart(view->all->process);
    addr_t address = insn_address(insn, hart);
    /* Only a program that rewrites its code without a fence can trap where the scout did not. */
    if (unlikely(execute_undoably(view->all, insn, address) != TRAP_NONE))
        hart->pc = pc + insn->length;
    return (struct outcome){hart->pc, address};
}

static struct outcome execute_wrong(struct source *source, const struct insn *insn, addr_t pc)
{
    struct view *view = view_of(source);
    return live_execute_wrong(insn, pc, &view->shadow, view->spec_memory);
}

static const struct block *block_at(struct source *source, addr_t pc)
{
    struct source *live = view_of(source)->all->live;
    return live->block_at(live, pc);
}

/* A fault on fetch is the one event that no instruction brings. The live source raises it for the
 * first machine to ask, and after that only says where the process is. */
static addr_t resume(struct source *source)
{
    struct view *view = view_of(source);
    struct views *all = view->all;
    addr_t pc = process_running(all->process) ? process_hart(all->process)->pc : NO_ADDRESS;
    if (view->awaited && !block_at(source, pc)) {
        view->awaited = false;
        gather(all);
        all->happened = true;
    }
    if (all->happened)
        return all->live->resume(all->live);
    return block_at(source, pc) ? pc : NO_ADDRESS;
}

static void speculate(struct source *source)
{
    struct view *view = view_of(source);
    view->shadow = *process_hart(view->all->process);
    source->execute = execute_wrong;
}

static void recover(struct source *source)
{
    spec_memory_clear(view_of(source)->spec_memory);
    source->execute = execute_correct;
}

struct views *views_create(struct process *process, struct source *live)
{
    struct views *all = xcalloc(1, sizeof *all);
    all->process = process;
    all->live = live;
    return all;
}

void views_destroy(struct views *all)
{
    for (size_t i = 0; i < all->count; i++)
        spec_memory_destroy(all->view[i].spec_memory);
    free(all->view);
    free(all);
}

void views_add(struct views *all, struct machine *machine)
{
    *APPEND(all->view, all->count) = (struct view){
        .source = {.resume = resume,
                   .block_at = block_at,
                   .execute = execute_correct,
                   .speculate = speculate,
                   .recover = recover},
        .all = all,
        .machine = machine,
        .spec_memory = spec_memory_create(all->process->memory),
    };
}

void views_set_block_counters(struct views *all, const struct block_counters *block_counters)
{
    all->block_counters = block_counters ? *block_counters : (struct block_counters){0};
}

static void add_to_block_counter(const struct views *all, addr_t last_pc, uint64_t instructions)
{
    if (all->block_counters.counter && instructions > 0)
        block_counters_add(&all->block_counters, last_pc, instructions);
}

/* Runs ahead, and returns how many instructions come before the next event, up to `limit`. A region
 * may end on either side of a watched instruction, so it and the one before it are events. */
static uint64_t scout(struct views *all, uint64_t limit)
{
    const struct hart *hart = process_hart(all->process);
    const struct block *block = all->live->block_at(all->live, hart->pc);
    uint64_t count = 0;
    while (block && !block->watched && count < limit) {
        uint64_t wanted = min_u64(block->count, limit - count), done = 0;
        addr_t last_pc = block->last_pc;
        for (const struct insn *insn = block->insn; done < wanted; insn++, done++)
            if (execute_undoably(all, insn, insn_address(insn, hart)) != TRAP_NONE)
                break;
        block = done == block->count ? all->live->block_at(all->live, hart->pc) : NULL;
        done -= block && block->watched;
        add_to_block_counter(all, last_pc, done);
        count += done;
    }
    undo_stretch(all);
    return count;
}

static uint64_t run_stretch(struct views *all, uint64_t limit)
{
    struct process *process = all->process;
    all->start = *process_hart(process);
    all->overwritten_count = 0;
    /* The instruction that reaches the deadline is an event. */
    uint64_t before_deadline = process->deadline - process->icount - 1;
    uint64_t count = scout(all, min_u64(min_u64(limit, STRETCH), before_deadline));
    for (size_t i = 0; count > 0 && i < all->count; i++) {
        undo_stretch(all);
        machine_run(all->view[i].machine, &all->view[i].source, count);
    }
    process->icount += count;
    return count;
}

static void run_event(struct views *all)
{
    struct process *process = all->process;
    const struct block *block = all->live->block_at(all->live, process_hart(process)->pc);
    addr_t last_pc = block ? block->last_pc : 0;
    uint64_t before = process->icount;
    for (size_t i = 0; i < all->count; i++)
        all->view[i].awaited = true;
    all->called = 0;
    gather(all);
    all->happened = false;
    add_to_block_counter(all, last_pc, process->icount - before);
}

uint64_t views_run(struct views *all, uint64_t count)
{
    struct process *process = all->process;
    uint64_t start = process->icount;
    /* A fault on the very first fetch comes before any machine has started. */
    if (!all->fetching && count > 0)
        all->live->resume(all->live);
    all->fetching |= count > 0;
    while (process->icount - start < count && process_running(process) && roi_inside(process))
        if (run_stretch(all, count - (process->icount - start)) == 0)
            run_event(all);
    return process->icount - start;
}

void views_drain(struct views *all)
{
    for (size_t i = 0; i < all->count; i++)
        machine_drain(all->view[i].machine, &all->view[i].source);
    all->fetching = false;
}
