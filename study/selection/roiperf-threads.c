/* Counters from the warm level of a chip, for regions that lie between markers (Sabu, 7.3.2).
 *
 * The cores keep one pace, as they did in the profile, so the markers come where they did then. The
 * counters are read as each goes by, in whatever order, and a region is a difference of two. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "os/symbols.h"
#include "sample/regions/marker.h"
#include "study/selection/roiperf.h"
#include "util/alloc.h"

/* The start or end of a region. */
struct post {
    const struct edge *edge;
    double *seen; /* the readings there; null until it has gone by */
    bool due;
};

/* A control transfer that has run. */
struct passage {
    uint64_t count;
    struct post **post; /* those that wait for it, soonest first */
    size_t posts, next;
};

struct lookout {
    struct sim *sim;
    struct post *post; /* two for each region */
    size_t posts;
    struct passage *passage;
    size_t passages;
    struct hashmap numbers; /* of the passages, from 1 */
};

static bool is_at(const struct edge *edge, const struct sim *sim, unsigned program, addr_t pc)
{
    if (edge->count == 0 || edge->program != program)
        return false;
    const struct loaded_file *file = symbols_file(sim_process(sim, program)->symbols, pc);
    if (!file)
        return !*edge->image && edge->offset == pc;
    return edge->offset == pc - file->bias && strcmp(edge->image, basename(file->path)) == 0;
}

static int by_count(const void *left, const void *right)
{
    uint64_t a = (*(struct post *const *)left)->edge->count;
    uint64_t b = (*(struct post *const *)right)->edge->count;
    return (a > b) - (a < b);
}

static void add_passage(struct lookout *w, unsigned program, addr_t pc)
{
    struct passage p = {0};
    for (size_t i = 0; i < w->posts; i++) {
        if (!is_at(w->post[i].edge, w->sim, program, pc))
            continue;
        p.post = xgrow(p.post, p.posts, sizeof(struct post *));
        p.post[p.posts++] = &w->post[i];
    }
    if (p.posts > 0)
        qsort(p.post, p.posts, sizeof(struct post *), by_count);
    *APPEND(w->passage, w->passages) = p;
}

static void consume(void *self, const struct trace *trace)
{
    struct lookout *w = self;
    unsigned program = smp_program(w->sim, w->sim->traced_core);
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        if (!(block->flags & INSN_CONTROL))
            continue;
        uint64_t *number = hashmap_at(&w->numbers, entry_id(block->last_pc, program));
        if (*number == 0) {
            add_passage(w, program, block->last_pc);
            *number = w->passages;
        }
        struct passage *p = &w->passage[*number - 1];
        for (p->count++; p->next < p->posts && p->post[p->next]->edge->count == p->count;) {
            p->post[p->next++]->due = true;
            sim_stop(w->sim);
        }
    }
}

/* The events, then the elapsed time, then the work. */
static double *read_now(const struct sim *sim, const struct readings *r)
{
    double *now = xcalloc(r->count + 2, sizeof *now);
    for (size_t i = 0; i < r->count; i++)
        now[i] = stats_now(sim->stats, r->counter[i].name);
    now[r->count] = (double)sim->elapsed.cycles;
    now[r->count + 1] = (double)sim->position;
    return now;
}

/* An edge with no marker is the start of the run if it begins a region, and otherwise its end. */
static void mark_unmarked(struct lookout *w, size_t side)
{
    for (size_t i = side; i < w->posts; i += 2)
        w->post[i].due |= w->post[i].edge->count == 0;
}

static void read_due(struct lookout *w, const struct readings *r)
{
    for (struct post *post = w->post; post < w->post + w->posts; post++)
        if (post->due && !post->seen)
            post->seen = read_now(w->sim, r);
}

static void check_region(const struct post *post, size_t work, uint64_t number)
{
    if (!post[0].seen || !post[1].seen || post[1].seen[work] <= post[0].seen[work])
        fatal("the markers of region %" PRIu64 " %s; give the program, input, -cores and -seed "
              "that the selection was made with",
              number, post[0].seen && post[1].seen ? "came out of order" : "never came");
}

static void take_differences(struct reading *reading, const struct lookout *w, size_t column,
                             double whole)
{
    reading->whole = whole;
    for (size_t i = 0; i < w->posts; i += 2)
        reading->in_region[i / 2] = w->post[i + 1].seen[column] - w->post[i].seen[column];
}

static void conclude(struct readings *r, const struct lookout *w, const struct choice *choice,
                     const double *start)
{
    size_t time = r->count, work = time + 1;
    for (size_t i = 0; i < choice->count; i++)
        check_region(&w->post[2 * i], work, choice->region[i].number);
    double *end = read_now(w->sim, r);
    struct reading elapsed = reading_create(ELAPSED, choice);
    for (size_t i = 0; i <= work; i++) {
        struct reading *reading = i == work   ? &r->instructions
                                  : i == time ? &elapsed
                                              : &r->counter[i];
        take_differences(reading, w, i, end[i] - start[i]);
    }
    free(end);
    const struct chip *chip = w->sim->chip;
    struct tariff tariff = {w->sim->options, w->sim->stats, chip->machine[0], chip};
    readings_add_rough_cycles(r, &elapsed, &tariff, choice);
    *APPEND(r->counter, r->count) = elapsed;
}

static void lookout_free(struct lookout *w)
{
    for (size_t i = 0; i < w->posts; i++)
        free(w->post[i].seen);
    for (size_t i = 0; i < w->passages; i++)
        free(w->passage[i].post);
    free(w->post);
    free(w->passage);
    hashmap_free(&w->numbers);
}

struct readings readings_between_markers(struct sim *sim, const struct choice *choice)
{
    struct readings r = readings_of_events(sim->stats, choice);
    struct lookout w = {.sim = sim};
    for (size_t i = 0; i < 2 * choice->count; i++)
        *APPEND(w.post, w.posts) = (struct post){.edge = &choice->region[i / 2].edge[i % 2]};
    sim_start(sim);
    for (unsigned core = 0; core < sim->cores; core++)
        smp_set_cpi(sim, core, 1);
    smp_set_trace_sink(sim, &(struct trace_sink){consume, &w});

    double *start = read_now(sim, &r);
    for (mark_unmarked(&w, 0); sim_running(sim); sim_run(sim, LEVEL_WARM, TO_THE_END))
        read_due(&w, &r);
    mark_unmarked(&w, 1);
    read_due(&w, &r);
    smp_set_trace_sink(sim, NULL);
    if (!sim_interrupted(sim))
        conclude(&r, &w, choice, start);
    free(start);
    lookout_free(&w);
    return r;
}
