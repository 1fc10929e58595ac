/* A simulation as a sampling policy sees it: a window of a program's run, and machines that go
 * through it at whichever level of detail the policy asks for. The window begins after -fastfwd
 * and -warmup. Under -roi it is the regions of interest, end to end.
 *
 * There are two back ends (sim/backend.h). One has a single core, on which several designs can
 * follow the same instructions. The other has a chip with any number of cores.
 *
 * Positions and lengths are in *work*: the instructions outside spin loops and synchronisation
 * libraries (sim/smp/spin/). On a chip, how long threads spin depends on the machine and on the
 * level, so only work measures the program's progress. On a single core all instructions are work.
 */
#ifndef SIM_SIM_H
#define SIM_SIM_H

#include "core/chip/chip.h"
#include "sim-fast.h"
#include "sim/companions.h"
#include "util/bytes.h"

#define TO_THE_END UINT64_MAX

enum level {
    LEVEL_FAST,   /* fast-forwarding: functional simulation alone */
    LEVEL_WARM,   /* functional warming of the caches, TLBs and predictors */
    LEVEL_DETAIL, /* the pipeline, cycle by cycle */
    LEVEL_COUNT,
};

/* Why a policy runs in detail. */
enum detail_purpose {
    DETAIL_WARM_UP,
    DETAIL_UNIT,  /* a measurement that stands for more of the run than itself */
    DETAIL_WHOLE, /* one that does not */
};

/* An amount of a run, summed over the cores. Only a chip keeps time at every level, so the cycles
 * are zero on a single core. */
struct amount {
    uint64_t insns, work;
    cycle_t cycles; /* elapsed, less the sleep */
    cycle_t slept;  /* cycles in which no thread could run; this field is never a limit */
};

/* What one core has done so far in this pass, at all levels. */
struct core_counts {
    uint64_t insns, work, spun; /* the first is the sum of the others */
    cycle_t working, spinning;  /* on a chip */
};

/* Bytes that travel with a measurement, from a worker to the estimator: a profile, say. */
struct notes {
    const void *data;
    size_t size;
    size_t of_processes; /* so many of the last bytes are not the observer's; see sim_measure() */
};

/* A part of the run that was simulated in detail. */
struct measurement {
    uint64_t position, length;
    const uint64_t *counters; /* how much each grew; valid until the next measurement */
    struct notes notes;       /* likewise */
};

struct callback {
    void (*call)(void *self);
    void *self;
};

/* Lets a probe follow the sampling. Any of the functions may be null. */
struct sim_observer {
    /* Called when each measurement begins and ends. */
    void (*begin)(void *self);
    struct notes (*end)(void *self);
    /* Called before each step: the most instructions that the step may take. A chip ignores the
     * answer, as other steps would give another run; in detail its own are at most 1000 cycles. */
    uint64_t (*max_step)(void *self);
    /* Told the phase of each interval of the window, in order, if the policy knows it. */
    void (*phase)(void *self, uint64_t position, uint64_t length, uint32_t phase);
    void *self;
};

/* Short stretches of a run whose trace a sink gets at every level. */
struct bursts {
    /* Says whether a position lies in one, and sets `length` to the distance to the next change. */
    bool (*covers)(uint64_t position, uint64_t *length);
    struct trace_sink sink;
};

struct sim {
    const struct options *options;
    struct launch launch;
    unsigned cores, programs;
    union { /* a new pass replaces these */
        struct process *processes[CORES_MAX];
        struct process *process; /* the first program's */
    };
    struct machine *machine;    /* the first design's, or the first core's */
    struct stats *stats;        /* with the counters of all designs or cores */
    const struct srams *tables; /* all that functional warming fills */

    struct machine_set *machines;  /* null on a chip, and for the functional tools */
    struct source *source;         /* likewise; what the machines execute */
    struct companions *companions; /* null but for sim_add_companions() */
    struct chip *chip;             /* null on a single core */

    /* The pass under way. */
    enum level level;
    struct amount elapsed; /* since the window's start */
    uint64_t position;     /* the work in that */
    cycle_t stalled;       /* the cycles in that which were a stall (sim/smp/stall.c) */
    double clock;          /* on a chip, the multiple of the nominal frequency */
    struct core_counts core[CORES_MAX];
    bool stopping;        /* sim_stop() was called during the latest run */
    unsigned traced_core; /* whose instructions a trace sink is being given */
    /* In a mix (sim/smp/window.h): the programs that have yet to finish their windows, and the set
     * of cores whose programs run on beyond theirs. */
    unsigned programs_left;
    uint64_t running_on;

