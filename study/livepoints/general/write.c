#include <math.h>

#include "os/roi/roi.h"
#include "study/livepoints/general/draw.h"
#include "study/livepoints/general/general.h"
#include "study/livepoints/general/live-memory.h"
#include "study/livepoints/general/segments.h"
#include "study/livepoints/points.h"

enum {
    /* The lengths of a point, for each core. */
    WARMING_ON_CHIP = 256000,
    UNIT = 8192,
    DETAIL = 16384,
    UNITS = 4,
    SPACING_RATIO = 4, /* at least, to the detail of one unit */

    POINTS_FOR_ONE_PERCENT = 256,
    POINTS_LEAST = 64,
    POINTS_MOST = 4096,
    /* A run is one point if it is this many times the detail of all the points that were drawn. */
    WHOLE_RUN_RATIO = 3,

    /* Unless -points:record says otherwise, the record begins so far before each point. */
    RECORD_LEAST = 32 << 20,
    RECORD_MOST = 1 << 30,
    RECORD_RATIO = 8, /* of the mean distance between points to that */
    RECORD_LINES = 1 << 19,
    RECORD_LINE_BYTES = 64,
    RECORD_USES = 16,
    RECORD_BYTES_FOR_A_LINE = 600, /* in all its segments together */
};

struct general_writer {
    struct sim *sim;
    struct point_library *library;
    struct general_contents *g;
    struct live_memory live;
    struct bytes bytes;

    struct timestamps *record;
    uint64_t record_length;
    uint64_t record_room; /* the bytes that the segments still to come may take */
    struct hashmap code;  /* its keys are the lines that the points' stretches execute */
};

/* The plan */

static uint64_t length_option(const struct sampler *sampler, const char *name, uint64_t usual)
{
    return option_given(sampler->options, name) ? sampler_length(sampler, name)
                                                : sampler->sim->cores * usual;
}

static struct point_layout choose_layout(const struct sampler *sampler)
{
    uint64_t warming =
        sampler->sim->chip ? WARMING_ON_CHIP : option_count(sampler->options, "points:warm");
    struct point_layout layout = {.warming = length_option(sampler, "points:warm", warming),
                                  .detail = length_option(sampler, "points:detail", DETAIL),
                                  .unit = length_option(sampler, "points:unit", UNIT),
                                  .units = UNITS};
    uint64_t least = SPACING_RATIO * ((layout.detail + layout.unit - 1) / layout.unit + 1);
    layout.spacing = power_of_two_above(least - 1) * layout.unit;
    return layout;
}

static size_t choose_count(const struct sampler *sampler)
{
    double count = POINTS_FOR_ONE_PERCENT * pow(0.01 / sampler->target, 2);
    return option_count(sampler->options, "points:count")
               ?: (size_t)fmin(fmax(count, POINTS_LEAST), POINTS_MOST);
}

/* The bursts' model is of one core. */
static void profile_to(struct sim *sim, const struct phase_profile *profile, uint64_t end)
{
    struct bursts bursts = burst_model_bursts(profile->burst_model);
    while (sim->position < end && sim_running(sim)) {
        uint64_t length = TO_THE_END;
        bool in_burst = !sim->chip && bursts.covers(sim->position, &length);
        length = min_u64(length, end - sim->position);
        if (in_burst)
            sim_trace(sim, &bursts.sink, length);
        else
            sim_run(sim, LEVEL_FAST, length);
    }
}

static void run_first_pass(struct general_writer *w, struct phase_profile *profile)
{
    struct sim *sim = w->sim;
    struct general_contents *g = w->g;
    uint64_t interval = draw_interval_length(&g->layout);
    sim_start(sim);
    phase_profile_attach(profile, sim);
    for (uint64_t end = interval; sim_running(sim); end += interval) {
        profile_to(sim, profile, end);
        phase_profile_close_interval(profile);
    }
    sim_set_block_counters(sim, NULL);
    points_note_run(sim, w->library);
    g->window_start = sim->chip ? 0 : sim->warmed.insns;
    g->window_end = g->window_start + sim->limit;
    g->insns = sim->length.insns;
    g->slept = sim->elapsed.slept;
    g->stalled = sim->stalled;
    g->periods = (struct period_plan){.count = sim->periods.count, .made = sim->periods.made};
    if (g->periods.count > 0)
        g->periods.closed = xmemdup(sim->periods.closed, (g->periods.count - 1) / CHAR_BIT + 1, 1);
}

