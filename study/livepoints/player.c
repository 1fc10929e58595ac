#include "study/livepoints/player.h"

#include <stdlib.h>

#include "util/alloc.h"

struct player *player_create(const struct library *library, const struct design *design,
                             size_t count, uint64_t seed)
{
    struct player *p = xcalloc(1, sizeof *p);
    p->library = library;
    p->machines = machine_set_create(design, count, seed);
    p->stats = p->machines->member[0].machine->stats;
    p->origins = xcalloc(count, sizeof *p->origins);
    for (size_t i = 0; i < count; i++)
        p->origins[i] = cache_origins_find(p->machines->member[i].machine->hierarchy,
                                           &library->shape, library->path);
    p->played_size = sizeof *p->played + p->stats->counter_count * sizeof(uint64_t) +
                     count * sizeof(struct remarks);
    p->played = xcalloc(1, p->played_size);
    p->source = point_source_create(&p->wrong_paths);
    p->before = xcalloc(p->stats->counter_count, sizeof *p->before);
    return p;
}

void player_destroy(struct player *p)
{
    point_free(&p->point);
    point_source_destroy(p->source);
    machine_set_destroy(p->machines);
    free(p->origins);
    free(p->played);
    free(p->before);
    free(p);
}

static void warm_machines(struct player *p, bool reduced_warming)
{
    for (size_t i = 0; i < p->machines->count; i++) {
        const struct member *member = &p->machines->member[i];
        struct machine *machine = member->machine;
        machine_reset(machine);
        if (member->leader != member && !member->leader->warms_timed) {
            srams_copy(machine->srams, member->leader->machine->srams);
            continue;
        }
        caches_rebuild(machine->hierarchy, &p->origins[i], p->point.contents);
        warmup_trace_warm(&p->point.warmup_trace, machine, member->timed_warming, reduced_warming);
    }
}

/* The first machine's registry goes on with the counters of the others. */
static size_t counters_end(const struct player *p, size_t member)
{
    return member + 1 < p->machines->count ? p->machines->member[member + 1].first_counter
                                           : p->stats->counter_count;
}

static bool measure(struct player *p, size_t member)
{
    const struct point *point = &p->point;
    struct machine *machine = p->machines->member[member].machine;
    size_t first = p->machines->member[member].first_counter, end = counters_end(p, member);
    p->wrong_paths = (struct wrong_paths){0};
    point_source_start(p->source, &point->window, &p->point.code);
    machine_run(machine, p->source, point->window.length - point->unit);
    for (size_t c = first; c < end; c++)
        p->before[c] = *p->stats->counter[c];
    machine_run(machine, p->source, point->unit);
    /* As in any run, the last unit takes in the cycles that empty the pipeline. */
    if (point->position + point->unit == p->library->length)
        machine_drain(machine, p->source);
    for (size_t c = first; c < end; c++)
        p->played->counters[c] = *p->stats->counter[c] - p->before[c];
    machine_drain(machine, p->source);
    player_remarks(p)[member].wrong_paths = p->wrong_paths;
    return point_source_arrived(p->source);
}

static bool measure_all(struct player *p, bool reduced_warming)
{
    warm_machines(p, reduced_warming);
    for (size_t i = 0; i < p->machines->count; i++)
        if (!measure(p, i))
            return false;
    return true;
}

bool player_play(struct player *p, const struct bytes *plain, bool check)
{
    const struct point *point = &p->point;
    uint64_t length = p->library->length;
    if (!get_point(plain, &p->point, &p->library->shape) || point->unit > length ||
        point->position > length - point->unit || (p->library->exact && point->unit != length) ||
        (check && !measure_all(p, true)))
        return false;
    for (size_t i = 0; check && i < p->machines->count; i++)
        player_remarks(p)[i].reduced_warming_cycles =
            p->played->counters[p->machines->member[i].cycle_counter];
    p->played->position = point->position;
    p->played->unit = point->unit;
    p->played->detailed = point->window.length;
    p->played->warmed = point->warmup_trace.lead_insns;
    p->played->checked = check;
    return measure_all(p, false);
}
