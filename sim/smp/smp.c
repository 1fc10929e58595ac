/* The window and its levels. The files beside this one run each level. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "options/needs.h"
#include "os/roi/roi.h"
#include "sim/roi-stats.h"
#include "sim/smp/driver.h"
#include "util/alloc.h"

enum {
    TICK_PERIOD = 1 << 20, /* instructions */
    STALL_AFTER = 20000,   /* cycles */
};

static const struct span UNLIMITED = {UINT64_MAX, UINT64_MAX, UINT64_MAX};

/* need->values are the options that make part of a run fast or warm, with no sampling policy. */
static char *needs_level(const struct options *options, const struct need *need)
{
    char *reason =
        list_has("none", option_text(options, "sample")) ? needs_any_option(options, need) : NULL;
    char *longer = reason ? xprintf("%s, as -sample none runs the rest in detail", reason) : NULL;
    free(reason);
    return longer;
}

static const struct option OPTIONS[] = {
    {.name = "cores",
     .kind = OPTION_COUNT,
     .initial = "1",
     .help = "simulated cores, which the program's threads share",
     .min = 1,
     .max = CORES_MAX},
    {.name = "beside",
     .kind = OPTION_TEXT,
     .help = "'PROGRAM ARGUMENTS': run this too, on a core of its own; may be repeated",
     .repeats = true},
    {.name = "clock:schedule",
     .kind = OPTION_TEXT,
     .help = "WORK=RATIO,...: after so much work, clock the cores at this multiple of nominal"},
    {.name = "turn:fast",
     .kind = OPTION_COUNT,
     .initial = "8000",
     .help = "mean instructions that a core runs at a time while fast-forwarding",
     .min = 100,
     .max = 1e9,
     .needs = {{needs_level, .values = "fastfwd roi roi:function"}}},
    {.name = "turn:warm",
     .kind = OPTION_COUNT,
     .initial = "3000",
     .help = "the same while warming",
     .min = 100,
     .max = 1e9,
     .needs = {{needs_level, .values = "warmup roi:warm"}}},
    {0},
};

void smp_declare_options(struct options *options)
{
    options_declare(options, "Several cores", OPTIONS);
    chip_declare_options(options);
}

/* Creation */

static struct smp *create(const struct options *options, const struct launch *launch,
                          const struct smp *first)
{
    struct smp *smp = xcalloc(1, sizeof *smp);
    struct driver *driver = smp->driver = xcalloc(1, sizeof *driver);
    smp->options = options;
    smp->launch = *launch;
    smp->launch.replayable |= roi_may_look_ahead(options);
    smp->cores = (unsigned)option_count(options, "cores");
    smp->programs = 1 + (unsigned)option_length(options, "beside");
    if (smp->programs > smp->cores)
        fatal("%u programs need a core each, and there are %u; -cores may be up to %d",
              smp->programs, smp->cores, CORES_MAX);
    driver->is_rerun = first != NULL;
    driver->schedule = clock_schedule_read(options);
    smp->clock_varies = driver->schedule.count > 0;
    driver->turn_length[LEVEL_FAST] = option_count(options, "turn:fast");
    driver->turn_length[LEVEL_WARM] = option_count(options, "turn:warm");

    smp->chip = chip_create(options, launch->seed);
    smp->stats = smp->chip->stats;
    programs_create(smp, first);
    smp_register_stats(smp);
    programs_load(smp);
    driver->before = xcalloc(smp->stats->counter_count, sizeof *driver->before);
    driver->grown = xcalloc(smp->stats->counter_count, sizeof *driver->grown);
    driver->before_gap = xcalloc(smp->stats->counter_count, sizeof *driver->before_gap);
    driver->stall = xcalloc(smp->stats->counter_count, sizeof *driver->stall);
    smp->warmup = xcalloc(smp->stats->counter_count, sizeof *smp->warmup);
    smp->regions = regions_create(options, smp->stats);
    return smp;
}

struct smp *smp_create(const struct options *options, const struct launch *launch)
{
    struct smp *smp = create(options, launch, NULL);
    smp->driver->skip.insns = option_count(options, "fastfwd");
    smp->driver->warm.insns = option_count(options, "warmup");
    smp->driver->window.insns = option_count(options, "max:inst");
    return smp;
}

