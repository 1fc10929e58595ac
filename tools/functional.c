/* The loop of the functional tools, and the two that need nothing else: sim-fast and sim-safe. */
#include "tools/functional.h"

#include <inttypes.h>
#include <stdlib.h>

#include "options/needs.h"
#include "os/fs/files.h"
#include "os/roi/roi.h"
#include "sample/simpoint/bbfile.h"
#include "sim/roi-stats.h"
#include "tools/debugger.h"
#include "tools/watch.h"
#include "util/alloc.h"
#include "util/host/host.h"

enum {
    STRIDE = 1 << 24 /* instructions between looks for an interruption */
};

static void open_counting(struct functional *run, struct job *job, bool counts_references)
{
    job->launch.replayable |= roi_may_look_ahead(job->options);
    *run = (struct functional){
        .job = job,
        .process = process_create(job->options, &job->launch),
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
    uint64_t *ref = trace->ref;
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        addr_t after = i + 1 < trace->block_count ? trace->block[i + 1]->pc : trace->next_pc;
        addr_t pc = block->pc;
        for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
            struct block one = block_prefix(&(struct block){.pc = pc, .insn = insn}, 1);
            const struct block *alone = &one;
            addr_t next_pc = pc == block->last_pc ? after : pc + insn->length;
            feed(run, run->measuring, &(struct trace){&alone, 1, ref, one.refs, next_pc});
            watcher_note(run->watcher, pc, insn, one.refs ? *ref >> 1 : 0);
            ref += one.refs;
            pc += insn->length;
        }
    }
}

static void measure(void *self, const struct trace *trace)
{
    struct functional *run = self;
    if (run->watcher)
        measure_singly(run, trace);
    else
        feed(run, run->measuring, trace);
}

static bool can_go_on(const struct functional *run)
{
    return process_running(run->process) && !*run->job->launch.interrupted;
}

/* The counters are zero at the start of the window, so they are also their growth. */
static void record_region(struct functional *run, uint64_t number, uint64_t length)
{
    if (!run->regions || !run->regions->in_window)
        return;
    regions_advance(run->regions, number, (struct window_place){length, length});
    run->warmer.insns = run->regions->place.instructions;
    uint64_t *counters = xcalloc(run->stats->counter_count, sizeof *counters);
    stats_snapshot(run->stats, counters);
    regions_record(run->regions, counters, 0);
    free(counters);
}

/* Without a sink nothing is warmed, not even between regions. */
static uint64_t advance(struct functional *run, uint64_t count, const struct trace_sink *sink,
                        struct debugger *debugger)
{
    /* The log shows each result, so it needs the registers after every instruction. */
    bool logs = sink && sink->consume == measure && option_flag(run->job->options, "v");
    uint64_t done = 0;
    while (done < count && can_go_on(run)) {
        fast_cross_gap(run->fast, sink ? &(struct trace_sink){warm, run} : NULL, run->stats);
        if (debugger && can_go_on(run))
            debugger_pause(debugger);
        bool steps = logs || (debugger && debugger_may_stop(debugger));
        uint64_t region = roi_number(run->process->roi);
        uint64_t ran = fast_run(run->fast, min_u64(count - done, steps ? 1 : STRIDE), sink);
        record_region(run, region, ran);
        done += ran;
    }
    return done;
}

/* advance(), for sim-fast -bbv. As in SimPoint, a last interval that is cut short has no vector. */
static uint64_t advance_with_vectors(struct functional *run, uint64_t count,
                                     const struct trace_sink *sink, struct output *file)
{
    uint64_t interval = option_count(run->job->options, "bbv:interval"), done = 0;
    struct bbv_exact *bbv = bbv_exact_create();
    struct block_counters block_counters = bbv_exact_block_counters(bbv);
    fast_set_block_counters(run->fast, &block_counters);
    while (done < count && can_go_on(run)) {
        uint64_t ran = advance(run, min_u64(count - done, interval), sink, NULL);
        done += ran;
        if (ran == interval)
            bb_write(file, bbv_exact_collect(bbv));
    }
    fast_set_block_counters(run->fast, NULL);
    bbv_exact_destroy(bbv);

    bool interrupted = *run->job->launch.interrupted;
    if (interrupted || done < interval) {
        warn(run->job->launch.warnings, "no vector file was written: %s",
             interrupted ? "the run was interrupted" : "the run is shorter than -bbv:interval");
        output_discard(file);
    } else {
        output_finish(file);
    }
    return done;
}

