/* XPU-Point's selection (sample/xpu/slices.h) on vectors from the user's profiler. Each slice
 * weighs its instructions. Nothing is simulated here; -sample xpu does that, and shares the options
 * for clustering and for the files that are written. */
#include <stdlib.h>

#include "options/needs.h"
#include "sample/simpoint/pointfile.h"
#include "sim/smp/smp.h"
#include "study/selection/selection.h"
#include "study/selection/xpu-files.h"
#include "util/alloc.h"

enum {
    RANK = 20
};

static char *needs_selection(const struct options *options, const struct need *need)
{
    return has_accelerator(options) ? needs_one_of(options, need) : NULL;
}

#define SELECTING                                                                                  \
    {                                                                                              \
        .unmet = needs_selection, .option = "sample", .values = "xpu"                              \
    }

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_READ, "xpu:cpu",
                "a .bb file with the CPU's vector for each slice, or the profiler's folder; repeat "
                "it for more threads",
                .repeats = true, .rules_out = RUN_SIMULATION | RUN_PIPELINE | RUN_PROGRAM),
    FILE_OPTION(
        FILE_READ, "xpu:accelerator",
        "the accelerator's vectors for the same slices; repeat it for more devices or warps",
        .repeats = true),
    {"xpu:ratio", OPTION_REAL, "1",
     "what an accelerator's instruction weighs, where a CPU's weighs 1", .min = 1e-9, .max = 1e9,
     .needs = {NEEDS_OPTION("xpu:accelerator")}},
    {"xpu:dimensions", OPTION_COUNT, "15", "dimensions of each side's random projection", .min = 1,
     .max = 1000, .needs = {SELECTING}},
    KMEANS_K_OPTIONS("xpu", SELECTING),
    KMEANS_TRIES_OPTION("xpu", SELECTING),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_regions",
                "write the chosen slices, with weights and multipliers, to this CSV file",
                .needs = {SELECTING}),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_simpoints",
                "write the chosen slices to this .simpoints file", .needs = {SELECTING}),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_weights", "write their weights to this .weights file",
                .needs = {SELECTING}),
    FILE_OPTION(FILE_WRITTEN, "xpu:write_labels", "write each slice's cluster to this .labels file",
                .needs = {SELECTING}),
    {0},
};

struct profiled_run {
    struct xpu_slices slices;
    struct words calls; /* that end the slices, if the files name them */
    double total;       /* of the weights */
};

