#include "study/livepoints/writer.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "study/livepoints/simulator.h"
#include "util/alloc.h"
#include "util/number.h"
#include "util/random.h"
#include "util/text.h"

enum {
    WHOLE_RUN_MAX = 1 << 18, /* a run this short becomes one point */
    PILOT_POINTS = 1024,
    CHOSEN_POINTS_MAX = 16384,
    DEPTH_MIN = 40,
    SIZE_MIN = 29900, /* with its share of the directory, a point stays within 30,000 bytes */
    SIZE_FOR_A_LINE = 5,
};

/* The share of -sample:error that sampling may take; other machines vary more than this one. */
static const double MARGIN_PLANNED = 0.75;

/* Where a point is too large, it keeps a shorter warm-up trace: eighths of the functional warming,
 * and a share of the branch history. That happens after the unit has been drawn, so it does not
 * change the sample. */
static const struct {
    unsigned eighths, history_divisor;
} REDUCTIONS[] = {{8, 1}, {6, 1}, {5, 2}, {4, 3}, {3, 4}, {2, 8}, {2, 64}, {0, 64}};

struct library_writer {
    struct sim *sim;
    struct library *library;
    uint64_t start; /* of the window: the simulation goes through -warmup as part of it */
    uint64_t unit, detail, history, size;
    struct program_result program;

    struct warmup_log *log;
    struct capture capture;
    struct bytes plain, packed;
    size_t reduction;
    struct point_simulator *pilot; /* measures the points while their number is open; else null */
    struct estimator *estimator;
};

static void pack_point(struct library_writer *w, uint64_t position, uint64_t unit)
{
    /* Neighbours are alike, so the search starts near the last point's answer. */
    w->reduction -= w->reduction > 0 && w->packed.size < w->size - w->size / 8;
    for (;; w->reduction++) {
        struct trace_length length = {(uint64_t)WARMING_MAX / 8 * REDUCTIONS[w->reduction].eighths,
                                      w->history / REDUCTIONS[w->reduction].history_divisor};
        put_point(&w->plain, position, unit, &w->capture, w->log, length);
        bytes_compress(&w->plain, &w->packed);
        if (w->packed.size <= w->size || w->reduction + 1 == COUNT_OF(REDUCTIONS))
            return;
    }
}

/* The run has been traced up to the point, and `next` is where the one after it will start. */
static struct directory_entry save_point(struct library_writer *w, uint64_t unit_start,
                                         uint64_t next)
{
    struct sim *sim = w->sim;
    uint64_t unit = min_u64(w->unit, sim->limit - unit_start);
    capture_run(&w->capture, unit_start + unit - sim->position);
    sim_note_executed(sim, w->capture.window.length);
    pack_point(w, unit_start - w->start, unit);
    w->log->next_point = next;
    capture_trace(&w->capture, warmup_log_sink(w->log));
    return library_store(w->library, &w->packed, w->plain.size);
}

/* One unit at a random place in each of `count` equal intervals, so that they cannot fall in
 * step with a periodic program. A unit moves on a little where its detailed warm-up would begin
 * inside the one before. */
static uint64_t *draw_units(const struct library_writer *w, size_t count, struct random *random)
{
    uint64_t *start = xcalloc(count, sizeof *start);
    unsigned __int128 length = w->library->length;
    for (size_t i = 0; i < count; i++) {
        uint64_t interval = (uint64_t)(length * i / count),
                 end = (uint64_t)(length * (i + 1) / count);
        start[i] =
            w->start + interval + (w->unit < length ? random_below(random, end - interval) : 0);
        if (i > 0)
            start[i] = max_u64(start[i], start[i - 1] + w->unit + w->detail);
    }
    return start;
}

static uint64_t window_start(const struct library_writer *w, uint64_t unit_start)
{
    return unit_start - min_u64(unit_start, w->detail);
}

/* The points come in the order of the run. Each stratum's are shuffled, and one goes to each round.
 */
