/* XPU-Point (Sabu, "Accelerating the Evaluation of Large Workloads on Post-Dennard Systems with
 * Sampling", chapter 6): profile the host and the accelerator together, cut the run where kernels
 * end, cluster the slices, and measure the one nearest each centre.
 *
 * Launches and copies run no instruction, so no vector shows them. But the profile has their time
 * for the whole run. The regions only correct that for the part which other threads overlap (a
 * difference estimator), and the rest is added as time in which every core sleeps.
 *
 * The options for clustering and its files are those of study/selection/xpu.c. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "os/symbols.h"
#include "sample/policy.h"
#include "sample/short.h"
#include "sample/simpoint/pointfile.h"
#include "sample/xpu/profile.h"
#include "util/alloc.h"
#include "util/formats/csv.h"
#include "util/sort.h"

enum {
    LISTED_MAX = 30,
    /* Functional warming before a region: at least this much work, and beyond that at most so many
     * times the region's own. */
    WARMING_LEAST = 500000,
    WARMING_LENGTHS = 16,
};

/* Clusters are added, whatever they cost, until slices lie this near their centres on average. */
static const double DISTANCE_TOLERATED = 0.1;
static const double SHARE_NOTED = 0.25; /* of the run, in detail */

static const struct option OPTIONS[] = {
    {"xpu:detail", OPTION_PERCENT, "3",
     .help = "share of the run to measure, unless the kinds of slice need more", .min = 0.01,
     .max = 100, .needs = {NEEDS_ABSENCE("xpu:k")}},
    {"xpu:slice", OPTION_COUNT, "10k", .help = "least work in a slice; shorter kernels are joined",
     .max = 1e13},
    SIGNATURE_OPTION("xpu"),
    {0},
};

/* A slice that is measured. */
struct xpu_region {
    uint64_t slice;
    uint32_t cluster;
    double cluster_work;
};

struct xpu_sampler {
    struct sampler *sampler;
    struct sim *sim;
    struct warmup_plan warming; /* of -warm */
    struct output *region_file;
    struct cluster_files files;

    struct xpu_profile profile;
    double work;
    struct xpu_region *region; /* in order of the run */
    size_t regions;
    double slept;     /* the estimate for the run */
    uint64_t awaited; /* the count of finished kernels at which the simulation stops */
};

static void cancel(void *state)
{
    struct xpu_sampler *x = state;
    output_discard(x->region_file);
    cluster_files_close(&x->files, NULL);
    free(x);
}

static void prepare(struct sampler *sampler)
{
    const struct options *options = sampler->options;
    struct warmup_plan plan = warmup_chosen(options, (struct warmup_plan){.strategy = WARM_FIXED});
    if (plan.strategy != WARM_FIXED && plan.strategy != WARM_NONE &&
        plan.strategy != WARM_CONTINUOUS)
        fatal("-warm %s cannot warm an accelerator; choose none, continuous, or a number of "
              "instructions",
              option_text(options, "warm"));
    signature_has_memory(options, "xpu"); /* refuses an unknown value early */
    plan.length = plan.length / option_count(options, "cores") * sampler->sim->cores;
    sampler->state = NEW(struct xpu_sampler, .sim = sampler->sim, .warming = plan,
                         .region_file = output_open(option_text(options, "xpu:write_regions")),
                         .files = cluster_files_open(options, "xpu"));
    sampler->cancel = cancel;
}

/* Choosing */

static double mean_distance(const struct points *points, const struct clustering *c)
{
    double sum = 0, weight = 0;
    for (size_t i = 0; i < points->count; i++) {
        sum += points->weight[i] * c->distance[i];
        weight += points->weight[i];
    }
    return sum / weight;
}

static double work_selected(const struct xpu_sampler *x, const struct clustering *c)
{
    double work = 0;
    for (size_t j = 0; j < c->k; j++)
        work += (double)x->profile.place[c->cluster[j].representative].work;
    return work;
}

/* The BIC finds structure in any differences, however slight, so it only chooses between the fewest
 * clusters that tell the kinds of slice apart and the most that -xpu:detail pays for. */
