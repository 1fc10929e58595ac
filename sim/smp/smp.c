/* The back end with a chip. The files beside this one run each level. */
#include <stdlib.h>

#include "mem/vm/mmu.h"
#include "options/needs.h"
#include "os/roi/roi.h"
#include "sim/smp/accelerator/accelerator.h"
#include "util/alloc.h"

enum {
    TICK_PERIOD = 1 << 20 /* instructions */
};

/* need->values are the options that make part of a run fast or warm, with no sampling policy. */
static char *needs_level(const struct options *options, const struct need *need)
{
    char *reason =
        list_has("none", option_text(options, "sample")) ? needs_any_option(options, need) : NULL;
    if (reason)
        xappend(&reason, ", ", "as -sample none runs the rest in detail");
    return reason;
}

static const struct option OPTIONS[] = {
    {"cores", OPTION_COUNT, "1", .help = "simulated cores, which the program's threads share",
     .min = 1, .max = CORES_MAX, .rules_out = RUN_ONE_CORE},
    {"beside", OPTION_WORDS, NULL,
     .help = "'[WINDOW] PROGRAM ARGUMENTS': run this too, on a core of its own, with any -fastfwd, "
             "-warmup or -max:inst of its own; may be repeated",
     .repeats = true, .about = ABOUT_PROGRAM, .file = FILE_COMMAND,
     .refused_without = RUN_NO_ACCELERATOR, .rules_out = RUN_ONE_CORE | RUN_ONE_PROGRAM},
    {"clock:schedule", OPTION_TEXT, NULL,
     .help = "WORK=RATIO,...: after so much work, clock the cores at this multiple of nominal",
     .refused_without = RUN_PIPELINE | RUN_NO_ACCELERATOR, .rules_out = RUN_ONE_CORE},
    {"turn:fast", OPTION_COUNT, "8000",
     .help = "mean instructions that a core runs at a time while fast-forwarding", .min = 100,
     .max = 1e9, .needs = {REQUIRES_CHIP, {needs_level, .values = "fastfwd roi roi:function"}},
     .about = ABOUT_PROGRAM, .unused_without = RUN_CONTINUOUS},
    {"turn:warm", OPTION_COUNT, "3000", .help = "the same while warming", .min = 100, .max = 1e9,
     .needs = {REQUIRES_CHIP, {needs_level, .values = "warmup roi:warm"}}, .about = ABOUT_PROGRAM,
     .unused_without = RUN_CONTINUOUS},
    {0},
};

void smp_declare_options(struct options *options)
{
    options_declare(options, "Several cores", OPTIONS, ABOUT_MACHINE);
    chip_declare_options(options);
    accelerator_declare_options(options);
}

/* State */

static struct amount total(const struct sim *sim)
{
    const struct smp *smp = const_smp_of(sim);
    return (struct amount){smp->insns, smp->work, smp_cycles(smp), smp->slept};
}

void smp_derive_counters(struct sim *sim)
{
    struct smp *smp = smp_of(sim);
    for (struct core_counts *core = sim->core; core < sim->core + sim->cores; core++)
        core->spun = core->insns - core->work;
    if (sim_is_mix(sim))
        windows_settle(smp);
    if (smp->sides > 1)
        accelerator_count_insns(smp);
}

/* Block counters and traces */

void smp_forget_block_counters(struct smp *smp)
{
    FOR_EACH_PROGRAM (smp, program)
        program_set_block_counters(program);
    for (unsigned core = 0; core < smp->sim.cores; core++)
        cpu_source_forget(smp->context[core].source);
}

static void set_block_counters(struct sim *sim, const struct block_counters *block_counters)
{
    struct smp *smp = smp_of(sim);
    smp->block_counters = block_counters ? *block_counters : (struct block_counters){0};
    smp->turn_left = 0;
    smp_forget_block_counters(smp);
}

void smp_set_trace_sink(struct sim *sim, const struct trace_sink *sink)
{
    smp_of(sim)->sink = sink ? *sink : (struct trace_sink){0};
    smp_of(sim)->turn_left = 0;
}