static void shuffle_into_rounds(struct library *library, struct directory_entry *saved,
                                size_t rounds, struct random *random)
{
    for (size_t round = 0; round < rounds; round++) {
        for (size_t stratum = 0; stratum < library->strata; stratum++) {
            struct directory_entry *left = saved + stratum * rounds + round;
            size_t drawn = random_below(random, rounds - round);
            *APPEND(library->entry, library->count) = left[drawn];
            left[drawn] = left[0];
        }
    }
}

static void measure_in_pilot(struct library_writer *w, size_t stratum)
{
    if (!point_simulate(w->pilot, &w->plain, false))
        panic("a live point does not run as the program did");
    estimator_add(w->estimator, point_measurement(w->pilot), (uint32_t)stratum);
}

static void add_rounds(struct library_writer *w, size_t rounds)
{
    struct sim *sim = w->sim;
    size_t count = rounds * w->library->strata;
    sim_restart(sim);
    struct random random = random_stream(mix64(sim->launch.seed) + sim->passes, "points");
    uint64_t *start = draw_units(w, count, &random);
    struct directory_entry *saved = xcalloc(count, sizeof *saved);
    w->log = warmup_log_create(sim->machine->hierarchy, w->history);
    w->log->next_point = window_start(w, start[0]);
    w->capture.process = sim->process;
    w->capture.live = sim->source;
    w->capture.log = w->log;

    struct trace_sink sink = warmup_log_sink(w->log);
    for (size_t i = 0; i < count; i++) {
        sim_trace(sim, &sink, w->log->next_point - sim->position);
        if (sim_interrupted(sim))
            break;
        saved[i] =
            save_point(w, start[i], i + 1 < count ? window_start(w, start[i + 1]) : TO_THE_END);
        if (w->pilot)
            measure_in_pilot(w, i / rounds);
    }
    shuffle_into_rounds(w->library, saved, rounds, &random);
    warmup_log_destroy(w->log);
    free(saved);
    free(start);
}

/* A pass holds no more points than leave room between them, so a short run may take several. */
static void fill_to(struct library_writer *w, uint64_t wanted)
{
    struct library *library = w->library;
    uint64_t room = max_u64(library->length / (2 * (w->unit + w->detail)), 1);
    wanted = min_u64(wanted, room == 1 ? 1 : min_u64(library->length / w->unit, 8 * room));
    if (library->strata == 0)
        library->strata = min_u64(max_u64(min_u64(wanted, room) / 4, 1), STRATA_MAX);
    while (library->count < wanted && !sim_interrupted(w->sim))
        add_rounds(w, min_u64((wanted - library->count - 1) / library->strata + 1,
                              room / library->strata));
}

static uint64_t count_for_target(struct library_writer *w)
{
    const struct options *options = w->sim->options;
    w->pilot = point_simulator_create(w->library, &(struct design){.options = options}, 1, 1);
    w->estimator =
        estimator_create(w->pilot->stats, option_real(options, "sample:confidence") / 100);
    fill_to(w, PILOT_POINTS);
    estimator_conclude(w->estimator, w->library->length);
    struct estimate cpi = estimator_estimate(w->estimator, stats_find(w->pilot->stats, "sim_CPI"));
    estimator_destroy(w->estimator);
    point_simulator_destroy(w->pilot);
    w->pilot = NULL;
    double excess = cpi.margin / cpi.value / (option_real(options, "sample:error") / 100);
    double needed = (double)w->library->count * pow(excess / MARGIN_PLANNED, 2);
    return isnan(needed) ? 0 : (uint64_t)fmin(needed, CHOSEN_POINTS_MAX);
}

static void end_first_pass(void *self)
{
    struct library_writer *w = self;
    const struct process *process = w->sim->process;
    process_add_stats(process, w->library->facts);
    w->program = program_result_of(process);
}

static void count_instructions(struct library_writer *w, uint64_t wanted)
{
    struct sim *sim = w->sim;
    sim->first_pass_ended = (struct callback){end_first_pass, w};
    sim_start(sim);
    sim_run(sim, LEVEL_FAST, TO_THE_END);
    if (sim_interrupted(sim))
        return;
    if (sim->limit <= w->start)
        fatal("the program ended after %" PRIu64 " instructions, so there is no point to save; "
              "lower -fastfwd or -warmup",
              sim->process->icount);
    w->library->length = sim->limit - w->start;
    if (w->library->length < wanted)
        warn(sim->launch.warnings,
             "the program ended early: the library stands for %" PRIu64 " of the %" PRIu64
             " instructions",
             w->library->length, wanted);
}