/* Other cores spin differently, so only work can mark the same part of the run. */
struct smp *smp_create_rerun(const struct options *options, const struct smp *first)
{
    if (first->programs != 1 + option_length(options, "beside"))
        fatal("designs must run the same programs; give -beside outside -vs and -sweep");
    struct launch launch = first->launch;
    launch.warnings = NULL;
    struct smp *smp = create(options, &launch, first);
    smp->driver->skip.work = first->driver->skipped_work;
    smp->driver->warm.work = first->driver->warmed_work;
    smp->driver->window = first->driver->window;
    return smp;
}

void smp_destroy(struct smp *smp)
{
    programs_destroy(smp);
    chip_destroy(smp->chip);
    free(smp->driver->schedule.change);
    free(smp->driver->before);
    free(smp->driver->grown);
    free(smp->driver->before_gap);
    free(smp->driver->stall);
    free(smp->warmup);
    regions_destroy(smp->regions);
    period_plan_free(&smp->periods);
    free(smp->driver);
    free(smp);
}

/* Spans */

static bool is_empty(struct span span)
{
    return !span.insns && !span.work && !span.cycles;
}

static struct span span_less(struct span a, struct span b)
{
    return (struct span){a.insns - min_u64(a.insns, b.insns), a.work - min_u64(a.work, b.work),
                         a.cycles - min_u64(a.cycles, b.cycles)};
}

static struct span span_min(struct span a, struct span b)
{
    return (struct span){min_u64(a.insns, b.insns), min_u64(a.work, b.work),
                         min_u64(a.cycles, b.cycles)};
}

/* What is left of a limit, in which zero stands for none. */
static struct span room(struct span limit, struct span used)
{
    return span_less((struct span){limit.insns ? limit.insns : UINT64_MAX,
                                   limit.work ? limit.work : UINT64_MAX,
                                   limit.cycles ? limit.cycles : UINT64_MAX},
                     used);
}

static bool has_room(struct span left)
{
    return left.insns && left.work && left.cycles;
}

static struct span total(const struct smp *smp)
{
    const struct driver *driver = smp->driver;
    return (struct span){driver->insns, driver->work, driver->now - driver->slept};
}

/* Levels */

bool smp_interrupted(const struct smp *smp)
{
    return smp->launch.interrupted && *smp->launch.interrupted;
}

static bool can_go_on(const struct smp *smp)
{
    return (smp->driver->awake || programs_running(smp)) && !smp_interrupted(smp);
}

bool smp_running(const struct smp *smp)
{
    return can_go_on(smp) && has_room(room(smp->driver->window, smp->position));
}

static void set_level(struct smp *smp, enum level level)
{
    if (level == smp->level)
        return;
    if (smp->level == LEVEL_DETAIL)
        detail_leave(smp);
    smp->level = level;
    smp->driver->turn_left = smp->driver->parked = 0;
    if (level == LEVEL_DETAIL)
        detail_enter(smp);
}

/* Brings up to date the counters that follow from the others. */
static void derive_counters(struct smp *smp)
{
    for (struct smp_core *core = smp->core; core < smp->core + smp->cores; core++)
        core->spun = core->insns - core->work;
    for (unsigned i = 0; i < smp->programs; i++)
        if (!smp->driver->program[i].ended)
            smp->driver->program[i].cycles = total(smp).cycles;
}

/* A *stall* is what a gap in all cores' work lasts beyond STALL_AFTER, as when threads spin while
 * the one that they wait for sleeps. Like sleep, it is timed at every level, and not sampled. */

static void step_in_stall(struct smp *smp, struct span limit)
{
    struct driver *driver = smp->driver;
    struct span start = total(smp);
    derive_counters(smp);
    stats_snapshot(smp->stats, driver->before_gap);
    detail_run(smp, limit);
    if (driver->work != start.work)
        return;
    derive_counters(smp);
    for (size_t i = 0; i < smp->stats->counter_count; i++) {
        uint64_t grown = *smp->stats->counter[i] - driver->before_gap[i];
        driver->before[i] += grown;
        driver->stall[i] += grown;
    }
    driver->stalled_in_detail += total(smp).cycles - start.cycles;
    smp->stalled += total(smp).cycles - start.cycles;
}

