/* A cycle of a dynamic scheduler: the stations advance, an instruction issues, some finish, and the
 * next is fetched.
 *
 * Instructions may finish out of order, several in a cycle, so the CPI stack is taken at issue: a
 * cycle is useful if an instruction of the correct path issues in it. */
#include "core/common/cycle.h"

#include "core/common/data-access.h"
#include "core/common/execute.h"
#include "core/common/ordering.h"
#include "core/dynamic/dynamic.h"

enum {
    SETUP_MAX = 32 /* instructions */
};

/* Issue */

static enum station_kind station_kind_for(const struct insn *insn)
{
    static const uint8_t kind[CLASS_COUNT] = {
        [CLASS_INT_MUL] = STATION_MULT,   [CLASS_FP_MUL] = STATION_MULT,
        [CLASS_INT_DIV] = STATION_DIVIDE, [CLASS_FP_DIV] = STATION_DIVIDE,
        [CLASS_FP_SQRT] = STATION_DIVIDE, [CLASS_FP_ADD] = STATION_ADD,
        [CLASS_FP_COMPARE] = STATION_ADD, [CLASS_FP_CONVERT] = STATION_ADD,
        [CLASS_LOAD] = STATION_LOAD,      [CLASS_STORE] = STATION_STORE,
        [CLASS_VECTOR] = STATION_VECTOR,
    };
    return kind[insn->unit];
}

/* The first that is free. If none is, it returns null and stores their oldest holder. */
static struct station *free_station(struct dynamic *d, const struct insn *insn, seq_t *oldest)
{
    struct station_range range = d->stations_for[station_kind_for(insn)];
    *oldest = NO_SEQ;
    for (unsigned n = range.first; n < range.first + range.count; n++) {
        if (d->station[n].free_at <= d->core.now)
            return &d->station[n];
        *oldest = min_u64(*oldest, d->station[n].holder);
    }
    return NULL;
}

/* It runs alone: after all older instructions have finished, and before any younger one issues. */
static bool is_serialising(const struct insn *insn)
{
    return insn->flags & INSN_TRAP || is_atomic(insn) || is_fence(insn);
}

/* Floating-point arithmetic, loads and stores. Moves and conversions are not among them. */
static bool is_float_work(const struct insn *insn)
{
    if (insn->unit == CLASS_LOAD || insn->unit == CLASS_STORE)
        return (insn->unit == CLASS_LOAD ? insn->rd : insn->rs2) / REG_F0 == 1;
    return insn->unit == CLASS_FP_ADD ||
           (insn->unit >= CLASS_FP_MUL && insn->unit <= CLASS_FP_SQRT);
}

static enum hazard issue_hazard(struct dynamic *d, struct entry *entry, struct station **station,
                                seq_t *blocker)
{
    struct core *core = &d->core;
    const struct insn *insn = &entry->insn;
    enum hazard own = d->rules->issue_hazard ? d->rules->issue_hazard(d, insn, blocker) : NO_HAZARD;
    if (own != NO_HAZARD)
        return own;

    *blocker = core->head;
    bool runs_alone = is_serialising(insn) || (d->awaits_float && is_float_work(insn));
    if (core->head != core->tail && (runs_alone || d->last_serial >= core->head))
        return HAZARD_SERIAL;
    if (core->tail - core->head == (d->rob_size ?: SPAN_MAX))
        return HAZARD_WINDOW;
    if (!(*station = free_station(d, insn, blocker)))
        return HAZARD_UNIT;
    *blocker = core->tail;
    if (core->config.on_chip && (is_atomic(insn) || is_fence(insn)) &&
        ordering_must_wait(core, entry))
        return HAZARD_SERIAL;
    return NO_HAZARD;
}

/* If the instruction waits, through any chain of others, for data from beyond the first cache or
 * for an atomic, this returns that cause. */
static enum cause blame(const struct dynamic *d, seq_t seq, enum cause otherwise)
{
    const struct scheduled *s = scheduled_at(d, seq);
    while (seq < d->core.tail && s->written_at == NEVER && (seq = pending_producer(d, s, OPERANDS)))
        s = scheduled_at(d, seq);
    enum cause cause = s->base.cause;
    return cause > CAUSE_L1 && cause != CAUSE_DEPENDENCES ? cause : otherwise;
}

static void stall_issue(struct dynamic *d, const struct entry *entry, seq_t blocker)
{
    struct core *core = &d->core;
    d->issue_stalls[d->held_by]++;
    observe_hazard(core, entry, d->held_by);
    if (on_wrong_path(core) && d->held_by != HAZARD_CONTROL)
        core->stall_cause = blame(d, core->head, CAUSE_MISPREDICTION);
    else
        core->stall_cause =
            blame(d, blocker, d->held_by == HAZARD_UNIT ? CAUSE_BUSY_UNITS : CAUSE_DEPENDENCES);
}

/* An operand is in its register once its producer has written it, or with a reorder buffer has
 * committed. */
