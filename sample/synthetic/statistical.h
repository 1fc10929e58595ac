/* Statistical simulation (Eeckhout and others, 2004), in its three steps: profile a program once,
 * draw a short synthetic trace from the profile, and run that trace on any machine that has the
 * profile's caches and predictor. docs/statistical.md is the manual. */
#ifndef SAMPLE_SYNTHETIC_STATISTICAL_H
#define SAMPLE_SYNTHETIC_STATISTICAL_H

#include "sim/sim.h"

struct sfg;       /* a profile: sample/synthetic/sfg.h */
struct synthetic; /* a trace drawn from one */
struct archive;
struct sampler;

/* Refuses the options that make no sense with a synthetic trace, or with a saved profile. */
void statistical_check_options(const struct options *options);
/* Warns if the design treats stores in a way that a trace's events cannot express. */
void statistical_warn_of_stores(const struct options *design, struct warnings *warnings);
bool statistical_delays_updates(const struct options *options);

/* Runs a started simulation to the end of its window, in one pass, as the -statistical: options
 * say. Gives a profile for each machine of the set, in an array for the caller to free. */
struct sfg **sfg_profile_all(struct sim *sim);
void sfg_destroy(struct sfg *sfg);

/* The instructions that it stands for. */
uint64_t sfg_length(const struct sfg *sfg);

/* Open the file before the program runs; writing closes it. */
struct archive *sfg_create_file(const char *path);
void sfg_write(struct sfg *sfg, struct archive *archive);
/* Writes it if there is a file, unless the run was interrupted. */
void statistical_save(struct sfg *sfg, struct archive *file, const struct sim *sim);
/* Any fault in the file is fatal. */
struct sfg *sfg_read(const char *path);
/* Fatal unless the design has the profile's caches, TLBs and predictor. */
void sfg_check_tables(const struct sfg *sfg, const struct options *design);
/* Warns if the design would update its predictor much sooner or later, and that matters to it.
 * Returns whether it did. */
bool sfg_warn_of_delay(const struct sfg *sfg, const struct options *design,
                       const struct machine *machine, struct warnings *warnings);
/* A text that is the same for designs that one profile serves; the caller frees it. */
char *sfg_describe_tables(const struct options *design);
/* The command that was profiled, and what the loader said of it, for a report with no program. */
char *const *sfg_command(const struct sfg *sfg);
void sfg_add_facts(const struct sfg *sfg, struct stats *stats);

/* About -statistical:length instructions. They hold events and no latencies, and are never changed
 * again, so machines and forked workers can share them. The profile must outlive the trace. */
struct synthetic *synthetic_create(const struct sfg *sfg, const struct options *options,
                                   uint64_t seed);
void synthetic_destroy(struct synthetic *trace);
uint64_t synthetic_length(const struct synthetic *trace);

/* Runs the trace on a machine whose pipeline is empty, and gives the whole program's total for each
 * counter of machine->stats. Those of the caches and predictor come from the profile. */
void synthetic_run(const struct synthetic *trace, struct machine *machine, double *totals);

/* All that for a sampler's one machine: leaves the totals in its estimator, with no interval. */
void statistical_estimate(struct sampler *sampler, const struct sfg *sfg);

#endif