static void step(struct smp *smp, struct span limit, struct span aim)
{
    struct driver *driver = smp->driver;
    struct span start = total(smp);
    bool counts = driver->in_window && driver->watching;
    limit.insns = min_u64(limit.insns, programs_waiting_bias(smp));
    if (smp->level != LEVEL_DETAIL) {
        turns_run(smp, smp->level, limit, aim);
        if (counts && driver->now > driver->worked_until + STALL_AFTER)
            smp->stalled += min_u64(total(smp).cycles - start.cycles,
                                    driver->now - driver->worked_until - STALL_AFTER);
    } else if (counts && driver->now > driver->worked_until + STALL_AFTER) {
        step_in_stall(smp, limit);
    } else {
        detail_run(smp, limit);
    }
    programs_enforce_limit(smp);
    if (smp->tick.call && start.insns / TICK_PERIOD != driver->insns / TICK_PERIOD)
        smp->tick.call(smp->tick.self);
}

static void retally(struct smp *smp)
{
    for (unsigned i = 0; i < smp->programs; i++)
        program_set_block_counters(&smp->driver->program[i]);
    for (unsigned core = 0; core < smp->cores; core++)
        cpu_context_source_forget(smp->driver->cpu_context[core].source);
}

static void set_watching(struct smp *smp, bool watching)
{
    smp->driver->watching = watching;
    if (smp->driver->watcher.counter)
        retally(smp);
}

static struct roi *roi_of(const struct smp *smp)
{
    return smp->driver->program[0].process->roi;
}

static bool in_region(const struct smp *smp)
{
    return roi_is_open(roi_of(smp));
}

static void note_growth(struct smp *smp, uint64_t *grown)
{
    stats_snapshot(smp->stats, grown);
    for (size_t i = 0; i < smp->stats->counter_count; i++)
        grown[i] -= smp->driver->before[i];
}

/* Tells the regions how far the pass has come since it last did so. Stalls are left out of a
 * measurement, but belong to their region. */
static void record_region(struct smp *smp, uint64_t number)
{
    struct driver *driver = smp->driver;
    struct regions *regions = smp->regions;
    if (!regions)
        return;
    struct span position = span_less(total(smp), driver->origin);
    regions_advance(regions, number,
                    (struct window_place){position.work - regions->place.position,
                                          position.insns - regions->place.instructions});
    if (!smp->measures_all)
        return;
    derive_counters(smp);
    note_growth(smp, driver->grown);
    for (size_t i = 0; i < smp->stats->counter_count; i++)
        driver->grown[i] += driver->stall[i];
    regions_record(regions, driver->grown, driver->slept - driver->slept_outside);
}

static enum level level_in_gap(const struct smp *smp, enum level level)
{
    return level != LEVEL_FAST && roi_warms_gaps(roi_of(smp)) ? LEVEL_WARM : LEVEL_FAST;
}

/* Under -roi the window is the regions, end to end. No counter shows what happens between them. */
static void cross_gap(struct smp *smp)
{
    struct driver *driver = smp->driver;
    enum level level = smp->level;
    uint64_t number = roi_number(roi_of(smp));
    set_level(smp, level_in_gap(smp, level));
    record_region(smp, number);
    set_watching(smp, false);
    derive_counters(smp);
    stats_snapshot(smp->stats, driver->before_gap);
    struct span start = total(smp);
    cycle_t slept = driver->slept;
    while (can_go_on(smp) && !in_region(smp)) {
        set_level(smp, level_in_gap(smp, level));
        step(smp, UNLIMITED, UNLIMITED);
    }

    struct span gap = span_less(total(smp), start);
    driver->origin = (struct span){driver->origin.insns + gap.insns, driver->origin.work + gap.work,
                                   driver->origin.cycles + gap.cycles};
    driver->slept_outside += driver->slept - slept;
    derive_counters(smp);
    for (size_t i = 0; i < smp->stats->counter_count; i++)
        driver->before[i] += *smp->stats->counter[i] - driver->before_gap[i];
    set_watching(smp, true);
    set_level(smp, level);
}

