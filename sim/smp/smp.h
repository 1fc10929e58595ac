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

/* The same for a mix, of which only one program runs. It has the same cores and the same window. */
struct sim *smp_create_alone(const struct options *options, const struct sim *mix,
                             unsigned program);
/* With no program, refuses what smp_create() would of the commands of -beside. */
void smp_check_commands(const struct options *options);

/* One program's window in a mix, as far as this pass has come. */
struct program_window {
    uint64_t wanted, length; /* in progress (sim/smp/window.h); zero is wanted for a whole run */
    cycle_t elapsed;         /* at all levels, and so partly at its fast-forward CPI */
    cycle_t slept;           /* of those, with no thread to run and outside any measurement */
    bool ended;              /* the program's end closed it */
    uint64_t restarts;
    bool gave_up; /* it was too short to be started again as often as was needed */

    /* The rest are places in the registry. Its own counters adjoin, and include the next two. */
    size_t first_counter, counters;
    size_t progress, cycles;
    /* For a unit with a span (sim/smp/spans.c), and otherwise zero: the progress that its
     * fast-forward CPI predicts for the unit; and for all the detail in and around the unit, its
     * real progress and the predicted one. */
    size_t predicted, in_detail, predicted_in_detail;
};

struct program_window smp_window(const struct sim *sim, unsigned number);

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

/* The core's machine, on whichever chip. */
struct machine *smp_machine(const struct sim *sim, unsigned core);

/* An accelerator (accelerator/accelerator.h). Its cores are the last of sim->cores, and sim->chip
 * is the host alone. */

bool has_accelerator(const struct options *options);
/* With no program, refuses what smp_create() would of it. */
void accelerator_check(const struct options *options);

struct kernel_progress {
    uint64_t finished;    /* kernels, in the window */
    addr_t last_finished; /* the entry of the latest */
    bool is_running;      /* some kernel has been launched, and has not returned */
    cycle_t costs;        /* of all the launches and copies that have begun */
};

struct kernel_progress smp_kernels(const struct sim *sim);
/* Until a restart, calls this after each step in which a kernel was launched or finished. The step
 * ends right there, so sim_stop() is exact. */
void smp_observe_kernels(struct sim *sim, struct callback observer);

/* Until a restart or a null one, feeds a timing model (timing-model.h), which times the turns once
 * the policy has fitted it. The model counts the blocks, so the policy cannot. */
struct timing_model;
void smp_use_timing_model(struct sim *sim, struct timing_model *model);

/* How turns are drawn and timed. */
struct turn_rules {
    /* The end of a run only pauses the turn, and turns do not shrink before it. So the time does
     * not depend on where the policy stops to look, but the cores are up to a turn apart. */
    bool steady;
    uint64_t length;     /* the mean at every level; or 0 for smp_turn_length() */
    bool without_events; /* the timing model times warming as it does fast-forwarding */
    bool orders_atomics; /* atomic updates happen in order of time, unless they are frequent */
    double pace;         /* multiplies the timing model's cycles */
};

/* What -turn:fast or -turn:warm gives. */
uint64_t smp_turn_length(const struct sim *sim, enum level level);
void smp_set_turn_rules(struct sim *sim, struct turn_rules rules);
/* Gives the rest of this pass other random turns. */
void smp_seed_turns(struct sim *sim, uint64_t seed);
/* The mean of the cores' clocks since the window's start, less sleep and stalls. Unlike the time of
 * the core furthest behind, it rises smoothly through a round of turns. */
double smp_mean_time(const struct sim *sim);

/* At the start of a pass: the fast-forward CPI of work begins at this, and not at 1. */
void smp_guess_cpi(struct sim *sim, double cpi);
/* Until a restart, every instruction outside detail takes one cycle, whatever the machine. */
void smp_use_unit_cpi(struct sim *sim);

/* What so long a sleep of every core adds to the counters. It has no length. */
struct measurement smp_measure_sleep(struct sim *sim, cycle_t cycles);
/* The same for a stall, going by those that this pass has run in detail, or else as for sleep. */
struct measurement smp_measure_stall(struct sim *sim, cycle_t cycles);

#endif
