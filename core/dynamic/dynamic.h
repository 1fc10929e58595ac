/* What the textbook's two dynamic schedulers have in common: the scoreboard and Tomasulo's
 * algorithm (Hennessy and Patterson, appendix C and chapter 3).
 *
 * Both issue one instruction a cycle, in order, to a station: a functional unit of the scoreboard,
 * or a reservation station. The instruction keeps that until it writes its result. What one
 * instruction does in a cycle, others see in the next, so every step is kept as its cycle.
 *
 * The textbook's issue is what the other models call dispatch. */
#ifndef CORE_DYNAMIC_DYNAMIC_H
#define CORE_DYNAMIC_DYNAMIC_H

#include "core/common/state.h"
#include "core/common/units.h"

#define NO_HAZARD HAZARD_COUNT

enum station_kind {
    STATION_INTEGER,
    STATION_LOAD,
    STATION_STORE,
    STATION_ADD,
    STATION_MULT,
    STATION_DIVIDE,
    STATION_VECTOR, /* there is one, so vector instructions run one at a time */
    STATION_KINDS,
};

enum {
    STATIONS_OF_KIND_MAX = 32,
    STATIONS_MAX = STATION_KINDS * STATIONS_OF_KIND_MAX,
    /* From the oldest unfinished instruction to the youngest. The ring has twice as many slots, so
     * those that have finished stay readable for the status tables. */
    SPAN_MAX = 512,
};

struct station {
    char name[8];
    cycle_t free_at; /* NEVER while it is held */
    seq_t holder;    /* the last instruction that was issued to it, or 0 */
};

/* An instruction in flight. The base has the cycle of its issue in `dispatched_at`, and the last of
 * its execution in `done_at`. A step that has yet to come is NEVER. */
struct scheduled {
    struct entry base;
    seq_t producer[OPERANDS]; /* of each operand that was not in its register at issue; else 0 */
    cycle_t started_at;       /* it read its operands, or on Tomasulo's began to execute */
    cycle_t written_at, committed_at;
    uint8_t station;
};

_Static_assert(sizeof(struct scheduled) <= SLOT_BYTES, "it must fit in a slot of the ring");

struct dynamic;

/* The rules in which the two differ. */
struct scheduling_rules {
    /* Optional: what keeps the instruction from issuing, other than the lack of a station. It
     * stores the instruction that is to blame. */
    enum hazard (*issue_hazard)(const struct dynamic *d, const struct insn *insn, seq_t *blocker);
    /* Moves the instructions that hold stations through this cycle. */
    void (*advance)(struct dynamic *d);
    unsigned read_cycles; /* from `started_at` to the first cycle of execution */
};

struct dynamic {
    const struct scheduling_rules *rules;
    uint32_t address_cycles; /* of a load or store, before it goes to the cache */
    uint32_t buses;          /* Tomasulo's common data buses */
    uint32_t rob_size;       /* 0 without a reorder buffer */
    struct units units;      /* behind Tomasulo's stations */

    struct station station[STATIONS_MAX];
    unsigned station_count;
    struct station_range {
        uint8_t first, count;
    } stations_for[STATION_KINDS];
    struct scheduled *active[STATIONS_MAX]; /* those that hold a station, oldest first */
    unsigned active_count;
    seq_t writer[REG_COUNT]; /* register result status: the last to be issued that writes each */
    seq_t last_branch, last_serial;

    bool has_issued;     /* in this cycle */
    enum hazard held_by; /* what kept the next instruction from issuing in this cycle */

    /* The status tables begin with one instruction, which issues in their cycle 1. */
    bool skips_setup;
    bool may_be_setup, awaits_float; /* all so far may; and none of it was floating-point */
    bool is_fresh;                   /* the next instruction begins them anew */
    seq_t first_insn, first_row;     /* the set-up lies between these */
    cycle_t cycle_zero;

    uint64_t issue_stalls[HAZARD_COUNT], waits[HAZARD_COUNT];
    struct core core;
};

static inline struct dynamic *dynamic_of(const struct core *core)
{
    return MODEL_STATE(struct dynamic, core);
}