static struct clustering cluster_slices(const struct xpu_sampler *x)
{
    const struct options *options = x->sampler->options;
    const struct points *points = &x->profile.slices.points;
    struct kmeans_config config = KMEANS_CONFIG(options, "xpu", x->sim->launch.sample_seed);
    struct kmeans_config fixed = config;
    fixed.k_max = fixed.k_min;
    fixed.tries = config.k_min < config.k_max ? 1 : config.tries;
    struct clustering c = kmeans_cluster(points, fixed);
    while (fixed.k_max < config.k_max && mean_distance(points, &c) > DISTANCE_TOLERATED) {
        clustering_free(&c);
        fixed.k_min = fixed.k_max = min_u64(fixed.k_max + 1 + fixed.k_max / 8, config.k_max);
        c = kmeans_cluster(points, fixed);
    }
    double spare = option_real(options, "xpu:detail") / 100 - work_selected(x, &c) / x->work;
    config.k_min = fixed.k_min;
    config.k_max =
        min_u64(config.k_max, fixed.k_min + (size_t)(fmax(spare, 0) * (double)points->count));
    if (config.k_max == config.k_min)
        return c;
    clustering_free(&c);
    return kmeans_cluster(points, config);
}

/* This also turns the clusters' weights from shares of the time into shares of the work. */
static void choose_regions(struct xpu_sampler *x, struct clustering *c)
{
    x->regions = c->k;
    x->region = xcalloc(c->k, sizeof *x->region);
    for (size_t i = 0; i < x->profile.slices.count; i++)
        x->region[c->label[i]].cluster_work += (double)x->profile.place[i].work;
    for (size_t j = 0; j < c->k; j++) {
        x->region[j].slice = c->cluster[j].representative;
        x->region[j].cluster = (uint32_t)j;
        c->cluster[j].weight = x->region[j].cluster_work / x->work;
    }
    SORT_BY(x->region, x->regions, slice);
}

static double multiplier_of(const struct xpu_sampler *x, const struct xpu_region *region)
{
    return region->cluster_work / (double)x->profile.place[region->slice].work;
}

/* Measuring */

/* A kernel mostly reuses the data of the calls since its own last one, so warming begins there. */
static uint64_t warming_length(const struct xpu_sampler *x, size_t slice)
{
    if (option_text(x->sampler->options, "warm"))
        return x->warming.strategy == WARM_FIXED        ? x->warming.length
               : x->warming.strategy == WARM_CONTINUOUS ? UINT64_MAX
                                                        : 0;
    const struct slice_place *place = x->profile.place, *own = &place[slice];
    uint64_t length = 0, most = WARMING_LENGTHS * own->work;
    for (size_t i = slice; i-- > 0 && length < most;) {
        length += place[i].work;
        if (place[i].kernel == own->kernel)
            break;
    }
    return max_u64(min_u64(length, most), WARMING_LEAST);
}

static bool has_arrived(const struct xpu_sampler *x)
{
    return smp_kernels(x->sim).finished >= x->awaited;
}

static void stop_on_arrival(void *self)
{
    struct xpu_sampler *x = self;
    if (has_arrived(x))
        sim_stop(x->sim);
}

/* It needs no detailed warm-up, as the pipelines are empty when a kernel ends. Returns false if the
 * run ended before it. */
static bool measure_region(struct xpu_sampler *x, const struct xpu_region *region)
{
    struct sim *sim = x->sim;
    const struct slice_place *place = &x->profile.place[region->slice];
    x->awaited = place->kernels_before;
    if (!has_arrived(x))
        sim_run_to(sim, LEVEL_FAST,
                   place->start - min_u64(place->start, warming_length(x, region->slice)));
    while (!has_arrived(x) && sim_running(sim))
        sim_run(sim, LEVEL_WARM, TO_THE_END);
    if (!sim_running(sim))
        return false;
    x->awaited = region->slice + 1 < x->profile.slices.count ? place[1].kernels_before : UINT64_MAX;
    struct estimator *e = x->sampler->estimator;
    struct amount ran;
    struct unit *unit =
        estimator_add(e, sim_measure_for(sim, (struct amount){0}, &ran), region->cluster);
    x->slept += multiplier_of(x, region) * ((double)ran.slept - (double)place->waits);
    if (unit)
        unit->phase = (int32_t)region->cluster;
    return estimator_weigh(e, region->cluster, region->cluster_work);
}

static void measure_regions(struct xpu_sampler *x)
{
    struct sim *sim = x->sim;
    for (size_t i = 0; i < x->profile.slices.count; i++)
        x->slept += (double)x->profile.place[i].waits;
    sim_restart(sim);
    smp_use_unit_cpi(sim);
    smp_observe_kernels(sim, (struct callback){stop_on_arrival, x});
    double unreached = 0;
    for (size_t i = 0; i < x->regions; i++)
        unreached += measure_region(x, &x->region[i]) ? 0 : x->region[i].cluster_work / x->work;
    smp_observe_kernels(sim, (struct callback){0});
    x->sampler->estimates_sleep = true;
    x->sampler->slept = (cycle_t)fmax(x->slept, 0);
    if (unreached > 0 && !sim_interrupted(sim))
        warn(
            sim->launch.warnings,
            "regions that stand for %.3g%% of the run were never reached, as the number of kernels "
            "depends on timing; use -sample none",
            100 * unreached);
}

