/* SimPoint (Sherwood, Perelman, Hamerly and Calder, "Automatically Characterizing Large Scale
 * Program Behavior"): profile the basic-block vector of every interval, cluster the vectors, and
 * measure the interval nearest each centre, weighted by its cluster's instructions.
 *
 * Each step's result can be written in the SimPoint tool's formats, or read in its place. */
#include "sample/simpoint/simpoint.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "options/needs.h"
#include "sample/memory-profile.h"
#include "sample/short.h"
#include "sample/simpoint/bbfile.h"
#include "sample/simpoint/pointfile.h"
#include "sample/warmup.h"
#include "util/alloc.h"

enum {
    /* Left to itself, the interval is a round number that cuts the run into this many or more. */
    INTERVALS_WANTED = 1000,
    INTERVAL_SHORTEST = 10000,
    INTERVAL_LONGEST = 100000000,

    ROUNDNESS_MIN = 8, /* times the scatter of the lengths of intervals */
    INTERVALS_TRUSTED = 10,
    INTERVALS_MAX = 1 << 22, /* bounds the memory */
    PIPELINE_FILL = 2000,
};

/* The files leave out the last, partial interval. If it is more of the run than this, we measure
 * it as well. */
static const double TAIL_IGNORED = 0.01;
/* How far the run may differ from what a vector file says of it. */
static const double MISMATCH_TOLERATED = 0.05;

/* For each dimension of the projection. With 15 of them, a rough CPI that is 5% higher puts an
 * interval as far away as moving 3% of its instructions to another block does. */
static const double MEMORY_SQUARED_SCALE = 4.0 / 15;

/* With no program, nor a file in place of one, the vectors are only clustered; see study/cluster.c.
 */
static unsigned vectors_rule_out(const struct options *options)
{
    bool alone = option_text(options, "simpoint:read_bb") && !options_program(options) &&
                 !option_in_use(options, "points:read") &&
                 !option_in_use(options, "statistical:read");
    return alone ? RUN_SIMULATION | RUN_PIPELINE | RUN_PROGRAM : 0;
}

static char *needs_profile(const struct options *options, const struct need *need)
{
    (void)need;
    static const char *const FILES[] = {"simpoint:read_bb", "simpoint:read_simpoints",
                                        "simpoint:read_regions"};
    for (size_t i = 0; i < COUNT_OF(FILES); i++)
        if (option_text(options, FILES[i]))
            return xprintf("with -%s, as nothing is then profiled; drop the file", FILES[i]);
    return NULL;
}

#define INPUT(option, ...) FILE_OPTION(FILE_READ, "simpoint:" option, __VA_ARGS__)
#define OUTPUT(option, text)                                                                       \
    FILE_OPTION(FILE_WRITTEN, "simpoint:" option, text, .refused_without = RUN_POLICY)

static const struct option OPTIONS[] = {
    {"simpoint:interval", OPTION_COUNT, "0",
     .help = "instructions in an interval; 0 takes about a thousandth of the run, 10k to 100M",
     .max = 1e12},
    SIGNATURE_OPTION("simpoint", .needs = {{.unmet = needs_profile, .refuses = true}}),
    KMEANS_K_OPTIONS("simpoint", NEEDS_ABSENCE("simpoint:read_simpoints")),
    {"simpoint:dimensions", OPTION_COUNT, "15", .help = "dimensions of the random projection",
     .min = 1, .max = 1000, .needs = {NEEDS_ABSENCE("simpoint:read_simpoints")}},
    KMEANS_TRIES_OPTION("simpoint", NEEDS_ABSENCE("simpoint:read_simpoints")),
    INPUT("read_bb", "cluster the vectors in this .bb file, instead of profiling; needs no program",
          .value_rules_out = vectors_rule_out),
    INPUT("read_simpoints", "measure the intervals in this .simpoints file"),
    INPUT("read_weights", "the .weights file that goes with it"),
    INPUT("read_regions", "measure the regions in this list from PinPoints or XS-GEM5"),
    {"simpoint:workload", OPTION_TEXT, NULL,
     "the workload to take from an XS-GEM5 list that has several", .transient = true},
    OUTPUT("write_bb", "write the vectors to this .bb file; gzipped if it ends in .gz"),
    OUTPUT("write_simpoints", "write the chosen intervals to this .simpoints file"),
    OUTPUT("write_weights", "write their weights to this .weights file"),
    OUTPUT("write_labels", "write each interval's cluster to this .labels file"),
    {0},
};

