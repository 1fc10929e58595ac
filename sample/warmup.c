#include "sample/warmup.h"

#include <math.h>
#include <stdlib.h>
#include <strings.h>

#include "core/chip/directory.h"
#include "mem/hierarchy.h"
#include "options/needs.h"
#include "sample/reference-log.h"
#include "sample/timestamp-record.h"
#include "sample/warmup-monitor.h"
#include "util/alloc.h"
#include "util/number.h"

enum {
    DEFAULT_LENGTH = 1000000,
    AFTER_TIMESTAMPS = 2000000, /* instructions of functional warming, under -warm timestamps */
    DEFAULT_STEP = 10000,
    DEFAULT_WINDOW = 10,
    DEFAULT_LIMIT = 10000000,
    EVENTS_MAX = 4000000, /* of all cores; it bounds the memory */
    /* With a unit in view, recording begins this many instructions ahead for each event wanted. */
    INSNS_PER_EVENT = 100,
};

static const uint64_t LENGTH_MAX = 1000000000000000;
static const double COLD_CYCLES_TOLERATED = 0.02; /* a share of all cycles, at the full penalty */

/* Without -warm, a policy has its own strategy. `others` are the policies with another than this.
 */
static char *unless_strategy(const struct options *options, const char *strategy,
                             const char *others)
{
    const char *given = option_text(options, "warm"), *policy = option_text(options, "sample");
    if (given)
        return list_has(strategy, given) ? NULL
                                         : xprintf("under -warm %s; use -warm %s", given, strategy);
    return list_has(others, policy) ? xprintf("under -sample %s; add -warm %s", policy, strategy)
                                    : NULL;
}

char *needs_warm_bits(const struct options *options, const struct need *need)
{
    (void)need;
    if (list_has("auto", option_text(options, "sample")))
        return xstrdup("under -sample auto, which warms as -sample:error needs; use -warm to set a "
                       "length");
    return unless_strategy(options, "adaptive",
                           "smarts simpoint simpoint-online flex looppoint viper pacsim");
}

static char *needs_replay(const struct options *options, const struct need *need)
{
    (void)need;
    return unless_strategy(options, "replay",
                           "auto smarts simpoint trs tss flex looppoint viper pacsim");
}

#define SAMPLING NEEDS_OTHER_VALUE("sample", "none")

static const struct option OPTIONS[] = {
    {"warm", OPTION_TEXT, NULL,
     .help = "replaces the policy's own warm-up: none, a number of instructions for each "
             "core, adaptive, replay, timestamps or continuous",
     .needs = {SAMPLING}, .choices = "none adaptive replay timestamps continuous"},
    {"warm:threshold", OPTION_PERCENT, "99.9",
     .help = "share of a table's accesses that must be warm for it to count as warm, in percent",
     .min = 1, .max = 100, .needs = {SAMPLING, {.unmet = needs_warm_bits}}},
    {"warm:limit", OPTION_COUNT, "0",
     .help = "most instructions that adaptive warm-up waits for that; 0 leaves it to the policy",
     .max = 1e15, .needs = {SAMPLING, {.unmet = needs_warm_bits}}},
    {"warm:events", OPTION_COUNT, "50000",
     .help = "memory references, and as many branches, that -warm replay plays into the tables",
     .min = 1, .max = EVENTS_MAX, .needs = {SAMPLING, {.unmet = needs_replay}}},
    {0},
};

struct warmup {
    struct sim *sim;
    struct warmup_plan plan;
    unsigned pass;
    bool skipped; /* and nothing has been warmed since */
    bool stopped; /* sim_stop() has cut the present call short */

    /* Adaptive. A *wait* lasts from a skip until the tables are warm, past any units on the way. */
    struct warmup_monitor *monitor;
    bool waiting;
    uint64_t wait_began, next_check;
    uint64_t waits, waited;

    /* One of these records the run, under a strategy that later plays it into the tables. */
    struct timestamps *timestamps;
    struct recent_events *events;
    uint64_t record_length; /* how far ahead of a unit the events begin */
};

void warmup_declare_options(struct options *options)
{
    options_declare_with(
        options, "Warm-up before each measured unit", OPTIONS,
        (struct option){.about = ABOUT_SAMPLING, .refused_without = RUN_REAL_INSNS});
}

double warmup_threshold(const struct options *options)
{
    return option_real(options, "warm:threshold") / 100;
}