static void set_observed(struct smp *smp, bool observed)
{
    if (observed == smp->observed)
        return;
    smp->observed = observed;
    if (smp->block_counters.counter || smp->timing)
        smp_forget_block_counters(smp);
}

/* The levels */

static void set_level(struct sim *sim, enum level level)
{
    struct smp *smp = smp_of(sim);
    if (sim->level == LEVEL_DETAIL)
        detail_leave(smp);
    sim->level = level;
    smp->turn_left = smp->parked = smp->polling = 0;
    if (level != LEVEL_DETAIL && smp->mix.state == UNIT_WARMING)
        spans_drop(smp);
    if (level == LEVEL_DETAIL)
        detail_enter(smp);
}

static void run_step(struct smp *smp, struct amount limit, struct amount to_level_change)
{
    struct sim *sim = &smp->sim;
    uint64_t insns = smp->insns, awake = smp->awake;
    cycle_t cycles = smp_cycles(smp);
    limit.insns = min_u64(limit.insns, programs_insns_to_limit(smp));
    if (sim_is_mix(sim))
        limit.insns = min_u64(limit.insns, windows_room(smp));
    if (sim->level != LEVEL_DETAIL) {
        turns_run(smp, limit, to_level_change);
        sim->stalled += min_u64(smp_cycles(smp) - cycles, stall_length(smp));
    } else if (stall_length(smp) > 0) {
        stall_run_in_detail(smp, limit);
    } else {
        detail_run(smp, limit);
    }
    if (smp->sides > 1)
        accelerator_follow(smp, smp_cycles(smp) - cycles, awake);
    programs_enforce_limit(smp);
    if (smp->insns >= smp->next_trial)
        parking_try_a_thread(smp);
    if (sim_is_mix(sim))
        windows_follow(smp);
    if (sim->tick.call && insns / TICK_PERIOD != smp->insns / TICK_PERIOD)
        sim->tick.call(sim->tick.self);
}

static void step(struct sim *sim, struct amount limit, struct amount to_level_change)
{
    if (sim->observer.max_step) {
        smp_derive_counters(sim);
        sim->observer.max_step(sim->observer.self);
    }
    limit.work = min_u64(limit.work, smp_of(sim)->clock_lasts);
    run_step(smp_of(sim), limit, to_level_change);
}

static void follow_position(struct sim *sim)
{
    struct smp *smp = smp_of(sim);
    set_observed(smp, true);
    if (smp->schedule.count == 0)
        return;
    double clock = clock_schedule_at(&smp->schedule, sim->position, &smp->clock_lasts);
    if (clock != smp->sim.clock)
        chip_set_clock(sim->chip, clock);
    smp->sim.clock = clock;
}

static enum level level_in_gap(const struct sim *sim, enum level level)
{
    return level != LEVEL_FAST && roi_warms_gaps(sim->process->roi) ? LEVEL_WARM : LEVEL_FAST;
}

static void cross_gap(struct sim *sim, enum level level)
{
    struct smp *smp = smp_of(sim);
    set_observed(smp, false);
    smp_begin_excluding(smp);
    while (sim_can_go_on(sim) && !roi_is_open(sim->process->roi)) {
        sim_set_level(sim, level_in_gap(sim, level));
        run_step(smp, UNLIMITED, UNLIMITED);
    }
    smp_end_excluding(smp, NULL);
    set_observed(smp, sim->in_window);
}

/* Passes */

static void begin_pass(struct smp *smp)
{
    smp_seed_turns(&smp->sim, smp->sim.launch.seed);
    smp->sim.clock = 1;
    smp->clock_lasts = UINT64_MAX;
    smp->timing = NULL;
    smp->rules = (struct turn_rules){.pace = 1};
    smp->next_trial = 0;
}

