/* Points of a threaded run that do not depend on the machine (Sabu, "Accelerating the Evaluation of
 * Large Workloads on Post-Dennard Systems with Sampling", 3.3.3 and 4.3.1). A *site* is a control
 * transfer, and a *marker* is its Nth execution by any thread.
 *
 * A marker tracker reads every core's trace. It counts the sites, keeps a basic-block vector for
 * each core, and fires a trigger at the block in which an awaited marker executes. */
#ifndef SAMPLE_REGIONS_MARKER_H
#define SAMPLE_REGIONS_MARKER_H

#include "bbv.h"
#include "core/chip/chip.h"
#include "util/hashmap.h"

#define NO_TRIGGER UINT64_MAX

/* Whose code a site is. */
enum site_role {
    SITE_PROGRAM, /* the main image, where the loops that can be markers are */
    SITE_LIBRARY,
    /* The rest is not work, as how much of it runs depends on timing. */
    SITE_WAITING, /* a spin loop, or the threading library */
    SITE_FORK,    /* a function of that library which starts or joins threads */
    SITE_BARRIER, /* and one in which they wait for each other */
};

/* How good a boundary a marker makes. */
enum rank {
    RANK_NONE,
    RANK_LOOP,
    RANK_TASK_LOOP, /* the outermost loop of a thread's task */
    RANK_BARRIER,
    RANK_COUNT,
};

struct site {
    addr_t pc;
    uint64_t count;            /* executions in this pass */
    uint64_t awaited;          /* the count at which to fire, or 0 */
    addr_t loop_head;          /* where it leads if it closes a loop of the program, else 0 */
    const struct site *callee; /* the first site after it, when it was last a call */
    uint32_t number, program;
    uint8_t role, rank;
    uint8_t flags, length; /* the instruction's */
    uint64_t insns[];      /* for each core, in the blocks that ended here since the last vector */
};

/* Without a site it is the start or the end of the run. */
struct marker {
    struct site *site;
    uint64_t count;
};

/* An edge of the call graph. */
struct site_call {
    uint32_t caller, callee;
};

/* Gives the role of a block's site. It is asked once about each site. */
struct site_classifier {
    enum site_role (*role)(void *self, unsigned core, const struct block *block);
    void *self;
};

/* Fires at an awaited marker, and at any of rank r once the work has reached `work[r]`. */
struct marker_trigger {
    uint64_t work[RANK_COUNT];
    void (*fire)(void *self, struct marker marker, enum rank rank);
    void *self;
};

struct marker_tracker {
    uint64_t work; /* instructions of the program and its libraries, in this pass */
    struct marker_trigger trigger;
    bool keeps_vectors;

    struct site **site; /* in order of discovery; they outlast the passes */
    size_t site_count;
    struct site_call *call;
    size_t call_count;

    /* The rest is private. */
    unsigned cores;
    struct site_classifier classifier;
    struct core_cursor *cursor;
    uint64_t barriers;
    struct hashmap numbers, known_calls;
    struct site **recent;
    struct vector_entry *touched;
    struct bbv_entry *entry;
    size_t touched_count;
};

struct marker_tracker *markers_create(unsigned cores, struct site_classifier classifier);
void markers_destroy(struct marker_tracker *markers);
/* Begins another pass, with no trigger and no vectors. */
void markers_rewind(struct marker_tracker *markers);

void markers_consume(struct marker_tracker *markers, unsigned core, unsigned program,
                     const struct trace *trace);

/* Sets the trigger for every rank from `rank` up. */
void markers_set_trigger(struct marker_tracker *markers, enum rank rank, uint64_t work);

/* The cores' vectors since the last call, concatenated. It is valid until the next is counted. */
struct bbv markers_collect(struct marker_tracker *markers);

enum {
    ENTRY_CORES = CORES_MAX
};

/* The id of a core's entry for a block, or for any other feature. */
static inline uint64_t entry_id(uint64_t feature, unsigned core)
{
    return feature * ENTRY_CORES + core;
}

/* After a pass, raises the outermost loops of each task to RANK_TASK_LOOP. */
void markers_rank_loops(struct marker_tracker *markers);

/* SITE_FORK or SITE_BARRIER, if the function's name says so. The name may be null. */
enum site_role function_role(const char *name, enum site_role otherwise);

#endif