struct simpoint_state {
    const struct options *options;
    const struct launch *launch;
    struct sampler *sampler; /* null if there is no program */
    uint64_t interval;
    size_t dimensions;            /* of the projection; the memory signature follows those */
    struct points vectors;        /* projected; each weighs its instructions */
    struct memory_profile memory; /* of every interval, or of none */
    struct simpoints chosen;
    bool writes; /* any file */
    struct output *bb;
    struct cluster_files files;
};

static void take_vector(void *self, struct bbv vector)
{
    struct simpoint_state *s = self;
    if (s->vectors.count == INTERVALS_MAX)
        fatal("there are over %d intervals; lengthen -simpoint:interval", INTERVALS_MAX);
    project_vector(vector, s->launch->sample_seed,
                   points_add(&s->vectors, (double)vector_instructions(vector)), s->dimensions);
    if (s->bb)
        bb_write(s->bb, vector);
}

/* The greatest power of the base that has a multiple within `reach` of the value. */
static double coarsest_unit(double value, double reach, double base)
{
    double unit = 1;
    while (unit * base <= value + reach && fabs(remainder(value, unit * base)) <= reach)
        unit *= base;
    return unit;
}

/* Other tools cut intervals at the ends of blocks, so their lengths scatter round the true one.
 * That is taken to be the number within the scatter that is too round to be there by chance, in
 * decimal or in binary, or else the mean. The last interval may be a partial one. */
static uint64_t interval_of(const struct points *vectors)
{
    size_t count = vectors->count > 1 ? vectors->count - 1 : 1;
    double sum = 0, shortest = INFINITY, longest = 0;
    for (size_t i = 0; i < count; i++) {
        sum += vectors->weight[i];
        shortest = fmin(shortest, vectors->weight[i]);
        longest = fmax(longest, vectors->weight[i]);
    }
    if (vectors->weight[vectors->count - 1] > (1 - MISMATCH_TOLERATED) * shortest)
        shortest = fmin(shortest, vectors->weight[vectors->count - 1]);
    double mean = sum / (double)count, scatter = longest - shortest;
    double unit = fmax(coarsest_unit(mean, scatter, 10), coarsest_unit(mean, scatter, 2));
    if (unit < ROUNDNESS_MIN * scatter)
        unit = 1;
    return (uint64_t)fmin(round(mean / unit) * unit, 1e12);
}

static void read_vectors(struct simpoint_state *s, const char *path)
{
    bb_read(path, (struct bbv_sink){take_vector, s}, false);
    uint64_t found = interval_of(&s->vectors);
    if (s->interval == 0)
        s->interval = found;
    else if (fabs((double)found / (double)s->interval - 1) > MISMATCH_TOLERATED)
        warn(s->launch->warnings,
             "the intervals in %s have about %" PRIu64 " instructions; check -simpoint:interval",
             path, found);
}

static void open_outputs(struct simpoint_state *s, const struct options *options)
{
    const char *path = option_text(options, "simpoint:write_bb");
    s->bb = path ? bb_open(path) : NULL;
    s->files = cluster_files_open(options, "simpoint");
    s->writes = s->bb || s->files.points || s->files.weights || s->files.labels;
}

static void close_outputs(struct simpoint_state *s, const struct clustering *clustering)
{
    (clustering ? output_finish : output_discard)(s->bb);
    cluster_files_close(&s->files, clustering);
}

static void free_state(struct simpoint_state *s)
{
    points_free(&s->vectors);
    memory_profile_free(&s->memory);
    free(s->chosen.point);
    free(s);
}

static void simpoint_cancel(void *self)
{
    close_outputs(self, NULL);
    free_state(self);
}

static void read_regions(struct simpoint_state *s, const char *path)
{
    struct region_list list = {path, "simpoint", s->interval,
                               option_text(s->options, "simpoint:workload")};
    s->chosen = region_list_read(&list, s->launch->warnings);
    s->interval = 0;
    for (size_t i = 0; i < s->chosen.count; i++) {
        if (isnan(s->chosen.point[i].weight))
            fatal("region list %s gives no weights; use the JSON file that goes with it", path);
        s->interval = max_u64(s->interval, s->chosen.point[i].length);
    }
}

