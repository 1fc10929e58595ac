/* The window, the passes over it, its regions and its measurements, on either back end. */
#include <inttypes.h>
#include <stdlib.h>

#include "os/roi/roi.h"
#include "sim/backend.h"
#include "sim/roi-stats.h"
#include "util/alloc.h"
#include "util/resume/resume.h"

static const struct option OPTIONS[] = {
    {"fastfwd", OPTION_COUNT, "0", .help = "instructions to skip first, warming nothing",
     .rules_out = RUN_FROM_START},
    {"warmup", OPTION_COUNT, "0",
     .help = "instructions after those that only warm the caches and predictor",
     .rules_out = RUN_FROM_START},
    {0},
};

void sim_declare_options(struct options *options)
{
    options_declare_with(options, "The part of the run to measure", OPTIONS,
                         (struct option){.about = ABOUT_PROGRAM, .refused_without = RUN_PROGRAM});
    roi_declare_options(options);
}

enum engine engine_chosen(const struct options *options)
{
    return option_is(options, "engine", "jit") ? ENGINE_JIT : ENGINE_INTERP;
}

/* Amounts */

/* No field goes below zero. */
static struct amount amount_less(struct amount a, struct amount b)
{
    return (struct amount){a.insns - min_u64(a.insns, b.insns), a.work - min_u64(a.work, b.work),
                           a.cycles - min_u64(a.cycles, b.cycles),
                           a.slept - min_u64(a.slept, b.slept)};
}

static struct amount amount_min(struct amount a, struct amount b)
{
    return (struct amount){min_u64(a.insns, b.insns), min_u64(a.work, b.work),
                           min_u64(a.cycles, b.cycles), 0};
}

/* Turns a caller's limit, in which zero means none, into one that can be subtracted from. */
static struct amount as_limit(struct amount a)
{
    return (struct amount){a.insns ?: UINT64_MAX, a.work ?: UINT64_MAX, a.cycles ?: UINT64_MAX, 0};
}

static bool is_used_up(struct amount limit)
{
    return !limit.insns || !limit.work || !limit.cycles;
}

/* Creation */

void sim_init(struct sim *sim, const struct backend *backend, const struct options *options,
              const struct launch *launch)
{
    sim->backend = backend;
    sim->options = options;
    sim->launch = *launch;
    sim->launch.replayable |= roi_may_look_ahead(options);
    sim->cores = sim->programs = 1;
    sim->to_skip.insns = option_count(options, "fastfwd");
    sim->to_warm.insns = option_count(options, "warmup");
    sim->window = as_limit((struct amount){.insns = option_count(options, "max:inst")});
    sim->limit = sim->window.insns;
}

void sim_init_counters(struct sim *sim)
{
    size_t count = sim->stats->counter_count;
    sim->before = xcalloc(count, sizeof *sim->before);
    sim->grown = xcalloc(count, sizeof *sim->grown);
    sim->warmup = xcalloc(count, sizeof *sim->warmup);
    sim->stall_growth = xcalloc(count, sizeof *sim->stall_growth);
    sim->regions = roi_stats_create(sim->options, sim->stats);
}

void sim_release(struct sim *sim)
{
    roi_stats_destroy(sim->regions);
    free(sim->before);
    free(sim->grown);
    free(sim->warmup);
    free(sim->stall_growth);
    bytes_free(&sim->notes);
}

void sim_destroy(struct sim *sim)
{
    sim->backend->destroy(sim);
    period_plan_free(&sim->periods);
    sim_release(sim);
    free(sim);
}

/* State */

static bool any_program_runs(const struct sim *sim)
{
    return sim_is_mix(sim) ? sim->programs_left > 0 : process_running(sim->process);
}

bool sim_interrupted(const struct sim *sim)
{
    return sim->launch.interrupted && *sim->launch.interrupted;
}

bool sim_can_go_on(const struct sim *sim)
{
    return any_program_runs(sim) && !sim_interrupted(sim);
}

bool sim_running(const struct sim *sim)
{
    return sim_can_go_on(sim) && !is_used_up(amount_less(sim->window, sim->elapsed));
}

void sim_update_position(struct sim *sim)
{
    sim->elapsed = amount_less(sim->backend->total(sim), sim->outside);
    sim->position = sim->elapsed.work;
}

void sim_read_growth(const struct sim *sim, uint64_t *grown)
{
    stats_snapshot(sim->stats, grown);
    for (size_t i = 0; i < sim->stats->counter_count; i++)
        grown[i] -= sim->before[i];
}

uint64_t sim_counter_growth(const struct sim *sim, size_t counter)
{
    return *sim->stats->counter[counter] - sim->before[counter] + sim->stall_growth[counter];
}