/* m5_dump_reset_stats ends one region and begins the next, with no gap between them. */
static void step_in_region(struct smp *smp, struct span limit, struct span aim)
{
    uint64_t number = roi_number(roi_of(smp));
    step(smp, limit, aim);
    if (roi_number(roi_of(smp)) != number)
        record_region(smp, number);
}

static void update_position(struct smp *smp)
{
    smp->position = span_less(total(smp), smp->driver->origin);
    smp->slept = smp->driver->slept - smp->driver->slept_outside;
}

/* Returns the work for which the clock stays as it is. */
static uint64_t follow_schedule(struct smp *smp)
{
    uint64_t lasts;
    double clock = clock_schedule_at(&smp->driver->schedule, smp->position.work, &lasts);
    if (clock != smp->clock)
        chip_set_clock(smp->chip, clock);
    smp->clock = clock;
    return lasts;
}

/* Runs until the position has moved by `limit`, or has reached `end`. */
static void advance(struct smp *smp, enum level level, struct span limit, struct span end)
{
    struct span start = smp->position;
    set_level(smp, level);
    smp->driver->stopping = false;
    while (can_go_on(smp) && !smp->driver->stopping) {
        update_position(smp);
        struct span aim = room(limit, span_less(smp->position, start));
        struct span left = span_min(aim, room(end, smp->position));
        if (!has_room(left))
            break;
        if (smp->clock_varies && smp->driver->in_window)
            left.work = min_u64(left.work, follow_schedule(smp));
        if (in_region(smp))
            step_in_region(smp, left, aim);
        else
            cross_gap(smp);
    }
    update_position(smp);
}

/* The window */

/* The first pass finds out where it ends. */
static void check_for_end(struct smp *smp)
{
    if (smp_running(smp) && !in_region(smp))
        cross_gap(smp);
    if (!smp_running(smp))
        set_level(smp, LEVEL_WARM);
    update_position(smp);
    derive_counters(smp);
    record_region(smp, roi_number(roi_of(smp)));
    if (smp_running(smp) || smp->length_known)
        return;
    smp->length_known = true;
    smp->length = smp->position;
    if (!programs_running(smp))
        smp->driver->window = (struct span){0};
    else if (smp->length.work > 0)
        smp->driver->window = (struct span){.work = smp->length.work};
    if (smp->first_pass_ended.call)
        smp->first_pass_ended.call(smp->first_pass_ended.self);
}

/* Returns the work in it. */
static uint64_t run_prelude(struct smp *smp, enum level level, struct span length)
{
    if (!is_empty(length))
        advance(smp, level, length, (struct span){0});
    uint64_t work = smp->position.work;
    smp->driver->origin = total(smp);
    smp->driver->slept_outside = smp->driver->slept;
    update_position(smp);
    derive_counters(smp);
    return work;
}

static void rewind_programs(struct smp *smp)
{
    struct driver *driver = smp->driver;
    set_level(smp, LEVEL_FAST);
    chip_reset(smp->chip);
    memset(smp->core, 0, sizeof smp->core);
    smp->position = driver->origin = (struct span){0};
    driver->now = driver->slept = driver->slept_outside = driver->insns = driver->work = 0;
    smp->stalled = driver->stalled_in_detail = driver->worked_until = 0;
    memset(driver->stall, 0, smp->stats->counter_count * sizeof *driver->stall);
    driver->watcher = (struct smp_watcher){0};
    driver->running = NULL;
    driver->turn_left = 0;
    driver->in_window = false;
    programs_reload(smp);
}

/* Makes the plan of gem5's periods (os/roi/periods.h) in a fast pass. */
static void look_ahead(struct smp *smp)
{
    while (can_go_on(smp) && roi_left_to_plan(roi_of(smp)) > 0)
        step(smp, UNLIMITED, UNLIMITED);
    roi_finish_plan(roi_of(smp));
    smp->calling_waits = 0;
    rewind_programs(smp);
}