static void parse_strategy(const char *word, uint64_t cores, struct warmup_plan *plan)
{
    static const char *const names[] = {[WARM_NONE] = "none",
                                        [WARM_ADAPTIVE] = "adaptive",
                                        [WARM_REPLAY] = "replay",
                                        [WARM_CONTINUOUS] = "continuous",
                                        [WARM_TIMESTAMPS] = "timestamps"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (names[i] && strcasecmp(word, names[i]) == 0) {
            plan->strategy = (enum warm_strategy)i;
            plan->length = i == WARM_TIMESTAMPS ? cores * AFTER_TIMESTAMPS : plan->length;
            return;
        }
    }
    if (!parse_count(word, 1000, &plan->length) || plan->length > LENGTH_MAX)
        fatal("-warm cannot be '%s'; choose none, adaptive, replay, timestamps, continuous, or a "
              "number of "
              "instructions such as 100k",
              word);
    plan->length *= cores;
    plan->strategy = plan->length ? WARM_FIXED : WARM_NONE;
}

struct warmup_plan warmup_chosen(const struct options *options, struct warmup_plan own)
{
    uint64_t cores = option_count(options, "cores");
    struct warmup_plan plan = own;
    if (option_text(options, "warm"))
        parse_strategy(option_text(options, "warm"), cores, &plan);
    if (cores * option_count(options, "warm:events") > EVENTS_MAX)
        fatal("-warm:events is for each core, and all together may keep %d; lower it", EVENTS_MAX);
    if (plan.strategy != WARM_TIMESTAMPS)
        plan.length = plan.length ?: cores * DEFAULT_LENGTH;
    plan.step = plan.step ?: cores * DEFAULT_STEP;
    plan.window = plan.window ?: DEFAULT_WINDOW;
    plan.limit = cores * option_count(options, "warm:limit") ?: plan.limit ?: cores * DEFAULT_LIMIT;
    return plan;
}

struct warmup *warmup_create(struct sim *sim, struct warmup_plan own)
{
    struct warmup *w = NEW(struct warmup, .sim = sim, .plan = warmup_chosen(sim->options, own),
                           .pass = sim->passes);
    if (w->plan.strategy == WARM_ADAPTIVE)
        w->monitor = warmup_monitor_create(sim->tables, sim->cores, warmup_threshold(sim->options),
                                           w->plan.window);
    if (w->plan.strategy == WARM_REPLAY) {
        uint64_t events = sim->cores * option_count(sim->options, "warm:events");
        w->events = recent_events_create(events);
        w->record_length = events * INSNS_PER_EVENT;
    }
    if (w->plan.strategy == WARM_TIMESTAMPS)
        w->timestamps = timestamps_create(timestamps_shape_for(sim));
    return w;
}

void warmup_destroy(struct warmup *w)
{
    if (w->monitor)
        warmup_monitor_destroy(w->monitor);
    if (w->events)
        recent_events_destroy(w->events);
    if (w->timestamps)
        timestamps_destroy(w->timestamps);
    free(w);
}

/* The work before a unit in which the tables are warmed. */
static uint64_t warm_length(const struct warmup *w)
{
    if (w->plan.strategy == WARM_FIXED || w->plan.strategy == WARM_TIMESTAMPS)
        return w->plan.length;
    if (w->plan.strategy != WARM_ADAPTIVE)
        return 0;
    return w->waits ? w->waited / w->waits : min_u64(w->plan.length, w->plan.limit);
}

uint64_t warmup_notice(const struct warmup *w)
{
    return max_u64(warm_length(w), w->plan.detail);
}

static uint64_t back_from(uint64_t position, uint64_t distance)
{
    return position - min_u64(position, distance);
}

static void begin_call(struct warmup *w)
{
    w->stopped = false;
    if (w->pass == w->sim->passes)
        return;
    w->pass = w->sim->passes;
    w->skipped = w->waiting = false;
    if (w->events)
        recent_events_clear(w->events);
}

static bool is_ahead(const struct warmup *w, uint64_t position)
{
    return position > w->sim->position && !w->stopped;
}

static void run_to(struct warmup *w, enum level level, uint64_t position)
{
    if (!is_ahead(w, position))
        return;
    sim_run_to(w->sim, level, position);
    w->stopped = w->sim->stopping;
}

bool warmup_skip(struct sim *sim, uint64_t position)
{
    if (position <= sim->position || !sim_running(sim))
        return false;
    sim_run_to(sim, LEVEL_FAST, position);
    sim_reset_warm(sim);
    return true;
}

static bool skip_to(struct warmup *w, uint64_t position)
{
    if (w->stopped || !warmup_skip(w->sim, position))
        return false;
    w->stopped = w->sim->stopping;
    return true;
}

