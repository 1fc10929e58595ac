#include "sample/auto/async-tasks.h"

#include <stdlib.h>

#include "util/alloc.h"

/* What a task starts from, besides the program's state and the tables. */
struct async_task {
    struct drawn_interval drawn;
    size_t first_interval;
    double mean_cpi_proxy;
};

struct async_tasks {
    struct sim *sim;
    struct phase_profile *phase_profile;
    struct sample *sample;
    uint64_t lead;
    struct async_task *sent; /* every one so far */
    size_t count;
    char *tables; /* the image from which all that are not yet gathered start; or null */
    struct tasks tasks;
    struct workers *workers;
};

/* The drawn cell begins `lead` instructions early, with the way in to its first unit. */
static void run_up_to(struct async_tasks *e, enum level level, size_t interval)
{
    while (e->phase_profile->intervals < interval && sim_running(e->sim)) {
        size_t next = e->phase_profile->intervals + 1;
        sim_run_to(e->sim, level, next * INTERVAL_LENGTH + (next == interval ? 0 : e->lead));
        phase_profile_close_interval(e->phase_profile);
    }
}

static void finish_interval(struct async_tasks *e, enum level level,
                            const struct drawn_interval *drawn)
{
    sim_run_to(e->sim, level, (drawn->interval + 1) * INTERVAL_LENGTH + e->lead);
    phase_profile_close_visited_interval(e->phase_profile, drawn->probability);
}

/* Only keepers are saved: the rest of each group get a new copy when they next need one. */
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

static void run_async_task(void *self, size_t task, struct result_buffer *result)
{
    struct async_tasks *e = self;
    struct sim *sim = e->sim;
    const struct drawn_interval *drawn = &e->sent[task].drawn;
    struct callback tick = sim->tick;
    sim->tick = (struct callback){0}; /* as in a worker, so that reports see no difference */
    run_up_to(e, LEVEL_WARM, drawn->interval);
    if (sim_running(sim)) {
        struct random random = random_stream(mix64(sim->launch.seed) + task, "errand units");
        struct visitor *visitor = visitor_create(sim, e->phase_profile->blocks->count, e->lead,
                                                 e->sent[task].mean_cpi_proxy, random);
        visit_interval(visitor, drawn->interval, drawn->units, result);
        visitor_destroy(visitor);
        finish_interval(e, LEVEL_FAST, drawn);
    }
    sim_leave_detail(sim);
    sim->tick = tick;
    restore_tables(sim->machines, e->tables);
}

/* Only a worker does this, so the census that it disturbs is a copy. */
static void restore_async_task(void *self, size_t task)
{
    struct async_tasks *e = self;
    struct block_counters block_counters = bbv_hashed_block_counters(e->phase_profile->blocks);
    sim_set_block_counters(e->sim, &block_counters);
    e->phase_profile->intervals = e->sent[task].first_interval;
    restore_tables(e->sim->machines, e->tables);
}

static void collect_async_task(void *self, size_t task, struct result_buffer *result)
{
    struct async_tasks *e = self;
    if (result->read < result->size)
        sample_add(e->sample, &e->sent[task].drawn, result);
}

struct async_tasks *async_tasks_create(struct sim *sim, struct phase_profile *phase_profile,
                                       struct sample *sample, uint64_t lead)
{
    struct async_tasks *e = xcalloc(1, sizeof *e);
    *e = (struct async_tasks){.sim = sim,
                              .phase_profile = phase_profile,
                              .sample = sample,
                              .lead = lead,
                              .tasks = {.run = run_async_task,
                                        .collect = collect_async_task,
                                        .restore = restore_async_task,
                                        .self = e}};
    e->workers = workers_open(sim, &e->tasks);
    return e;
}

void async_tasks_destroy(struct async_tasks *e)
{
    workers_close(e->workers);
    free(e->tables);
    free(e->sent);
    free(e);
}

void async_tasks_send(struct async_tasks *e, struct drawn_interval drawn, double mean_cpi_proxy)
{
    *APPEND(e->sent, e->count) =
        (struct async_task){drawn, e->phase_profile->intervals, mean_cpi_proxy};
    sim_leave_detail(e->sim);
    for (size_t k = 0; k < e->sim->machines->leader_count; k++)
        machine_set_machine_to_warm(e->sim->machines, k);
    machine_set_reset_warm(e->sim->machines);
    if (!e->tables)
        e->tables = save_tables(e->sim->machines);
    if (!workers_start_task(e->workers))
        return;
    /* The worker needs the journal of this stretch, so nothing may wait for it before the end. */
    run_up_to(e, LEVEL_FAST, drawn.interval);
    if (sim_running(e->sim))
        finish_interval(e, LEVEL_FAST, &drawn);
    workers_make_room(e->workers);
}

void async_tasks_gather(struct async_tasks *e)
{
    workers_collect(e->workers);
    free(e->tables);
    e->tables = NULL;
}
