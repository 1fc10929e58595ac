/* XPU-Point's selection (Sabu's thesis, 6.4). A slice runs from the end of one kernel call to the
 * end of the next, so it has a part on the CPU and a part on the accelerator. Each part is
 * normalised and projected by itself, or the accelerator's far larger counts would drown the CPU's;
 * the two are joined and clustered, with each slice weighing its instructions.
 *
 * The vectors come from the user's profiler. Nothing is simulated here. */
#include <stdlib.h>

#include "options/needs.h"
#include "sample/simpoint/bbfile.h"
#include "sample/simpoint/pointfile.h"
#include "study/selection/selection.h"
#include "util/alloc.h"
#include "util/random.h"

enum {
    RANK = 20,
    COORDINATES_MAX = 1 << 26, /* slices times dimensions; bounds the memory */
};

enum side {
    CPU,
    ACCELERATOR,
    SIDES
};

static const char *const SIDE_OPTION[SIDES] = {"xpu:cpu", "xpu:accelerator"};

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_READ, "xpu:cpu",
                "a .bb file with the CPU's vector for each slice; repeat it for more threads",
                .repeats = true, .rules_out = RUN_SIMULATION | RUN_PIPELINE | RUN_PROGRAM),
    FILE_OPTION(
        FILE_READ, "xpu:accelerator",
        "the accelerator's vectors for the same slices; repeat it for more devices or warps",
        .repeats = true),
    {"xpu:ratio", OPTION_REAL, "1",
     "what an accelerator's instruction weighs, where a CPU's weighs 1", .min = 1e-9, .max = 1e9,
     .needs = {NEEDS_OPTION("xpu:accelerator")}},
    {"xpu:dimensions", OPTION_COUNT, "15", "dimensions of each side's random projection", .min = 1,
     .max = 1000},
    KMEANS_K_OPTIONS("xpu", {0}),
    KMEANS_TRIES_OPTION("xpu", {0}),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_regions",
                "write the chosen slices, with weights and multipliers, to this CSV file"),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_simpoints",
                "write the chosen slices to this .simpoints file"),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_weights", "write their weights to this .weights file"),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_labels",
                "write each slice's cluster to this .labels file"),
    {0},
};

struct xpu_slices {
    struct points points; /* the CPU's coordinates, then the accelerator's */
    struct xpu_slice {
        double instructions[SIDES];
    } * slice;
    size_t count;
    double total; /* of the weights */
};

/* One file on its way into the slices. */
struct vector_file {
    struct xpu_slices *slices;
    enum side side;
    uint64_t seed;
    size_t count;
    double *projected;
};

/* Projection is linear, so adding up the files' projections, each by a matrix of its own, is the
 * same as projecting their vectors set end to end. */
static void take_vector(void *self, struct bbv vector)
{
    struct vector_file *r = self;
    struct xpu_slices *s = r->slices;
    size_t index = r->count++, dimensions = s->points.dimensions / SIDES;
    if (index == s->count) {
        if (s->count * s->points.dimensions >= COORDINATES_MAX)
            fatal("there are over %zu slices; join neighbours, or lower -xpu:dimensions", s->count);
        points_add(&s->points, 0);
        *APPEND(s->slice, s->count) = (struct xpu_slice){{0}};
    }
    double instructions = (double)vector_instructions(vector);
    double *coordinate = s->points.coordinate + (index * SIDES + r->side) * dimensions;
    project_vector(vector, r->seed, r->projected, dimensions);
    for (size_t d = 0; d < dimensions; d++)
        coordinate[d] += instructions * r->projected[d];
    s->slice[index].instructions[r->side] += instructions;
}

static void read_side(struct xpu_slices *s, enum side side, const struct job *job)
{
    const char *first = option_text(job->options, SIDE_OPTION[CPU]);
    struct random seeds = random_stream(job->launch.seed, SIDE_OPTION[side]);
    for (size_t i = 0; i < option_length(job->options, SIDE_OPTION[side]); i++) {
        const char *path = option_text_at(job->options, SIDE_OPTION[side], i);
        size_t expected = s->count;
        struct vector_file r = {s, side, random_next(&seeds), 0,
                                xcalloc(s->points.dimensions, sizeof(double))};
        bb_read(path, (struct bbv_sink){take_vector, &r}, true);
        free(r.projected);
        if (side == ACCELERATOR && r.count + 1 == expected)
            warn(job->launch.warnings,
                 "%s has one slice fewer than %s; the last is taken to follow the last kernel",
                 path, first);
        else if (expected && r.count != expected)
            fatal("%s has %zu slices, but %s has %zu; every file needs a line for each slice, "
                  "which is T alone where nothing ran",
                  path, r.count, first, expected);
    }
}

static void normalise_and_weigh(struct xpu_slices *s, double ratio)
{
    size_t dimensions = s->points.dimensions / SIDES;
    double *coordinate = s->points.coordinate;
    for (size_t i = 0; i < s->count; i++) {
        const double *instructions = s->slice[i].instructions;
        for (enum side side = CPU; side < SIDES; side++, coordinate += dimensions)
            for (size_t d = 0; d < dimensions && instructions[side] > 0; d++)
                coordinate[d] /= instructions[side];
        s->points.weight[i] = instructions[CPU] + ratio * instructions[ACCELERATOR];
        if (s->points.weight[i] == 0)
            fatal("slice %zu (from 0) has no instructions in any file; remove its lines", i);
        s->total += s->points.weight[i];
    }
}

