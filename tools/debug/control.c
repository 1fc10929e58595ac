#include "tools/debug/control.h"

#include <stdlib.h>

#include "isa/execute.h"
#include "isa/opcode.h"
#include "os/signal/signals.h"
#include "os/trap.h"
#include "util/alloc.h"

enum {
    POLL_INSTRUCTIONS = 1 << 15,
    INTERRUPTIBLE_STRIDE = 1 << 22,
};

/* Breakpoints and watchpoints */

static bool is_breakpoint(const struct debugger *d, addr_t address)
{
    const uint64_t *value = hashmap_find(&d->breakpoints, address);
    return value && *value;
}

bool breakpoint_add(struct debugger *d, addr_t address)
{
    if (is_breakpoint(d, address))
        return true;
    if (address % 2 || d->breakpoint_count == BREAKPOINTS_MAX)
        return false;
    *hashmap_at(&d->breakpoints, address) = true;
    d->breakpoint_count++;
    return true;
}

bool breakpoint_remove(struct debugger *d, addr_t address)
{
    if (!is_breakpoint(d, address))
        return false;
    *hashmap_at(&d->breakpoints, address) = false;
    if (--d->breakpoint_count == 0)
        hashmap_free(&d->breakpoints);
    return true;
}

bool watchpoint_add(struct debugger *d, struct watchpoint watchpoint)
{
    if (d->watchpoint_count == WATCHPOINTS_MAX || watchpoint.length == 0)
        return false;
    d->watchpoint[d->watchpoint_count++] = watchpoint;
    return true;
}

/* With no length, it is any that starts at the address. */
bool watchpoint_remove(struct debugger *d, struct watchpoint watchpoint)
{
    for (struct watchpoint *w = d->watchpoint; w < d->watchpoint + d->watchpoint_count; w++) {
        bool is_alike = w->length == watchpoint.length && w->accesses == watchpoint.accesses;
        if (w->address == watchpoint.address && (is_alike || watchpoint.length == 0)) {
            *w = d->watchpoint[--d->watchpoint_count];
            return true;
        }
    }
    return false;
}

void debugger_remove_all(struct debugger *d)
{
    hashmap_free(&d->breakpoints);
    d->breakpoint_count = d->watchpoint_count = 0;
}

/* Finds one that the thread's next instruction is about to access. */
static bool find_watchpoint(const struct debugger *d, const struct thread *thread,
                            struct watchpoint *found)
{
    const struct hart *hart = &thread->hart;
    struct insn insn = trap_insn(thread->space->memory, hart->pc);
    if (!(insn.flags & INSN_MEMORY))
        return false;
    struct extent extent[EXTENTS_MAX];
    size_t count = 1;
    if (insn_is_wide(&insn))
        count = insn_extents(&insn, hart, thread->space->memory, extent);
    else
        extent[0] = (struct extent){hart_data_address(hart, insn_address(&insn, hart)),
                                    .bytes = insn_access_size(&insn)};
    for (const struct extent *e = extent; e < extent + count; e++) {
        for (size_t i = 0; i < d->watchpoint_count; i++) {
            *found = d->watchpoint[i];
            bool starts_inside = e->address - found->address < found->length;
            if (!(found->accesses & insn.flags) ||
                !(starts_inside || found->address - e->address < e->bytes))
                continue;
            found->address = starts_inside ? e->address : found->address;
            return true;
        }
    }
    return false;
}

/* Changing the guest */

void debugger_note_change(const struct debugger *d)
{
    note(process_warnings(d->process),
         "the debugger changed the program's registers or memory, or its signals");
}

bool debugger_write_memory(struct debugger *d, const struct thread *thread, addr_t address,
                           const void *data, size_t size)
{
    struct memory *memory = thread->space->memory;
    if (size == 0)
        return true;
    if (memory_span(memory, address, size, PAGE_READ) < size)
        return false;
    bool is_code = false;
    for (addr_t page = page_floor(address); page < address + size; page += GUEST_PAGE_SIZE) {
        const struct region *region = memory_region(memory, page);
        if (region->shared && !(region->permissions & PAGE_WRITE))
            return false;
        is_code |= region->permissions & PAGE_EXECUTE;
    }
    if (!memory_write(memory, address, data, size)) {
        memory_note_write(memory, address, size);
        memory_unlock(memory, address, size);
        memcpy(memory_host(memory, address), data, size);
        memory_lock(memory, address, size);
    }
    if (is_code)
        spaces_invalidate_code(d->process);
    debugger_note_change(d);
    return true;
}

/* Stopping */

static bool is_attached(const struct debugger *d)
{
    return d->front_end.stop && process_running(d->process);
}

