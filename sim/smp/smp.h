/* What a simulation on a chip offers beyond sim/sim.h.
 *
 * On a chip, time passes at every level. In detail the pipelines set it. At the other levels each
 * core has an estimated CPI (fast-forward-cpi.h), and the core that is furthest behind takes the
 * next turn. */
#ifndef SIM_SMP_SMP_H
#define SIM_SMP_SMP_H

#include "sim/sim.h"

/* -cores, -beside, the turns, the frequency schedule and the chip's. */
void smp_declare_options(struct options *options);

/* Builds the chip and loads the programs. Bad input is fatal. */
struct sim *smp_create(const struct options *options, const struct launch *launch);
/* A simulation of the same programs under other options, which may have other cores. It is silent,
 * and gets the outside input that `first` had. That must have been launched as replayable, have
 * ended its first pass, and outlive the new one. */
struct sim *smp_create_rerun(const struct options *options, const struct sim *first);

/* From now on shows the sink what each core runs in the window, at every level; null stops that,
 * and so does a restart. It sees spinning too, but for iterations that were skipped. In detail each
 * trace is one block, with no references. */
void smp_set_trace_sink(struct sim *sim, const struct trace_sink *sink);
/* For a trace sink: the address space that the core has just run, or null if that has ended. */
const struct address_space *smp_space(const struct sim *sim, unsigned core);
/* Whether the block that ends there is work. That depends on the code alone. */
bool smp_is_work(struct sim *sim, unsigned core, addr_t last_pc);
/* The number of the program that has this core. */
unsigned smp_program(const struct sim *sim, unsigned core);

/* Until a restart, every instruction outside detail takes one cycle, whatever the machine. */
void smp_use_unit_cpi(struct sim *sim);

/* What so long a sleep of every core adds to the counters. It has no length. */
struct measurement smp_measure_sleep(struct sim *sim, cycle_t cycles);
/* The same for a stall, going by those that this pass has run in detail, or else as for sleep. */
struct measurement smp_measure_stall(struct sim *sim, cycle_t cycles);

#endif
