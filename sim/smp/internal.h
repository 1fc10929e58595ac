/* What the parts of a simulation on several cores share. Policies need only smp.h. */
#ifndef SIM_SMP_INTERNAL_H
#define SIM_SMP_INTERNAL_H

#include "os/cpus.h"
#include "sim/backend.h"
#include "sim/smp/fast-forward-cpi.h"
#include "sim/smp/frequency.h"
#include "sim/smp/spin/spin-iterations.h"
#include "sim/smp/timing-model.h"
#include "sim/smp/window.h"
#include "util/command.h"

struct program {
    struct smp *smp;
    unsigned number;
    unsigned first_core, cores;
    struct command command; /* empty for the first, whose command is the launch's */
    struct launch launch;
    struct process *process; /* that of sim.processes, until it has been restarted */
    struct fast *fast;
    struct code_kinds kinds[SPACES_MAX]; /* by the index of the address space */
    struct hashmap stops;                /* by address; see stops.c */
    struct cpi_estimates estimates;
    uint64_t spin_insns;    /* outside detail, instructions of this turn in busy waits, */
    uint64_t library_insns; /* and in synchronisation libraries */
    uint64_t reserving;     /* in detail, the cores that may hold a reservation */
    cycle_t cycles;         /* the time, until it ended */
    bool ended;
    struct window window; /* in a mix */
};

enum {
    SIDE_HOST,
    SIDE_ACCELERATOR,
    SIDES
};

/* A chip, and how its own cycles relate to the simulation's time. */
struct chip_side {
    struct chip *chip;
    unsigned first_core;
    double clock; /* its cycles in one of the host's */
    cycle_t lag;  /* in detail, how far the time is ahead of side_cycles() */
};

/* See accelerator/accelerator.h. */
struct accelerator {
    uint64_t *insns[SIDES], all_insns; /* each chip's counter, and their sum */
    uint64_t busy_cycles;
    struct callback observer; /* from smp_observe_kernels() */
    uint64_t events_seen;
};

/* A core, as one of a program's CPUs. */
struct cpu_context {
    struct program *program;
    unsigned core, cpu;
    struct chip_side *side;
    struct source *source;
    unsigned space_index; /* of the address space that it last ran, which may have gone, */
    uint64_t space_serial;
    size_t record; /* and that process's record in os/process/accounting.h */
    cycle_t time;  /* outside detail, how far it has got; if it is waking, when it will start */
    bool waking;
    uint64_t insns_at_stop; /* the core's count at its latest stop; 0 if a trap has followed */
    struct spin_iterations iterations; /* while it is parked */
    double iteration_time;
};

struct smp {
    struct sim sim;
    struct program program[CORES_MAX];
    struct cpu_context context[CORES_MAX];
    struct chip_side side[SIDES];
    unsigned sides;
    struct accelerator accelerator; /* if there are two */
    bool is_rerun;
    struct mix_state mix;

    struct block_counters block_counters; /* zero for none */
    struct trace_sink sink;               /* likewise; from smp_set_trace_sink() */
    bool observed; /* in the window and in a region, where counters and traces follow the run */

    struct timing_model *timing; /* null unless the policy uses one */
    struct turn_rules rules;
    uint64_t next_trial; /* the instruction count at which a thread is next tried (spin.h) */

    struct clock_schedule schedule;
    uint64_t clock_lasts; /* the work until sim.clock changes */

    /* From the programs' start. */
    cycle_t now, slept;
    cycle_t deadline; /* the first of the programs' */
    uint64_t insns, work;

    cycle_t worked_until;      /* when a core last did work */
    cycle_t stalled_in_detail; /* in this pass */
    uint64_t *before_excluded; /* the counters at smp_begin_excluding() */

    uint64_t awake; /* the cores that have a thread */

