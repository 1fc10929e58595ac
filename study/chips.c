#include "study/chips.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "estimate/comparison.h"
#include "estimate/ranking.h"
#include "options/needs.h"
#include "probe/progress.h"
#include "sample/policy.h"
#include "sim/smp/frequency.h"
#include "sim/smp/smp.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"
#include "util/random.h"
#include "util/resume/resume.h"

void chips_check(const struct options *options)
{
    size_t programs = 1 + option_length(options, "beside");
    if (option_count(options, "cores") < programs)
        fatal("%zu programs need a core each, and a design has fewer; raise its -cores", programs);
    smp_check_commands(options);
    free(clock_schedule_read(options).change);
    chip_destroy(chip_create(options, 1));
    accelerator_check(options);
    policy_chosen(options, true);
}

/* A task runs one of the designs after the first. */
struct reruns {
    const struct sampler *first;
    const struct design *design;
    size_t count;
    unsigned cores_each; /* of the host */
    struct progress_line *progress;
    size_t rotation; /* of their order */
};

static size_t design_of_task(const struct reruns *r, size_t task)
{
    return 1 + (task + r->rotation) % (r->count - 1);
}

/* Runs that share their rounds each begin at a design of their own, so that they divide the designs
 * too. The order changes no result. */
static size_t choose_rotation(const struct options *options)
{
    char host[HOST_NAME_MAX + 1] = "";
    if (!option_in_use(options, "points:share") || gethostname(host, sizeof host - 1) != 0)
        return 0;
    return random_stream((uint64_t)getpid(), host).state % DESIGNS_MAX;
}

/* A result holds the run's own fields, its warnings, its notes, and then its statistics. */

static void write_messages(struct bytes *result, const struct messages *messages)
{
    put_number(result, messages->count);
    for (size_t i = 0; i < messages->count; i++)
        put_text(result, messages->text[i]);
}

static void write_result(const struct reruns *r, const struct results *results,
                         const struct warnings *warnings, struct bytes *result)
{
    struct separate_run run = separate_run_of(results);
    bytes_write(result, &run, sizeof run);
    write_messages(result, &warnings->warnings);
    write_messages(result, &warnings->notes);
    for (size_t i = 0; i < results->stats->count; i++) {
        const struct statistic *statistic = &results->stats->entry[i];
        if (r->count > DESIGNS_IN_FULL_MAX && !machine_set_keeps(statistic))
            continue;
        put_text(result, statistic->name);
        put_text(result, statistic->description);
        put_number(result, statistic->format);
        bytes_write(result, &results->estimate[i], sizeof *results->estimate);
    }
}

static struct separate_run read_result(const struct reruns *r, size_t design, struct cursor *result)
{
    struct warnings *warnings = r->first->sim->launch.warnings;
    struct separate_run run = {.true_cycles = NAN};
    cursor_read(result, &run, sizeof run);
    run.stats = stats_create();
    run.estimate = NULL;
    for (uint64_t left = get_number(result); left > 0; left--) {
        AUTO_FREE char *text = get_text(result);
        if (!messages_contain(&warnings->warnings, text))
            warn(warnings, "on design %zu (%s): %s", design + 1, r->design[design].label, text);
    }
    for (uint64_t left = get_number(result); left > 0; left--) {
        AUTO_FREE char *text = get_text(result);
        if (!messages_contain(&warnings->notes, text))
            note(warnings, "on design %zu (%s): %s", design + 1, r->design[design].label, text);
    }
    for (size_t count = 0; cursor_left(result) > 0;) {
        AUTO_FREE char *name = get_text(result), *description = get_text(result);
        struct estimate *estimate = APPEND(run.estimate, count);
        enum stat_format format = (enum stat_format)get_number(result);
        cursor_read(result, estimate, sizeof *estimate);
        stats_constant(run.stats, name, description, format, estimate->value);
    }
    return run;
}

/* One design */

static void pin_criterion(struct stats *stats, const struct options *options)
{
    struct statistic *criterion =
        comparison_find(stats, ranking_criterion(options, stats).statistic);
    if (criterion)
        criterion->roles |= ROLE_MAIN;
}