static void detach(struct debugger *d)
{
    if (d->front_end.close)
        d->front_end.close(d->front_end.self);
    d->front_end = (struct debug_front_end){0};
}

static bool is_followed(const struct debugger *d, const struct thread *thread)
{
    return !d->front_end.first_process_only || thread->group->id == GUEST_PID;
}

/* For a stop that is no thread's doing. */
static struct thread *any_followed_thread(const struct debugger *d)
{
    struct process *process = d->process;
    if (is_followed(d, process->thread))
        return process->thread;
    return group_first_thread(process, group_find(process, GUEST_PID));
}

/* Once the running thread is at another instruction, the one before has made its step. */
static void update_place(struct debugger *d)
{
    const struct thread *thread = d->process->thread;
    struct debug_place *place = &d->place;
    if (place->icount == d->process->icount && place->pc == thread->hart.pc &&
        place->thread == thread->id)
        return;
    if (place->was_let_go && (!d->resumed.thread || d->resumed.thread == place->thread))
        d->steps_made++;
    *place = (struct debug_place){d->process->icount, thread->hart.pc, .thread = thread->id};
}

static void send_signal(struct debugger *d, const struct thread *stopped)
{
    const struct thread *thread = thread_find(d->process, d->resumed.thread) ?: stopped;
    signal_send(d->process, thread->group, thread->id,
                (struct guest_siginfo){.number = d->resumed.signal});
    d->sent_signal = d->resumed.signal;
    d->must_deliver = true;
    debugger_note_change(d);
}

/* Returns whether the signal of the stop, if it has one, is to be delivered. */
static bool stop_at(struct debugger *d, struct debug_stop stop)
{
    update_place(d);
    d->place.passes_breakpoint |=
        stop.thread == d->process->thread && stop.reason != STOP_EXEC && stop.reason != STOP_CYCLE;
    d->place.passes_watchpoint |= stop.reason == STOP_WATCHPOINT;
    d->resumed = d->front_end.stop(d->front_end.self, &stop);
    d->steps_made = 0;

    /* A program that is about to die is left to, so that the results say why. */
    bool dies =
        stop.is_fatal && stop.thread->group->id == GUEST_PID && d->process->group_count == 1;
    bool passes =
        d->resumed.ends_run ? dies : d->resumed.detaches || d->resumed.signal == stop.signal.number;
    d->place.was_let_go = passes && stop.reason == STOP_SIGNAL;
    if (d->resumed.ends_run && !dies)
        d->process->state = PROCESS_STOPPED;
    if (d->resumed.ends_run || d->resumed.detaches)
        detach(d);
    else if (d->resumed.signal && !passes)
        send_signal(d, stop.thread);
    return passes;
}

/* Deals with the end of the first process, and with its change of program. */
static void follow_first_process(struct debugger *d)
{
    struct thread *thread = d->process->thread;
    if (!d->front_end.first_process_only)
        return;
    if (d->process->kernel.first_has_ended) {
        detach(d);
    } else if (is_followed(d, thread) && thread->space->serial != d->space_serial) {
        d->space_serial = thread->space->serial;
        debugger_remove_all(d);
        stop_at(d, (struct debug_stop){STOP_EXEC, .thread = thread});
    }
}

/* The thread that was resumed stops as soon as it can, even if its time slice has just ended. So no
 * other thread runs while gdb has taken a breakpoint out to step over it. */
static bool find_stop_of_resumed(const struct debugger *d, struct debug_stop *stop)
{
    const struct resumption *resumed = &d->resumed;
    if (d->steps_made == 0 || (!resumed->steps && !resumed->is_alone))
        return false;
    struct thread *thread =
        resumed->thread ? thread_find(d->process, resumed->thread) : d->process->thread;
    if (!thread) {
        *stop = (struct debug_stop){STOP_INTERRUPT, .thread = any_followed_thread(d)};
        return true;
    }
    bool is_done = resumed->steps && d->steps_made >= resumed->steps;
    *stop = (struct debug_stop){is_done ? STOP_STEP : STOP_BREAKPOINT, .thread = thread};
    return thread->state == THREAD_READY && is_followed(d, thread) &&
           (is_done || (resumed->is_alone && is_breakpoint(d, thread->hart.pc)));
}

static bool is_interrupted(struct debugger *d)
{
    if (!d->front_end.is_interrupted || d->process->icount - d->polled_at < POLL_INSTRUCTIONS)
        return false;
    d->polled_at = d->process->icount;
    return d->front_end.is_interrupted(d->front_end.self);
}

