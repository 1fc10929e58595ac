/* Keeps a trace record for each instruction that is fetched within a range, and passes each of its
 * steps to a view. */
#ifndef PROBE_PIPEVIEW_RECORD_H
#define PROBE_PIPEVIEW_RECORD_H

#include <jansson.h>
#include <stdio.h>

#include "core/model.h"
#include "probe/pipeview/labels.h"
#include "probe/pipeview/range.h"
#include "util/text.h"

#define NOT_REACHED UINT64_MAX

/* One instruction's way through the pipeline so far. */
struct pipeline_record {
    uint64_t id;     /* the observer's */
    uint64_t serial; /* among those in the range, from 0 */
    addr_t pc, address;
    struct insn insn;
    addr_t relocated_pc;
    char text[INSN_TEXT_MAX]; /* as objdump has it */
    bool touches_memory;
    unsigned marks;
    cycle_t at[STEP_COUNT]; /* or NOT_REACHED */
    uint64_t producer[3];   /* serial + 1 of each that it awaited at dispatch, or 0 */
    uint64_t label[2];      /* for the view's own use */
};

/* An output format for the records. */
struct pipeline_view {
    void (*step)(void *self, struct pipeline_record *record, enum pipeline_step step);
    /* Completes the text and frees the view. `cycles` have ended. */
    void (*close)(void *self, cycle_t cycles);
    void *self;
};

struct pipeline_tracer {
    struct observer observer; /* for core_add_observer() */
    struct view_range range;
    struct pipeline_view view;
    uint64_t recorded;

    struct pipeline_record *in_flight; /* oldest first */
    size_t in_flight_count;
    uint64_t dispatched, queued;   /* correct-path instructions; and those in the fetch queue */
    uint64_t last_dispatched;      /* ids */
    uint64_t opened_by, closed_by; /* ids of the fetches that matched an end of the range, or 0 */
};

/* The tracer must then stay where it is. */
void tracer_init(struct pipeline_tracer *tracer, struct view_range range,
                 struct pipeline_view view);
void tracer_close(struct pipeline_tracer *tracer, cycle_t cycles);

/* The stage that a step begins, or null if a view need not show the step. */
const char *stage_name(const struct pipeline_record *record, enum pipeline_step step,
                       const struct stage_names *stages);

/* The record's text, with a label for the target of a branch or jump. */
struct phrase pipeline_record_text(const struct pipeline_record *record, struct labels *labels);

/* What EX is called in a long unit, where stages.numbers_units is set: "A", "M" or "DIV". */
const char *long_unit_name(enum unit_class unit);

/* The "name" and "title" of each stage, in order. */
json_t *stages_json(const struct stage_names *stages);

/* The steps that can begin a stage, in the order of the stages. STEP_COUNT ends them. */
extern const enum pipeline_step STAGE_ORDER[];

/* "D-cache miss, mispredicted", or nothing. */
struct phrase pipeline_record_notes(const struct pipeline_record *record);

#endif
