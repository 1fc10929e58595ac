/* gem5's statistics periods. The program's resets and dumps cut its run into periods, of which the
 * first begins with the program. A dump closes the period before it, and a reset discards it. The
 * end of the program closes a period only after a reset, in a program that never dumps.
 *
 * Whether a period counts is therefore known only when it ends. A fast pass looks ahead and writes
 * that in a plan, and the passes that measure follow the plan. */
#ifndef OS_ROI_PERIODS_H
#define OS_ROI_PERIODS_H

#include "os/process.h"

/* One bit for each period. Zero is the plan before the look-ahead. */
struct period_plan {
    uint8_t *closed;
    uint64_t count;
    bool made;
    struct warnings *warnings; /* those of the look-ahead, as the later passes are silent */
};

void period_plan_free(struct period_plan *plan);

/* How far one pass has come. */
struct periods {
    struct period_plan *plan; /* null if there is none */
    uint64_t number;          /* of the current period, from 0 */
    uint64_t start;           /* the count of instructions when it began */
    bool follows_reset;       /* it began with a reset, or with a dump and a reset */
    bool is_warm_up;          /* it began with m5_reset_stats, and is not measured */
    bool dumped;              /* some period has been closed */
    uint64_t closed_length;   /* of all those that have */
};

/* Whether the code in memory holds a reset or a dump. */
bool periods_in_code(const struct memory *memory);

void periods_set_plan(struct periods *periods, struct period_plan *plan);
/* Whether this pass is the look-ahead. */
bool periods_planning(const struct periods *periods);
/* Whether the run resets or dumps, as far as is known. */
bool periods_in_use(const struct periods *periods);
/* Whether the current period is measured. Beyond the plan, that is so if it follows a reset. */
bool periods_measuring(const struct periods *periods);
/* The instructions that would be measured if the run were stopped here. */
uint64_t periods_length(const struct periods *periods, const struct process *process);

/* Call this just before a reset or a dump runs. */
void periods_at_operation(struct periods *periods, const struct process *process, uint32_t word);
/* Ends the look-ahead, with notes on what the plan includes and leaves out. */
void periods_finish_plan(struct periods *periods, const struct process *process);

#endif