static void find_producers(struct dynamic *d, struct scheduled *s)
{
    const struct core *core = &d->core;
    for (unsigned n = 0; n < OPERANDS; n++) {
        seq_t producer = d->writer[operand_register(&s->base.insn, n)];
        if (core->synthetic) {
            uint32_t distance = core->synthetic[slot_of(core, &s->base)].distance[n];
            producer = distance && distance < s->base.tag ? s->base.tag - distance : 0;
        }
        bool awaited = d->rob_size ? producer >= core->head : is_pending(d, producer);
        s->producer[n] = awaited ? producer : 0;
    }
}

static void check_prediction(struct core *core, struct entry *branch)
{
    enum prediction_result result = prediction_result_of(core, branch, false);

    core->mix->branches++;
    if (!on_wrong_path(core))
        train_predictor(core, branch, TRAIN_AT_DISPATCH, false);
    if (result == PREDICTED)
        return;
    if (predicts_perfectly(core)) {
        fetch_redirect(core, branch, 0, CAUSE_FRONT_END);
        return;
    }
    branch->marks |= MARK_MISPREDICTED;
    if (result == MISFETCHED || core->source->redirect) {
        fetch_redirect(core, branch, core->config.redirect_stall, CAUSE_FRONT_END);
    } else if (!on_wrong_path(core)) {
        core->redirected_by = branch->pc;
        enter_wrong_path(core, branch->tag);
    }
}

static void begin_tables(struct dynamic *d, seq_t seq)
{
    d->first_row = seq;
    d->cycle_zero = d->core.now - 1;
}

/* A textbook's example starts on an idle machine, but a program must first give its registers
 * values. That set-up is a short run of code with no conditional branch, at the very start. It ends
 * with a fence, or failing that before the first floating-point instruction. */
static void follow_setup(struct dynamic *d, const struct entry *entry)
{
    if (d->is_fresh) {
        begin_tables(d, d->first_insn = entry->tag);
        d->may_be_setup = d->awaits_float = d->skips_setup;
        d->is_fresh = false;
    }
    bool is_float = is_float_work(&entry->insn);
    bool follows_fence =
        entry->tag > d->first_insn && is_fence(&entry_at(&d->core, entry->tag - 1)->insn);
    if (follows_fence || (d->awaits_float && is_float))
        begin_tables(d, entry->tag);
    d->may_be_setup &= !follows_fence && !(entry->insn.flags & INSN_CONDITIONAL) &&
                       entry->tag - d->first_insn < SETUP_MAX;
    d->awaits_float &= d->may_be_setup && !is_float;
}

static void enter_station(struct dynamic *d, struct scheduled *s, struct station *station)
{
    struct core *core = &d->core;
    struct entry *entry = &s->base;

    entry->tag = core->tail++;
    entry->dispatched_at = core->now;
    entry->done_at = s->started_at = s->written_at = s->committed_at = NEVER;
    entry->cause = CAUSE_DEPENDENCES;
    find_producers(d, s);
    d->writer[entry->insn.rd] = entry->insn.rd == REG_SINK ? 0 : entry->tag;
    s->station = (uint8_t)(station - d->station);
    station->holder = entry->tag;
    station->free_at = NEVER;
    d->active[d->active_count++] = s;
    if (is_serialising(&entry->insn))
        d->last_serial = entry->tag;
    if (d->is_fresh || d->may_be_setup)
        follow_setup(d, entry);
}

static void issue(struct dynamic *d, struct scheduled *s, struct station *station)
{
    struct core *core = &d->core;
    struct entry *entry = &s->base;
    struct outcome outcome;

    if (!execute_entry(core, entry, &outcome)) {
        follow_redirect(core);
        return;
    }
    d->has_issued = true;
    core->committed = !on_wrong_path(core);
    core->stall_cause = CAUSE_MISPREDICTION;
    enter_station(d, s, station);
    entry->address = outcome.address;
    if (entry->insn.flags & INSN_MEMORY) {
        count_reference(core, &entry->insn);
        core->lsq_count++;
        entry->written = (struct fill){0};
        if (core->config.on_chip && is_plain_store(&entry->insn))
            publish_store(core, entry);
    } else if (entry->insn.flags & INSN_CONTROL) {
        entry->next_pc = outcome.next_pc;
        d->last_branch = entry->tag;
        check_prediction(core, entry);
    } else {
        prefetch_at_dispatch(core, entry);
    }
    observe(core, entry, STEP_DISPATCH, false);
    if (core->source->redirect)
        follow_redirect(core);
    core->paused |= core_budget(core) == 0;
}

