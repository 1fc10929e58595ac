/* Regions of interest: with -roi, the stretches of a run that are measured.
 *
 * A region lies between two markers, which are outside it; or is one of gem5's periods
 * (os/roi/periods.h); or is a call of a function, from its first instruction to its return. Regions
 * belong to the whole guest: while any thread is in one, all are. Tracking them never changes
 * what the program does. */
#ifndef OS_ROI_ROI_H
#define OS_ROI_ROI_H

#include "os/roi/periods.h"

void roi_declare_options(struct options *options);

/* Null without -roi. The program must be loaded. */
struct roi *roi_create(struct process *process);
void roi_destroy(struct roi *roi);

/* Whether a region may begin or end at this instruction, by its relocated PC. When the answer for
 * code that has already run changes, the memory's code_epoch moves. */
bool roi_watches(struct roi *roi, addr_t pc, uint32_t word);

/* Whether the code outside the regions warms the tables at this point: with -roi:warm, and between
 * two of gem5's resets. The answer changes only at a watched instruction. */
bool roi_warms_gaps(const struct roi *roi);

/* For roi_inside(). */
bool roi_follow(struct roi *roi);

/* Whether the instruction about to run is measured. An engine must ask before each instruction that
 * is watched and before the one after it, and may ask at any other time. */
static inline bool roi_inside(const struct process *process)
{
    return !process->roi || roi_follow(process->roi);
}

/* On several CPUs these two replace roi_inside(). Call the first once for each watched
 * instruction, just before it runs. */
void roi_at_marker(struct roi *roi);
bool roi_is_open(const struct roi *roi);

/* A thread's process has exited or called exec, which ends any call that the thread was in. The roi
 * may be null. */
void roi_abandon_call(struct roi *roi, int32_t thread);

/* Once the run is over: adds roi.* and warns if no region was found. The roi may be null. */
void roi_conclude(const struct roi *roi, struct stats *stats);

/* The regions entered so far, which is the number of the current one. The roi may be null. */
uint64_t roi_number(const struct roi *roi);

/* Checkpoints. */

/* A thread's outermost call of the function. */
struct call_in_progress {
    int32_t thread;
    addr_t return_address, sp;
};

/* What a run follows. For a function, the CRC-32 of its name is added to the last. */
enum {
    ROI_SUBJECT_NONE,
    ROI_SUBJECT_MARKERS,
    ROI_SUBJECT_FUNCTIONS,
};

/* The regions that are open between two instructions. */
struct roi_state {
    uint64_t subject;
    uint64_t depth;                          /* of markers */
    bool has_periods, follows_reset, dumped; /* as in os/roi/periods.h */
    struct call_in_progress *call;           /* for the owner to free */
    size_t call_count;
};

/* The roi may be null. */
struct roi_state roi_save(const struct roi *roi);
/* Whether the run began at a checkpoint whose writer followed other regions, or none. Before it
 * goes on, a process from the start of the recording must then come to the same instruction and
 * hand its state over. That lasts for the later passes too. */
bool roi_lacks_state(const struct roi *roi);
void roi_take_state(struct roi *roi, const struct roi *from_start);

/* The look-ahead of os/roi/periods.h. Whoever runs the process keeps the plan. */

/* Whether the process must be launched so that it can run again. */
bool roi_may_look_ahead(const struct options *options);
/* Whether the program needs a plan. The roi may be null. */
bool roi_looks_ahead(const struct roi *roi);
/* Call this before each pass. A pass that is given a plan that is not yet made is the look-ahead.
 */
void roi_set_plan(struct roi *roi, struct period_plan *plan);
/* The number of the current period, which a checkpoint does not keep; and the way back to it, for a
 * process that has resumed one. The roi may be null. */
uint64_t roi_period(const struct roi *roi);
void roi_return_to_period(struct roi *roi, struct period_plan *plan, uint64_t period);
/* The instructions in regions that the look-ahead must still see, to cover -max:inst. */
uint64_t roi_left_to_plan(const struct roi *roi);
void roi_finish_plan(struct roi *roi);

#endif
