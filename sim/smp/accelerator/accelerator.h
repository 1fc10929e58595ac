/* An accelerator: a second chip, with its own clock, caches and memory. Its cores are numbered
 * after the host's, and run the guest's kernels (os/offload/offload.h). */
#ifndef SIM_SMP_ACCELERATOR_ACCELERATOR_H
#define SIM_SMP_ACCELERATOR_ACCELERATOR_H

#include "sim/smp/internal.h"

/* accelerator.c */

void accelerator_declare_options(struct options *options);
/* If the options ask for one, adds its chip and its cores to a simulation that has the host's. */
void accelerator_create(struct smp *smp);
/* Before a core runs a watched instruction, at this time. If it gives true, the core must enter the
 * guest's kernel instead. */
bool accelerator_intercepts(struct cpu_context *context, cycle_t now);
/* Brings up to date the counter of both chips' instructions. */
void accelerator_count_insns(struct smp *smp);
/* After each step, which lasted so long and began with these cores awake. */
void accelerator_follow(struct smp *smp, cycle_t cycles, uint64_t awake);

/* stats.c */

/* Adds its statistics to the host's. */
void accelerator_register_stats(struct smp *smp);

#endif