static void warn_if_short(const struct functional *run, uint64_t skipped, uint64_t wanted)
{
    struct warnings *warnings = run->job->launch.warnings;
    uint64_t measured = run->warmer.insns;
    if (process_running(run->process) || *run->job->launch.interrupted)
        return;
    if (measured == 0 && skipped > 0)
        warn(warnings,
             "the program ended before measurement began, %" PRIu64 " instructions in; "
             "lower -fastfwd or -warmup",
             skipped);
    else if (measured < wanted)
        warn(warnings,
             "the program ended early, with %" PRIu64 " instructions measured of %" PRIu64,
             measured, wanted);
}

static void run_window(struct functional *run, struct debugger *debugger)
{
    const struct options *options = run->job->options;
    const char *path = option_exists(options, "bbv") ? option_text(options, "bbv") : NULL;
    struct output *vectors = path ? bb_open(path) : NULL;
    uint64_t skipped = advance(run, option_count(options, "fastfwd"), NULL, NULL);
    skipped += advance(run, option_count(options, "warmup"), &(struct trace_sink){warm, run}, NULL);
    for (size_t i = 0; i < run->stats->counter_count; i++)
        *run->stats->counter[i] = 0;
    regions_begin_pass(run->regions);

    uint64_t limit = option_count(options, "max:inst");
    bool traces = run->warmer.counts || run->watcher;
    uint64_t count = limit ? limit : UINT64_MAX;
    const struct trace_sink *sink = traces ? &(struct trace_sink){measure, run} : NULL;
    run->warmer.insns = vectors ? advance_with_vectors(run, count, sink, vectors)
                                : advance(run, count, sink, debugger);
    warn_if_short(run, skipped, limit);
}

static int report(struct functional *run, double seconds)
{
    files_conclude(run->process->files, run->process);
    if (run->omits_image)
        roi_conclude(run->process->roi, run->stats);
    else
        process_add_stats(run->process, run->stats);
    struct results results = {
        .stats = run->stats,
        .regions = run->regions,
        .exit_status = process_status(run->process),
        .fate = fate_of(run->process),
        .partial = *run->job->launch.interrupted,
    };
    results_evaluate(&results, run->warmer.insns, seconds);
    regions_evaluate(run->regions, NULL, NULL);
    return job_end(run->job, &results);
}

int functional_finish(struct functional *run)
{
    struct job *job = run->job;
    /* A look-ahead replaces the process, so it comes before anything else takes hold of that. */
    bool looks_ahead = roi_looks_ahead(run->process->roi), runs = looks_ahead && job_begin(job);
    if (runs)
        run->process = fast_look_ahead(run->process, engine_chosen(job->options), &run->periods);
    run->fast = fast_create(run->process, engine_chosen(job->options));
    run->watcher = watcher_open(job->options, run->process, run->stats);
    struct debugger *debugger = debugger_open(job->options, run->process, run->stats);
    run->regions = regions_create(job->options, run->stats);

    if (!looks_ahead)
        runs = job_begin(job);
    double start = host_seconds();
    if (runs)
        run_window(run, debugger);
    if (run->conclude)
        run->conclude(run->measuring.self, &job->report);
    if (run->watcher)
        watcher_close(run->watcher, &job->report);
    int status = runs ? report(run, host_seconds() - start) : 0;

    debugger_close(debugger);
    fast_destroy(run->fast);
    regions_destroy(run->regions);
    period_plan_free(&run->periods);
    stats_destroy(run->stats);
    process_destroy(run->process);
    return status;
}

static void declare_fast(struct options *options)
{
    static const struct option vector_options[] = {
        {.name = "bbv",
         .kind = OPTION_TEXT,
         .help = "write basic-block vectors to this .bb file; gzipped if it ends in .gz",
         .file = FILE_WRITTEN},
        {.name = "bbv:interval",
         .kind = OPTION_COUNT,
         .initial = "10M",
         .min = 1,
         .max = 1e12,
         .help = "instructions in each vector",
         .needs = {NEEDS_OPTION("bbv")}},
        {0},
    };
    options_declare(options, "Basic-block vectors", vector_options, ABOUT_STUDY);
}

static int run_fast(struct job *job)
{
    if (option_flag(job->options, "i"))
        fatal("sim-fast has no debugger; use sim-safe -i");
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
