/* Feeds a recording from a core's observer. */
#include <inttypes.h>
#include <stdlib.h>

#include "core/hart-source.h"
#include "core/model.h"
#include "os/roi/roi.h"
#include "probe/cores.h"
#include "probe/pipeview/record.h"
#include "probe/stepper/recording.h"
#include "probe/stepper/stepper.h"
#include "report/html/widgets.h"

enum {
    STATUS_TABLES = 2, /* of the instructions; of the units and the registers */
    STATUS_ROWS = 10,
};

/* As the CPI stack charges them. */
struct lost_slots {
    enum cause cause;
    addr_t pc;
};

struct pipeline_stepper {
    struct step_recording recording;
    struct observer observer;
    struct sim *sim;
    struct report *report;
    unsigned core;
    struct machine *machine;

    uint64_t unsquashed, committed; /* instructions, since the measurement began */
    bool range_has_ended;
    uint64_t region; /* of interest, at the last step */

    /* While the recording is open. */
    uint64_t first_id, last_id;
    uint8_t *marks; /* as last logged, by id from the first */
    size_t mark_count;
    struct lost_slots lost, logged; /* the latest, and the latest in the log */
    double lost_cycles;             /* since the last cycle ended */
    json_t *tables[STATUS_TABLES];  /* the lines of each, as last logged */
};

static bool is_open(const struct pipeline_stepper *s)
{
    return s->recording.state == RECORDING_OPEN;
}

static int age_of(const struct pipeline_stepper *s, uint64_t id)
{
    return id >= s->first_id && id <= s->last_id ? (int)(s->last_id - id) : NO_INSTRUCTION;
}

/* After a redirect the memory may be gone. */
static struct guest_view view_of(struct source *source)
{
    return (struct guest_view){source->hart(source),
                               source->redirect ? NULL : ((struct hart_source *)source)->memory};
}

static void forget_what_was_logged(struct pipeline_stepper *s)
{
    free(s->marks);
    s->marks = NULL;
    s->mark_count = 0;
    s->first_id = UINT64_MAX;
    s->logged = (struct lost_slots){0};
    for (size_t table = 0; table < STATUS_TABLES; table++) {
        json_decref(s->tables[table]);
        s->tables[table] = NULL;
    }
}

static void open_recording(struct pipeline_stepper *s, struct guest_view guest)
{
    recording_open(&s->recording, guest);
    forget_what_was_logged(s);
}

/* Steps */

static void log_marks(struct pipeline_stepper *s, const struct pipeline_event *event)
{
    uint8_t *logged = &s->marks[event->id - s->first_id];
    if (*logged != event->marks)
        log_add(&s->recording.log, EVENT(LOG_MARKS, age_of(s, event->id), event->marks));
    *logged = (uint8_t)event->marks;
}

static void note_fetch(struct pipeline_stepper *s, const struct pipeline_event *event)
{
    struct step_recording *r = &s->recording;
    struct range_position at = {s->unsquashed++, event->cycle, event->pc, event->insn->length};
    if (r->state == RECORDING_WAITS && recording_is_due(r, at))
        open_recording(s, view_of(event->source));
    bool has_code = !(event->marks & MARK_NO_CODE);
    if (has_code && !s->machine->config.model->decoupled_front_end)
        cache_logs_note_fetch(r->caches, event->pc);
    if (!is_open(s))
        return;
    if (!(event->marks & MARK_WRONG_PATH))
        guest_log_resume(r->guest, view_of(event->source));
    s->first_id = min_u64(s->first_id, event->id);
    s->last_id = event->id;
    *APPEND(s->marks, s->mark_count) = 0;
    recording_fetch(r, event->pc, has_code ? event->insn : NULL);
    log_marks(s, event);
}

static void note_step(void *self, const struct pipeline_event *event)
{
    struct pipeline_stepper *s = self;
    struct step_recording *r = &s->recording;
    if (event->step == STEP_FETCH) {
        note_fetch(s, event);
        return;
    }
    struct range_position at = {s->committed, 0, event->pc, event->insn->length};
    s->committed += event->step == STEP_COMMIT;
    s->unsquashed -= event->step == STEP_SQUASH;
    if (!is_open(s) || age_of(s, event->id) == NO_INSTRUCTION)
        return;
    /* The range was entered on a wrong path. */
    if (event->step == STEP_SQUASH && event->id == s->first_id &&
        r->range.start.kind != EDGE_OPEN) {
        recording_discard(r);
        return;
    }
    log_add(&r->log, EVENT(event->step, age_of(s, event->id)));
    log_marks(s, event);
    s->range_has_ended |= event->step == STEP_COMMIT && recording_ends_at(r, at);
}

