#include "sample/auto/units/interval-sampler.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/regression.h"
#include "sample/auto/records.h"
#include "sample/auto/units/cpi-proxy.h"
#include "sample/auto/units/reference-stretch.h"
#include "util/alloc.h"

/* After a fast segment, the next still has this share of the usual probability. */
static const double FACTOR_LEAST = 0.7;

/* The running counts where a unit or a cluster began. */
struct starting_counts {
    uint64_t *warm;
    uint64_t blocks[FEATURES];
};

/* See count_draws(). */
struct systematic_draw {
    double cumulative, next_point;
};

struct interval_sampler {
    struct sim *sim;
    const struct sampling_frame *frame;
    struct random random;
    struct bytes *result;
    struct cpi_proxy *proxy;
    size_t complete; /* bytes of the result */
    struct systematic_draw units, references;

    struct drawn_interval drawn;   /* the latest */
    uint64_t cluster_change;       /* where its cluster begins, until that has been passed */
    struct cluster_record cluster; /* the present one; it has no intervals if there is none */
    uint64_t cluster_position;     /* where that began, */
    uint64_t *cluster_counters;    /* and the counters then */
    struct starting_counts at_cluster, at_unit;
    struct reference_stretch *stretch; /* the present one, or null */

    uint64_t *counters;    /* scratch */
    struct bytes features; /* see list_blocks() */
};

struct interval_sampler *interval_sampler_create(const struct sampling_frame *frame,
                                                 double mean_proxy, struct random random,
                                                 struct bytes *result)
{
    size_t width = frame->sim->stats->counter_count;
    struct interval_sampler *s =
        NEW(struct interval_sampler, frame->sim, frame, random, result,
            cpi_proxy_create(frame, mean_proxy), .cluster_change = TO_THE_END);
    s->units.next_point = random_fraction(&s->random);
    s->references.next_point = random_fraction(&s->random);
    s->cluster_counters = xcalloc(width, sizeof(uint64_t));
    s->at_cluster.warm = xcalloc(width, sizeof(uint64_t));
    s->at_unit.warm = xcalloc(width, sizeof(uint64_t));
    s->counters = xcalloc(width, sizeof(uint64_t));
    return s;
}

double interval_sampler_destroy(struct interval_sampler *s)
{
    double mean_proxy = cpi_proxy_mean(s->proxy);
    cpi_proxy_destroy(s->proxy);
    bytes_free(&s->features);
    free(s->cluster_counters);
    free(s->at_cluster.warm);
    free(s->at_unit.warm);
    free(s->counters);
    free(s);
    return mean_proxy;
}

/* Counts */

static void note_counts(const struct interval_sampler *s, struct starting_counts *start)
{
    companions_read_warm_counts(s->sim->companions, start->warm);
    memcpy(start->blocks, s->frame->profile->blocks->count, sizeof start->blocks);
}

/* Lists each feature's growth, and returns the length of the list. */
static size_t list_blocks(struct interval_sampler *s, const struct starting_counts *start)
{
    const uint64_t *blocks = s->frame->profile->blocks->count;
    bytes_clear(&s->features);
    for (uint32_t i = 0; i < FEATURES; i++)
        if (blocks[i] != start->blocks[i])
            bytes_write(&s->features, &(struct feature){i, (float)(blocks[i] - start->blocks[i])},
                        sizeof(struct feature));
    return s->features.size / sizeof(struct feature);
}

/* Writes how far `s->counters` have grown. */
static void put_growth(struct interval_sampler *s, const uint64_t *before)
{
    for (size_t i = 0; i < s->sim->stats->counter_count; i++)
        put_number(s->result, s->counters[i] - before[i]);
}

static void put_warm_and_block_counts(struct interval_sampler *s,
                                      const struct starting_counts *start)
{
    companions_read_warm_counts(s->sim->companions, s->counters);
    put_growth(s, start->warm);
    bytes_append(s->result, &s->features);
}

/* Clusters */

