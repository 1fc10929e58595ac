/* Places in a threaded run that do not depend on the machine (Sabu, "Accelerating the Evaluation of
 * Large Workloads on Post-Dennard Systems with Sampling", 3.3.3 and 4.3.1). A *site* is a control
 * transfer, and a *marker* is its Nth execution by any thread.
 *
 * A follower reads every core's trace. It counts the sites, keeps a basic-block vector for each
 * core, and rings at the very block where a marker that was asked for goes by. */
#ifndef SAMPLE_REGIONS_MARKER_H
#define SAMPLE_REGIONS_MARKER_H

#include "bbv.h"
#include "core/chip/chip.h"
#include "util/hashmap.h"

#define NO_ALARM UINT64_MAX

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
    uint64_t awaited;          /* the count at which to ring, or 0 */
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

/* Says whose code a block is. It is asked once about each site. */
struct site_judge {
    enum site_role (*role)(void *self, unsigned core, const struct block *block);
    void *self;
};

/* Rings at an awaited marker, and at any of rank r once the work has reached `work[r]`. */
struct alarm {
    uint64_t work[RANK_COUNT];
    void (*ring)(void *self, struct marker marker, enum rank rank);
    void *self;
};

struct follower {
    uint64_t work; /* instructions of the program and its libraries, in this pass */
    struct alarm alarm;
    bool keeps_vectors;

    struct site **site; /* in order of discovery; they outlast the passes */
    size_t site_count;
    struct site_call *call;
    size_t call_count;

    /* The rest is the follower's own. */
    unsigned cores;
    struct site_judge judge;
    struct strand *strand;
    uint64_t barriers;
    struct hashmap numbers, known_calls;
    struct site **recent;
    struct touch *touched;
    struct bbv_entry *entry;
    size_t touched_count;
};

struct follower *follower_create(unsigned cores, struct site_judge judge);
void follower_destroy(struct follower *follower);
/* Begins another pass, with no alarm and no vectors. */
void follower_rewind(struct follower *follower);

void follower_consume(struct follower *follower, unsigned core, unsigned program,
                      const struct trace *trace);

/* Sets the alarm for every rank from `rank` up. */
void follower_ring_from(struct follower *follower, enum rank rank, uint64_t work);

/* The cores' vectors since the last call, concatenated. It is valid until the next is counted. */
struct bbv follower_collect(struct follower *follower);

enum {
    ENTRY_CORES = CORES_MAX
};

/* The id of a core's entry for a block, or for any other feature. */
static inline uint64_t entry_id(uint64_t feature, unsigned core)
{
    return feature * ENTRY_CORES + core;
}

/* After a pass, raises the outermost loops of each task to RANK_TASK_LOOP. */
void follower_rank_loops(struct follower *follower);

/* SITE_FORK or SITE_BARRIER, if the function's name says so. The name may be null. */
enum site_role function_role(const char *name, enum site_role otherwise);

#endif