/* Reads the files that are given, and opens those to be written. */
static struct simpoint_state *open_state(const struct options *options, const struct launch *launch)
{
    const char *bb = option_text(options, "simpoint:read_bb");
    const char *points = option_text(options, "simpoint:read_simpoints");
    const char *weights = option_text(options, "simpoint:read_weights");
    const char *regions = option_text(options, "simpoint:read_regions");
    struct simpoint_state *s = NEW(struct simpoint_state, .options = options, .launch = launch);
    s->interval = option_count(options, "simpoint:interval");
    s->dimensions = s->vectors.dimensions = option_count(options, "simpoint:dimensions");
    s->vectors.dimensions += signature_has_memory(options, "simpoint") ? MEMORY_DIMENSIONS : 0;
    open_outputs(s, options);
    if (!points != !weights)
        fatal("-simpoint:read_simpoints and -simpoint:read_weights go together; give both");
    if ((points && regions) || ((points || regions) && (bb || s->writes)))
        fatal("with -simpoint:read_%s nothing is clustered; drop the other -simpoint files",
              regions ? "regions" : "simpoints");
    if (points && s->interval == 0)
        fatal("%s does not say how long its intervals are; add -simpoint:interval (100M is usual)",
              points);
    if (!regions && option_text(options, "simpoint:workload"))
        fatal("-simpoint:workload chooses from a region list; add -simpoint:read_regions FILE");
    if (points) {
        s->chosen = simpoints_read(points, weights, launch->warnings);
        simpoints_place(&s->chosen, s->interval);
    }
    if (regions)
        read_regions(s, regions);
    if (bb)
        read_vectors(s, bb);
    return s;
}

static void simpoint_prepare(struct sampler *sampler)
{
    sampler->state = open_state(sampler->options, &sampler->sim->launch);
    sampler->cancel = simpoint_cancel;
}

/* 1, 2 or 5 times a power of ten. */
static uint64_t suitable_interval(uint64_t length)
{
    uint64_t most = min_u64(length / INTERVALS_WANTED, INTERVAL_LONGEST);
    uint64_t decade = INTERVAL_SHORTEST;
    while (10 * decade <= most)
        decade *= 10;
    return decade * (5 * decade <= most ? 5 : 2 * decade <= most ? 2 : 1);
}

static void begin_pass(struct sim *sim)
{
    if (sim->position > 0 && !sim_interrupted(sim))
        sim_restart(sim);
}

/* For the latest vector. */
static void take_misses(struct simpoint_state *s)
{
    struct profiled_interval seen = memory_profile_collect(&s->memory);
    seen.number = s->vectors.count - 1;
    seen.weight = 1;
    *APPEND(s->memory.interval, s->memory.count) = seen;
    double *coordinate = s->vectors.coordinate + seen.number * s->vectors.dimensions;
    double scale = sqrt(MEMORY_SQUARED_SCALE * (double)s->dimensions);
    for (size_t d = s->dimensions; d < s->vectors.dimensions; d++)
        coordinate[d] = scale * seen.signature[d - s->dimensions];
}

static void profile(struct simpoint_state *s)
{
    struct sim *sim = s->sampler->sim;
    begin_pass(sim);
    struct bbv_exact *bbv = bbv_exact_create();
    struct block_counters block_counters = bbv_exact_block_counters(bbv);
    sim_set_block_counters(sim, &block_counters);
    s->memory = memory_profile_create();
    while (memory_profile_run(&s->memory, sim, s->interval) == s->interval) {
        take_vector(s, bbv_exact_collect(bbv));
        take_misses(s);
    }
    sim_set_block_counters(sim, NULL);
    bbv_exact_destroy(bbv);
}

/* Sets s->chosen, and writes the files. */
static void cluster_vectors(struct simpoint_state *s)
{
    struct clustering clustering =
        kmeans_cluster(&s->vectors, KMEANS_CONFIG(s->options, "simpoint", s->launch->sample_seed));
    s->chosen = simpoints_of(&clustering);
    simpoints_place(&s->chosen, s->interval);
    for (size_t i = 0; s->sampler && i < clustering.point_count; i++)
        sim_note_phase(s->sampler->sim, i * s->interval, s->interval, clustering.label[i]);
    for (size_t i = 0; i < s->memory.count; i++)
        s->memory.interval[i].phase = clustering.label[i];
    close_outputs(s, &clustering);
    clustering_free(&clustering);
}

/* Files that describe part of a run would pass for the whole, so without a clustering none stay. */
static void choose_points(struct simpoint_state *s)
{
    const struct sim *sim = s->sampler->sim;
    if (s->vectors.count > 0 && !sim_interrupted(sim)) {
        cluster_vectors(s);
        return;
    }
    if (s->writes)
        warn(sim->launch.warnings, "no SimPoint file was written: %s",
             sim_interrupted(sim) ? "the profile was interrupted"
                                  : "the run is shorter than -simpoint:interval");
    close_outputs(s, NULL);
}

struct clustered_file simpoint_cluster_file(const struct options *options,
                                            const struct launch *launch)
{
    struct simpoint_state *s = open_state(options, launch);
    cluster_vectors(s);
    struct clustered_file result = {s->chosen, s->vectors.count};
    s->chosen.point = NULL;
    free_state(s);
    return result;
}