static void end_cluster(struct interval_sampler *s)
{
    s->cluster.length = s->sim->position - s->cluster_position;
    if (s->cluster.intervals > 0 && s->cluster.length > 0) {
        s->cluster.features = list_blocks(s, &s->at_cluster);
        put_number(s->result, RECORD_CLUSTER);
        bytes_write(s->result, &s->cluster, sizeof s->cluster);
        stats_snapshot(s->sim->stats, s->counters);
        put_growth(s, s->cluster_counters);
        put_warm_and_block_counts(s, &s->at_cluster);
        s->complete = s->result->size;
    }
    s->cluster.intervals = 0;
}

size_t interval_sampler_complete(const struct interval_sampler *s)
{
    return s->complete;
}

static void change_cluster(struct interval_sampler *s)
{
    end_cluster(s);
    s->cluster = (struct cluster_record){.interval = s->drawn.interval,
                                         .intervals = 1,
                                         .probability = s->drawn.probability,
                                         .stratum = s->drawn.stratum};
    s->cluster_position = s->sim->position;
    s->cluster_change = TO_THE_END;
    stats_snapshot(s->sim->stats, s->cluster_counters);
    note_counts(s, &s->at_cluster);
}

/* Running */

enum stage {
    STAGE_WARM,
    STAGE_TIMED,
    STAGE_DETAIL,
};

static void run_stage_to(struct interval_sampler *s, enum stage stage, uint64_t position)
{
    struct trace_sink warmer = cpi_proxy_warmer(s->proxy);
    if (stage != STAGE_WARM)
        sim_run_to(s->sim, stage == STAGE_TIMED ? LEVEL_WARM : LEVEL_DETAIL, position);
    else if (position > s->sim->position)
        sim_warm_through(s->sim, &warmer, position - s->sim->position);
}

/* The units of an interval cover a shifted stretch, so its cluster begins on the way to them. */
static void run_to(struct interval_sampler *s, enum stage stage, uint64_t position)
{
    if (s->cluster_change <= position) {
        run_stage_to(s, stage, s->cluster_change);
        change_cluster(s);
    }
    run_stage_to(s, stage, position);
}

/* The warm-up begins at `start`. */
static void measure_unit(struct interval_sampler *s, uint64_t start, double probability,
                         uint32_t draws)
{
    const struct sampling_frame *frame = s->frame;
    run_to(s, STAGE_WARM, start);
    run_to(s, STAGE_TIMED, start + frame->timed_warming);
    run_to(s, STAGE_DETAIL, start + frame->detailed_warmup);
    note_counts(s, &s->at_unit);
    struct measurement measured = s->stretch ? reference_stretch_measure(s->stretch, frame->unit)
                                             : sim_measure(s->sim, frame->unit);
    if (measured.length == 0)
        return;
    probability *= (double)frame->unit / SEGMENT;
    struct unit_record record = {measured.position,
                                 measured.length,
                                 s->drawn.interval,
                                 probability,
                                 .weight = draws / (probability * s->drawn.probability),
                                 .features = list_blocks(s, &s->at_unit),
                                 .notes = measured.notes.size,
                                 .notes_of_processes = measured.notes.of_processes};
    put_number(s->result, RECORD_UNIT);
    bytes_write(s->result, &record, sizeof record);
    put_numbers(s->result, measured.counters, s->sim->stats->counter_count);
    put_warm_and_block_counts(s, &s->at_unit);
    bytes_write(s->result, measured.notes.data, record.notes);
}

/* Drawing */

/* Systematic sampling with unequal probabilities: sum the inclusion probabilities, and draw a
 * segment each time that the sum passes a point. There is one point, placed at random, between any
 * two whole numbers, so the units are evenly spread but cannot fall into step with a loop. */
static uint32_t count_draws(struct systematic_draw *draw, double probability, struct random *random)
{
    if (probability >= 1)
        return 1;
    uint32_t draws = 0;
    for (draw->cumulative += probability; draw->next_point < draw->cumulative; draws++)
        draw->next_point = floor(draw->next_point) + 1 + random_fraction(random);
    return draws;
}

static uint64_t random_offset(struct interval_sampler *s, uint64_t span)
{
    return s->frame->unit * random_below(&s->random, span / s->frame->unit);
}

