/* Feeds a recording from a tool with no pipeline, which it makes run one instruction at a time. Its
 * clock counts instructions, and each is fetched and committed at one time. */
#include <stdlib.h>

#include "os/trap.h"
#include "probe/stepper/recording.h"
#include "probe/stepper/stepper.h"

struct cache_stepper {
    struct step_recording recording;
    struct sim *sim;
    struct warmer *warmer;
    struct report *report;
    uint64_t clock;

    bool in_flight; /* this instruction has been logged, but not yet what it did */
    struct insn insn;
    addr_t pc;
};

struct cache_stepper *cache_stepper_create(struct sim *sim, struct warmer *warmer,
                                           struct report *report)
{
    if (!report->html || !warmer->hierarchy)
        return NULL;
    struct cache_stepper *s =
        NEW(struct cache_stepper, .sim = sim, .warmer = warmer, .report = report);
    recording_init(&s->recording, sim->options, sim->process->symbols);
    return s;
}

static struct guest_view view_of(const struct process *process)
{
    return process_running(process) ? (struct guest_view){process_hart(process), process->memory}
                                    : (struct guest_view){0};
}

static void attach(struct cache_stepper *s)
{
    recording_attach(&s->recording, s->sim->process, s->warmer->hierarchy, &s->clock);
    recording_skip_start_up(&s->recording);
    s->warmer->orders_sets = true; /* so that it takes each access to the cache itself */
}

static void detach(struct cache_stepper *s)
{
    s->warmer->orders_sets = false;
    report_add_unpublished(s->report, "steps", recording_detach(&s->recording));
}

static void commit(struct cache_stepper *s)
{
    struct step_recording *r = &s->recording;
    if (!s->in_flight)
        return;
    s->in_flight = false;
    guest_log_executed(r->guest, 0, &s->insn, view_of(r->process));
    log_add(&r->log, EVENT(STEP_COMMIT, 0));
    struct range_position at = {s->clock, s->clock, s->pc, s->insn.length};
    recording_end_cycle(r, recording_ends_at(r, at));
}

static struct range_position next_position(const struct cache_stepper *s, struct guest_view guest)
{
    struct range_position at = {.count = s->clock, .time = s->clock};
    if (guest.hart && memory_allows(guest.memory, guest.hart->pc, 2, PAGE_EXECUTE)) {
        at.pc = guest.hart->pc + guest.memory->code_base;
        at.length = trap_insn(guest.memory, guest.hart->pc).length;
    }
    return at;
}

uint64_t cache_stepper_max_step(struct cache_stepper *s)
{
    struct step_recording *r = &s->recording;
    if (r->state == RECORDING_WAITS && !r->process)
        attach(s);
    commit(s);
    s->clock = s->sim->position;
    if (r->state == RECORDING_WAITS) {
        struct guest_view guest = view_of(r->process);
        if (recording_is_due(r, next_position(s, guest)))
            recording_open(r, guest);
    }
    if (r->state == RECORDING_CLOSED && r->process)
        detach(s);
    if (r->state == RECORDING_WAITS && r->range.start.kind != EDGE_PC)
        return r->range.start.value - s->clock;
    return r->state == RECORDING_CLOSED ? UINT64_MAX : 1;
}

void cache_stepper_before_trace(struct cache_stepper *s, const struct trace *trace)
{
    struct step_recording *r = &s->recording;
    if (r->state != RECORDING_OPEN || trace->block_count == 0)
        return;
    s->in_flight = true;
    s->insn = trace->block[0]->insn[0];
    s->pc = trace->block[0]->pc;
    recording_fetch(r, s->pc, &s->insn);
    if (trace->ref_count > 0)
        log_add(&r->log, EVENT(LOG_ADDRESS, 0, trace->ref[0] >> 1));
    cache_logs_take_untimed(r->caches, true);
}

void cache_stepper_after_trace(struct cache_stepper *s)
{
    if (s->recording.process)
        cache_logs_take_untimed(s->recording.caches, false);
}

void cache_stepper_finish(struct cache_stepper *s)
{
    commit(s);
    if (s->recording.process)
        detach(s);
    free(s);
}
