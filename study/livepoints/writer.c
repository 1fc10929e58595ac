/* Draws units from a run, and saves a compact live point for each. */
#include <math.h>

#include "os/roi/roi.h"
#include "study/livepoints/points.h"
#include "util/alloc.h"
#include "util/random.h"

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

/* Its positions count from the start of -warmup, which the log has to see. */
struct library_writer {
    struct sim *sim;
    struct point_library *library;
    struct machine *machine; /* whose caches the log warms */
    uint64_t start;          /* of the window */
    uint64_t unit, detail, history, size;

    struct warmup_log *log;
    struct capture capture;
    struct bytes plain, packed;
    size_t reduction;
    struct hashmap code; /* its keys are the addresses of all that the points may execute */

    /* While the number of points is open, they are measured as a pilot sample. */
    struct point_simulator *simulator;
    struct estimator *pilot; /* else null */
};

uint64_t points_first_pass(struct sim *sim)
{
    uint64_t hash = 1;
    for (; sim_running(sim); sim_run(sim, LEVEL_FAST, sim->position / 4 + 1))
        hash = mix64(hash + hart_fingerprint(process_hart(sim->process)));
    return hash;
}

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

/* Tells the log and the simulation of what was captured, and crosses any gap that follows it. */
static void pass_captured(struct library_writer *w)
{
    capture_trace(&w->capture, warmup_log_sink(w->log));
    sim_note_executed(w->sim, w->capture.window.length);
    sim_run(w->sim, LEVEL_WARM, 0);
}

/* The run has come to the point's detailed warm-up, and `next` is where the next one's will start.
 *
 * A point lies within one region of interest. Where the drawn unit spans several, the point keeps
 * the piece that holds one of its instructions, picked at random. So a piece is kept with the
 * probability (its length) / (the drawn length), and the inverse of that is its weight (Horvitz and
 * Thompson). A piece that begins its region needs no detailed warm-up, as the pipeline is empty. */
static struct directory_entry save_point(struct library_writer *w, uint64_t unit_start,
                                         uint64_t next)
{
    struct sim *sim = w->sim;
    uint64_t drawn = min_u64(w->unit, w->start + sim->limit - unit_start);
    uint64_t picked = unit_start + mix64(unit_start ^ mix64(sim->launch.sample_seed)) % drawn;
    for (;; pass_captured(w)) {
        if (!sim_running(sim))
            return (struct directory_entry){0};
        capture_run(&w->capture, unit_start + drawn - sim->position);
        if (sim->position + w->capture.window.length > picked)
            break;
    }
    uint64_t first = max_u64(unit_start, sim->position);
    uint64_t unit = sim->position + w->capture.window.length - first;
    w->library->exact = unit == w->library->length && w->log->position == 0;
    pack_point(w, first - w->start, unit);
    FOR_EACH_ENTRY (half, &w->capture.code)
        hashmap_at(&w->code,
                   code_address(half->key) +
                       window_relocation(&w->capture.window, code_generation(half->key)).code_base);
    w->log->until_point = next - sim->position;
    pass_captured(w);
    struct directory_entry entry = library_store(w->library, &w->packed, w->plain.size);
    entry.drawn = (uint32_t)drawn;
    return entry;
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
static void shuffle_into_rounds(struct point_library *library, struct directory_entry *saved,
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

static void measure_in_pilot(struct library_writer *w, const struct directory_entry *entry,
                             size_t stratum)
{
    if (!point_simulate(w->simulator, &w->plain, false))
        panic("a live point does not run as the program did");
    point_add_to_sample(w->simulator, w->pilot, entry, stratum);
}

/* Replays the run from its start, with a new log. */
static void begin_pass(struct library_writer *w, uint64_t first_point)
{
    machine_reset(w->machine);
    w->capture.log = w->log = warmup_log_create(w->machine->hierarchy, w->history);
    w->log->until_point = first_point;
    struct trace_sink gaps = warmup_log_gap_sink(w->log);
    sim_take_over_warming(w->sim, &gaps);
    sim_restart(w->sim);
    w->capture.process = w->sim->process;
    w->capture.live = w->sim->source;
}

static void add_rounds(struct library_writer *w, size_t rounds)
{
    struct sim *sim = w->sim;
    size_t count = rounds * w->library->strata;
    struct random random =
        random_stream(mix64(sim->launch.sample_seed) + sim->passes + 1, "points");
    AUTO_FREE uint64_t *start = draw_units(w, count, &random);
    AUTO_FREE struct directory_entry *saved = xcalloc(count, sizeof *saved);
    begin_pass(w, window_start(w, start[0]));
    struct trace_sink sink = warmup_log_sink(w->log);
    for (size_t i = 0; i < count && !sim_interrupted(sim); i++) {
        sim_warm_through(sim, &sink, window_start(w, start[i]) - sim->position);
        saved[i] =
            save_point(w, start[i], i + 1 < count ? window_start(w, start[i + 1]) : TO_THE_END);
        if (w->pilot && !sim_interrupted(sim))
            measure_in_pilot(w, &saved[i], i / rounds);
    }
    shuffle_into_rounds(w->library, saved, rounds, &random);
    sim_take_over_warming(sim, NULL);
    warmup_log_destroy(w->log);
}

/* A pass holds no more points than leave room between them, so a short run may take several. */
static void fill_to(struct library_writer *w, uint64_t wanted)
{
    struct point_library *library = w->library;
    uint64_t room = max_u64(library->length / (2 * (w->unit + w->detail)), 1);
    wanted = min_u64(wanted, room == 1 ? 1 : min_u64(library->length / w->unit, 8 * room));
    if (library->strata == 0)
        library->strata = min_u64(max_u64(min_u64(wanted, room) / 4, 1), STRATA_MAX);
    while (library->count < wanted && !sim_interrupted(w->sim))
        add_rounds(w, min_u64((wanted - library->count - 1) / library->strata + 1,
                              room / library->strata));
}

/* From a pilot sample: n = n_pilot * (its margin / the margin wanted)^2. */
static uint64_t count_for_target(struct library_writer *w, const struct sampler *sampler)
{
    w->pilot = estimator_copy_exact(sampler->estimator);
    fill_to(w, PILOT_POINTS);
    estimator_conclude(w->pilot, w->library->length);
    struct estimate cpi = estimator_estimate(w->pilot, stats_find(w->sim->stats, "sim_CPI"));
    estimator_destroy(w->pilot);
    w->pilot = NULL;
    double excess = cpi.margin / cpi.value / sampler->target;
    double needed = (double)w->library->count * pow(excess / MARGIN_PLANNED, 2);
    return isnan(needed) ? 0 : (uint64_t)fmin(needed, CHOSEN_POINTS_MAX);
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

void points_write(struct sampler *sampler, struct point_simulator *simulator,
                  struct point_library *library, const struct options *options,
                  struct machine *machine)
{
    struct sim *sim = sampler->sim;
    struct library_writer w = {
        .sim = sim, .library = library, .machine = machine, .simulator = simulator};
    choose_sizes(&w, options);
    library->run_hash = points_first_pass(sim);
    points_note_run(sim, library);
    if (sim_interrupted(sim))
        return;
    uint64_t count = option_count(options, "points:count");
    if (count == 0 && library->length <= WHOLE_RUN_MAX && roi_number(sim->process->roi) <= 1)
        w.unit = library->length;
    fill_to(&w, count ?: count_for_target(&w, sampler));
    if (!sim_interrupted(sim))
        points_finish(sim, library, &w.code);
    capture_free(&w.capture);
    hashmap_free(&w.code);
    bytes_free(&w.plain);
    bytes_free(&w.packed);
}