static inline struct scheduled *scheduled_at(const struct dynamic *d, seq_t seq)
{
    return (struct scheduled *)entry_at(&d->core, seq);
}

/* Whether the instruction had yet to write its result when this cycle began. */
static inline bool is_pending(const struct dynamic *d, seq_t seq)
{
    return seq >= d->core.head && scheduled_at(d, seq)->written_at >= d->core.now;
}

/* The first producer that is pending among those of the first `operands` operands, or 0. */
static inline seq_t pending_producer(const struct dynamic *d, const struct scheduled *s,
                                     unsigned operands)
{
    for (unsigned n = 0; n < operands; n++)
        if (is_pending(d, s->producer[n]))
            return s->producer[n];
    return 0;
}

/* A store that has no result, and so needs the cache only to write. */
static inline bool is_plain_store(const struct insn *insn)
{
    return insn->flags & INSN_STORE && !reads_memory(insn) && insn->unit != CLASS_VECTOR;
}

/* Notes that an instruction that has issued cannot take its next step in this cycle. */
static inline void wait_for(struct dynamic *d, const struct scheduled *s, enum hazard hazard)
{
    d->waits[hazard]++;
    observe_hazard(&d->core, &s->base, hazard);
}

/* machine.c: building one. */

/* Fixes the parameters that follow from issuing one instruction a cycle. */
void dynamic_configure(struct core_config *config, uint32_t window);
void dynamic_init(struct dynamic *d, const struct scheduling_rules *rules, bool skips_setup);
/* The stations are listed in the order of these calls. With none, those of kind `otherwise` serve,
 * which must have been added. */
void dynamic_add_stations(struct dynamic *d, enum station_kind kind, const char *name,
                          uint64_t count, enum station_kind otherwise);
/* The statistics of the hazards in the two sets, which have a bit for each. */
void dynamic_register_stats(struct core *core, struct stats *stats, unsigned at_issue,
                            unsigned after_issue);

/* cycle.c: issue, commit, and the functions of struct core_model. */

void dynamic_run(struct core *core);
void dynamic_step(struct core *core, bool may_skip);
struct step_result dynamic_step_on_chip(struct core *core, uint64_t budget);
void dynamic_squash(struct core *core);
void dynamic_settle(struct core *core);
const struct entry *dynamic_producer(const struct core *core, const struct entry *entry,
                                     unsigned operand);

/* execute.c: the steps between, which each set of rules takes when it allows them. */

/* Whether the order of loads and stores keeps this one from starting. */
bool memory_order_delays_start(const struct dynamic *d, const struct scheduled *s);
void start_execution(struct dynamic *d, struct scheduled *s);
/* Takes an instruction that has started through this cycle. True once its execution is complete. */
bool continue_execution(struct dynamic *d, struct scheduled *s);
/* Sends a plain store to the cache, or returns what holds it back. */
enum hazard try_store(struct dynamic *d, struct scheduled *s);
void write_result(struct dynamic *d, struct scheduled *s);

/* tables.c: the status tables. */

cycle_t dynamic_cycle_zero(const struct core *core);
void dynamic_print_instructions(const struct core *core, FILE *stream, unsigned rows);
size_t dynamic_list_instructions(const struct core *core, struct status_row *row, size_t most);
void print_scoreboard_status(const struct core *core, FILE *stream);
void print_tomasulo_status(const struct core *core, FILE *stream);

/* The members of struct core_model that are the same for both. */
#define DYNAMIC_MODEL                                                                              \
    .size = sizeof(struct dynamic), .run = dynamic_run, .step = dynamic_step,                      \
    .step_on_chip = dynamic_step_on_chip, .squash = dynamic_squash, .settle = dynamic_settle,      \
    .producer = dynamic_producer, .cycle_zero = dynamic_cycle_zero,                                \
    .print_instructions = dynamic_print_instructions,                                              \
    .list_instructions = dynamic_list_instructions

/* The row of an option that counts stations. */
#define STATIONS_OPTION(name, initial, least, help)                                                \
    {                                                                                              \
        name, OPTION_COUNT, initial, help, .min = (least), .max = STATIONS_OF_KIND_MAX             \
    }

#endif