void sim_set_level(struct sim *sim, enum level level)
{
    if (level != sim->level)
        sim->backend->set_level(sim, level);
}

void sim_leave_detail(struct sim *sim)
{
    if (sim->level == LEVEL_DETAIL)
        sim_set_level(sim, LEVEL_WARM);
}

void sim_reset_warm(struct sim *sim)
{
    if (sim->machines)
        machine_set_reset_warm(sim->machines);
    else
        srams_reset_warm(sim->chip->srams);
}

static uint64_t take_vector_work(const struct sim *sim)
{
    uint64_t bytes = 0;
    for (unsigned i = 0; sim->vector_work && i < sim->programs; i++)
        bytes += process_take_vector_bytes(sim->processes[i]);
    return 8 * bytes / VECTOR_WORK_BITS;
}

static void add_vector_work(const struct sim *sim)
{
    if (sim->vector_work)
        *sim->vector_work += take_vector_work(sim);
}

void sim_set_block_counters(struct sim *sim, const struct block_counters *block_counters)
{
    sim->vector_work = NULL;
    sim->backend->set_block_counters(sim, block_counters);
}

void sim_count_vector_work(struct sim *sim, uint64_t *counter)
{
    sim->vector_work = counter;
    take_vector_work(sim);
}

static void set_measured(struct sim *sim, bool is_measured)
{
    for (unsigned i = 0; i < sim->programs; i++)
        accounting_set_measured(sim->processes[i], is_measured);
}

/* Regions of interest */

/* A single core's engines act on a marker when they are asked; a chip's have done so already. */
static bool in_region(const struct sim *sim)
{
    return sim->chip ? roi_is_open(sim->process->roi) : roi_inside(sim->process);
}

/* Gives the present region the counters so far, if the whole window is being measured. A
 * measurement leaves out stalls, but they belong to their region. */
static void record_region(struct sim *sim)
{
    if (!sim->regions || !sim->measures_all)
        return;
    sim_update_position(sim);
    sim->backend->settle(sim);
    for (size_t i = 0; i < sim->stats->counter_count; i++)
        sim->grown[i] = sim_counter_growth(sim, i);
    roi_stats_record(sim->regions, sim->grown, sim->elapsed.slept);
}

static void cross_gap(struct sim *sim)
{
    enum level level = sim->level;
    sim_leave_detail(sim);
    record_region(sim);
    struct amount elapsed = amount_less(sim->backend->total(sim), sim->outside);
    set_measured(sim, false);
    add_vector_work(sim);
    sim->backend->cross_gap(sim, level);
    take_vector_work(sim);
    set_measured(sim, sim->in_window);
    sim->outside = amount_less(sim->backend->total(sim), elapsed);
    sim_set_level(sim, level);
}

static void step_in_region(struct sim *sim, struct amount limit, struct amount to_level_change)
{
    uint64_t number = roi_number(sim->process->roi);
    struct amount start = sim->elapsed;
    sim->backend->step(sim, limit, to_level_change);
    if (!sim->regions || !sim->in_window)
        return;
    sim_update_position(sim);
    struct amount ran = amount_less(sim->elapsed, start);
    roi_stats_advance(sim->regions, number, (struct window_offset){ran.work, ran.insns});
    /* m5_dump_reset_stats ends one region and begins the next, with no gap between them. */
    if (roi_number(sim->process->roi) != number)
        record_region(sim);
}

/* Running */

static void follow_position(struct sim *sim)
{
    if (sim->in_window && sim->backend->follow_position)
        sim->backend->follow_position(sim);
}

/* Runs until sim->elapsed has grown by `limit`, or has reached `end`. */
static void advance(struct sim *sim, enum level level, struct amount limit, struct amount end)
{
    struct amount start = sim->elapsed;
    sim_set_level(sim, level);
    for (sim_update_position(sim); sim_can_go_on(sim) && !sim->stopping; sim_update_position(sim)) {
        struct amount to_level_change = amount_less(limit, amount_less(sim->elapsed, start));
        struct amount left = amount_min(to_level_change, amount_less(end, sim->elapsed));
        if (is_used_up(left))
            break;
        follow_position(sim);
        if (in_region(sim))
            step_in_region(sim, left, to_level_change);
        else
            cross_gap(sim);
        resume_safe_point();
    }
    add_vector_work(sim);
    sim->backend->settle(sim);
}

/* Later passes end after as much work as the first. On a chip they may need a little more to reach
 * the programs' end, so there they are not cut short of it. */
