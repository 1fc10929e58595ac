/* The loop of the functional tools, and the two that need nothing else: sim-fast and sim-safe. */
#include "tools/functional.h"

#include "options/needs.h"
#include "os/fs/files.h"
#include "os/roi/roi.h"
#include "probe/miss-curves.h"
#include "probe/stepper/stepper.h"
#include "sample/simpoint/bbfile.h"
#include "sim/roi-stats.h"
#include "tools/debug/debugger.h"
#include "tools/watch.h"
#include "util/host/host.h"

static void open_counting(struct functional *run, struct job *job, bool counts_references)
{
    *run = (struct functional){
        .job = job,
        .stats = stats_create(),
        .warmer = {.counts = counts_references},
    };
    stats_counter(run->stats, "sim_num_insn", "instructions executed", &run->warmer.insns);
    if (counts_references)
        stats_counter(run->stats, "sim_num_refs", "loads and stores executed", &run->warmer.refs);
    stats_constant(run->stats, "sim_elapsed_time", "host seconds taken", FORMAT_COUNT, 0);
    stats_constant(run->stats, "sim_inst_rate", "instructions a host second", FORMAT_REAL, 0);
}

void functional_open(struct functional *run, struct job *job)
{
    open_counting(run, job, true);
}

static void feed(struct functional *run, struct trace_sink further, const struct trace *trace)
{
    warmer_sink(&run->warmer).consume(&run->warmer, trace);
    if (further.consume)
        further.consume(further.self, trace);
}

static void warm(void *self, const struct trace *trace)
{
    struct functional *run = self;
    feed(run, run->warming, trace);
}

/* Makes each instruction a trace of its own, so that the watcher sees what it caused. */
static void measure_singly(struct functional *run, const struct trace *trace)
{
    struct trace single = {.block_count = 1, .ref = trace->ref}, rest = *trace;
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        addr_t after = i + 1 < trace->block_count ? trace->block[i + 1]->pc : trace->next_pc;
        FOR_EACH_INSN (insn, pc, block) {
            struct block one = block_prefix(&(struct block){.pc = pc, .insn = insn}, 1);
            const struct block *alone = &one;
            single.block = &alone;
            single.ref_count = one.refs;
            single.setting = rest.setting;
            single.setting_count = one.vectors;
            single.extent = rest.extent;
            single.extent_count = trace_take_vector(&rest, insn).extent_count;
            single.prefetch = rest.prefetch;
            single.prefetch_count = trace_take_prefetch(&rest, insn) != 0;
            single.next_pc = pc == block->last_pc ? after : pc + insn->length;
            feed(run, run->measuring, &single);
            if (run->watcher)
                watcher_note(run->watcher, pc, insn, one.refs ? *single.ref >> 1 : 0);
            single.ref += one.refs;
        }
    }
}

/* Warming sends a block's prefetches ahead of its accesses, so its counts would depend on where the
 * run is cut into steps. */
static bool has_acting_prefetches(const struct functional *run, const struct trace *trace)
{
    const struct hierarchy *hierarchy = run->warmer.hierarchy;
    return trace->prefetch_count > 0 && hierarchy && hierarchy->software_prefetch;
}

static void measure(void *self, const struct trace *trace)
{
    struct functional *run = self;
    if (run->stepper)
        cache_stepper_before_trace(run->stepper, trace);
    if (run->watcher || has_acting_prefetches(run, trace))
        measure_singly(run, trace);
    else
        feed(run, run->measuring, trace);
    if (run->stepper)
        cache_stepper_after_trace(run->stepper);
}

/* The log shows each result, so it needs the registers after every instruction. */
static uint64_t before_step(void *self)
{
    struct functional *run = self;
    if (run->debugger)
        debugger_pause(run->debugger);
    uint64_t stride = run->debugger ? debugger_stride(run->debugger) : UINT64_MAX;
    uint64_t most = stride == 1 || option_flag(run->job->options, "v") ? 1 : stride;
    if (run->curves)
        most = min_u64(most, miss_curves_update(run->curves, run->sim->position));
    return run->stepper ? min_u64(most, cache_stepper_max_step(run->stepper)) : most;
}

/* sim-fast has no trace to count from. */
static void count_instructions(void *self)
{
    struct functional *run = self;
    run->warmer.insns = run->sim->position;
}

/* Without a trace nothing is warmed, not even between regions. */
static uint64_t advance(struct functional *run, uint64_t count)
{
    if (run->warmer.counts || run->watcher)
        return sim_warm_through(run->sim, &(struct trace_sink){measure, run}, count);
    return sim_run(run->sim, LEVEL_FAST, count);
}