/* All but the chip and the programs. */
static void forget_pass(struct sim *sim)
{
    struct smp *smp = smp_of(sim);
    memset(sim->core, 0, sizeof sim->core);
    memset(sim->stall_growth, 0, sim->stats->counter_count * sizeof *sim->stall_growth);
    smp->now = smp->slept = smp->insns = smp->work = 0;
    sim->stalled = smp->stalled_in_detail = smp->worked_until = 0;
    smp->block_counters = (struct block_counters){0};
    smp->sink = (struct trace_sink){0};
    smp->observed = false;
    smp->running = NULL;
    smp->turn_left = 0;
    begin_pass(smp);
    windows_reset(smp);
}

static void rewind_programs(struct sim *sim)
{
    struct smp *smp = smp_of(sim);
    FOR_EACH_SIDE (smp, side)
        chip_reset(side->chip);
    smp->accelerator.observer = (struct callback){0};
    smp->accelerator.events_seen = 0;
    forget_pass(sim);
    programs_reload(smp, NULL);
}

static void resume(struct sim *sim, const struct saved_point *state, uint64_t work,
                   bool keeps_tables)
{
    struct smp *smp = smp_of(sim);
    struct cpi_estimates estimates = smp->program[0].estimates;
    if (!keeps_tables)
        chip_reset(sim->chip);
    forget_pass(sim);
    smp->insns = smp->work = sim->core[0].insns = sim->core[0].work = work;
    programs_reload(smp, state);
    if (keeps_tables)
        smp->program[0].estimates = estimates;
}

static void look_ahead(struct sim *sim)
{
    while (sim_can_go_on(sim) && roi_left_to_plan(sim->process->roi) > 0)
        run_step(smp_of(sim), UNLIMITED, UNLIMITED);
    roi_finish_plan(sim->process->roi);
    rewind_programs(sim);
}

/* Creation */

static void destroy(struct sim *sim)
{
    struct smp *smp = smp_of(sim);
    programs_destroy(smp);
    FOR_EACH_SIDE (smp, side)
        chip_destroy(side->chip);
    free(smp->schedule.change);
    free(smp->before_excluded);
}

static const struct backend CHIP = {
    .destroy = destroy,
    .rewind = rewind_programs,
    .resume = resume,
    .look_ahead = look_ahead,
    .total = total,
    .set_level = set_level,
    .step = step,
    .cross_gap = cross_gap,
    .settle = smp_derive_counters,
    .follow_position = follow_position,
    .set_block_counters = set_block_counters,
    .begin_stage = windows_begin_stage,
    .plan_detail = spans_plan,
    .finish_measurement = spans_finish,
};

/* Each program has a window of its own, and is restarted and run alone from its journal. */
static void prepare_mix(struct sim *sim)
{
    sim->to_skip = sim->to_warm = (struct amount){0};
    sim->window = UNLIMITED;
    sim->limit = TO_THE_END;
    sim->programs_left = sim->programs;
    sim->launch.replayable = true;
}

static struct sim *create(const struct options *options, const struct launch *launch,
                          const struct smp *first)
{
    struct smp *smp = xcalloc(1, sizeof *smp);
    struct sim *sim = &smp->sim;
    sim_init(sim, &CHIP, options, launch);
    sim->cores = (unsigned)option_count(options, "cores");
    sim->programs = 1 + (unsigned)option_length(options, "beside");
    if (sim->programs > sim->cores)
        fatal("%u programs need a core each, and there are %u; -cores may be up to %d",
              sim->programs, sim->cores, CORES_MAX);
    if (sim_is_mix(sim))
        prepare_mix(sim);
    smp->is_rerun = first != NULL;
    smp->schedule = clock_schedule_read(options);
    smp->turn_length[LEVEL_FAST] = option_count(options, "turn:fast");
    smp->turn_length[LEVEL_WARM] = option_count(options, "turn:warm");
    begin_pass(smp);

    sim->chip = chip_create(options, launch->seed);
    sim->launch.tracks_pages |= mmu_needs_page_states(options);
    smp->side[smp->sides++] = (struct chip_side){.chip = sim->chip, .clock = 1};
    sim->launch.accelerator_cpus = 0;
    accelerator_create(smp);
    sim->machine = sim->chip->machine[0];
    sim->stats = sim->chip->stats;
    sim->tables = sim->chip->srams;
    programs_create(smp, first);
    if (smp->sides > 1)
        accelerator_register_stats(smp);
    smp_register_stats(smp);
    programs_load(smp, first);
    sim_init_counters(sim);
    smp->before_excluded = xcalloc(sim->stats->counter_count, sizeof *smp->before_excluded);
    return sim;
}