/* Reporting */

static void write_regions(const struct xpu_sampler *x, FILE *stream)
{
    fputs("region,cluster,weight,multiplier,cpu_instructions,accelerator_instructions\n", stream);
    struct csv csv = {.stream = stream};
    for (const struct xpu_region *r = x->region; r < x->region + x->regions; r++) {
        csv_count(&csv, r->slice);
        csv_count(&csv, r->cluster);
        csv_number(&csv, r->cluster_work / x->work);
        csv_number(&csv, multiplier_of(x, r));
        for (enum xpu_side side = XPU_CPU; side < XPU_SIDES; side++)
            csv_count(&csv, (uint64_t)x->profile.slices.slice[r->slice].instructions[side]);
        csv_end_row(&csv);
    }
}

static char *list_regions(const struct xpu_sampler *x)
{
    char *text = xstrdup("sim:   slice cluster        work multiplier  kernel\n");
    for (size_t i = 0; i < min_u64(x->regions, LISTED_MAX); i++) {
        const struct xpu_region *r = &x->region[i];
        const struct slice_place *place = &x->profile.place[r->slice];
        const char *name = symbols_function(x->sim->process->symbols, place->kernel);
        xappend(&text, "", "sim: %7" PRIu64 " %7" PRIu32 " %11" PRIu64 " %10.3f  %.60s\n", r->slice,
                r->cluster, place->work, multiplier_of(x, r),
                !place->kernel ? "(the end)" : name ?: SPRINTF("%#" PRIx64, place->kernel));
    }
    if (x->regions > LISTED_MAX)
        xappend(&text, "", "sim: and %zu more; -xpu:write_regions FILE has them all\n",
                x->regions - LISTED_MAX);
    return text;
}

static void report_sample(struct xpu_sampler *x, const struct clustering *c)
{
    struct sampler *sampler = x->sampler;
    size_t slices = x->profile.slices.count;
    sampler->policy_lines = list_regions(x);
    sampler_describe(sampler, "%zu of %zu slices, one for each cluster", x->regions, slices);
    for (size_t i = 0; i < slices; i++)
        sim_note_phase(x->sim, x->profile.place[i].start, x->profile.place[i].work, c->label[i]);
    double share = work_selected(x, c) / x->work;
    if (share > fmax(SHARE_NOTED, option_real(sampler->options, "xpu:detail") / 100) &&
        option_count(sampler->options, "xpu:k") == 0)
        note(x->sim->launch.warnings,
             "%.0f%% of the run was measured, as a slice is simulated whole and few of the %zu are "
             "alike",
             100 * share, slices);
}

static void check_clusters(struct xpu_sampler *x, const struct clustering *c)
{
    struct memory_profile *memory = &x->profile.memory;
    for (size_t i = 0; i < memory->count; i++)
        memory->interval[i].phase = c->label[memory->interval[i].number];
    memory_profile_check(memory, x->sampler, 0, "ask for more clusters by -xpu:k");
}

static void xpu_run(struct sampler *sampler)
{
    struct xpu_sampler *x = sampler->state;
    struct sim *sim = x->sim;
    x->sampler = sampler;
    sampler->estimator->has_interval = false;
    x->profile = xpu_profile_run(sim, option_count(sampler->options, "xpu:dimensions"),
                                 option_count(sampler->options, "xpu:slice"));
    x->work = (double)sim->position;
    if (x->profile.slices.count > 0 && !sim_interrupted(sim)) {
        struct clustering clustering = cluster_slices(x);
        choose_regions(x, &clustering);
        if (sim->length.insns <= SHORT_RUN && option_count(sampler->options, "xpu:k") == 0) {
            sampler_measure_all(sampler);
        } else {
            measure_regions(x);
            report_sample(x, &clustering);
            check_clusters(x, &clustering);
        }
        if (x->region_file)
            write_regions(x, x->region_file->stream);
        output_finish(x->region_file);
        x->region_file = NULL;
        cluster_files_close(&x->files, &clustering);
        x->files = (struct cluster_files){0};
        clustering_free(&clustering);
    }
    xpu_profile_free(&x->profile);
    free(x->region);
    cancel(x);
}

static const struct policy xpu = {
    .name = "xpu",
    .heading = "-sample xpu: cluster slices that end at an accelerator's kernels (XPU-Point)",
    .options = OPTIONS,
    .cores = CHIP_ONLY,
    .rules_out = RUN_NO_ACCELERATOR,
    .takes_accelerator = true,
    .prepare = prepare,
    .run = xpu_run,
};
PLUGIN(policy, xpu);
