/* A simulation as a sampling policy sees it: a window of a program's run, and machines that go
 * through it at whichever level the policy asks for. Positions count from the window's start,
 * which is after -fastfwd and -warmup. */
#ifndef SIM_SIM_H
#define SIM_SIM_H

#include "sim-fast.h"
#include "sim/machine-set.h"

#define TO_THE_END UINT64_MAX

enum level {
    LEVEL_FAST,
    LEVEL_WARM,
    LEVEL_DETAIL,
    LEVEL_COUNT,
};

/* Bytes that travel with a measurement, from a worker to the estimator: a profile, say. */
struct notes {
    const void *data;
    size_t size;
};

/* A stretch of the run that was simulated in detail. */
struct measurement {
    uint64_t position, length;
    const uint64_t *counters; /* how much each grew; valid until the next measurement */
    struct notes notes;       /* likewise */
};

struct callback {
    void (*call)(void *self);
    void *self;
};

/* Told when each measurement begins and ends. */
struct note_taker {
    void (*begin)(void *self);
    struct notes (*end)(void *self);
    /* Optional. Asked before each step at any level: the most instructions that it may take. */
    uint64_t (*pace)(void *self);
    /* Optional. Told the phase of each stretch of the window, in order, if the policy knows it. */
    void (*phase)(void *self, uint64_t position, uint64_t length, uint32_t phase);
    void *self;
};

struct sim {
    const struct options *options;
    struct launch launch;
    struct process *process;
    struct fast *fast;
    struct source *source;
    struct machine_set *machines;
    struct machine *machine; /* the fleet's first */
    struct stats *stats;     /* that machine's, with the counters of all */

    struct period_plan periods;
    struct regions *regions; /* sim/roi-stats.h; null without -roi */
    bool measures_all;       /* a measurement that began with the window is under way */

    enum level level;
    uint64_t position;
    uint64_t limit;             /* the window's length once known, else -max:inst or TO_THE_END */
    uint64_t work[LEVEL_COUNT]; /* instructions of the window run at each level, in all passes */
    unsigned passes;
    bool length_known;
    struct callback first_pass_ended; /* optional; called while the process is as it ended */
    struct callback tick;             /* optional; called often, but never in a worker */
    struct note_taker note_taker;     /* optional */

    uint64_t *before, *grown; /* snapshots */
    uint64_t *warmup;         /* how much each counter grew during -warmup */
};

/* -fastfwd and -warmup. */
void sim_declare_options(struct options *options);

/* What -engine names. */
enum engine engine_chosen(const struct options *options);

/* Builds the machines and loads the program, as the first design's options say. Bad input is fatal.
 */
struct sim *sim_create(const struct design *design, size_t count, const struct launch *launch);
void sim_destroy(struct sim *sim);
/* Destroys a replayable simulation that has reached its end, and gives a new one in which other
 * machines follow a replay of its program. The options that it was created with must live on. */
struct sim *sim_replay_on(struct sim *earlier, const struct design *design, size_t count);

/* Makes the plan of gem5's periods, if the program needs one and has none. That replaces the
 * process and the source. sim_start() does this too. */
void sim_look_ahead(struct sim *sim);
/* Goes to the start of the window. */
void sim_start(struct sim *sim);
/* Goes there again, by replay and with a machine as new. The first pass must have ended. */
void sim_restart(struct sim *sim);

/* False at the end of the window, and once the user has interrupted. */
bool sim_running(const struct sim *sim);
bool sim_interrupted(const struct sim *sim);

/* Runs exactly `count` instructions, unless it stops running first, and returns how many. The
 * pipeline drains only when the level changes, or the window or a region ends. */
uint64_t sim_run(struct sim *sim, enum level level, uint64_t count);
/* How many instructions at the end of each run at the warm level are rehearsed; often none. */
uint64_t sim_timed_warming_length(const struct sim *sim);
/* As sim_run(), up to a position; nothing happens if that is already behind. */
void sim_run_to(struct sim *sim, enum level level, uint64_t position);
/* As sim_run() at the fast level, but the sink sees every instruction. */
uint64_t sim_trace(struct sim *sim, const struct trace_sink *sink, uint64_t count);
/* As sim_run() at the warm level, but nothing is rehearsed, and it is for the sink to warm
 * the tables. */
uint64_t sim_warm_through(struct sim *sim, const struct trace_sink *sink, uint64_t count);

struct measurement sim_measure(struct sim *sim, uint64_t count);
/* For reports only. */
void sim_note_phase(const struct sim *sim, uint64_t position, uint64_t length, uint32_t phase);

/* From now on counts instructions by block, at every level; null stops that. */
void sim_set_block_counters(struct sim *sim, const struct block_counters *block_counters);
/* The same in detail alone, which costs the other levels nothing. */
void sim_set_detail_block_counters(struct sim *sim, const struct block_counters *block_counters);

/* Drains the pipeline, so that the tables can be changed from outside. */
void sim_leave_detail(struct sim *sim);

#endif
