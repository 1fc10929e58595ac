/* Follows the instructions that are fetched within a range through the pipeline, for a view. */
#ifndef PROBE_PIPEVIEW_RECORD_H
#define PROBE_PIPEVIEW_RECORD_H

#include <stdio.h>

#include "core/model.h"
#include "probe/pipeview/range.h"

#define NOT_REACHED UINT64_MAX

/* One instruction's way through the pipeline so far. */
struct pipeline_record {
    uint64_t id;     /* the observer's */
    uint64_t serial; /* among those in the range, from 0 */
    addr_t pc, address;
    char text[INSN_TEXT_MAX];
    bool touches_memory;
    unsigned marks;
    cycle_t at[STEP_COUNT]; /* or NOT_REACHED */
    uint64_t producer[3];   /* serial + 1 of each that it awaited at dispatch, or 0 */
    uint64_t label[2];      /* for the view's own use */
};

/* A way of showing passages. */
struct view_of_pipeline {
    void (*step)(void *self, struct pipeline_record *pipeline_record, enum step step);
    /* Completes the text and frees the view. `cycles` have ended. */
    void (*close)(void *self, cycle_t cycles);
    void *self;
};

struct follower {
    struct observer observer; /* give this to the machine */
    struct range range;
    struct view_of_pipeline view;
    uint64_t followed;

    struct pipeline_record *flight; /* oldest first */
    size_t flying, capacity;
    uint64_t dispatched, queued; /* correct-path instructions; and those in the fetch queue */
    uint64_t last_dispatched;    /* ids */
    uint64_t opened_by, closed_by;
};

/* The follower must then stay where it is. */
void follower_init(struct follower *follower, struct range range, struct view_of_pipeline view);
void follower_close(struct follower *follower, cycle_t cycles);

/* The stage that a step begins, or null if a view need not show the step. */
const char *stage_name(const struct pipeline_record *pipeline_record, enum step step,
                       const struct stage_names *stages);

/* "D-cache miss, mispredicted", or nothing. */
enum {
    NOTES_MAX = 96
};
void pipeline_record_notes(const struct pipeline_record *pipeline_record, char text[NOTES_MAX]);

#endif
