#include "probe/pipeview/record.h"

#include <stdlib.h>

#include "os/memory/memory.h"
#include "util/alloc.h"
#include "util/sort.h"

static struct pipeline_record *find(const struct pipeline_tracer *tracer, uint64_t id)
{
    size_t at = FIRST_WHERE(i, tracer->in_flight_count, tracer->in_flight[i].id >= id);
    return at < tracer->in_flight_count && tracer->in_flight[at].id == id ? &tracer->in_flight[at]
                                                                          : NULL;
}

/* If the instruction turns out to be on the correct path, so were all ahead of it in the queue. */
static uint64_t position_of(const struct pipeline_tracer *tracer, enum edge_kind kind,
                            const struct pipeline_event *p)
{
    return kind == EDGE_CYCLE ? p->cycle : tracer->dispatched + tracer->queued;
}

/* An address opens or closes the range when it is fetched, and a squash takes that back. */
static bool in_range(struct pipeline_tracer *tracer, const struct pipeline_event *p)
{
    struct range_edge start = tracer->range.start, end = tracer->range.end;
    if (start.kind == EDGE_PC && !tracer->opened_by && edge_is_in(start, p->pc, p->insn->length))
        tracer->opened_by = p->id;
    if (start.kind == EDGE_PC ? !tracer->opened_by
                              : position_of(tracer, start.kind, p) < start.value)
        return false;
    if (end.kind != EDGE_PC)
        return end.kind == EDGE_OPEN || position_of(tracer, end.kind, p) <= end.value;
    if (tracer->closed_by)
        return false;
    tracer->closed_by = edge_is_in(end, p->pc, p->insn->length) ? p->id : 0;
    return true;
}

static void start_record(struct pipeline_tracer *tracer, const struct pipeline_event *p)
{
    struct pipeline_record *record = APPEND(tracer->in_flight, tracer->in_flight_count);
    *record = (struct pipeline_record){
        .id = p->id,
        .serial = tracer->recorded++,
        .pc = p->marks & MARK_NO_CODE ? p->pc : p->pc % MEMORY_SIZE, /* as the program knows it */
        .insn = *p->insn,
        .relocated_pc = p->pc,
        .touches_memory = p->insn->flags & INSN_MEMORY,
    };
    for (size_t step = 0; step < COUNT_OF(record->at); step++)
        record->at[step] = NOT_REACHED;
    if (p->marks & MARK_NO_CODE)
        snprintf(record->text, sizeof record->text, "(no code)");
    else
        insn_disassemble(p->insn, record->pc, record->text, sizeof record->text);
}

static void count_event(struct pipeline_tracer *tracer, const struct pipeline_event *p)
{
    if (p->step == STEP_FETCH) {
        tracer->queued++;
    } else if (p->step == STEP_DISPATCH) {
        tracer->queued--;
        tracer->dispatched += !(p->marks & MARK_WRONG_PATH);
        tracer->last_dispatched = p->id;
    } else if (p->step == STEP_SQUASH) {
        tracer->queued -= p->id > tracer->last_dispatched;
        tracer->opened_by = tracer->opened_by == p->id ? 0 : tracer->opened_by;
        tracer->closed_by = tracer->closed_by == p->id ? 0 : tracer->closed_by;
    }
}

static void record_event(void *self, const struct pipeline_event *p)
{
    struct pipeline_tracer *tracer = self;
    if (p->step == STEP_FETCH && in_range(tracer, p))
        start_record(tracer, p);
    count_event(tracer, p);
    struct pipeline_record *record = find(tracer, p->id);
    if (!record)
        return;

    record->at[p->step] = p->cycle;
    record->marks = p->marks;
    if (p->step == STEP_DISPATCH)
        record->address = p->address;
    for (size_t i = 0; p->step == STEP_DISPATCH && i < COUNT_OF(p->producer); i++) {
        const struct pipeline_record *producer = find(tracer, p->producer[i]);
        record->producer[i] = producer ? producer->serial + 1 : 0;
    }
    tracer->view.step(tracer->view.self, record, p->step);
    if (p->step == STEP_COMMIT || p->step == STEP_SQUASH)
        memmove(record, record + 1,
                (size_t)(tracer->in_flight + --tracer->in_flight_count - record) * sizeof *record);
}

void tracer_init(struct pipeline_tracer *tracer, struct view_range range, struct pipeline_view view)
{
    *tracer = (struct pipeline_tracer){
        .observer = {.event = record_event, .self = tracer}, .range = range, .view = view};
}

void tracer_close(struct pipeline_tracer *tracer, cycle_t cycles)
{
    tracer->view.close(tracer->view.self, cycles);
    free(tracer->in_flight);
}

const char *stage_name(const struct pipeline_record *record, enum pipeline_step step,
                       const struct stage_names *stages)
{
    /* WB is not shown for an address add, nor for a store, which completes as it issues. */
    if (stages->splits_memory && record->touches_memory &&
        (step == STEP_WRITEBACK ||
         (step == STEP_ACCESSED && record->at[STEP_ACCESSED] == record->at[STEP_ACCESS])))
        return NULL;
    return stages->brief[step];
}

const enum pipeline_step STAGE_ORDER[] = {STEP_FETCH,     STEP_DISPATCH, STEP_ISSUE, STEP_ACCESS,
                                          STEP_WRITEBACK, STEP_COMMIT,   STEP_COUNT};

const char *long_unit_name(enum unit_class unit)
{
    return unit_iterates(unit) ? "DIV" : unit_multiplies(unit) ? "M" : "A";
}

json_t *stages_json(const struct stage_names *stages)
{
    json_t *list = json_array();
    for (const enum pipeline_step *step = STAGE_ORDER; *step != STEP_COUNT; step++)
        if (stages->brief[*step])
            json_array_append_new(list, json_pack("{ssss}", "name", stages->brief[*step], "title",
                                                  stages->title[*step]));
    return list;
}

struct phrase pipeline_record_text(const struct pipeline_record *record, struct labels *labels)
{
    return record->marks & MARK_NO_CODE
               ? phrase("%s", record->text)
               : labels_disassemble(labels, &record->insn, record->relocated_pc);
}

struct phrase pipeline_record_notes(const struct pipeline_record *record)
{
    static const struct {
        enum insn_mark mark;
        const char *note;
    } notes[] = {
        {MARK_IL1_MISS, "I-cache miss"}, {MARK_ITLB_MISS, "I-TLB miss"},
        {MARK_DL1_MISS, "D-cache miss"}, {MARK_DL2_MISS, "L2 miss"},
        {MARK_DTLB_MISS, "D-TLB miss"},  {MARK_MISPREDICTED, "mispredicted"},
    };
    struct phrase all = {""};
    for (size_t i = 0; i < COUNT_OF(notes); i++)
        if (record->marks & notes[i].mark)
            all = phrase("%s%s%s", all.text, *all.text ? ", " : "", notes[i].note);
    return all;
}
