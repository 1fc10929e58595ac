#include "sample/warmup.h"

#include <math.h>
#include <stdlib.h>
#include <strings.h>

#include "mem/hierarchy.h"
#include "options/needs.h"
#include "sample/reference-log.h"
#include "sample/warmup-monitor.h"
#include "util/alloc.h"
#include "util/number.h"

enum {
    DEFAULT_LENGTH = 1000000,
    DEFAULT_STEP = 10000,
    DEFAULT_WINDOW = 10,
    DEFAULT_LIMIT = 10000000,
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
    return unless_strategy(options, "adaptive", "smarts simpoint simpoint-online");
}

static char *needs_replay(const struct options *options, const struct need *need)
{
    (void)need;
    return unless_strategy(options, "replay", "auto smarts simpoint trs tss");
}

#define SAMPLING NEEDS_OTHER_VALUE("sample", "none")

static const struct option OPTIONS[] = {
    {.name = "warm",
     .kind = OPTION_TEXT,
     .help = "replaces the policy's own warm-up: none, a number of instructions, adaptive, replay "
             "or continuous",
     .needs = {SAMPLING}},
    {.name = "warm:threshold",
     .kind = OPTION_PERCENT,
     .initial = "99.9",
     .help = "share of a table's accesses that must be warm for it to count as warm, in percent",
     .min = 1,
     .max = 100,
     .needs = {SAMPLING, {.unmet = needs_warm_bits}}},
    {.name = "warm:limit",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "most instructions that adaptive warm-up waits for that; 0 leaves it to the policy",
     .max = 1e15,
     .needs = {SAMPLING, {.unmet = needs_warm_bits}}},
    {.name = "warm:events",
     .kind = OPTION_COUNT,
     .initial = "50000",
     .help = "memory references, and as many branches, that -warm replay plays into the tables",
     .min = 1,
     .max = 4e6,
     .needs = {SAMPLING, {.unmet = needs_replay}}},
    {0},
};

struct warmup {
    struct sim *sim;
    struct warmup_plan plan;
    unsigned pass;
    bool skipped; /* and nothing has been warmed since */

    /* Adaptive. A wait lasts from a skip until the tables are warm, past any units on the way. */
    struct warmup_monitor *warmup_monitor;
    bool waiting;
    uint64_t wait_began, next_look;
    uint64_t waits, waited;

    /* Replay. */
    struct recent_events *events;
    uint64_t record_length;
};

void warmup_declare_options(struct options *options)
{
    options_declare(options, "Warm-up before each measured unit", OPTIONS);
}

double warmup_threshold(const struct options *options)
{
    return option_real(options, "warm:threshold") / 100;
}

static void parse_strategy(const char *word, struct warmup_plan *plan)
{
    static const char *const names[] = {[WARM_NONE] = "none",
                                        [WARM_ADAPTIVE] = "adaptive",
                                        [WARM_REPLAY] = "replay",
                                        [WARM_CONTINUOUS] = "continuous"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (names[i] && strcasecmp(word, names[i]) == 0) {
            plan->strategy = (enum warm_strategy)i;
            return;
        }
    }
    if (!parse_count(word, 1000, &plan->length) || plan->length > LENGTH_MAX)
        fatal("-warm cannot be '%s'; choose none, adaptive, replay, continuous, or a number of "
              "instructions such as 100k",
              word);
    plan->strategy = plan->length ? WARM_FIXED : WARM_NONE;
}

static uint64_t or_else(uint64_t value, uint64_t otherwise)
{
    return value ? value : otherwise;
}

struct warmup_plan warmup_chosen(const struct options *options, struct warmup_plan own)
{
    struct warmup_plan plan = own;
    if (option_text(options, "warm"))
        parse_strategy(option_text(options, "warm"), &plan);
    plan.length = or_else(plan.length, DEFAULT_LENGTH);
    plan.step = or_else(plan.step, DEFAULT_STEP);
    plan.window = or_else(plan.window, DEFAULT_WINDOW);
    plan.limit = or_else(option_count(options, "warm:limit"), or_else(plan.limit, DEFAULT_LIMIT));
    return plan;
}