static void note_execution(void *self, const struct pipeline_event *event)
{
    struct pipeline_stepper *s = self;
    struct step_recording *r = &s->recording;
    if (!is_open(s))
        return;
    int age = age_of(s, event->id);
    if (age != NO_INSTRUCTION)
        log_marks(s, event);
    if (age != NO_INSTRUCTION && event->address != NO_ADDRESS)
        log_add(&r->log, EVENT(LOG_ADDRESS, age, event->address));
    struct guest_view guest = view_of(event->source);
    if (event->marks & MARK_WRONG_PATH)
        guest_log_speculated(r->guest, age, event->insn, guest.hart);
    else
        guest_log_executed(r->guest, age, event->insn, guest);
}

/* Stalls */

static void note_hazard(void *self, uint64_t id, enum hazard hazard)
{
    struct pipeline_stepper *s = self;
    if (is_open(s) && age_of(s, id) != NO_INSTRUCTION)
        log_add(&s->recording.log, EVENT(LOG_HAZARD, age_of(s, id), hazard));
}

static void note_charge(void *self, addr_t pc, enum cause cause, double cycles)
{
    struct pipeline_stepper *s = self;
    if (cause == CAUSE_USEFUL)
        return;
    s->lost = (struct lost_slots){cause, pc == NO_ADDRESS ? 0 : pc};
    s->lost_cycles += cycles;
}

/* The page gives the cause only for a cycle whose slots are all lost. */
static void log_lost_slots(struct pipeline_stepper *s)
{
    const double whole = 0.999; /* the slots' shares may not add up exactly */
    struct lost_slots lost =
        s->lost_cycles > whole ? s->lost : (struct lost_slots){CAUSE_USEFUL, 0};
    if (lost.cause != s->logged.cause || lost.pc != s->logged.pc)
        log_add(&s->recording.log, EVENT(LOG_LOST_SLOTS, lost.cause, lost.pc));
    s->logged = lost;
}

/* Status tables */

static json_t *lines_of_table(const struct machine *machine, size_t table)
{
    const struct core_model *model = machine->config.model;
    AUTO_FREE char *text = NULL;
    size_t size;
    FILE *stream = xmemstream(&text, &size);
    if (table == 0) {
        fprintf(stream, "The tables count this as cycle %" PRId64 ".\n\n",
                (int64_t)(machine_now(machine) - model->cycle_zero(machine->core)));
        model->print_instructions(machine->core, stream, STATUS_ROWS);
    } else {
        model->print_status(machine->core, stream);
    }
    fclose(stream);
    json_t *lines = json_array();
    for (char *rest = text; rest && *rest;)
        json_array_append_new(lines, json_text(strsep(&rest, "\n")));
    return lines;
}

/* A line that the table had a cycle ago is logged as its number there. */
static void log_table(struct pipeline_stepper *s, size_t table)
{
    json_t *lines = lines_of_table(s->machine, table), *before = s->tables[table];
    s->tables[table] = lines;
    if (!json_equal(lines, before)) {
        json_t *event = EVENT(LOG_STATUS, table);
        FOR_EACH_ITEM (line, lines) {
            size_t old = 0;
            while (old < json_array_size(before) && !json_equal(line, json_array_get(before, old)))
                old++;
            event_with(event, old < json_array_size(before) ? json_count(old) : json_incref(line));
        }
        log_add(&s->recording.log, event);
    }
    json_decref(before);
}

static void note_end_of_cycle(void *self)
{
    struct pipeline_stepper *s = self;
    struct step_recording *r = &s->recording;
    if (is_open(s))
        log_lost_slots(s);
    s->lost_cycles = 0;
    if (!is_open(s))
        return;
    if (s->machine->config.model->decoupled_front_end)
        cache_logs_note_fetch_blocks(r->caches);
    for (size_t table = 0; s->machine->config.model->print_status && table < STATUS_TABLES; table++)
        log_table(s, table);
    struct range_position at = {0, machine_now(s->machine), NO_ADDRESS, 0};
    recording_end_cycle(r, s->range_has_ended ||
                               (r->range.end.kind == EDGE_CYCLE && recording_ends_at(r, at)));
}

/* The model */