static void end_first_pass(struct sim *sim)
{
    sim->length_known = true;
    sim->length = sim->elapsed;
    sim->limit = sim->position;
    if (sim->chip && !any_program_runs(sim))
        sim->window = UNLIMITED;
    else if (!sim->chip || sim->limit > 0)
        sim->window = (struct amount){UINT64_MAX, sim->limit, UINT64_MAX, 0};
    if (sim->first_pass_ended.call)
        sim->first_pass_ended.call(sim->first_pass_ended.self);
}

/* Crosses any gap at once, so that sim_running() is false if no region follows it. */
static void check_for_end(struct sim *sim)
{
    if (sim_running(sim) && !in_region(sim))
        cross_gap(sim);
    if (!sim_running(sim))
        sim_leave_detail(sim);
    sim_update_position(sim);
    sim->backend->settle(sim);
    record_region(sim);
    if (!sim_running(sim) && !sim->length_known)
        end_first_pass(sim);
}

static struct amount run_in_window(struct sim *sim, enum level level, struct amount limit)
{
    struct amount start = sim->elapsed;
    sim->stopping = false;
    if (sim_running(sim) && !is_used_up(limit))
        advance(sim, level, limit, sim->window);
    check_for_end(sim);
    follow_position(sim);
    struct amount ran = amount_less(sim->elapsed, start);
    sim->executed[level] += ran.insns;
    return ran;
}

static struct amount limit_of_work(uint64_t work)
{
    return (struct amount){UINT64_MAX, work, UINT64_MAX, 0};
}

static struct amount run_unmeasured(struct sim *sim, enum level level, struct amount limit)
{
    if (sim_is_mix(sim) && level == LEVEL_DETAIL && !is_used_up(limit))
        sim->backend->plan_detail(sim, limit, DETAIL_WARM_UP);
    return run_in_window(sim, level, limit);
}

struct amount sim_run_for(struct sim *sim, enum level level, struct amount limit)
{
    return run_unmeasured(sim, level, as_limit(limit));
}

uint64_t sim_run(struct sim *sim, enum level level, uint64_t work)
{
    return run_unmeasured(sim, level, limit_of_work(work)).work;
}

void sim_run_to(struct sim *sim, enum level level, uint64_t position)
{
    if (position > sim->position)
        sim_run(sim, level, position - sim->position);
}

static uint64_t run_into_sink(struct sim *sim, enum level level, const struct trace_sink *sink,
                              uint64_t work)
{
    sim->sink = *sink;
    work = sim_run(sim, level, work);
    sim->sink = (struct trace_sink){0};
    return work;
}

uint64_t sim_trace(struct sim *sim, const struct trace_sink *sink, uint64_t work)
{
    return run_into_sink(sim, LEVEL_FAST, sink, work);
}

uint64_t sim_warm_through(struct sim *sim, const struct trace_sink *sink, uint64_t count)
{
    return run_into_sink(sim, LEVEL_WARM, sink, count);
}

void sim_stop(struct sim *sim)
{
    sim->stopping = true;
    if (sim->chip && sim->level == LEVEL_DETAIL)
        chip_interrupt(sim->chip);
}

/* Passes */

void sim_look_ahead(struct sim *sim)
{
    if (roi_looks_ahead(sim->process->roi) && !sim->periods.made)
        sim->backend->look_ahead(sim);
}

/* Runs a part that comes before the window, and returns how long it was. */
static struct amount run_before_window(struct sim *sim, enum level level, struct amount length)
{
    sim_set_level(sim, level);
    if (sim_is_mix(sim))
        sim->backend->begin_stage(sim, level);
    if (length.insns || length.work || sim_is_mix(sim))
        advance(sim, level, as_limit(length), UNLIMITED);
    struct amount ran = sim->elapsed;
    sim->outside = sim->backend->total(sim);
    sim_update_position(sim);
    return ran;
}

void sim_start(struct sim *sim)
{
    sim_look_ahead(sim);
    sim->passes++;
    sim->stopping = false;
    sim->skipped = run_before_window(sim, LEVEL_FAST, sim->to_skip);
    stats_snapshot(sim->stats, sim->before);
    sim->warmed = run_before_window(sim, LEVEL_WARM, sim->to_warm);
    if (sim->warmed.insns > 0)
        sim_read_growth(sim, sim->warmup);
    sim->in_window = true;
    set_measured(sim, true);
    if (sim_is_mix(sim))
        sim->backend->begin_stage(sim, LEVEL_DETAIL);
    roi_stats_begin_pass(sim->regions);
    follow_position(sim);
    check_for_end(sim);
}

void sim_restart(struct sim *sim)
{
    sim_set_level(sim, LEVEL_FAST);
    sim->in_window = false;
    sim->outside = (struct amount){0};
    sim->backend->rewind(sim);
    sim_update_position(sim);
    sim_start(sim);
}

