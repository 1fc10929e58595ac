/* How far a run has got: a line that keeps itself up to date on a terminal, and a lasting one on
 * standard error whenever SIGUSR1 arrives. It only reads the simulation. */
#ifndef PROBE_PROGRESS_H
#define PROBE_PROGRESS_H

#include "estimate/estimator.h"

struct progress_line;

/* There is no live line unless -progress is on and standard error is a terminal. */
struct progress_line *progress_open(const struct options *options);
void progress_close(struct progress_line *line);

void progress_tick(struct progress_line *line, const struct sim *sim, const struct estimator *e);
/* In place of that, while other processes do the work: "3 of 8 designs done". */
void progress_count(struct progress_line *line, const char *things, size_t done, size_t count);

#endif