static enum level warming_level(const struct warmup *w)
{
    return w->plan.in_detail ? LEVEL_DETAIL : LEVEL_WARM;
}

static void begin_wait(struct warmup *w)
{
    if (!w->monitor || !w->skipped || !sim_running(w->sim))
        return;
    w->skipped = false;
    w->waiting = true;
    w->wait_began = w->sim->position;
    w->next_check = w->wait_began + w->plan.step;
    warmup_monitor_begin(w->monitor, w->wait_began);
}

static void check_warm_bits(struct warmup *w)
{
    uint64_t now = w->sim->position, waited = now - w->wait_began;
    bool warm = warmup_monitor_observe(w->monitor, now);
    w->next_check = now + w->plan.step;
    if (!warm && waited < w->plan.limit)
        return;
    if (!warm)
        warmup_monitor_give_up(w->monitor);
    w->waiting = false;
    w->waits++;
    w->waited += min_u64(waited, w->plan.limit);
}

static void wait_until(struct warmup *w, enum level level, uint64_t stop)
{
    while (w->waiting && is_ahead(w, stop) && sim_running(w->sim)) {
        run_to(w, level, min_u64(w->next_check, stop));
        if (w->sim->position >= w->next_check)
            check_warm_bits(w);
    }
}

void warmup_wait(struct warmup *w)
{
    begin_call(w);
    begin_wait(w);
    wait_until(w, warming_level(w), TO_THE_END);
}

static void warm_until(struct warmup *w, enum level level, uint64_t stop)
{
    if (!is_ahead(w, stop))
        return;
    begin_wait(w);
    wait_until(w, level, stop);
    run_to(w, level, stop);
}

static void skip_until(struct warmup *w, uint64_t stop)
{
    wait_until(w, warming_level(w), stop);
    w->skipped |= skip_to(w, stop);
}

static void record_lines(void *self, const struct trace *trace)
{
    struct warmup *w = self;
    recent_events_consume(w->events, w->sim->traced_core, trace);
}

static void record(void *self, const struct trace *trace)
{
    const struct warmup *w = self;
    /* A cache-block operation traps, so it can only be in a trace's last block. */
    if (trace->block_count > 0 && insn_manages_block(trace->block[trace->block_count - 1]->insn))
        warn(w->sim->launch.warnings,
             "this warm-up rebuilds the caches from loads and stores, and so ignores the program's "
             "cbo.clean, cbo.flush and cbo.inval; use -warm continuous");
    trace_by_lines(trace, hierarchy_line_bytes(w->sim->machine->hierarchy),
                   (struct trace_sink){record_lines, self});
}

static void record_until(struct warmup *w, uint64_t stop)
{
    if (!is_ahead(w, stop))
        return;
    if (w->timestamps)
        timestamps_run(w->timestamps, w->sim, stop - w->sim->position);
    else
        sim_trace(w->sim, &(struct trace_sink){record, w}, stop - w->sim->position);
    w->stopped = w->sim->stopping;
}

static void play_events(struct warmup *w)
{
    struct sim *sim = w->sim;
    if (recent_events_overflowed(w->events))
        sim_reset_warm(sim);
    if (sim->chip)
        recent_events_play(w->events, sim->chip->machine);
    for (size_t group = 0; sim->machines && group < sim->machines->leader_count; group++) {
        struct machine *leader = machine_set_machine_to_warm(sim->machines, group);
        recent_events_play(w->events, &leader);
    }
    recent_events_clear(w->events);
}

/* Has the tables ready at position `ready`, but goes no further than `stop`. */
static void replay_toward(struct warmup *w, uint64_t ready, uint64_t stop)
{
    if (skip_to(w, min_u64(back_from(ready, w->record_length), stop)))
        recent_events_clear(w->events);
    record_until(w, min_u64(ready, stop));
    if (stop >= ready && !w->stopped)
        play_events(w);
}

/* The same, but the record is played some way before `ready`, and functional warming follows. */
static void timestamps_toward(struct warmup *w, uint64_t ready, uint64_t stop)
{
    uint64_t played = back_from(ready, w->plan.length);
    record_until(w, min_u64(played, stop));
    if (stop < played || w->stopped)
        return;
    timestamps_warm(w->timestamps, w->sim);
    run_to(w, LEVEL_WARM, min_u64(ready, stop));
}

/* The adaptive length is learnt only after a skip. So the first guess, which may be longer than the
 * distance between any two units, gives way to a short one. */