static void issue_stage(struct dynamic *d)
{
    struct core *core = &d->core;
    struct scheduled *next = scheduled_at(d, core->tail);
    struct station *station;
    seq_t blocker;

    core->stall_cause = core->front.cause;
    if (core->tail == core->fetched) {
        if (fetch_is_stopped(core) && core->head != core->tail)
            core->stall_cause = blame(d, core->head, CAUSE_DEPENDENCES);
        return;
    }
    d->held_by = issue_hazard(d, &next->base, &station, &blocker);
    if (d->held_by == NO_HAZARD)
        issue(d, next, station);
    else
        stall_issue(d, &next->base, blocker);
}

/* Finishing */

void dynamic_squash(struct core *core)
{
    struct dynamic *d = dynamic_of(core);
    seq_t branch = core->mispredicted;

    while (d->active_count > 0 && d->active[d->active_count - 1]->base.tag > branch)
        d->station[d->active[--d->active_count]->station].free_at = 0;
    for (seq_t seq = branch + 1; seq < core->tail; seq++)
        core->lsq_count -= (entry_at(core, seq)->insn.flags & INSN_MEMORY) != 0;
    core->tail = branch + 1;
    d->last_branch = branch;
    memset(d->writer, 0, sizeof d->writer);
    for (seq_t seq = core->head; seq < core->tail; seq++)
        d->writer[entry_at(core, seq)->insn.rd] = seq;
    d->writer[REG_SINK] = 0;
    d->held_by = NO_HAZARD;
    fetch_redirect(core, entry_at(core, branch), 0, CAUSE_MISPREDICTION);
    leave_wrong_path(core);
    core->front.resume_at = core->now;
}

static void finish(struct dynamic *d, struct scheduled *s)
{
    struct core *core = &d->core;
    struct entry *entry = &s->base;

    if (entry->tag == core->mispredicted)
        dynamic_squash(core);
    if (entry->insn.flags & INSN_CONTROL)
        train_predictor(core, entry, TRAIN_AT_COMMIT, false);
    s->committed_at = core->now;
    core->lsq_count -= (entry->insn.flags & INSN_MEMORY) != 0;
    core->slip += core->now - entry->dispatched_at + 1;
    observe(core, entry, STEP_COMMIT, false);
}

/* Those that have written leave their stations. Without a reorder buffer they are then finished. */
static void leave_stations(struct dynamic *d)
{
    struct core *core = &d->core;
    unsigned kept = 0;

    for (unsigned n = 0; n < d->active_count; n++) {
        struct scheduled *s = d->active[n];
        if (s->written_at == NEVER) {
            d->active[kept++] = s;
            continue;
        }
        if (s->base.insn.flags & INSN_CONTROL && s->base.tag <= core->mispredicted)
            train_predictor(core, &s->base, TRAIN_AT_WRITEBACK, false);
        if (!d->rob_size)
            finish(d, s);
    }
    d->active_count = kept;
}

static void commit_oldest(struct dynamic *d)
{
    struct scheduled *s = scheduled_at(d, d->core.head);
    if (d->core.head == d->core.tail || s->written_at >= d->core.now)
        return;
    enum hazard hazard = is_plain_store(&s->base.insn) ? try_store(d, s) : NO_HAZARD;
    if (hazard == NO_HAZARD)
        finish(d, s);
    else
        wait_for(d, s, hazard);
}

static void commit_stage(struct dynamic *d)
{
    struct core *core = &d->core;
    leave_stations(d);
    if (d->rob_size)
        commit_oldest(d);
    while (core->head != core->tail && scheduled_at(d, core->head)->committed_at != NEVER)
        core->head++;
}

/* The cycle */

/* Only issue can pause, and no cycle is skipped. */
void dynamic_step(struct core *core, bool may_skip)
{
    struct dynamic *d = dynamic_of(core);
    (void)may_skip;

    if (!core->paused) {
        core->committed = d->has_issued = false;
        d->held_by = NO_HAZARD;
        units_start_cycle(&d->units, core->now);
        d->rules->advance(d);
    }
    core->paused = false;
    if (!d->has_issued)
        issue_stage(d);
    if (core->paused)
        return;
    commit_stage(d);
    fetch_stage(core, false);
    charge_slots(core, core->committed ? CAUSE_USEFUL : core->stall_cause, 1, false,
                 core->config.on_chip);
    advance_clock(core, 1, d->rob_size ? core->tail - core->head : d->active_count, false);
}

void dynamic_run(struct core *core)
{
    do
        dynamic_step(core, true);
    while (!core->paused);
}

struct step_result dynamic_step_on_chip(struct core *core, uint64_t budget)
{
    core_set_budget(core, budget);
    dynamic_step(core, true);
    return finish_step_on_chip(core);
}

void dynamic_settle(struct core *core)
{
    struct dynamic *d = dynamic_of(core);
    units_release(&d->units, NEVER);
    d->is_fresh = true;
}

const struct entry *dynamic_producer(const struct core *core, const struct entry *entry,
                                     unsigned operand)
{
    seq_t producer = ((const struct scheduled *)entry)->producer[operand];
    return is_pending(dynamic_of(core), producer) ? entry_at(core, producer) : NULL;
}
