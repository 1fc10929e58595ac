#include "sample/regions/region.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "sample/regions/list.h"
#include "sample/regions/viper-reuse.h"
#include "util/alloc.h"
#include "util/file.h"

static const double DRIFT_TOLERATED = 0.05;

static bool wants_record(const struct options *options)
{
    return option_choice(options, "regions:warm", (const char *const[]){"all", "mtr", NULL}) == 1;
}

static void tour_cancel(void *self)
{
    struct tour *tour = self;
    if (tour->file)
        output_discard(tour->file);
    free(tour);
}

void tour_prepare(struct sampler *sampler)
{
    const char *path = option_text(sampler->options, "regions:write");
    wants_record(sampler->options);
    struct tour *tour = sampler->state = xcalloc(1, sizeof *tour);
    tour->file = path ? output_open(path) : NULL;
    sampler->cancel = tour_cancel;
}

void tour_prepare_profile(struct sampler *sampler)
{
    if (option_text(sampler->options, "clock:schedule"))
        fatal("-sample %s chooses regions by their code alone, and cannot follow a frequency "
              "schedule; use -sample pacsim",
              option_text(sampler->options, "sample"));
    const char *const picks[] = {"draw", "centre", "center", NULL};
    bool draws = option_choice(sampler->options, "regions:pick", picks) == 0;
    tour_prepare(sampler);
    ((struct tour *)sampler->state)->draws = draws;
}

static enum site_role judge(void *self, unsigned core, const struct block *block)
{
    struct sim *sim = self;
    const struct process *process = sim_process(sim, smp_program(sim, core));
    const struct image *image = &process->kernel.image;
    enum site_role role = SITE_LIBRARY;
    if (!smp_is_work(sim, core, block->last_pc))
        role = SITE_WAITING;
    else if (block->last_pc - image->text_base < image->text_size)
        role = SITE_PROGRAM;
    return function_role(process_function(process, block->last_pc), role);
}

struct tour *tour_begin(struct sampler *sampler)
{
    struct tour *tour = sampler->state;
    tour->sampler = sampler;
    tour->sim = sampler->sim;
    tour->follower = follower_create(tour->sim->cores, (struct site_judge){judge, tour->sim});
    for (unsigned core = 0; core < tour->sim->cores; core++)
        tour->skipped[core] = tour->sim->core[core].work;
    sampler->estimator->has_interval = false;
    return tour;
}

/* A core's share of the work, as the weighted units have it. */
static double sampled_share(const struct tour *tour, unsigned core)
{
    const struct estimator *e = tour->sampler->estimator;
    size_t counter = 0;
    while (e->stats->counter[counter] != &tour->sim->core[core].work)
        counter++;
    double own = 0, all = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        own += e->unit[i].weight * estimator_row(e, i)[counter];
        all += e->unit[i].weight * (double)e->unit[i].length;
    }
    return own / all;
}

/* Nothing keeps separate programs in step, so outside detail they can drift far apart. The sample
 * then gives them other shares of the work than they really have. */
static void check_programs(const struct tour *tour)
{
    const struct sim *sim = tour->sim;
    if (sim->programs == 1 || tour->sampler->estimator->unit_count == 0 || sim_interrupted(sim))
        return;
    double sampled[CORES_MAX] = {0}, real[CORES_MAX] = {0}, worst = 0;
    for (unsigned core = 0; core < sim->cores; core++) {
        sampled[smp_program(sim, core)] += sampled_share(tour, core);
        real[smp_program(sim, core)] +=
            (double)(sim->core[core].work - tour->skipped[core]) / (double)sim->position;
    }
    for (unsigned program = 0; program < sim->programs; program++)
        if (real[program] > 0)
            worst = fmax(worst, fabs(sampled[program] / real[program] - 1));
    if (worst > DRIFT_TOLERATED)
        warn(sim->launch.warnings,
             "the programs did not keep their real speeds outside detail: the sample misses one's "
             "work by %.3g%%, and may miss the run time by as much; use -sample auto",
             100 * worst);
}

void tour_finish(struct tour *tour)
{
    check_programs(tour);
    regions_report(tour);
    if (tour->warmup) {
        warmup_report(tour->warmup, tour->sampler->estimator);
        warmup_destroy(tour->warmup);
    }
    follower_destroy(tour->follower);
    points_free(&tour->vectors);
    free(tour->region);
    free(tour);
}

static void consume(void *self, const struct trace *trace)
{
    struct tour *tour = self;
    unsigned core = tour->sim->traced_core;
    if (tour->reuse)
        reuse_consume(tour->reuse, core, trace);
    if (unlikely(smp_clock(tour->sim) != tour->clock) && tour->clock != 0)
        follower_ring_from(tour->follower, RANK_LOOP, tour->follower->work + 1);
    follower_consume(tour->follower, core, smp_program(tour->sim, core), trace);
}

void tour_follow(struct tour *tour)
{
    if (tour->sim->elapsed.insns > 0 && !sim_interrupted(tour->sim))
        sim_restart(tour->sim);
    follower_rewind(tour->follower);
    smp_set_trace_sink(tour->sim, &(struct trace_sink){consume, tour});
}

void tour_run_evenly(struct tour *tour)
{
    for (unsigned core = 0; core < tour->sim->cores; core++)
        smp_set_cpi(tour->sim, core, 1);
    while (sim_running(tour->sim))
        sim_run(tour->sim, LEVEL_FAST, TO_THE_END);
    smp_set_trace_sink(tour->sim, NULL);
}

void tour_begin_warming(struct tour *tour)
{
    enum warm_strategy own = wants_record(tour->sim->options) ? WARM_TIMESTAMPS : WARM_CONTINUOUS;
    tour->warmup = warmup_create(tour->sim, (struct warmup_plan){.strategy = own});
}

struct run_region *tour_cut(struct tour *tour, struct boundary boundary)
{
    if (boundary.work == tour->reached.work)
        return NULL;
    struct run_region *region = APPEND(tour->region, tour->count);
    *region = (struct run_region){.start = tour->reached, .end = boundary};
    tour->reached = boundary;
    return region;
}

uint64_t tour_region_size(const struct tour *tour, const char *option, uint64_t parts,
                          uint64_t longest)
{
    uint64_t given = option_count(tour->sampler->options, option), work = tour->sim->length.work;
    if (given && work / given > RUN_REGIONS_MAX)
        fatal("the run has over %d regions of %" PRIu64 " instructions; raise -%s", RUN_REGIONS_MAX,
              given, option);
    uint64_t least = max_u64((uint64_t)REGION_SHORTEST * tour->sim->cores, work / RUN_REGIONS_MAX);
    return given ?: max_u64(min_u64(work / parts, longest), least);
}
