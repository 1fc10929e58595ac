#include "sample/auto/async-tasks.h"

#include <stdlib.h>

#include "util/alloc.h"

/* What a task starts from, besides the program's state and the tables. */
struct errand {
    struct drawn_cell drawn;
    size_t first_cell;
    double usual_effort;
};

struct errands {
    struct sim *sim;
    struct census *census;
    struct survey *survey;
    uint64_t lead;
    struct errand *sent; /* every one so far */
    size_t count;
    char *tables; /* the image from which all that are not yet gathered start; or null */
    struct tasks tasks;
    struct workers *workers;
};

/* The drawn cell begins `lead` instructions early, with the way in to its first unit. */
static void run_up_to(struct errands *e, enum level level, size_t cell)
{
    while (e->census->cells < cell && sim_running(e->sim)) {
        size_t next = e->census->cells + 1;
        sim_run_to(e->sim, level, next * CELL + (next == cell ? 0 : e->lead));
        census_close_cell(e->census);
    }
}

static void finish_cell(struct errands *e, enum level level, const struct drawn_cell *drawn)
{
    sim_run_to(e->sim, level, (drawn->cell + 1) * CELL + e->lead);
    census_close_visited_cell(e->census, drawn->chance);
}

/* Only keepers are saved: the rest of each group get a new copy when they next need one. */
static char *save_tables(struct fleet *fleet)
{
    char *image = NULL;
    size_t size = 0;
    for (size_t k = 0; k < fleet->keeper_count; k++) {
        const struct srams *srams = fleet->keeper[k]->machine->srams;
        image = xrealloc(image, size + srams_image_size(srams), 1);
        srams_save(srams, image + size);
        size += srams_image_size(srams);
    }
    return image;
}

static void restore_tables(struct fleet *fleet, const char *image)
{
    for (size_t k = 0; k < fleet->keeper_count; k++) {
        struct srams *srams = fleet_machine_to_warm(fleet, k)->srams;
        srams_restore(srams, image);
        image += srams_image_size(srams);
    }
}

static void run_errand(void *self, size_t task, struct result_buffer *result)
{
    struct errands *e = self;
    struct sim *sim = e->sim;
    const struct drawn_cell *drawn = &e->sent[task].drawn;
    struct callback tick = sim->tick;
    sim->tick = (struct callback){0}; /* as in a worker, so that reports see no difference */
    run_up_to(e, LEVEL_WARM, drawn->cell);
    if (sim_running(sim)) {
        struct random random = random_stream(mix64(sim->launch.seed) + task, "errand units");
        struct visitor *visitor = visitor_create(sim, e->census->blocks->count, e->lead,
                                                 e->sent[task].usual_effort, random);
        visit_cell(visitor, drawn->cell, drawn->units, result);
        visitor_destroy(visitor);
        finish_cell(e, LEVEL_FAST, drawn);
    }
    sim_leave_detail(sim);
    sim->tick = tick;
    restore_tables(sim->fleet, e->tables);
}

/* Only a worker does this, so the census that it disturbs is a copy. */
static void restore_errand(void *self, size_t task)
{
    struct errands *e = self;
    struct tally tally = bbv_hashed_tally(e->census->blocks);
    sim_set_tally(e->sim, &tally);
    e->census->cells = e->sent[task].first_cell;
    restore_tables(e->sim->fleet, e->tables);
}

static void collect_errand(void *self, size_t task, struct result_buffer *result)
{
    struct errands *e = self;
    if (result->read < result->size)
        survey_add(e->survey, &e->sent[task].drawn, result);
}

struct errands *errands_create(struct sim *sim, struct census *census, struct survey *survey,
                               uint64_t lead)
{
    struct errands *e = xcalloc(1, sizeof *e);
    *e = (struct errands){
        .sim = sim,
        .census = census,
        .survey = survey,
        .lead = lead,
        .tasks = {
            .run = run_errand, .collect = collect_errand, .restore = restore_errand, .self = e}};
    e->workers = workers_open(sim, &e->tasks);
    return e;
}

void errands_destroy(struct errands *e)
{
    workers_close(e->workers);
    free(e->tables);
    free(e->sent);
    free(e);
}

void errands_send(struct errands *e, struct drawn_cell drawn, double usual_effort)
{
    *APPEND(e->sent, e->count) = (struct errand){drawn, e->census->cells, usual_effort};
    sim_leave_detail(e->sim);
    for (size_t k = 0; k < e->sim->fleet->keeper_count; k++)
        fleet_machine_to_warm(e->sim->fleet, k);
    fleet_reset_warm(e->sim->fleet);
    if (!e->tables)
        e->tables = save_tables(e->sim->fleet);
    if (!workers_start_task(e->workers))
        return;
    /* The worker needs the journal of this stretch, so nothing may wait for it before the end. */
    run_up_to(e, LEVEL_FAST, drawn.cell);
    if (sim_running(e->sim))
        finish_cell(e, LEVEL_FAST, &drawn);
    workers_make_room(e->workers);
}

void errands_gather(struct errands *e)
{
    workers_collect(e->workers);
    free(e->tables);
    e->tables = NULL;
}
