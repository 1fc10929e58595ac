/* The cores that the probes watch. A simulation that is not of a chip has one. */
#ifndef PROBE_CORES_H
#define PROBE_CORES_H

#include "sim/smp/smp.h"
#include "util/error.h"

/* Runs through the numbers of all cores, or just the one that -watch:core names. */
#define FOR_EACH_WATCHED_CORE(each, sim)                                                           \
    for (unsigned each = first_watched_core(sim), each##_end = (each) + watched_cores(sim);        \
         (each) < each##_end; (each)++)

/* A core that does not exist is fatal. */
static inline unsigned first_watched_core(const struct sim *sim)
{
    unsigned core = (unsigned)option_count(sim->options, "watch:core");
    if (core >= sim->cores)
        fatal("-watch:core %u: cores are numbered from 0, and the last is %u; name another, or "
              "raise -cores",
              core, sim->cores - 1);
    return core;
}

static inline unsigned watched_cores(const struct sim *sim)
{
    return option_length(sim->options, "watch:core") ? 1 : sim->cores;
}

static inline struct machine *machine_of_core(const struct sim *sim, unsigned core)
{
    return sim->chip ? smp_machine(sim, core) : sim->machine;
}

static inline unsigned program_of_core(const struct sim *sim, unsigned core)
{
    return sim->chip ? smp_program(sim, core) : 0;
}

#endif