static struct profiled_run read_run(const struct job *job)
{
    struct profiled_run run = {0};
    run.slices = xpu_read_files(job, &run.calls);
    struct xpu_slices *s = &run.slices;
    double ratio = option_real(job->options, "xpu:ratio");
    for (size_t i = 0; i < s->count; i++) {
        const double *instructions = s->slice[i].instructions;
        for (enum xpu_side side = XPU_CPU; side < XPU_SIDES; side++)
            xpu_slices_normalise(s, i, side, 1);
        s->points.weight[i] = instructions[XPU_CPU] + ratio * instructions[XPU_ACCELERATOR];
        if (s->points.weight[i] == 0)
            fatal("slice %zu (from 0) has no instructions in any file; remove its lines", i);
        run.total += s->points.weight[i];
    }
    return run;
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
static double multiplier(const struct profiled_run *s, const struct simpoint *region)
{
    return region->weight * s->total / s->slices.points.weight[region->interval];
}

static double share_selected(const struct profiled_run *s, const struct simpoints *regions)
{
    double selected = 0;
    for (size_t i = 0; i < regions->count; i++)
        selected += s->slices.points.weight[regions->point[i].interval];
    return selected / s->total;
}

/* Prints a row for each region, and returns the same as JSON. */
static json_t *report_regions(const struct profiled_run *s, const struct simpoints *regions)
{
    fprintf(stderr, "XPU-Point chose %zu of %zu slices, which hold %.3g%% of the instructions.\n\n",
            regions->count, s->slices.count, 100 * share_selected(s, regions));
    fprintf(stderr, "%8s %8s %9s %12s %16s %16s\n", "region", "cluster", "weight", "multiplier",
            "on the CPU", "on accelerators");
    json_t *rows = json_array();
    for (const struct simpoint *r = regions->point; r < regions->point + regions->count; r++) {
        const double *instructions = s->slices.slice[r->interval].instructions;
        fprintf(stderr, "%8zu %8zu %9.6f %12.3f %16.0f %16.0f", (size_t)r->interval,
                (size_t)r->cluster, r->weight, multiplier(s, r), instructions[XPU_CPU],
                instructions[XPU_ACCELERATOR]);
        json_array_append_new(
            rows, json_pack("{sIsIsfsfsfsf}", "region", (json_int_t)r->interval, "cluster",
                            (json_int_t)r->cluster, "weight", r->weight, "multiplier",
                            multiplier(s, r), "cpu_instructions", instructions[XPU_CPU],
                            "accelerator_instructions", instructions[XPU_ACCELERATOR]));
        if (r->interval < s->calls.count) {
            const char *call = s->calls.word[r->interval];
            text_print(stderr, SPRINTF("  %s", call));
            json_object_set_new(json_array_get(rows, json_array_size(rows) - 1), "ends_at",
                                json_string(call));
        }
        fputc('\n', stderr);
    }
    return rows;
}

static void report_selection(struct job *job, const struct profiled_run *s,
                             const struct clustering *c, struct output *region_file)
{
    struct simpoints regions = simpoints_of(c);
    json_t *rows = report_regions(s, &regions), *labels = json_array();
    if (region_file) {
        table_write_csv(region_file->stream, table_of_objects(rows));
        output_finish(region_file);
    }
    for (size_t i = 0; i < s->slices.count; i++)
        json_array_append_new(labels, json_integer(c->label[i]));
    json_t *stats = json_pack("{sIsIsf}", "xpu.slices", (json_int_t)s->slices.count, "xpu.regions",
                              (json_int_t)c->k, "xpu.share_selected", share_selected(s, &regions));
    selection_publish(job, "xpu", json_pack("{soso}", "regions", rows, "labels", labels), rows,
                      stats, &(struct program_result){.fate = FATE_NOT_RUN});
    free(regions.point);
}

static int run(struct job *job)
{
    if (!option_text(job->options, "xpu:cpu") && job->launch.argv[0])
        fatal("XPU-Point needs an accelerator to run the program on; add -xpu:machine or -sample "
              "xpu");
    if (!option_text(job->options, "xpu:cpu") || !option_text(job->options, "xpu:accelerator"))
        fatal("XPU-Point needs both sides' vectors; add -%s FILE",
              option_text(job->options, "xpu:cpu") ? "xpu:accelerator" : "xpu:cpu");
    struct output *region_file = output_open(option_text(job->options, "xpu:write_regions"));
    struct cluster_files files = cluster_files_open(job->options, "xpu");

    struct profiled_run profiled = read_run(job);
    struct clustering clustering = {0};
    if (job_begin(job) && !*job->launch.interrupted)
        clustering = cluster_slices(&profiled.slices, job);
    bool complete = profiled.slices.count > 0 && clustering.k > 0 && !*job->launch.interrupted;
    cluster_files_close(&files, complete ? &clustering : NULL);
    if (complete)
        report_selection(job, &profiled, &clustering, region_file);
    else
        output_discard(region_file);
    clustering_free(&clustering);
    xpu_slices_free(&profiled.slices);
    words_free(&profiled.calls);
    return *job->launch.interrupted ? job_interrupted_status(job) : 0;
}

/* Any of its options, so that one alone is refused and not ignored; unless they are for -sample
 * xpu. */
static bool wanted(const struct options *options)
{
    return option_text(options, "xpu:cpu") || option_text(options, "xpu:accelerator") ||
           (any_option_changed(options, OPTIONS) && !has_accelerator(options));
}

static const struct study xpu = {
    .heading = "XPU-Point: choose regions of a CPU and accelerator program, from vector files or "
               "under -sample xpu",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = wanted,
    .run = run,
};
PLUGIN(study, xpu);