/* An inclusion probability is the usual one, times a factor that follows the recent proxy. */
static double probability_now(const struct interval_sampler *s, double usual)
{
    return fmin(1, usual * fmax(FACTOR_LEAST, cpi_proxy_slowness(s->proxy)));
}

/* Call this at the end of a segment. */
static void classify_segment(struct interval_sampler *s, bool was_measured)
{
    double length = (double)cpi_proxy_update(s->proxy), slowness = cpi_proxy_slowness(s->proxy);
    uint64_t rank = min_u64(log2_u64((uint64_t)fmax(slowness, 1)), SLOWNESS_CLASSES - 1);
    struct slow_segments *segments = &s->cluster.segments;
    segments->usual_lengths[rank] += (float)(length * slowness);
    if (was_measured)
        segments->slowest_measured = max_u64(segments->slowest_measured, rank);
}

static void sample_segment(struct interval_sampler *s, uint64_t start)
{
    double probability = probability_now(s, s->drawn.units / SEGMENTS);
    uint32_t draws = count_draws(&s->units, probability, &s->random);
    if (draws > 0)
        measure_unit(s, start + random_offset(s, SEGMENT), probability, draws);
    run_to(s, STAGE_WARM, start + SEGMENT);
    classify_segment(s, draws > 0);
}

/* The pairs are a systematic sample of their part of the interval, and serve as its units too. Each
 * has the usual warm-up, even if it follows the last at once. */
static void sample_reference_stretch(struct interval_sampler *s, uint64_t start, double weight)
{
    struct reference_shape shape = reference_shape_of(s->frame);
    uint64_t stride = (uint64_t)shape.stride * SEGMENT, offset = random_offset(s, stride);
    uint64_t first_pair = start + (uint64_t)shape.warm_up * SEGMENT;
    struct reference_stretch *stretch = reference_stretch_begin(s->sim);
    for (uint64_t segment = start; segment < first_pair && sim_running(s->sim); segment += SEGMENT)
        sample_segment(s, segment);
    s->stretch = stretch;
    for (unsigned pair = 0; pair < shape.pairs && sim_running(s->sim); pair++) {
        uint64_t warm_up = first_pair + pair * stride + offset;
        if (s->sim->position == warm_up)
            sim_leave_detail(s->sim);
        measure_unit(s, warm_up, 1.0 / shape.stride, 1);
        classify_segment(s, true);
    }
    s->stretch = NULL;
    reference_stretch_end(stretch, weight, s->result);
    run_to(s, STAGE_WARM, first_pair + shape.pairs * stride);
}

/* A reference stretch may begin with any segment that leaves it room. */
static void sample_segments(struct interval_sampler *s, uint64_t start)
{
    unsigned length = reference_segments(reference_shape_of(s->frame));
    unsigned places = SEGMENTS - length + 1;
    for (unsigned next = 0; next < SEGMENTS && sim_running(s->sim);) {
        double probability = next < places ? probability_now(s, s->drawn.references / places) : 0;
        uint32_t draws = count_draws(&s->references, probability, &s->random);
        uint64_t position = start + (uint64_t)next * SEGMENT;
        if (draws > 0)
            sample_reference_stretch(s, position, draws / (probability * s->drawn.probability));
        else
            sample_segment(s, position);
        next += draws > 0 ? length : 1;
    }
}

void interval_sampler_run(struct interval_sampler *s, const struct drawn_interval *drawn)
{
    uint64_t start = drawn->interval * INTERVAL;
    s->drawn = *drawn;
    if (drawn->joins_previous && s->cluster.intervals > 0)
        s->cluster.intervals++;
    else
        s->cluster_change = start + s->frame->detailed_warmup;
    cpi_proxy_begin(s->proxy);
    sample_segments(s, start);
}

void interval_sampler_finish(struct interval_sampler *s)
{
    run_to(s, STAGE_WARM, frame_end_of(s->frame, s->drawn.interval));
    sim_leave_detail(s->sim);
    end_cluster(s);
}