/* Adds the "stages" in order; for each step the name of the stage that it begins, or null; and for
 * each class of unit what EX is called there, or null. */
static void describe_stages(json_t *core, const struct stage_names *names)
{
    json_t *begins = json_array();
    for (enum pipeline_step step = 0; step < STEP_COUNT; step++)
        json_array_append_new(begins, json_pack("s?", names->brief[step]));
    json_t *units = json_array();
    for (enum unit_class unit = 0; unit < CLASS_COUNT; unit++)
        json_array_append_new(units, json_pack("s?", names->numbers_units && unit_is_long(unit)
                                                         ? long_unit_name(unit)
                                                         : NULL));
    json_object_set_new(core, "unitNames", units);
    json_object_set_new(core, "stages", stages_json(names));
    json_object_set_new(core, "stageOfStep", begins);
    json_object_set_new(core, "splitsMemory", json_boolean(names->splits_memory));
}

static json_t *describe_core(const struct pipeline_stepper *s)
{
    const struct core_model *model = s->machine->config.model;
    const struct options *options = s->sim->options;
    json_t *causes = json_array();
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++)
        json_array_append_new(causes, json_string(CAUSE_STYLES[cause].title));
    json_t *core = json_pack("{sssbssso}", "model", model->name, "forwarding",
                             option_flag(options, "pipeline:forwarding"), "resolve",
                             option_text(options, "pipeline:resolve"), "causes", causes);
    if (s->sim->chip)
        json_object_set_new(core, "number", json_integer(s->core));
    describe_stages(core, &model->stages);
    return core;
}

/* Attaching */

struct pipeline_stepper *pipeline_stepper_create(struct sim *sim, struct report *report)
{
    if (!report->html || option_ruling_out(sim->options, RUN_PROGRAM | RUN_CONTINUOUS |
                                                             RUN_ONE_DESIGN | RUN_REAL_INSNS))
        return NULL;
    unsigned core = first_watched_core(sim);
    struct pipeline_stepper *s = NEW(struct pipeline_stepper, .sim = sim, .report = report,
                                     .core = core, .machine = machine_of_core(sim, core));
    s->observer = (struct observer){.event = note_step,
                                    .charge = note_charge,
                                    .executed = note_execution,
                                    .held = note_hazard,
                                    .cycle_ended = note_end_of_cycle,
                                    .self = s};
    recording_init(&s->recording, sim->options,
                   sim->processes[program_of_core(sim, core)]->symbols);
    return s;
}

void pipeline_stepper_destroy(struct pipeline_stepper *s)
{
    pipeline_stepper_end(s);
    forget_what_was_logged(s);
    free(s);
}

void pipeline_stepper_begin(struct pipeline_stepper *s)
{
    struct step_recording *r = &s->recording;
    struct sim *sim = s->sim;
    if (r->state == RECORDING_CLOSED || sim->passes > 1 || sim->position > 0 || !sim_running(sim))
        return;
    recording_attach(r, sim->processes[program_of_core(sim, s->core)], s->machine->hierarchy,
                     core_cycles(s->machine->core));
    core_add_observer(s->machine->core, &s->observer);
    /* A program starts on the first of its cores, and the others sleep until they get a thread. */
    if (s->core > 0 && program_of_core(sim, s->core - 1) == program_of_core(sim, s->core))
        return;
    recording_skip_start_up(r);
    /* The first fetch may wait for the cache, and that is to be seen. */
    if (r->range.start.kind != EDGE_PC && r->range.start.value == 0)
        open_recording(s, sim->chip
                              ? (struct guest_view){0}
                              : (struct guest_view){process_hart(r->process), r->process->memory});
}

void pipeline_stepper_before_step(struct pipeline_stepper *s)
{
    if (s->recording.state == RECORDING_CLOSED)
        pipeline_stepper_end(s);
    if (!is_open(s))
        return;
    /* What lies between two regions of interest has been warmed, and is not shown. */
    uint64_t region = roi_number(s->recording.process->roi);
    if (region != s->region)
        cache_logs_skip_fetches(s->recording.caches);
    s->region = region;
}

void pipeline_stepper_end(struct pipeline_stepper *s)
{
    if (!s->recording.process)
        return;
    core_remove_observer(s->machine->core, &s->observer);
    s->recording.is_cut |= sim_running(s->sim);
    json_t *steps = recording_detach(&s->recording);
    json_object_set_new(steps, "core", describe_core(s));
    report_add_unpublished(s->report, "steps", steps);
}