void smp_start(struct smp *smp)
{
    struct driver *driver = smp->driver;
    struct smp_watcher watcher = driver->watcher;
    if (watcher.consume || watcher.counter)
        smp_watch(smp, NULL);
    smp->passes++;
    smp->clock = 1;
    if (roi_looks_ahead(roi_of(smp)) && !smp->periods.made) {
        driver->turns = random_stream(smp->launch.seed, "turns of cores");
        look_ahead(smp);
    }
    regions_leave_window(smp->regions);
    driver->turns = random_stream(smp->launch.seed, "turns of cores");
    driver->skipped_work = run_prelude(smp, LEVEL_FAST, driver->skip);
    stats_snapshot(smp->stats, driver->before);
    driver->warmed_work = run_prelude(smp, LEVEL_WARM, driver->warm);
    note_growth(smp, smp->warmup);
    driver->in_window = driver->watching = true;
    regions_begin_pass(smp->regions);
    if (watcher.consume || watcher.counter)
        smp_watch(smp, &watcher);
    follow_schedule(smp);
    set_level(smp, LEVEL_WARM);
    check_for_end(smp);
}

void smp_restart(struct smp *smp)
{
    rewind_programs(smp);
    smp_start(smp);
}

struct span smp_run(struct smp *smp, enum level level, struct span limit)
{
    struct span start = smp->position;
    if (smp_running(smp))
        advance(smp, level, limit, smp->driver->window);
    check_for_end(smp);
    if (smp->clock_varies)
        follow_schedule(smp);
    struct span ran = span_less(smp->position, start);
    smp->executed[level] += ran.insns;
    return ran;
}

struct measurement smp_measure(struct smp *smp, struct span limit, struct span *ran)
{
    struct measurement measured = {.position = smp->position.work, .counters = smp->driver->grown};
    stats_snapshot(smp->stats, smp->driver->before);
    smp->measures_all = smp->position.insns == 0;
    struct span span = smp_run(smp, LEVEL_DETAIL, limit);
    smp->measures_all = false;
    note_growth(smp, smp->driver->grown);
    measured.length = span.work;
    if (ran)
        *ran = span;
    return measured;
}

struct measurement smp_measure_sleep(struct smp *smp, cycle_t cycles)
{
    set_level(smp, LEVEL_WARM);
    stats_snapshot(smp->stats, smp->driver->before);
    if (cycles > 0)
        chip_idle(smp->chip, cycles);
    note_growth(smp, smp->driver->grown);
    return (struct measurement){.counters = smp->driver->grown};
}

struct measurement smp_measure_stall(struct smp *smp, cycle_t cycles)
{
    struct driver *driver = smp->driver;
    if (driver->stalled_in_detail == 0)
        return smp_measure_sleep(smp, cycles);
    double scale = (double)cycles / (double)driver->stalled_in_detail;
    for (size_t i = 0; i < smp->stats->counter_count; i++)
        driver->grown[i] = (uint64_t)llround((double)driver->stall[i] * scale);
    return (struct measurement){.counters = driver->grown};
}

/* For policies */

void smp_stop(struct smp *smp)
{
    smp->driver->stopping = true;
    if (smp->level == LEVEL_DETAIL)
        chip_interrupt(smp->chip);
}

void smp_watch(struct smp *smp, const struct smp_watcher *watcher)
{
    bool counted = smp->driver->watcher.counter;
    smp->driver->watcher = watcher ? *watcher : (struct smp_watcher){0};
    smp->driver->turn_left = 0;
    if (counted || smp->driver->watcher.counter)
        retally(smp);
}

bool smp_is_work(struct smp *smp, unsigned core, addr_t last_pc)
{
    struct program *program = smp->driver->cpu_context[core].program;
    return spins_is_work(&program->spins, program->process, last_pc);
}

unsigned smp_program(const struct smp *smp, unsigned core)
{
    return smp->driver->cpu_context[core].program->number;
}

const struct process *smp_process(const struct smp *smp, unsigned program)
{
    return smp->driver->program[program].process;
}

void smp_set_pace(struct smp *smp, unsigned core, double cpi)
{
    smp->driver->cpu_context[core].program->paces.fixed[core] = cpi;
}
