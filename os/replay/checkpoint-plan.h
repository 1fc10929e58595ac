/* The checkpoints that a run is asked to write: where each is taken, and what its file is called.
 */
#ifndef OS_REPLAY_CHECKPOINT_PLAN_H
#define OS_REPLAY_CHECKPOINT_PLAN_H

#include "os/process.h"
#include "util/formats/simpoints.h"

struct planned_checkpoint {
    char *path;
    uint64_t at;           /* instructions from the start of the program */
    struct simpoint point; /* what it is for; the length is zero under -chkpt:at */
};

/* In the order of the run. Zero is an empty plan. */
struct checkpoint_plan {
    struct planned_checkpoint *checkpoint;
    size_t count, written;
    const char *recording; /* the path of the one that they go with */
    const char *m5_name;   /* under -chkpt:m5, the name that is numbered; else null */
};

/* Follows -chkpt:write and its options. Whatever can be refused is refused here. */
struct checkpoint_plan checkpoint_plan_create(const struct options *options, const char *recording,
                                              struct warnings *warnings);
/* For m5_checkpoint: adds one after `at` instructions. False if the user did not ask for those. */
bool checkpoint_plan_request(struct checkpoint_plan *plan, uint64_t at);
/* Warns of those that were not written, and leaves the plan empty. */
void checkpoint_plan_end(struct checkpoint_plan *plan, uint64_t icount, struct warnings *warnings);

/* Where the next is taken, or UINT64_MAX. */
static inline uint64_t checkpoint_plan_next(const struct checkpoint_plan *plan)
{
    return plan->written < plan->count ? plan->checkpoint[plan->written].at : UINT64_MAX;
}

/* Writes those that are due. */
void checkpoint_plan_write(struct checkpoint_plan *plan, struct process *process);

#endif
