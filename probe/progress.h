/* How far a run has got: a line that keeps itself up to date on a terminal, and a lasting one on
 * standard error whenever SIGUSR1 arrives. It only reads the simulation. */
#ifndef PROBE_PROGRESS_H
#define PROBE_PROGRESS_H

#include "estimate/estimator.h"

struct meter;

/* What it reads. */
struct gauge {
    unsigned pass;
    uint64_t icount;               /* in this pass */
    const struct process *process; /* whose output shares the terminal */
    const struct estimator *estimator;
};

/* There is no live line unless -progress is on and standard error is a terminal. */
struct meter *meter_open(const struct options *options);
void meter_close(struct meter *meter);

void meter_tick(struct meter *meter, const struct gauge *gauge);
/* In place of that, while other processes do the work: "3 of 8 designs done". */
void meter_count(struct meter *meter, const char *things, size_t done, size_t count);

#endif
