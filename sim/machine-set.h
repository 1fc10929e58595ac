/* The machines of one simulation: one for a plain run, and one for each design of a study.
 *
 * Their counters form one registry, the first machine's, so a policy measures the same units on all
 * of them without knowing. Machines with the same caches and predictor form a group. Only the first
 * of a group, its leader, is warmed; the others get a copy of its tables when they need them. */
#ifndef SIM_MACHINE_SET_H
#define SIM_MACHINE_SET_H

#include "core/shared-source.h"
#include "sram.h"
#include "util/text.h"

enum {
    DESIGNS_MAX = 4096,
    /* In a larger study, the designs after the first keep only their main statistics. */
    DESIGNS_IN_FULL_MAX = 64,
};

struct design {
    char *label; /* what sets it apart, in the user's words; null if it is no part of a study */
    const struct options *options;
    struct words setting; /* its value of each -sweep */
    /* The design over which its speed-up is taken; itself or an earlier one. That is the first,
     * except that with both -vs and -sweep each setting of the sweep is the baseline of its own
     * changes. */
    size_t baseline;
};

enum table_kind {
    TABLES_PREDICTOR,
    TABLES_CACHES, /* with TLBs and prefetchers */
    TABLE_KINDS,
};

/* A design, with the machine that was built from it. */
struct design_instance {
    struct design design;
    struct machine *machine;
    struct timed_warming *timed_warming; /* null if plain warming suits it */
    size_t first_counter;                /* where its counters begin in the set's registry */
    size_t cycle_counter;                /* in that registry too */
    char *tables[TABLE_KINDS];           /* the values of the options that shape them */
    bool like_baseline[TABLE_KINDS];
    struct design_instance *leader; /* of its group; perhaps itself */
    /* Added to estimate/bias/wrong-path.h's shares by a method that measures a shortfall of its
     * own. */
    double more_below, more_above;
    /* For a method that measures each design's bias, but does not correct it: the bound that it
     * found, as shares of the cycles; and whether that covers what reference stretches would. */
    double measured_below, measured_above;
    bool has_references;
    bool is_idle; /* see machine_set_select() */

    /* For a leader. */
    bool ahead;       /* it has been warmed since its tables were last copied */
    bool warms_timed; /* one of its group does */
};

struct machine_set {
    struct design_instance *instance;
    size_t count;
    struct design_instance **leader;
    size_t leader_count;
    struct srams tables; /* only a list: the tables of all the leaders */
    bool warms_timed;
    bool needs_page_states; /* some design has the zero page or huge pages */

    struct source *live;
    struct shared_source *shared_source; /* null for one machine, which follows the live source */
};

/* The designs must outlive it. An impossible machine is fatal, and so are too many for the host. */
struct machine_set *machine_set_create(const struct design *design, size_t count, uint64_t seed);
void machine_set_destroy(struct machine_set *machines);

/* The names of the options that shape the tables of this kind. */
struct words table_options(enum table_kind kind);
/* Only a list: a machine's tables of this kind. */
struct srams tables_of_kind(const struct machine *machine, enum table_kind kind);

/* Whether every design of a large study keeps this statistic. */
bool machine_set_keeps(const struct statistic *statistic);

/* Cuts the designs into `parts` of about one size, with groups kept together, and from the next
 * attachment on runs only this part. The other designs are *idle*, and count nothing; but the first
 * design and the part's leaders also run, so each design that runs counts just what it would in
 * the whole set. The machines must then be reset. */
void machine_set_select(struct machine_set *machines, size_t part, size_t parts);

/* Follows this process from now on. The pipelines must be empty. */
void machine_set_attach(struct machine_set *machines, struct process *process, struct source *live);
/* The part of that for machines that get their instructions in another way. */
void machine_set_attach_pages(struct machine_set *machines, struct process *process);
void machine_set_set_block_counters(struct machine_set *machines,
                                    const struct block_counters *block_counters);

/* What core/machine.h and warm/timed.h do for one machine. */
struct trace_sink machine_set_warmer(struct machine_set *machines);
struct trace_sink machine_set_cache_warmer(struct machine_set *machines);
struct trace_sink machine_set_timed_warming(struct machine_set *machines);
void machine_set_finish_timed_warming(struct machine_set *machines);
uint64_t machine_set_run(struct machine_set *machines, uint64_t count);
void machine_set_drain_and_settle(struct machine_set *machines);
void machine_set_reset(struct machine_set *machines);
void machine_set_reset_warm(struct machine_set *machines);
/* The same for the predictors alone, which the cache warmer leaves behind. */
void machine_set_reset_warm_predictors(struct machine_set *machines);

/* Warms every machine by itself, so that each keeps what its own pipeline left in its tables. */
struct trace_sink machine_set_separate_warmer(struct machine_set *machines);

/* Gives every machine its leader's tables now, for a caller that then warms each by itself. */
void machine_set_share_tables(struct machine_set *machines);

/* The machine of leader number `group`, for the caller to warm by some means of its own. */
struct machine *machine_set_machine_to_warm(struct machine_set *machines, size_t group);

#endif