static void plan_whole_run(struct general_contents *g)
{
    uint64_t length = g->window_end - g->window_start;
    g->layout = (struct point_layout){g->layout.warming, 0, length, length, 1};
    g->strata = g->rounds = 1;
    *APPEND(g->point, g->point_count) =
        (struct general_point){.first_unit = g->window_start, .weight = WEIGHT_OF_A_SPAN};
}

static void plan_points(struct general_writer *w, const struct sampler *sampler,
                        const struct phase_profile *profile)
{
    const struct point_layout *layout = &w->g->layout;
    size_t count = choose_count(sampler);
    uint64_t detail = count * layout->units * (layout->detail + layout->unit);
    bool is_asked = option_count(sampler->options, "points:count") > 0;
    w->library->exact =
        profile->intervals == 0 ||
        w->library->length <= (is_asked ? layout->spacing : detail / WHOLE_RUN_RATIO);
    struct random random = random_stream(w->sim->launch.sample_seed, "points");
    if (w->library->exact)
        plan_whole_run(w->g);
    else
        draw_points(w->g, profile, count, &random);
}

/* The record suits caches of 16 MB, or the machine's own if they are larger. */
static void plan_record(struct general_writer *w)
{
    const struct sim *sim = w->sim;
    struct timestamps_shape shape = timestamps_shape_for(sim);
    uint64_t bytes = (uint64_t)shape.lines * shape.line_bytes;
    w->g->line_bytes = (unsigned)min_u64(points_last_block_size(sim), RECORD_LINE_BYTES);
    size_t lines = max_u64(bytes / w->g->line_bytes, RECORD_LINES);
    w->record = timestamps_create((struct timestamps_shape){
        lines, w->g->line_bytes, RECORD_USES, .has_pcs = true, .has_system_calls = true});
    w->record_room = (uint64_t)lines * RECORD_BYTES_FOR_A_LINE;
    uint64_t share = w->library->length / w->g->point_count / RECORD_RATIO;
    w->record_length = sim->cores * option_count(sim->options, "points:record")
                           ?: min_u64(max_u64(share, (uint64_t)sim->cores * RECORD_LEAST),
                                      (uint64_t)sim->cores * RECORD_MOST);
}

/* The second pass */

static struct file_part store(struct general_writer *w)
{
    struct file_part part = {archive_offset(w->library->archive), w->bytes.size};
    archive_write_part(w->library->archive, w->bytes.data, w->bytes.size);
    return part;
}

static void write_to_library(void *self, const void *data, size_t size)
{
    archive_write_part(self, data, size);
}

static void write_to_bytes(void *self, const void *data, size_t size)
{
    bytes_write(self, data, size);
}

static void save_recording(struct general_writer *w)
{
    struct archive *archive = w->library->archive;
    w->g->recording.offset = archive_offset(archive);
    w->g->keeps_writes = saved_run_write_inputs(
        w->sim->process,
        archive_create_within(archive, (struct byte_sink){write_to_library, archive},
                              &recording_format));
    w->g->recording.size = archive_offset(archive) - w->g->recording.offset;
}

static void save_point(struct general_writer *w, struct general_point *point)
{
    struct sim *sim = w->sim;
    if (!sim_running(sim))
        return;
    point->fingerprint = live_memory_find(&w->live, sim, point_end(w->g, point));
    if (sim_interrupted(sim))
        return;
    point->position = sim->position;
    point->period = roi_period(sim->process->roi);
    bytes_clear(&w->bytes);
    struct archive *checkpoint = archive_create_within(
        w->library->archive, (struct byte_sink){write_to_bytes, &w->bytes}, &checkpoint_format);
    saved_run_write_state(sim->process,
                          &(struct saved_point){checkpoint, live_memory_contents(&w->live)});
    point->checkpoint = store(w);
}

static void record_trace(void *self, const struct trace *trace)
{
    struct general_writer *w = self;
    timestamps_consume(w->record, w->sim->traced_core, trace);
}

/* On a single core the level of warming lets the record see what -roi:warm warms. */
static void record_to(struct general_writer *w, uint64_t end)
{
    struct sim *sim = w->sim;
    if (end > sim->position)
        (sim->chip ? sim_trace : sim_warm_through)(sim, &(struct trace_sink){record_trace, w},
                                                   end - sim->position);
}