struct sim *smp_create(const struct options *options, const struct launch *launch)
{
    return create(options, launch, NULL);
}

/* Other cores spin differently, so only work can mark the same part of the run. */
struct sim *smp_create_rerun(const struct options *options, const struct sim *first)
{
    if (first->programs != 1 + option_length(options, "beside"))
        fatal("designs must run the same programs; give -beside outside -vs and -sweep");
    struct launch launch = first->launch;
    launch.warnings = NULL;
    struct sim *sim = create(options, &launch, const_smp_of(first));
    if (sim_is_mix(sim))
        return sim;
    sim->to_skip = (struct amount){.work = first->skipped.work};
    sim->to_warm = (struct amount){.work = first->warmed.work};
    sim->window = first->window;
    return sim;
}

struct sim *smp_create_alone(const struct options *options, const struct sim *mix, unsigned program)
{
    struct sim *sim = smp_create_rerun(options, mix);
    FOR_EACH_PROGRAM (smp_of(sim), other)
        other->window.is_absent = other->number != program;
    return sim;
}

/* For policies */

const struct address_space *smp_space(const struct sim *sim, unsigned core)
{
    const struct cpu_context *context = &const_smp_of(sim)->context[core];
    const struct address_space *space = context->program->process->spaces[context->space_index];
    return space && space->serial == context->space_serial ? space : NULL;
}

bool smp_is_work(struct sim *sim, unsigned core, addr_t last_pc)
{
    const struct address_space *space = smp_space(sim, core);
    return !space || code_is_work(kinds_of(smp_of(sim)->context[core].program, space), space,
                                  last_pc % MEMORY_SIZE);
}

unsigned smp_program(const struct sim *sim, unsigned core)
{
    return const_smp_of(sim)->context[core].program->number;
}

struct machine *smp_machine(const struct sim *sim, unsigned core)
{
    const struct cpu_context *context = &const_smp_of(sim)->context[core];
    return context->side->chip->machine[core_on_chip(context)];
}

void smp_use_timing_model(struct sim *sim, struct timing_model *model)
{
    smp_of(sim)->timing = model;
    smp_forget_block_counters(smp_of(sim));
}

void smp_seed_turns(struct sim *sim, uint64_t seed)
{
    smp_of(sim)->turns = random_stream(seed, "turns of cores");
}

uint64_t smp_turn_length(const struct sim *sim, enum level level)
{
    return const_smp_of(sim)->turn_length[level];
}

void smp_set_turn_rules(struct sim *sim, struct turn_rules rules)
{
    struct smp *smp = smp_of(sim);
    if (rules.steady != smp->rules.steady)
        smp->turn_left = 0;
    if (rules.orders_atomics != smp->rules.orders_atomics)
        FOR_EACH_PROGRAM (smp, program)
            stops_apply(program);
    smp->rules = rules;
}

double smp_mean_time(const struct sim *sim)
{
    const struct smp *smp = const_smp_of(sim);
    cycle_t lead = 0;
    for (unsigned core = 0; core < sim->cores; core++)
        lead += smp->context[core].time - min_u64(smp->context[core].time, smp->now);
    return (double)sim->elapsed.cycles - (double)sim->stalled + (double)lead / sim->cores;
}

void smp_guess_cpi(struct sim *sim, double cpi)
{
    FOR_EACH_PROGRAM (smp_of(sim), program)
        cpi_estimates_guess(&program->estimates, cpi);
}

void smp_use_unit_cpi(struct sim *sim)
{
    FOR_EACH_PROGRAM (smp_of(sim), program)
        program->estimates.unit_cpi = true;
}