void sim_restore_length(struct sim *sim, uint64_t length)
{
    sim->length_known = true;
    sim->length = (struct amount){.insns = length, .work = length};
    sim->limit = length;
    sim->level = LEVEL_FAST;
    sim->passes = 1;
    memset(sim->executed, 0, sizeof sim->executed);
}

void sim_resume(struct sim *sim, const struct saved_point *state, uint64_t position, uint64_t end,
                bool keeps_tables)
{
    sim_set_level(sim, LEVEL_FAST);
    sim->outside = (struct amount){0};
    sim->window = limit_of_work(end);
    sim->backend->resume(sim, state, position, keeps_tables);
    sim_update_position(sim);
    sim->in_window = true;
    set_measured(sim, true);
    follow_position(sim);
}

void sim_warn_of_short_run(const struct sim *sim)
{
    uint64_t wanted = option_count(sim->options, "max:inst");
    if (sim_interrupted(sim) || sim->process->launch.is_rerun || sim_is_mix(sim))
        return;
    if (sim->length.insns == 0 && sim->skipped.insns + sim->warmed.insns > 0)
        warn(sim->launch.warnings,
             "the program ended after %" PRIu64 " instructions, before measurement began; "
             "lower -fastfwd or -warmup",
             sim->process->icount);
    else if (sim->length.insns < wanted)
        warn(sim->launch.warnings,
             "the program ended early: %" PRIu64 " of the %" PRIu64 " instructions were measured",
             sim->length.insns, wanted);
}

/* Measuring */

void sim_zero_counters(struct sim *sim)
{
    for (size_t i = 0; i < sim->stats->counter_count; i++)
        *sim->stats->counter[i] = sim->before[i] = 0;
    sim->measures_all = true;
}

/* Appends to the notes what each process has run in detail since the last call. */
static void take_accounts(struct sim *sim)
{
    for (unsigned i = 0; i < sim->programs; i++) {
        struct accounting *accounting = &sim->processes[i]->accounting;
        accounting_update(sim->processes[i]);
        for (size_t n = 0; n < accounting->detailed_count; n++) {
            const struct process_record *record = &accounting->record[accounting->detailed[n]];
            const uint64_t numbers[] = {i, record->lineage, record->program,
                                        record->detailed_instructions, record->detailed_cycles};
            for (size_t k = 0; k < COUNT_OF(numbers); k++)
                put_number(&sim->notes, numbers[k]);
        }
        accounting_restart_detail(accounting);
    }
}

static struct notes gather_notes(struct sim *sim)
{
    struct notes observed =
        sim->observer.end ? sim->observer.end(sim->observer.self) : (struct notes){0};
    bytes_clear(&sim->notes);
    if (observed.size > 0)
        bytes_write(&sim->notes, observed.data, observed.size);
    take_accounts(sim);
    return (struct notes){sim->notes.data, sim->notes.size, sim->notes.size - observed.size};
}

static struct measurement measure(struct sim *sim, struct amount limit, struct amount *ran,
                                  enum detail_purpose purpose)
{
    const struct sim_observer *observer = &sim->observer;
    struct measurement measured = {.position = sim->position, .counters = sim->grown};
    sim->measures_all = sim->elapsed.insns == 0;
    if (sim_is_mix(sim)) {
        sim->backend->settle(sim);
        sim->backend->plan_detail(sim, limit, sim->measures_all ? DETAIL_WHOLE : purpose);
    }
    stats_snapshot(sim->stats, sim->before);
    take_accounts(sim); /* those of the detailed warm-up, which are dropped */
    if (observer->begin)
        observer->begin(observer->self);
    *ran = run_in_window(sim, LEVEL_DETAIL, limit);
    sim->measures_all = false;
    measured.notes = gather_notes(sim);
    sim_read_growth(sim, sim->grown);
    measured.length = ran->work;
    if (sim_is_mix(sim))
        sim->backend->finish_measurement(sim, measured.length);
    return measured;
}

struct measurement sim_measure_for(struct sim *sim, struct amount limit, struct amount *ran)
{
    return measure(sim, as_limit(limit), ran ?: &(struct amount){0}, DETAIL_UNIT);
}

struct measurement sim_measure(struct sim *sim, uint64_t work)
{
    return measure(sim, limit_of_work(work), &(struct amount){0}, DETAIL_UNIT);
}

struct measurement sim_measure_whole(struct sim *sim, uint64_t work)
{
    return measure(sim, limit_of_work(work), &(struct amount){0}, DETAIL_WHOLE);
}

void sim_note_phase(const struct sim *sim, uint64_t position, uint64_t length, uint32_t phase)
{
    if (sim->observer.phase)
        sim->observer.phase(sim->observer.self, position, length, phase);
}
