/* A simulation on several cores, as a sampling policy sees it.
 *
 * Instructions are no measure of progress here, as spinning varies with the machine. *Work* is the
 * instructions outside spin loops and synchronisation libraries (spin.h). Time passes at every
 * level: in detail as the pipelines say, and otherwise at each core's *pace*, with the core that is
 * furthest behind taking the next turn. */
#ifndef SIM_SMP_SMP_H
#define SIM_SMP_SMP_H

#include "core/chip/chip.h"
#include "sim/sim.h"

/* An amount of a run, over all cores. */
struct span {
    uint64_t insns, work;
    cycle_t cycles; /* elapsed, less any time in which every thread slept */
};

/* Follows the window at every level, for vectors and markers. Either function may be null. */
struct smp_watcher {
    /* What a core has run, spinning included but for laps that were skipped. In detail it is one
     * block, with no references. */
    void (*consume)(void *self, unsigned core, const struct trace *trace);
    /* As a tally's, and far cheaper than a trace. It is asked only about blocks that are work, and
     * the counts are up to date whenever smp_run() returns. */
    uint64_t *(*counter)(void *self, unsigned program, addr_t last_pc);
    void *self;
};

/* So far in this pass, at all levels. */
struct smp_core {
    uint64_t insns, work, spun; /* the first is the sum of the others */
    cycle_t working, spinning;
};

struct smp {
    const struct options *options;
    struct launch launch;
    struct chip *chip;
    struct stats *stats; /* the chip's, with work_insn and the like added */
    unsigned cores, programs;
    struct smp_core core[CORES_MAX];

    enum level level;
    struct span position;           /* from the window's start */
    cycle_t slept;                  /* in the window, while no thread could run */
    cycle_t stalled;                /* of the position's cycles, those far into a gap in the work */
    double clock;                   /* the ratio that the frequency schedule gives now */
    bool clock_varies;              /* there is such a schedule */
    uint64_t executed[LEVEL_COUNT]; /* instructions of the window at each level, in all passes */
    uint64_t calling_waits;         /* of those outside detail, the ones in a CODE_CALLING_LOOP */
    unsigned passes;
    uint64_t *warmup;                 /* how much each counter grew during -warmup */
    bool length_known;                /* the first pass has ended, */
    struct span length;               /* and was this long */
    struct callback first_pass_ended; /* optional; called while the programs are as they ended */
    struct callback tick;             /* optional; called often */

    struct period_plan periods;
    struct regions *regions; /* sim/roi-stats.h; null without -roi */
    bool measures_all;       /* a measurement that began with the window is under way */

    struct driver *driver; /* private */
};

/* -cores, -beside, the turns, the frequency schedule and the chip's. */
void smp_declare_options(struct options *options);

/* Builds the chip and loads the programs. Bad input is fatal. */
struct smp *smp_create(const struct options *options, const struct launch *launch);
/* A simulation of the same programs under other options, which may have other cores. It is silent,
 * and gets the outside input that `first` had. That must have been launched as replayable, have
 * ended its first pass, and outlive the new one. */
struct smp *smp_create_rerun(const struct options *options, const struct smp *first);
void smp_destroy(struct smp *smp);

/* Goes to the start of the window. */
void smp_start(struct smp *smp);
/* Goes there again, silently, with a chip as new, no watcher and no paces. The programs get the
 * same outside input, but their threads may interleave differently, so the pass may be a little
 * longer or shorter. The same calls as before give the same run. */
void smp_restart(struct smp *smp);

/* False at the end of the window, and once the user has interrupted. */
bool smp_running(const struct smp *smp);
bool smp_interrupted(const struct smp *smp);

/* Runs until any nonzero field of `limit` is reached, or the end, and returns what it ran. Work
 * and cycles may overshoot by a short turn; instructions are exact. */
struct span smp_run(struct smp *smp, enum level level, struct span limit);
/* The same in detail. The measurement's position and length are in work, and its counters leave
 * out any stall, which a sample by work would seldom meet. `ran` may be null. */
struct measurement smp_measure(struct smp *smp, struct span limit, struct span *ran);
/* What so long a sleep of every core adds to the counters. It has no length. */
struct measurement smp_measure_sleep(struct smp *smp, cycle_t cycles);
/* The same for a stall, going by those that this pass has run in detail, or else as for sleep. */
struct measurement smp_measure_stall(struct smp *smp, cycle_t cycles);
/* For a watcher: has smp_run() return within a turn, or in detail within some tens of cycles. */
void smp_stop(struct smp *smp);

/* Null stops it. It is copied. */
void smp_watch(struct smp *smp, const struct smp_watcher *watcher);
/* Whether the block that ends there is work. That depends on the code alone. */
bool smp_is_work(struct smp *smp, unsigned core, addr_t last_pc);

unsigned smp_program(const struct smp *smp, unsigned core);
const struct process *smp_process(const struct smp *smp, unsigned program);

/* Sets the cycles that an instruction of this core takes outside detail. With 0, as at first, its
 * pace is learnt from what has run in detail. */
void smp_set_pace(struct smp *smp, unsigned core, double cpi);

#endif