static void save_points(struct library_writer *w)
{
    struct library *library = w->library;
    uint64_t count = option_count(w->sim->options, "points:count");
    if (count == 0 && library->length <= WHOLE_RUN_MAX)
        w->unit = library->length;
    library->exact = w->unit >= library->length && w->start == 0;
    fill_to(w, count ? count : count_for_target(w));
}

static void announce(const struct library *library)
{
    uint64_t largest = 0, total = 0;
    for (size_t i = 0; i < library->count; i++) {
        largest = max_u64(largest, library->entry[i].packed_size);
        total += library->entry[i].packed_size;
    }
    double bytes = (double)archive_offset(library->archive);
    fprintf(
        stderr,
        "sim: wrote %zu point%s for %s instructions to %s: %.1f MB, %.1f KB a point and %.1f KB "
        "at most\n",
        library->count, plural(library->count), spell_count((double)library->length).text,
        library->path, bytes / 1e6, (double)total / 1e3 / (double)library->count,
        (double)largest / 1e3);
}

/* The log has to see -warmup, so the simulation takes that as part of its window. */
static struct options *with_warmup_inside(const struct options *given)
{
    struct options *options = options_copy(given);
    uint64_t warmup = option_count(given, "warmup"), length = option_count(given, "max:inst");
    char *sum = xprintf("%" PRIu64, length > 0 && warmup + length > warmup ? warmup + length : 0);
    options_store(options, "max:inst", 0, sum);
    options_store(options, "warmup", 0, "0");
    free(sum);
    return options;
}

static void choose_sizes(struct library_writer *w, const struct options *options)
{
    w->start = option_count(options, "warmup");
    w->unit = option_count(options, "points:unit");
    w->detail = option_count(options, "points:detail");
    w->history = option_count(options, "points:history");
    w->size = option_count(options, "points:size");
    if (w->size == 0)
        w->size = max_u64(SIZE_MIN, SIZE_FOR_A_LINE * hierarchy_shape_lines(&w->library->shape));
    uint64_t depth = option_count(options, "points:depth");
    uint64_t in_flight = option_count(options, "ruu:size") + option_count(options, "fetch:ifqsize");
    w->capture.depth = (unsigned)(depth ? depth : max_u64(in_flight, DEPTH_MIN));
}

bool points_write(struct job *job, const struct designs *designs, struct program_result *program)
{
    struct options *options = with_warmup_inside(job->options);
    struct design machine = {.options = options};
    struct launch launch = job->launch;
    launch.replayable = true;
    struct library_writer w = {.sim = sim_create(&machine, 1, &launch)};
    struct hierarchy_shape shape = hierarchy_shape_of(w.sim->machine->hierarchy);
    const char *path = option_text(options, "points:write");
    point_simulator_destroy(point_simulator_create(&(struct library){.path = path, .shape = shape},
                                                   designs->design, designs->count, launch.seed));
    w.library = library_create(path, launch.argv);
    w.library->shape = shape;
    choose_sizes(&w, job->options);

    bool began = job_begin(job);
    if (began)
        count_instructions(&w, option_count(job->options, "max:inst"));
    if (began && !sim_interrupted(w.sim))
        save_points(&w);
    bool written = began && !sim_interrupted(w.sim);
    if (written) {
        announce(w.library);
        library_finish(w.library);
    } else if (began) {
        warn(launch.warnings, "interrupted, so '%s' was not written", path);
        w.program.exit_status = job_interrupted_status(job);
    }
    *program = w.program;
    library_close(w.library);
    capture_free(&w.capture);
    bytes_free(&w.plain);
    bytes_free(&w.packed);
    sim_destroy(w.sim);
    options_destroy(options);
    return written;
}
