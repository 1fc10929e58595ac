/* A run on several cores, for the tools with a pipeline. */
#ifndef TOOLS_THREADED_H
#define TOOLS_THREADED_H

#include "sample/policy-multicore.h"
#include "tools/tool.h"

/* -beside brings the cores that it needs, unless -cores is given. */
void threaded_settle_options(struct options *options);
/* Refuses the probes, which all follow a single core. */
void threaded_check_options(const struct options *options);
/* smp_sampler_run(), with a progress line. */
struct results threaded_sample(const struct job *job, struct smp_sampler *sampler);
/* One design. Returns the exit status. */
int threaded_run(struct job *job);

#endif