static void measure_points(const struct simpoint_state *s, struct warmup *warmup)
{
    struct sim *sim = s->sampler->sim;
    for (size_t i = 0; i < s->chosen.count; i++) {
        const struct simpoint *point = &s->chosen.point[i];
        if (point->weight == 0)
            continue;
        if (point->start >= sim->limit || !sim_running(sim))
            return;
        warmup_to(warmup, point->start);
        struct unit *unit =
            estimator_add(s->sampler->estimator, sim_measure(sim, point->length), (uint32_t)i);
        if (unit)
            unit->phase = (int32_t)min_u64(point->cluster, INT32_MAX);
    }
}

static void measure_tail(const struct simpoint_state *s, struct warmup *warmup)
{
    struct sim *sim = s->sampler->sim;
    uint64_t tail = sim->limit % s->interval;
    if ((double)tail <= TAIL_IGNORED * (double)sim->limit)
        return;
    warmup_to(warmup, sim->limit - tail);
    estimator_add_exact(s->sampler->estimator, sim_measure(sim, tail));
}

/* Returns the weight of the points that the run never reached. */
static double weigh_points(const struct simpoint_state *s)
{
    struct estimator *e = s->sampler->estimator;
    double length = (double)(s->sampler->sim->limit - e->exact_length), missed = 0;
    for (size_t i = 0; i < s->chosen.count; i++)
        if (!estimator_weigh(e, (uint32_t)i, s->chosen.point[i].weight * length))
            missed += s->chosen.point[i].weight;
    return missed;
}

static void warn_of_biases(const struct simpoint_state *s, double missed)
{
    const struct sim *sim = s->sampler->sim;
    struct warnings *warnings = sim->launch.warnings;
    if (missed > 0)
        warn(warnings, "points that stand for %.3g%% of the run were never sampled%s", 100 * missed,
             sim_interrupted(sim) ? ""
                                  : ", as they lie past its end; check -simpoint:interval, and "
                                    "that the files are for this program and input");
    if (s->vectors.count == 0 || sim_interrupted(sim))
        return;
    double described = (double)s->vectors.count;
    double intervals = floor((double)sim->limit / (double)s->interval);
    if (fabs(described - intervals) > MISMATCH_TOLERATED * intervals + 1)
        warn(warnings, "the vector file has %.0f intervals and the run %.0f; is it for this run?",
             described, intervals);
    if (s->vectors.count < INTERVALS_TRUSTED && s->chosen.count < s->vectors.count)
        warn(warnings, "%zu intervals are too few to cluster; shorten -simpoint:interval",
             s->vectors.count);
}

/* The paper takes the tables to be warm. Its intervals were long enough for that not to matter. */
static void simulate(const struct simpoint_state *s, bool profiled)
{
    struct sampler *sampler = s->sampler;
    struct sim *sim = sampler->sim;
    begin_pass(sim);
    struct warmup_plan plan = {
        .strategy = WARM_FIXED, .length = simpoint_warmup(s->interval), .detail = PIPELINE_FILL};
    struct warmup *warmup = warmup_create(sim, plan);
    measure_points(s, warmup);
    if (profiled)
        measure_tail(s, warmup);
    else
        sim_run(sim, LEVEL_FAST, TO_THE_END);

    warn_of_biases(s, weigh_points(s));
    if (!sim_interrupted(sim))
        memory_profile_check(&s->memory, sampler, s->interval,
                             "ask for more clusters by -simpoint:k");
    sampler_describe(sampler, "%zu representative intervals of %" PRIu64 " instructions",
                     sampler->estimator->unit_count, s->interval);
    sampler_report_warmup(sampler, warmup);
    warmup_destroy(warmup);
}

static void simpoint_run(struct sampler *sampler)
{
    struct simpoint_state *s = sampler->state;
    s->sampler = sampler;
    bool profiles = s->vectors.count == 0 && s->chosen.count == 0, whole = false;
    sampler->estimator->has_interval = false;
    if (s->interval == 0) {
        s->interval = suitable_interval(sim_run(sampler->sim, LEVEL_FAST, TO_THE_END));
        whole = !s->writes && measure_if_short(sampler, false);
    }
    if (!whole) {
        if (profiles)
            profile(s);
        if (s->chosen.count == 0)
            choose_points(s);
        simulate(s, profiles);
    }
    free_state(s);
}

static const struct policy simpoint = {
    .name = "simpoint",
    .heading = "-sample simpoint: profile, cluster, and measure an interval of each cluster",
    .options = OPTIONS,
    .prepare = simpoint_prepare,
    .run = simpoint_run,
};
PLUGIN(policy, simpoint);