static uint64_t warm_from(const struct warmup *w, uint64_t unit)
{
    uint64_t from = back_from(unit, warmup_notice(w)), after_step = w->sim->position + w->plan.step;
    bool unlearnt = w->monitor && w->waits == 0 && !w->waiting && !w->skipped;
    return unlearnt && after_step + w->plan.step < unit ? max_u64(from, after_step) : from;
}

void warmup_toward(struct warmup *w, uint64_t unit, uint64_t stop)
{
    begin_call(w);
    stop = min_u64(stop, unit);
    uint64_t ready = back_from(unit, w->plan.detail);
    if (w->events) {
        replay_toward(w, ready, stop);
    } else if (w->timestamps) {
        timestamps_toward(w, ready, stop);
    } else if (w->plan.strategy == WARM_CONTINUOUS) {
        run_to(w, LEVEL_WARM, min_u64(ready, stop));
    } else {
        skip_until(w, min_u64(warm_from(w, unit), stop));
        warm_until(w, warming_level(w), min_u64(ready, stop));
    }
    warm_until(w, LEVEL_DETAIL, stop);
}

void warmup_to(struct warmup *w, uint64_t unit)
{
    warmup_toward(w, unit, unit);
}

void warmup_pass(struct warmup *w, uint64_t stop)
{
    begin_call(w);
    if (w->events || w->timestamps)
        record_until(w, stop);
    else if (w->plan.strategy == WARM_CONTINUOUS)
        run_to(w, LEVEL_WARM, stop);
    else
        skip_until(w, stop);
}

void warmup_stay_ready(struct warmup *w)
{
    begin_call(w);
    if (w->timestamps && warm_length(w) > 0)
        timestamps_warm(w->timestamps, w->sim);
    if (warm_length(w) > 0)
        warm_until(w, warming_level(w), TO_THE_END);
    else
        warmup_pass(w, TO_THE_END);
}

void warmup_report(const struct warmup *w)
{
    if (w->monitor)
        warmup_monitor_report(w->monitor, w->sim->launch.warnings,
                              "raise -warm:limit, or use -warm continuous");
}

/* The cycles that cold misses cost the average core in the tables of one name, at the full penalty.
 * They are given to the first of those tables. */
static double cold_cycles(const struct sim *sim, const struct estimator *e, size_t first)
{
    double cycles = 0;
    for (size_t i = 0; i < sim->tables->count; i++) {
        const struct sram *table = sim->tables->table[i];
        if (sim->chip ? strcmp(table->name, sim->tables->table[first]->name) != 0 : i != first)
            continue;
        if (i < first)
            return 0;
        cycles += estimator_weighted_sum(e, stats_index(sim->stats, &table->cold_misses)) *
                  (double)table->penalty;
    }
    return cycles / sim->cores;
}

void warmup_check_units(const struct sim *sim, const struct estimator *e)
{
    size_t cycle_counter = counter_named(sim->stats, "sim_cycle");
    double cycles = e->exact[cycle_counter] + estimator_weighted_sum(e, cycle_counter);
    for (size_t i = 0; i < sim->tables->count; i++) {
        double lost = fmin(cold_cycles(sim, e, i), cycles);
        if (lost > COLD_CYCLES_TOLERATED * cycles)
            warn(sim->launch.warnings,
                 "table %s was still cold in the measured units, which may explain up to %.1f%% of "
                 "their cycles; warm for longer, or use -warm continuous",
                 sim->tables->table[i]->name, 100 * lost / cycles);
    }
}

char *warmup_describe(const struct warmup *w)
{
    const char *kind = w->plan.in_detail ? "detailed" : "functional";
    struct phrase length = spell_count((double)warm_length(w));
    switch (w->plan.strategy) {
    case WARM_FIXED:
        return xprintf("a fixed %s warm-up of %s instructions", kind, length.text);
    case WARM_ADAPTIVE:
        return xprintf("adaptive %s warm-up, %s instructions on average", kind, length.text);
    case WARM_REPLAY:
        return xstrdup("warm-up by replay of recent events");
    case WARM_TIMESTAMPS:
        return xstrdup("caches rebuilt from a timestamp record");
    case WARM_CONTINUOUS:
        return xstrdup("continuous warming");
    default:
        return xstrdup("no warm-up of the tables");
    }
}

bool warmup_settles_slowly(const struct sim *sim)
{
    if (sim->chip)
        return hierarchy_misses_can_queue(sim->machine->hierarchy) ||
               hierarchy_misses_can_queue(sim->chip->directory->hierarchy);
    for (size_t i = 0; i < sim->machines->count; i++)
        if (hierarchy_misses_can_queue(sim->machines->instance[i].machine->hierarchy))
            return true;
    return false;
}