    /* All passes. */
    unsigned passes;
    uint64_t executed[LEVEL_COUNT]; /* instructions of the window run at each level */
    uint64_t trials, hidden_waits;  /* of threads on a chip; those in a wait that counts as work */
    uint64_t *warmup;               /* how much each counter grew during -warmup */
    struct roi_stats *regions;      /* sim/roi-stats.h; null without -roi */
    bool length_known;              /* the first pass has ended, */
    struct amount length;           /* and the window was this long */
    uint64_t limit;                 /* the work in that; until then, -max:inst or TO_THE_END */

    /* Optional. */
    struct callback first_pass_ended; /* called while the programs are as they ended */
    struct callback tick;             /* called often, but never in a worker */
    struct sim_observer observer;

    /* The rest is private to sim/. */
    const struct backend *backend;
    struct period_plan periods;
    struct amount to_skip, to_warm; /* before the window */
    struct amount skipped, warmed;  /* what those came to */
    struct amount window;           /* where a pass ends; UINT64_MAX in a field is no limit */
    struct amount outside;          /* all that this pass has run outside the window */
    uint64_t *vector_work;          /* see sim_count_vector_work(); or null */
    bool in_window;                 /* -fastfwd and -warmup are over */
    bool measures_all;              /* a measurement that began with the window is under way */
    struct trace_sink sink;         /* during sim_trace() or sim_warm_through() */
    uint64_t *before, *grown;       /* the counters when the measurement began, and their growth */
    struct bytes notes;             /* of the latest measurement */
    uint64_t *stall_growth;         /* their growth in the stalls that this pass ran in detail */
};

/* Whether several programs run side by side, each with its own window (sim/smp/window.h). */
static inline bool sim_is_mix(const struct sim *sim)
{
    return sim->programs > 1;
}

/* -fastfwd, -warmup and -roi. */
void sim_declare_options(struct options *options);

/* What -engine names. */
enum engine engine_chosen(const struct options *options);

/* Builds a single core of each design and loads the program, as the first design's options say.
 * Bad input is fatal. sim/smp/smp.h builds a chip. If the launch names no program there is no
 * process and nothing can run: the machines are then for a policy that measures a saved run. */
struct sim *sim_create(const struct design *design, size_t count, const struct launch *launch);
/* A single core with no machine, for the functional tools. It has no detail level, and the sink
 * does its warming. The registry, which must be complete, remains the caller's. */
struct sim *sim_create_functional(const struct options *options, const struct launch *launch,
                                  struct stats *stats, struct trace_sink warmer);
/* Destroys a replayable single core that has reached its end, and gives a new simulation in which
 * other machines follow a replay of its program. Its own options must live on. */
struct sim *sim_replay_on(struct sim *earlier, const struct design *design, size_t count);
void sim_destroy(struct sim *sim);

/* Makes the plan of gem5's periods (os/roi/periods.h), if the program needs one and has none. That
 * replaces the process and the source. sim_start() does this too. */
void sim_look_ahead(struct sim *sim);
/* Goes to the start of the window. */
void sim_start(struct sim *sim);
/* Goes there again, silently, with the same outside input, machines as new and no block counters.
 * The first pass must have ended. A single core repeats its instructions exactly. On a chip, other
 * calls give another interleaving of the threads, so a pass may be a little longer or shorter. */
void sim_restart(struct sim *sim);
/* For a policy that measures a saved run. The simulation is left as after one pass over a window of
 * this length, in which nothing was executed. */
void sim_restore_length(struct sim *sim, uint64_t length);
/* For the same: goes to a saved state (os/replay/saved-run.h) at this position of a window that
 * ends at `end`. The tables keep what they hold, or else the machines are as new. */
struct saved_point;
void sim_resume(struct sim *sim, const struct saved_point *state, uint64_t position, uint64_t end,
                bool keeps_tables);
/* After the first pass: warns if the programs ended before the window did. */
void sim_warn_of_short_run(const struct sim *sim);

