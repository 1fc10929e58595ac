#include "probe/pipeview/record.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"

static struct pipeline_record *find(const struct follower *f, uint64_t id)
{
    size_t low = 0, high = f->flying;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (f->flight[middle].id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low < f->flying && f->flight[low].id == id ? &f->flight[low] : NULL;
}

/* If the instruction turns out to be on the correct path, so were all ahead of it in the queue. */
static uint64_t number_at_fetch(const struct follower *f)
{
    return f->dispatched + f->queued;
}

static uint64_t place_of(const struct follower *f, enum edge_kind kind, const struct progress *p)
{
    return kind == EDGE_CYCLE ? p->cycle : number_at_fetch(f);
}

/* An address opens or closes the range when it is fetched, and a squash takes that back. */
static bool in_range(struct follower *f, const struct progress *p)
{
    struct range_edge start = f->range.start, end = f->range.end;
    if (start.kind == EDGE_PC && !f->opened_by && p->pc == start.value)
        f->opened_by = p->id;
    if (start.kind == EDGE_PC ? !f->opened_by : place_of(f, start.kind, p) < start.value)
        return false;
    if (end.kind != EDGE_PC)
        return end.kind == EDGE_OPEN || place_of(f, end.kind, p) <= end.value;
    if (f->closed_by)
        return false;
    f->closed_by = p->pc == end.value ? p->id : 0;
    return true;
}

static void take_on(struct follower *f, const struct progress *p)
{
    if (f->flying == f->capacity) {
        f->capacity = 2 * f->capacity + 1;
        f->flight = xrealloc(f->flight, f->capacity, sizeof *f->flight);
    }
    struct pipeline_record *pipeline_record = &f->flight[f->flying++];
    *pipeline_record = (struct pipeline_record){
        .id = p->id,
        .serial = f->followed++,
        .pc = p->pc,
        .touches_memory = p->insn->flags & INSN_MEMORY,
    };
    for (size_t step = 0; step < COUNT_OF(pipeline_record->at); step++)
        pipeline_record->at[step] = NOT_REACHED;
    if (p->marks & MARK_NO_CODE)
        snprintf(pipeline_record->text, sizeof pipeline_record->text, "(no code)");
    else
        insn_disassemble(p->insn, p->pc, pipeline_record->text, sizeof pipeline_record->text);
}

static void keep_count(struct follower *f, const struct progress *p)
{
    if (p->step == STEP_FETCH) {
        f->queued++;
    } else if (p->step == STEP_DISPATCH) {
        f->queued--;
        f->dispatched += !(p->marks & MARK_WRONG_PATH);
        f->last_dispatched = p->id;
    } else if (p->step == STEP_SQUASH) {
        f->queued -= p->id > f->last_dispatched;
        f->opened_by = f->opened_by == p->id ? 0 : f->opened_by;
        f->closed_by = f->closed_by == p->id ? 0 : f->closed_by;
    }
}

static void follow(void *self, const struct progress *p)
{
    struct follower *f = self;
    if (p->step == STEP_FETCH && in_range(f, p))
        take_on(f, p);
    keep_count(f, p);
    struct pipeline_record *pipeline_record = find(f, p->id);
    if (!pipeline_record)
        return;

    pipeline_record->at[p->step] = p->cycle;
    pipeline_record->marks = p->marks;
    if (p->step == STEP_DISPATCH)
        pipeline_record->address = p->address;
    for (size_t i = 0; p->step == STEP_DISPATCH && i < COUNT_OF(p->producer); i++) {
        const struct pipeline_record *producer = find(f, p->producer[i]);
        pipeline_record->producer[i] = producer ? producer->serial + 1 : 0;
    }
    f->view.step(f->view.self, pipeline_record, p->step);
    if (p->step == STEP_COMMIT || p->step == STEP_SQUASH)
        memmove(pipeline_record, pipeline_record + 1,
                (size_t)(f->flight + --f->flying - pipeline_record) * sizeof *pipeline_record);
}

void follower_init(struct follower *follower, struct range range, struct view_of_pipeline view)
{
    *follower = (struct follower){
        .observer = {.progress = follow, .self = follower}, .range = range, .view = view};
}

void follower_close(struct follower *follower, cycle_t cycles)
{
    follower->view.close(follower->view.self, cycles);
    free(follower->flight);
}

const char *stage_name(const struct pipeline_record *pipeline_record, enum step step,
                       const struct stage_names *stages)
{
    /* An address is no result; nor has a store one, which completes as it issues. */
    if (stages->splits_memory && pipeline_record->touches_memory &&
        (step == STEP_WRITEBACK || (step == STEP_ACCESSED && pipeline_record->at[STEP_ACCESSED] ==
                                                                 pipeline_record->at[STEP_ACCESS])))
        return NULL;
    return stages->brief[step];
}

void pipeline_record_notes(const struct pipeline_record *pipeline_record, char text[NOTES_MAX])
{
    static const struct {
        enum mark mark;
        const char *note;
    } notes[] = {
        {MARK_IL1_MISS, "I-cache miss"}, {MARK_ITLB_MISS, "I-TLB miss"},
        {MARK_DL1_MISS, "D-cache miss"}, {MARK_DL2_MISS, "L2 miss"},
        {MARK_DTLB_MISS, "D-TLB miss"},  {MARK_MISPREDICTED, "mispredicted"},
    };
    size_t used = 0;
    text[0] = '\0';
    for (size_t i = 0; i < COUNT_OF(notes); i++)
        if (pipeline_record->marks & notes[i].mark)
            used += (size_t)snprintf(text + used, NOTES_MAX - used, "%s%s", used ? ", " : "",
                                     notes[i].note);
}