/* sim-fast -bbv. As in SimPoint, a last interval that is cut short has no vector. */
static void write_vectors(struct functional *run, struct output *file)
{
    uint64_t interval = option_count(run->job->options, "bbv:interval");
    struct bbv_exact *bbv = bbv_exact_create();
    struct block_counters block_counters = bbv_exact_block_counters(bbv);
    sim_set_block_counters(run->sim, &block_counters);
    while (advance(run, interval) == interval)
        bb_write(file, bbv_exact_collect(bbv));
    sim_set_block_counters(run->sim, NULL);
    bbv_exact_destroy(bbv);

    bool interrupted = sim_interrupted(run->sim);
    if (interrupted || run->sim->position < interval) {
        warn(run->job->launch.warnings, "no vector file was written: %s",
             interrupted ? "the run was interrupted" : "the run is shorter than -bbv:interval");
        output_discard(file);
    } else {
        output_finish(file);
    }
}

static void run_window(struct functional *run)
{
    const struct options *options = run->job->options;
    const char *path = option_exists(options, "bbv") ? option_text(options, "bbv") : NULL;
    struct output *vectors = path ? bb_open(path) : NULL;
    sim_start(run->sim);
    sim_zero_counters(run->sim);
    run->sim->observer = (struct sim_observer){.max_step = before_step, .self = run};
    run->sim->tick = (struct callback){count_instructions, run};
    if (vectors)
        write_vectors(run, vectors);
    else
        advance(run, TO_THE_END);
    sim_warn_of_short_run(run->sim);
}

static void open_page(struct functional *run)
{
    struct report *report = &run->job->report;
    if (report_has_charts(report) && (run->warmer.hierarchy || run->warmer.bpred))
        run->curves = miss_curves_create(run->stats);
    run->stepper = cache_stepper_create(run->sim, &run->warmer, report);
}

static void close_page(struct functional *run)
{
    if (run->curves)
        report_add_unpublished(&run->job->report, "miss_curves",
                               miss_curves_finish(run->curves, run->sim->position));
    if (run->stepper)
        cache_stepper_finish(run->stepper);
}

static int report(struct functional *run, double seconds)
{
    files_conclude(run->sim->process->files);
    if (run->omits_image)
        roi_conclude(run->sim->process->roi, run->stats);
    else
        process_add_stats(run->sim->process, run->stats);
    struct program_result program = program_result_of(run->sim->process);
    struct results results =
        results_create(run->stats, NULL, &program, 1, run->warmer.insns, seconds);
    results.regions = run->sim->regions;
    results.processes = process_rows_create(run->sim);
    results.partial = *run->job->launch.interrupted;
    roi_stats_evaluate(run->sim->regions, NULL, NULL);
    return job_end(run->job, &results);
}

int functional_finish(struct functional *run)
{
    struct job *job = run->job;
    run->sim = sim_create_functional(job->options, &job->launch, run->stats,
                                     (struct trace_sink){warm, run});
    /* A look-ahead replaces the process, so it comes before anything else takes hold of that. */
    bool looks_ahead = roi_looks_ahead(run->sim->process->roi),
         runs = looks_ahead && job_begin(job);
    if (runs)
        sim_look_ahead(run->sim);
    if (run->warmer.hierarchy)
        hierarchy_attach(run->warmer.hierarchy, &run->sim->process->pool.page_table);
    run->watcher = watcher_open(job->options, run->sim->process, run->stats);
    run->debugger = debugger_open(run->sim);
    open_page(run);

    if (!looks_ahead)
        runs = job_begin(job);
    double start = host_seconds();
    if (runs)
        run_window(run);
    close_page(run);
    if (run->conclude)
        run->conclude(run->measuring.self, &job->report);
    if (run->watcher)
        watcher_close(run->watcher, &job->report);
    int status = runs ? report(run, host_seconds() - start) : 0;

    debugger_close(run->debugger);
    sim_destroy(run->sim);
    stats_destroy(run->stats);
    return status;
}

static void declare_fast(struct options *options)
{
    static const struct option vector_options[] = {
        {"bbv", OPTION_TEXT, NULL,
         .help = "write basic-block vectors to this .bb file; gzipped if it ends in .gz",
         .file = FILE_WRITTEN},
        {"bbv:interval", OPTION_COUNT, "10M", .min = 1, .max = 1e12,
         .help = "instructions in each vector", .needs = {NEEDS_OPTION("bbv")}},
        {0},
    };
    options_declare(options, "Basic-block vectors", vector_options, ABOUT_STUDY);
}

static int run_fast(struct job *job)
{
    if (debugger_wanted(job->options))
        fatal("sim-fast has no debugger; use sim-safe with -i or -gdb");
    struct functional run;
    open_counting(&run, job, false);
    return functional_finish(&run);
}

static const struct tool sim_fast = {
    .name = "sim-fast",
    .purpose = "Runs a RISC-V Linux program as fast as possible, and counts its instructions.",
    .mode = "*fast* functional simulation",
    .declare_options = declare_fast,
    .run = run_fast,
};
PLUGIN(tool, sim_fast);

static int run_safe(struct job *job)
{
    struct functional run;
    functional_open(&run, job);
    return functional_finish(&run);
}

static const struct tool sim_safe = {
    .name = "sim-safe",
    .purpose = "Runs a RISC-V Linux program, and counts its instructions and memory references.",
    .mode = "functional simulation",
    .run = run_safe,
};
PLUGIN(tool, sim_safe);