static struct xpu_slices read_slices(const struct job *job)
{
    struct xpu_slices s = {.points.dimensions =
                               SIDES * option_count(job->options, "xpu:dimensions")};
    read_side(&s, CPU, job);
    read_side(&s, ACCELERATOR, job);
    normalise_and_weigh(&s, option_real(job->options, "xpu:ratio"));
    return s;
}

static struct clustering cluster_slices(const struct xpu_slices *s, const struct job *job)
{
    struct clustering clustering =
        kmeans_cluster(&s->points, KMEANS_CONFIG(job->options, "xpu", job->launch.seed));
    if (clustering.k < option_count(job->options, "xpu:k"))
        note(job->launch.warnings, "only %zu slices differ, so there are fewer than -xpu:k regions",
             clustering.k);
    return clustering;
}

/* How many times a region's own length goes into its cluster's. */
static double multiplier(const struct xpu_slices *s, const struct simpoint *region)
{
    return region->weight * s->total / s->points.weight[region->interval];
}

static double share_selected(const struct xpu_slices *s, const struct simpoints *regions)
{
    double selected = 0;
    for (size_t i = 0; i < regions->count; i++)
        selected += s->points.weight[regions->point[i].interval];
    return selected / s->total;
}

/* Prints a row for each region, and returns the same as JSON. */
static json_t *report_regions(const struct xpu_slices *s, const struct simpoints *regions)
{
    fprintf(stderr, "XPU-Point chose %zu of %zu slices, which hold %.3g%% of the instructions.\n\n",
            regions->count, s->count, 100 * share_selected(s, regions));
    fprintf(stderr, "%8s %8s %9s %12s %16s %16s\n", "region", "cluster", "weight", "multiplier",
            "on the CPU", "on accelerators");
    json_t *rows = json_array();
    for (const struct simpoint *r = regions->point; r < regions->point + regions->count; r++) {
        const double *instructions = s->slice[r->interval].instructions;
        fprintf(stderr, "%8zu %8zu %9.6f %12.3f %16.0f %16.0f\n", (size_t)r->interval,
                (size_t)r->cluster, r->weight, multiplier(s, r), instructions[CPU],
                instructions[ACCELERATOR]);
        json_array_append_new(
            rows, json_pack("{sIsIsfsfsfsf}", "region", (json_int_t)r->interval, "cluster",
                            (json_int_t)r->cluster, "weight", r->weight, "multiplier",
                            multiplier(s, r), "cpu_instructions", instructions[CPU],
                            "accelerator_instructions", instructions[ACCELERATOR]));
    }
    return rows;
}

static void report_selection(struct job *job, const struct xpu_slices *s,
                             const struct clustering *c, struct output *region_file)
{
    struct simpoints regions = simpoints_of(c);
    json_t *rows = report_regions(s, &regions), *labels = json_array();
    if (region_file) {
        table_write_csv(region_file->stream, table_of_objects(rows));
        output_finish(region_file);
    }
    for (size_t i = 0; i < s->count; i++)
        json_array_append_new(labels, json_integer(c->label[i]));
    json_t *stats = json_pack("{sIsIsf}", "xpu.slices", (json_int_t)s->count, "xpu.regions",
                              (json_int_t)c->k, "xpu.share_selected", share_selected(s, &regions));
    selection_publish(job, "xpu", json_pack("{soso}", "regions", rows, "labels", labels), rows,
                      stats, &(struct program_result){.fate = FATE_NOT_RUN});
    free(regions.point);
}

static int run(struct job *job)
{
    for (enum side side = CPU; side < SIDES; side++)
        if (!option_text(job->options, SIDE_OPTION[side]))
            fatal("XPU-Point needs both sides' vectors; add -%s FILE", SIDE_OPTION[side]);
    struct output *region_file = output_open(option_text(job->options, "xpu:write_regions"));
    struct cluster_files files = cluster_files_open(job->options, "xpu");

    struct xpu_slices slices = read_slices(job);
    struct clustering clustering = {0};
    if (job_begin(job) && !*job->launch.interrupted)
        clustering = cluster_slices(&slices, job);
    bool complete = slices.count > 0 && clustering.k > 0 && !*job->launch.interrupted;
    cluster_files_close(&files, complete ? &clustering : NULL);
    if (complete)
        report_selection(job, &slices, &clustering, region_file);
    else
        output_discard(region_file);
    clustering_free(&clustering);
    points_free(&slices.points);
    free(slices.slice);
    return *job->launch.interrupted ? job_interrupted_status(job) : 0;
}

/* Any of its options, so that one alone is refused and not ignored. */
static bool wanted(const struct options *options)
{
    return any_option_changed(options, OPTIONS);
}

static const struct study xpu = {
    .heading = "XPU-Point: choose regions of a CPU and accelerator program, from its vector files",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = wanted,
    .run = run,
};
PLUGIN(study, xpu);