/* It has its share of the host, and leaves the first design's files alone. */
static struct options *options_for(const struct reruns *r, size_t design)
{
    struct options *options = options_copy(r->design[design].options);
    options_store(options, "j", 0, SPRINTF("%u", r->cores_each));
    FOR_EACH_OPTION (option, options)
        if (option->file == FILE_WRITTEN)
            options_set_default(options, option->name, NULL);
    return options;
}

static void run_design(void *self, size_t task, struct bytes *result)
{
    const struct reruns *r = self;
    struct options *options = options_for(r, design_of_task(r, task));
    /* The design borrows the study's list, to which the file layer also reports host limits. */
    struct warnings *warnings = r->first->sim->launch.warnings, of_study = *warnings;
    *warnings = (struct warnings){.held = true};
    const struct policy *policy = r->first->policy->of_saved_run ? r->first->policy : NULL;
    struct sampler sampler = sampler_open_on(smp_create_rerun(options, r->first->sim), policy);
    sampler.sim->launch.warnings = warnings;
    sampler.target = r->first->target;
    struct results results = sampler_run(&sampler);
    pin_criterion(results.stats, options);
    if (!results.partial)
        write_result(r, &results, warnings, result);
    results_free(&results);
    sampler_close(&sampler);
    warnings_clear(warnings);
    *warnings = of_study;
    options_destroy(options);
}

static void show_progress(void *self, size_t finished)
{
    const struct reruns *r = self;
    progress_count(r->progress, "designs", 1 + finished, r->count);
}

/* Fills in every run but number 0, which `first` has made, and passes on their warnings. A run that
 * the user interrupted has no statistics. */
static void run_other_designs(const struct sampler *first, const struct design *design,
                              struct separate_run *run, size_t count)
{
    /* Each worker will take about the memory that the first design did. */
    uint64_t cores = host_cores_or(option_count(first->options, "j"));
    size_t workers = max_u64(min_u64(min_u64(cores, host_room_for_workers()), count - 1), 1);
    if (resume_is_open()) /* a worker cannot be saved */
        workers = 0;
    struct reruns r = {first,
                       design,
                       count,
                       (unsigned)(cores / max_u64(workers, 1)),
                       progress_open(first->options),
                       choose_rotation(first->options)};
    struct worker_pool *pool =
        worker_pool_create((struct worker_tasks){.run = run_design,
                                                 .progress = show_progress,
                                                 .self = &r,
                                                 .has_files = true,
                                                 .warnings = first->sim->launch.warnings,
                                                 .interrupted = first->sim->launch.interrupted});
    AUTO_FREE struct bytes *kept = xcalloc(count, sizeof *kept);
    for (size_t task = 0; task < count - 1; task++) {
        const struct cursor *result = worker_pool_await(pool, task, count - 1, workers);
        if (result && cursor_left(result) > 0)
            bytes_write(&kept[design_of_task(&r, task)], result->at, cursor_left(result));
    }
    for (size_t i = 1; i < count; i++) {
        struct cursor result = cursor_over(&kept[i]);
        run[i] = read_result(&r, i, &result);
        bytes_free(&kept[i]);
    }
    worker_pool_destroy(pool);
    progress_close(r.progress);
}

/* A design on which the program failed would otherwise look like the fastest. */
static void check_ending(const struct job *job, struct separate_run *run, size_t design)
{
    if (run[design].exit_status == run[0].exit_status)
        return;
    warn(job->launch.warnings,
         "on design %zu (%s) the program ended with status %d, not %d, so it is not compared; run "
         "that design alone to see why",
         design + 1, job->design[design].label, run[design].exit_status, run[0].exit_status);
    run[design].comparable = false;
}

int chips_finish(struct job *job, struct sampler *sampler, struct results *first)
{
    if (first->partial)
        return job_end(job, first);
    AUTO_FREE struct separate_run *run = xcalloc(job->design_count, sizeof *run);
    run[0] = separate_run_of(first);
    run_other_designs(sampler, job->design, run, job->design_count);
    first->partial = sim_interrupted(sampler->sim);
    for (size_t i = 1; i < job->design_count; i++)
        if (run[i].comparable)
            check_ending(job, run, i);
    first->comparison = comparison_of_runs(first, job->design, run, job->design_count,
                                           host_seconds() - sampler->began_at);
    int status = job_end(job, first);
    for (size_t i = 1; i < job->design_count; i++)
        stats_destroy(run[i].stats);
    return status;
}