/* False at the end of the window, and once the user has interrupted. */
bool sim_running(const struct sim *sim);
bool sim_interrupted(const struct sim *sim);

/* Runs until any nonzero field of `limit` is reached, or the end, and returns what it ran.
 * Instructions are exact; on a chip, work and cycles may overshoot by a short turn. The pipelines
 * drain only when the level changes, or the window or a region ends. */
struct amount sim_run_for(struct sim *sim, enum level level, struct amount limit);
/* The same for an amount of work, which may be zero. */
uint64_t sim_run(struct sim *sim, enum level level, uint64_t work);
/* The same up to a position; nothing happens if that is already behind. */
void sim_run_to(struct sim *sim, enum level level, uint64_t position);
/* As sim_run() at the fast level, but the sink sees every instruction. */
uint64_t sim_trace(struct sim *sim, const struct trace_sink *sink, uint64_t work);
/* For a trace sink: makes the run return early. A chip does so within a turn, or in detail within
 * some tens of cycles. */
void sim_stop(struct sim *sim);

/* As sim_run_for() in detail; `ran` may be null. The counters leave out any stall. The notes end
 * with five numbers for each process that ran: the number of its program of -beside, its lineage
 * and its program (os/process/accounting.h), its instructions and its cycles. */
struct measurement sim_measure_for(struct sim *sim, struct amount limit, struct amount *ran);
struct measurement sim_measure(struct sim *sim, uint64_t work);
/* For a part that adjoins the next, and so stands for itself alone. That matters only in a mix,
 * which goes on a little after any other unit (sim/smp/spans.c). */
struct measurement sim_measure_whole(struct sim *sim, uint64_t work);
/* How much a counter has grown in the measurement under way, stalls included. */
uint64_t sim_counter_growth(const struct sim *sim, size_t counter);
/* For reports only. */
void sim_note_phase(const struct sim *sim, uint64_t position, uint64_t length, uint32_t phase);

/* From now on counts work by block, at every level; null stops that. The counts are up to date
 * whenever a run returns. Program number N has N << 48 added to its addresses. */
void sim_set_block_counters(struct sim *sim, const struct block_counters *block_counters);
/* A block's instructions do not say how long their vectors were. Until sim_set_block_counters()
 * or a null counter, this counter gets vl * SEW / VECTOR_WORK_BITS for each vector instruction. */
void sim_count_vector_work(struct sim *sim, uint64_t *counter);

enum {
    VECTOR_WORK_BITS = VLEN_MIN
};

/* Drains the pipelines, so that the tables can be changed from outside. */
void sim_leave_detail(struct sim *sim);
/* Clears the warm bits of every table. */
void sim_reset_warm(struct sim *sim);

/* The rest is for a single core only. */

/* From now on the designs' machines have shadows, and may have references (sim/companions.h). Both
 * calls leave detail, and remove the block counters and the bursts. */
void sim_add_companions(struct sim *sim);
void sim_remove_companions(struct sim *sim);
/* sim_add_companions() with neither shadows nor references, for the bursts alone. */
void sim_allow_bursts(struct sim *sim);
/* With companions: sets the bursts. Null removes them, as does a new pass. */
void sim_set_bursts(struct sim *sim, const struct bursts *bursts);
/* How many instructions at the end of each run at the warm level get timed warming; often none. */
uint64_t sim_timed_warming_length(const struct sim *sim);
/* How many of those the designs need, for a caller that chooses where timed warming begins. */
uint64_t sim_least_timed_warming(const struct sim *sim);
/* As sim_run() at the warm level, but it is for the sink to warm the tables. */
uint64_t sim_warm_through(struct sim *sim, const struct trace_sink *sink, uint64_t count);
/* For a caller that does all warming through sim_warm_through(), after the first pass. Later passes
 * begin before -warmup and count it in their positions, and `gaps` gets the code that warms the
 * tables between regions. Null undoes this. */
void sim_take_over_warming(struct sim *sim, const struct trace_sink *gaps);
/* At the start of the window, for a tool that reads the counters as they stand at its end. All of
 * the window then counts as measured. */
void sim_zero_counters(struct sim *sim);
/* Moves the position on by instructions that the caller has executed through the source. */
void sim_note_executed(struct sim *sim, uint64_t count);

#endif
