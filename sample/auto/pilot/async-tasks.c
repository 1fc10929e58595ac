#include "sample/auto/pilot/async-tasks.h"

#include <stdlib.h>

#include "sample/auto/units/interval-sampler.h"
#include "sample/workers.h"
#include "util/alloc.h"

/* What a task starts from, besides the program's state and the tables. */
struct async_task {
    struct drawn_interval drawn;
    struct warm_lengths warm;
    size_t first_interval;
    double mean_proxy;
};

struct async_tasks {
    struct sim *sim;
    const struct sampling_frame *frame;
    struct sample *sample;
    struct async_task *task; /* all that have been started */
    size_t count;
    char *tables; /* what all uncollected tasks start from */
    struct tasks tasks;
    struct workers *workers;
};

/* Only the warming leaders are saved. The other machines copy their tables when they next need
 * them. */
static char *save_tables(struct machine_set *machines)
{
    char *image = NULL;
    size_t size = 0;
    for (size_t k = 0; k < machines->leader_count; k++) {
        const struct srams *srams = machines->leader[k]->machine->srams;
        image = xrealloc(image, size + srams_image_size(srams), 1);
        srams_save(srams, image + size);
        size += srams_image_size(srams);
    }
    return image;
}

static void restore_tables(struct machine_set *machines, const char *image)
{
    for (size_t k = 0; k < machines->leader_count; k++) {
        struct srams *srams = machine_set_machine_to_warm(machines, k)->srams;
        srams_restore(srams, image);
        image += srams_image_size(srams);
    }
}

static void profile_up_to(struct async_tasks *a, struct warm_lengths warm, size_t drawn)
{
    while (a->frame->profile->intervals < drawn && sim_running(a->sim))
        frame_profile_interval(a->frame, warm, drawn);
}

static void run_async_task(void *self, size_t number, struct bytes *result)
{
    struct async_tasks *a = self;
    struct sim *sim = a->sim;
    const struct async_task *task = &a->task[number];
    struct callback tick = sim->tick;
    sim->tick = (struct callback){0}; /* as in a worker, so that reports see no difference */
    profile_up_to(a, task->warm, task->drawn.interval);
    struct interval_sampler *sampler = interval_sampler_create(
        a->frame, task->mean_proxy,
        random_stream(mix64(sim->launch.sample_seed) + number, "task units"), result);
    interval_sampler_run(sampler, &task->drawn);
    interval_sampler_finish(sampler);
    interval_sampler_destroy(sampler);
    phase_profile_close_interval(a->frame->profile);
    sim->tick = tick;
    restore_tables(sim->machines, a->tables);
}

/* Only a worker calls this, so the profile that it changes is a copy. */
static void restore_async_task(void *self, size_t task)
{
    struct async_tasks *a = self;
    phase_profile_attach(a->frame->profile, a->sim);
    a->frame->profile->intervals = a->task[task].first_interval;
    restore_tables(a->sim->machines, a->tables);
}

static void collect_async_task(void *self, size_t task, struct cursor *result)
{
    struct async_tasks *a = self;
    (void)task;
    sample_add(a->sample, result);
}

struct async_tasks *async_tasks_create(struct sample *sample)
{
    struct async_tasks *a =
        NEW(struct async_tasks, sample->frame->sim, sample->frame, .sample = sample);
    a->tasks = (struct tasks){.run = run_async_task,
                              .collect = collect_async_task,
                              .restore = restore_async_task,
                              .self = a};
    a->workers = workers_open(a->sim, &a->tasks);
    return a;
}

void async_tasks_destroy(struct async_tasks *a)
{
    workers_close(a->workers);
    free(a->tables);
    free(a->task);
    free(a);
}

void async_tasks_start(struct async_tasks *a, struct drawn_interval drawn, struct warm_lengths warm,
                       double mean_proxy)
{
    *APPEND(a->task, a->count) =
        (struct async_task){drawn, warm, a->frame->profile->intervals, mean_proxy};
    for (size_t k = 0; k < a->sim->machines->leader_count; k++)
        machine_set_machine_to_warm(a->sim->machines, k);
    machine_set_reset_warm(a->sim->machines);
    if (!a->tables)
        a->tables = save_tables(a->sim->machines);
    if (!workers_start_task(a->workers))
        return;
    /* The worker reads the journal of this stretch, so the simulation must run it before it
     * waits. */
    profile_up_to(a, (struct warm_lengths){0}, drawn.interval);
    frame_profile_interval(a->frame, (struct warm_lengths){0}, NEVER_SAMPLED);
    workers_make_room(a->workers);
}

void async_tasks_collect(struct async_tasks *a)
{
    workers_collect(a->workers);
    free(a->tables);
    a->tables = NULL;
}