    /* Outside detail. */
    uint64_t parked;   /* those of the cores awake that only spin; see parking.c */
    uint64_t polling;  /* those that spin in a loop which cannot be parked */
    cycle_t parked_at; /* when the latest of either began to wait */
    struct cpu_context *running;
    uint64_t turn_left; /* instructions */
    uint64_t turn_length[LEVEL_DETAIL];
    struct random turns;
};

static inline struct smp *smp_of(struct sim *sim)
{
    return (struct smp *)sim;
}

static inline const struct smp *const_smp_of(const struct sim *sim)
{
    return (const struct smp *)sim;
}

/* The time so far, less the sleep. */
static inline cycle_t smp_cycles(const struct smp *smp)
{
    return smp->now - smp->slept;
}

#define FOR_EACH_SIDE(smp, each)                                                                   \
    for (struct chip_side * (each) = (smp)->side; (each) < (smp)->side + (smp)->sides; (each)++)

/* The host's cycles that the chip has run in detail. */
static inline cycle_t side_cycles(const struct chip_side *side)
{
    cycle_t own = chip_now(side->chip);
    return likely(side->clock == 1) ? own : (cycle_t)((double)own / side->clock);
}

/* In detail, the time that it has reached. */
static inline cycle_t side_time(const struct chip_side *side)
{
    return side_cycles(side) + side->lag;
}

/* The core's number on its own chip. */
static inline unsigned core_on_chip(const struct cpu_context *context)
{
    return context->core - context->side->first_core;
}

#define FOR_EACH_PROGRAM(smp, each)                                                                \
    for (struct program * (each) = (smp)->program; (each) < (smp)->program + (smp)->sim.programs;  \
         (each)++)

/* Whether it has not ended, and is not held until the others of its mix catch up. */
static inline bool program_is_active(const struct program *program)
{
    return process_running(program->process) && !program->window.is_held;
}

/* As a set. */
static inline uint64_t program_cores(const struct program *program)
{
    return (cpu_bit(program->cores) - 1) << program->first_core;
}

/* The address by which a policy and the timing model know a block of this program. */
static inline addr_t program_block_address(const struct program *program, addr_t last_pc)
{
    return last_pc + ((addr_t)program->number << 48);
}

/* Where the policy counts a block of work, or null. */
static inline uint64_t *program_block_counter(const struct program *program, addr_t last_pc)
{
    const struct block_counters *counters = &program->smp->block_counters;
    return program->smp->observed && counters->counter
               ? counters->counter(counters->self, program_block_address(program, last_pc))
               : NULL;
}