static void note_code(struct general_writer *w, struct recorded_accesses accesses, bool in_point)
{
    for (size_t i = 0; i < accesses.count; i++) {
        if (accesses.access[i].kind != RECORDED_FETCH)
            continue;
        live_memory_note_code(&w->live, accesses.access[i].address);
        if (in_point)
            hashmap_at(&w->code, accesses.access[i].address);
    }
}

/* Runs to the end of a segment and saves it. It need not record before `from`. */
static void save_segment(struct general_writer *w, uint64_t from, uint64_t end, bool in_point,
                         size_t points_left)
{
    struct sim *sim = w->sim;
    bool is_partial = from > sim->position;
    if (sim->chip)
        is_partial |= option_flag(sim->options, "roi:warm") ||
                      (w->g->segment_count == 0 && sim->warmed.insns > 0);
    sim_run_to(sim, LEVEL_FAST, min_u64(from, end));
    record_to(w, end);
    struct recorded_accesses accesses = timestamps_accesses(w->record);
    note_code(w, accesses, in_point);
    size_t room = min_u64(w->record_room / max_u64(points_left, 1), POINT_BYTES_MAX / 2);
    is_partial |= !segment_encode(accesses, w->g->line_bytes, room, &w->bytes);
    w->record_room -= min_u64(w->record_room, w->bytes.size);
    *APPEND(w->g->segment, w->g->segment_count) =
        (struct record_segment){end, store(w), is_partial || accesses.is_partial};
    timestamps_clear(w->record);
}

/* The points' ends, in order. Near the end of the window that need not be the order of their
 * starts.
 */
static struct key_value *sorted_ends(const struct general_contents *g)
{
    struct key_value *end = xcalloc(g->point_count, sizeof *end);
    for (size_t i = 0; i < g->point_count; i++)
        end[i].key = point_end(g, &g->point[i]);
    sort_by_key(end, g->point_count);
    return end;
}

/* Merges the starts and the ends of the points. */
static void run_second_pass(struct general_writer *w)
{
    struct general_contents *g = w->g;
    AUTO_FREE struct key_value *ends = sorted_ends(g);
    for (size_t begun = 0, ended = 0; ended < g->point_count && !sim_interrupted(w->sim);) {
        uint64_t start = begun < g->point_count ? point_start(g, &g->point[begun]) : TO_THE_END;
        uint64_t end = ends[ended].key;
        bool in_point = ended < begun, begins = !in_point || start < end;
        uint64_t from = in_point ? 0 : start - min_u64(start, w->record_length);
        save_segment(w, from, min_u64(begins ? start : end, g->window_end), in_point,
                     g->point_count - ended);
        if (begins)
            save_point(w, &g->point[begun++]);
        else
            ended++;
    }
}

static void save_points(struct general_writer *w)
{
    struct sim *sim = w->sim;
    plan_record(w);
    if (!sim->chip)
        sim_take_over_warming(sim, &(struct trace_sink){record_trace, w});
    sim_restart(sim);
    save_recording(w);
    run_second_pass(w);
    if (!sim->chip)
        sim_take_over_warming(sim, NULL);
    timestamps_destroy(w->record);
}

/* Any half-word of a line may be an instruction. */
static void finish(struct general_writer *w)
{
    struct hashmap code = {0};
    FOR_EACH_ENTRY (line, &w->code)
        for (addr_t offset = 0; offset < w->g->line_bytes; offset += 2)
            hashmap_at(&code, line->key + offset);
    points_finish(w->sim, w->library, &code);
    hashmap_free(&code);
}

void general_write(struct sampler *sampler, struct point_library *library)
{
    struct sim *sim = sampler->sim;
    const char *obstacle = saved_run_obstacle(sim->process);
    if (obstacle)
        fatal("cannot save this run in '%s', as %s; record it again, or add -points:kind compact",
              library->path, obstacle);
    library->general = NEW(struct general_contents, sim->cores, .on_chip = sim->chip != NULL,
                           .is_from_checkpoint = option_text(sim->options, "chkpt") != NULL,
                           .layout = choose_layout(sampler));
    struct general_writer w = {sim, library, library->general, .live.archive = library->archive};
    struct phase_profile *profile = phase_profile_create(0);
    run_first_pass(&w, profile);
    if (!sim_interrupted(sim)) {
        plan_points(&w, sampler, profile);
        save_points(&w);
    }
    if (!sim_interrupted(sim))
        finish(&w);
    phase_profile_destroy(profile);
    live_memory_free(&w.live);
    hashmap_free(&w.code);
    bytes_free(&w.bytes);
}