static bool find_stop(struct debugger *d, struct debug_stop *stop)
{
    struct thread *thread = d->process->thread;
    update_place(d);
    if (find_stop_of_resumed(d, stop))
        return true;
    if (is_followed(d, thread) && (!d->resumed.is_alone || d->resumed.thread == thread->id)) {
        *stop = (struct debug_stop){STOP_BREAKPOINT, .thread = thread};
        if (!d->place.passes_breakpoint && is_breakpoint(d, thread->hart.pc))
            return true;
        stop->reason = STOP_WATCHPOINT;
        if (d->watchpoint_count > 0 && !d->place.passes_watchpoint &&
            find_watchpoint(d, thread, &stop->watchpoint))
            return true;
    }
    if (!is_interrupted(d))
        return false;
    *stop = (struct debug_stop){STOP_INTERRUPT, .thread = any_followed_thread(d)};
    return true;
}

void debugger_pause(void *self)
{
    struct debugger *d = self;
    for (struct debug_stop stop; is_attached(d); stop_at(d, stop)) {
        if (d->must_deliver) {
            d->must_deliver = false;
            d->place.was_let_go = true; /* to enter a handler is a step */
            process_service(d->process, TRAP_NONE);
        }
        if (is_attached(d))
            follow_first_process(d);
        if (!is_attached(d) || !find_stop(d, &stop))
            break;
    }
    d->place.was_let_go = true;
}

uint64_t debugger_stride(const struct debugger *d)
{
    if (!d->front_end.stop)
        return UINT64_MAX;
    if (d->resumed.steps || d->resumed.is_alone || d->breakpoint_count || d->watchpoint_count)
        return 1;
    return d->front_end.is_interrupted ? INTERRUPTIBLE_STRIDE : UINT64_MAX;
}

static bool passes_signal(void *self, struct thread *thread, const struct guest_siginfo *info,
                          bool is_fatal)
{
    struct debugger *d = self;
    if (info->number == d->sent_signal && !signal_is_fault(info)) {
        d->sent_signal = 0;
        return true;
    }
    if (is_attached(d))
        follow_first_process(d);
    bool is_wanted = d->front_end.first_process_only || is_fatal || signal_is_fault(info);
    if (!is_attached(d) || !is_followed(d, thread) || !is_wanted)
        return process_running(d->process);
    return stop_at(d, (struct debug_stop){STOP_SIGNAL, thread, .signal = *info, is_fatal});
}

/* Cycles */

bool debugger_stop_after_cycles(struct debugger *d, uint64_t cycles)
{
    if (!d->sim->machine)
        return false;
    cycle_t next = machine_now(d->sim->machine) + d->cycle_has_ended;
    d->stop_cycle = cycles ? next + min_u64(cycles - 1, NEVER - next) : NEVER;
    return true;
}

static void end_cycle(void *tracer)
{
    struct debugger *d = tracer;
    if (machine_now(d->sim->machine) < d->stop_cycle || !is_attached(d) ||
        (d->front_end.first_process_only && d->process->kernel.first_has_ended))
        return;
    d->stop_cycle = NEVER;
    d->cycle_has_ended = true;
    stop_at(d, (struct debug_stop){STOP_CYCLE, .thread = any_followed_thread(d)});
    d->cycle_has_ended = false;
}

/* The tracer's own list of the instructions in flight is all that is needed. */
static void ignore_step(void *self, struct pipeline_record *record, enum pipeline_step step)
{
    (void)self, (void)record, (void)step;
}

/* Opening and closing */

bool debugger_wanted(const struct options *options)
{
    return option_flag(options, "i") || option_text(options, "gdb");
}

struct debugger *debugger_open(const struct sim *sim)
{
    if (!debugger_wanted(sim->options))
        return NULL;
    const char *address = option_text(sim->options, "gdb");
    if (address && option_flag(sim->options, "i"))
        fatal("-gdb cannot go with -i; leave that out, and use gdb's `monitor` for its commands");
    struct debugger *d =
        NEW(struct debugger, .sim = sim, .process = sim->process, .stop_cycle = NEVER,
            .resumed.steps = 1, .steps_made = 1, .space_serial = sim->process->space->serial);
    d->front_end = address ? gdb_open(d, address) : console_open(d);
    d->process->debug_hook = (struct debug_hook){passes_signal, .self = d};
    if (sim->machine) {
        tracer_init(&d->tracer, (struct view_range){0},
                    (struct pipeline_view){.step = ignore_step});
        d->tracer.observer.cycle_ended = end_cycle;
        core_add_observer(sim->machine->core, &d->tracer.observer);
    }
    return d;
}

void debugger_close(struct debugger *d)
{
    if (!d)
        return;
    detach(d);
    d->process->debug_hook = (struct debug_hook){0};
    if (d->sim->machine)
        core_remove_observer(d->sim->machine->core, &d->tracer.observer);
    free(d->tracer.in_flight);
    debugger_remove_all(d);
    free(d);
}