/* Runs through the contexts of a set of cores, as the set stood at the start. */
#define FOR_EACH_CPU(each, smp, set)                                                               \
    for (uint64_t each##_left = (set); each##_left; each##_left &= each##_left - 1)                \
        for (struct cpu_context * (each) = &(smp)->context[__builtin_ctzll(each##_left)]; (each);  \
             (each) = NULL)

/* Rounding up keeps time moving, however little is done. */
static inline cycle_t cycles_for(uint64_t count, double cpi)
{
    double exact = (double)count * cpi;
    int64_t whole = (int64_t)exact;
    return (cycle_t)whole + ((double)whole < exact);
}

static inline struct thread *cpu_thread(const struct cpu_context *context)
{
    return context->program->process->cpus->cpu[context->cpu].thread;
}

/* Before the core runs its thread. */
static inline void cpu_note_thread(struct cpu_context *context)
{
    const struct thread *thread = cpu_thread(context);
    context->space_index = thread->space->index;
    context->space_serial = thread->space->serial;
    context->record = thread->group->record;
}

static inline struct code_kinds *kinds_of(struct program *program,
                                          const struct address_space *space)
{
    return &program->kinds[space->index];
}

static inline bool cpu_has_interrupt(const struct cpu_context *context)
{
    return context->program->process->cpus->interrupt_pending & cpu_bit(context->cpu);
}

/* smp.c */

/* Brings up to date the counters that follow from the others. */
void smp_derive_counters(struct sim *sim);
/* Has the engines and the pipelines' sources ask again where to count each block. */
void smp_forget_block_counters(struct smp *smp);

/* stall.c */

/* What the counters gain between these two is left out of any measurement, and is added to
 * `excluded` unless that is null. */
void smp_begin_excluding(struct smp *smp);
void smp_end_excluding(struct smp *smp, uint64_t *excluded);
/* How long the stall under way has lasted, or 0. */
cycle_t stall_length(const struct smp *smp);
/* As detail_run(). If no work is done, the step is a part of the stall. */
void stall_run_in_detail(struct smp *smp, struct amount limit);

/* programs.c */

/* Shares out the cores. `first` is as for smp_create_rerun(), or null. */
void programs_create(struct smp *smp, const struct smp *first);
void programs_destroy(struct smp *smp);
/* Loads them, or silently loads them again: at their start, or else at a saved state. */
void programs_load(struct smp *smp, const struct smp *first);
void programs_reload(struct smp *smp, const struct saved_point *state);
/* Starts one that has ended again, silently and on the same input. Its pipelines must be empty. */
void program_restart(struct program *program);
/* Makes the engines ask again where to count each block. */
void program_set_block_counters(struct program *program);
/* The instructions that can run before any program is at -limit:inst. */
uint64_t programs_insns_to_limit(const struct smp *smp);
/* Stops those that are there. */
void programs_enforce_limit(struct smp *smp);

/* Acts on what the program's kernel has just done at this time: cores wake, sleep or stop. */
void program_after_kernel(struct program *program, cycle_t now);
/* Does what is due by now. */
void programs_tick(struct smp *smp);
/* While no core is awake: skips to the next deadline. */
void programs_sleep(struct smp *smp);

/* turns.c and detail.c. Each runs part of the way towards the limit, and never beyond its
 * instructions. The caller will change level after `to_level_change`. */

/* Nominal cycles outside detail for each instruction that the core spins. */
double turns_spin_cpi(const struct smp *smp, const struct cpu_context *context);
void turns_run(struct smp *smp, struct amount limit, struct amount to_level_change);
void detail_run(struct smp *smp, struct amount limit);
void detail_enter(struct smp *smp);
void detail_leave(struct smp *smp);
/* In detail: has the core ask its source again at context->time. */
void detail_wake(const struct cpu_context *context);
/* Makes a step in detail end as soon as the running core has finished its cycle. */
void smp_interrupt_detail(struct smp *smp);

/* stops.c */

/* Tells the engines where turns stop, under the present rules. */
void stops_apply(struct program *program);
/* Notes that the core has come to a stop, and returns whether its turn ends there. */
bool stops_end_turn(struct cpu_context *context);

/* parking.c */

/* Parks the core if the iterations of its spin loop can be skipped. */
bool parking_try(struct smp *smp, struct cpu_context *context);
/* Unparks, as of that time, each core that has an interrupt or whose polled memory has changed. */
void parking_release(struct smp *smp, cycle_t when);
/* Brings the parked cores up to `until`, in no more than `most` instructions. */
void parking_advance(struct smp *smp, cycle_t until, uint64_t most);
/* While all that are awake are parked: the time up to which nothing can change. */
cycle_t parking_horizon(struct smp *smp, struct amount limit);
/* At any level: ends each program whose threads can only spin and sleep for ever. */
void parking_find_deadlock(struct smp *smp);

/* Now and then, at any level: finds whether a thread is in a busy wait that passes for work. */
void parking_try_a_thread(struct smp *smp);

/* source.c: the instruction source of one core's pipeline. */

struct source *cpu_source_create(struct smp *smp, struct cpu_context *context);
void cpu_source_destroy(struct source *source);
/* Brings the core's times up to the chip's. */
void cpu_source_settle(struct source *source);
/* Once its pipeline has drained. */
void cpu_source_stop(struct source *source);
/* After a change of the block counters. */
void cpu_source_forget(struct source *source);

/* stats.c */

void smp_register_stats(struct smp *smp);

#endif