struct warmup *warmup_create(struct sim *sim, struct warmup_plan own)
{
    struct warmup *w = xcalloc(1, sizeof *w);
    w->sim = sim;
    w->plan = warmup_chosen(sim->options, own);
    w->pass = sim->passes;
    if (w->plan.strategy == WARM_ADAPTIVE)
        w->warmup_monitor = warmup_monitor_create(&sim->machines->tables,
                                                  warmup_threshold(sim->options), w->plan.window);
    if (w->plan.strategy == WARM_REPLAY) {
        uint64_t events = option_count(sim->options, "warm:events");
        w->events = recent_events_create(events);
        w->record_length = events * INSNS_PER_EVENT;
    }
    return w;
}

void warmup_destroy(struct warmup *w)
{
    if (w->warmup_monitor)
        warmup_monitor_destroy(w->warmup_monitor);
    if (w->events)
        recent_events_destroy(w->events);
    free(w);
}

/* The stretch before a unit in which the tables are warmed. */
static uint64_t warm_length(const struct warmup *w)
{
    if (w->plan.strategy == WARM_FIXED)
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

static void notice_new_pass(struct warmup *w)
{
    if (w->pass == w->sim->passes)
        return;
    w->pass = w->sim->passes;
    w->skipped = w->waiting = false;
    if (w->events)
        recent_events_clear(w->events);
}

bool warmup_skip(struct sim *sim, uint64_t position)
{
    if (position <= sim->position || !sim_running(sim))
        return false;
    sim_run_to(sim, LEVEL_FAST, position);
    machine_set_reset_warm(sim->machines);
    return true;
}

static enum level warming_level(const struct warmup *w)
{
    return w->plan.in_detail ? LEVEL_DETAIL : LEVEL_WARM;
}

static void begin_wait(struct warmup *w)
{
    if (!w->warmup_monitor || !w->skipped || !sim_running(w->sim))
        return;
    w->skipped = false;
    w->waiting = true;
    w->wait_began = w->sim->position;
    w->next_look = w->wait_began + w->plan.step;
    warmup_monitor_begin(w->warmup_monitor, w->wait_began);
}

static void look_at_warm_bits(struct warmup *w)
{
    uint64_t now = w->sim->position, waited = now - w->wait_began;
    bool warm = warmup_monitor_observe(w->warmup_monitor, now);
    w->next_look = now + w->plan.step;
    if (!warm && waited < w->plan.limit)
        return;
    if (!warm)
        warmup_monitor_give_up(w->warmup_monitor);
    w->waiting = false;
    w->waits++;
    w->waited += min_u64(waited, w->plan.limit);
}

static void wait_until(struct warmup *w, enum level level, uint64_t stop)
{
    while (w->waiting && w->sim->position < stop && sim_running(w->sim)) {
        sim_run_to(w->sim, level, min_u64(w->next_look, stop));
        if (w->sim->position >= w->next_look)
            look_at_warm_bits(w);
    }
}

void warmup_wait(struct warmup *w)
{
    notice_new_pass(w);
    begin_wait(w);
    wait_until(w, warming_level(w), TO_THE_END);
}

static void warm_until(struct warmup *w, enum level level, uint64_t stop)
{
    if (stop <= w->sim->position)
        return;
    begin_wait(w);
    wait_until(w, level, stop);
    sim_run_to(w->sim, level, stop);
}

static void skip_until(struct warmup *w, uint64_t stop)
{
    wait_until(w, warming_level(w), stop);
    w->skipped |= warmup_skip(w->sim, stop);
}

static void record_until(struct warmup *w, uint64_t stop)
{
    struct trace_sink sink = recent_events_sink(w->events);
    if (stop > w->sim->position)
        sim_trace(w->sim, &sink, stop - w->sim->position);
}

/* Has the tables ready at position `ready`, but goes no further than `stop`. */
static void replay_toward(struct warmup *w, uint64_t ready, uint64_t stop)
{
    if (warmup_skip(w->sim, min_u64(back_from(ready, w->record_length), stop)))
        recent_events_clear(w->events);
    record_until(w, min_u64(ready, stop));
    if (stop < ready)
        return;
    if (recent_events_overflowed(w->events))
        machine_set_reset_warm(w->sim->machines);
    for (size_t group = 0; group < w->sim->machines->leader_count; group++)
        recent_events_play(w->events, machine_set_machine_to_warm(w->sim->machines, group));
    recent_events_clear(w->events);
}

/* Only a skip teaches the adaptive length. So the first guess, which may be longer than the
 * distance between any two units, gives way to a short one. */
static uint64_t warm_from(const struct warmup *w, uint64_t unit)
{
    uint64_t from = back_from(unit, warmup_notice(w)), after_step = w->sim->position + w->plan.step;
    bool untaught = w->warmup_monitor && w->waits == 0 && !w->waiting && !w->skipped;
    return untaught && after_step + w->plan.step < unit ? max_u64(from, after_step) : from;
}

void warmup_toward(struct warmup *w, uint64_t unit, uint64_t stop)
{
    notice_new_pass(w);
    stop = min_u64(stop, unit);
    uint64_t ready = back_from(unit, w->plan.detail);
    if (w->plan.strategy == WARM_REPLAY) {
        replay_toward(w, ready, stop);
    } else if (w->plan.strategy == WARM_CONTINUOUS) {
        sim_run_to(w->sim, LEVEL_WARM, min_u64(ready, stop));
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
    notice_new_pass(w);
    if (w->plan.strategy == WARM_REPLAY)
        record_until(w, stop);
    else if (w->plan.strategy == WARM_CONTINUOUS)
        sim_run_to(w->sim, LEVEL_WARM, stop);
    else
        skip_until(w, stop);
}

void warmup_report(const struct warmup *w)
{
    if (w->warmup_monitor)
        warmup_monitor_report(w->warmup_monitor, w->sim->launch.warnings,
                              "raise -warm:limit, or use -warm continuous");
}

static double weighted_total(const struct estimator *e, size_t counter)
{
    double total = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        total += e->unit[i].weight * estimator_row(e, i)[counter];
    return total;
}

void warmup_check_units(const struct sim *sim, const struct estimator *e)
{
    size_t cycle_counter = stats_find(sim->stats, "sim_cycle")->numerator.term[0].counter;
    double cycles = e->exact[cycle_counter] + weighted_total(e, cycle_counter);
    for (size_t i = 0; i < sim->machines->tables.count; i++) {
        const struct sram *table = sim->machines->tables.table[i];
        double misses = weighted_total(e, stats_index(sim->stats, &table->cold_misses));
        double lost = fmin(misses * (double)table->penalty, cycles);
        if (lost > COLD_CYCLES_TOLERATED * cycles)
            warn(sim->launch.warnings,
                 "table %s was still cold in the measured units, which may explain up to %.1f%% of "
                 "their cycles; warm for longer, or use -warm continuous",
                 table->name, 100 * lost / cycles);
    }
}

char *warmup_describe(const struct warmup *w)
{
    const char *kind = w->plan.in_detail ? "detailed" : "functional";
    struct short_text length = spell_count((double)warm_length(w));
    switch (w->plan.strategy) {
    case WARM_FIXED:
        return xprintf("a fixed %s warm-up of %s instructions", kind, length.text);
    case WARM_ADAPTIVE:
        return xprintf("adaptive %s warm-up, %s instructions on average", kind, length.text);
    case WARM_REPLAY:
        return xstrdup("warm-up by replay of recent events");
    case WARM_CONTINUOUS:
        return xstrdup("continuous warming");
    default:
        return xstrdup("no warm-up of the tables");
    }
}

bool warmup_settles_slowly(const struct sim *sim)
{
    for (size_t i = 0; i < sim->machines->count; i++)
        if (hierarchy_misses_can_queue(sim->machines->member[i].machine->hierarchy))
            return true;
    return false;
}
