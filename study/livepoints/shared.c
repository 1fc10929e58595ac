/* What the writers and the readers of both kinds of library have in common. */
#include <unistd.h>

#include "mem/hierarchy.h"
#include "study/livepoints/points.h"
#include "util/number.h"

enum {
    FIRST_LINE = 64 /* points before the first estimate is shown */
};

/* With a bias bound above this share of the target, more points can hardly meet the target. */
static const double BIAS_DOMINANT = 0.75;

/* Writing */

void points_note_run(const struct sim *sim, struct point_library *library)
{
    library->length = sim->limit;
    if (library->length == 0 && !sim_interrupted(sim))
        fatal("no instruction is left to measure, so there is no point to save; see the warning "
              "above");
    process_add_stats(sim->process, library->constants);
    for (size_t i = 0; sim->regions && i < sim->regions->count; i++)
        *APPEND(library->region, library->region_count) = sim->regions->row[i];
}

/* The points of a general library share much of the file, so the largest has no size of its own. */
static void announce(const struct point_library *library)
{
    double bytes = (double)library->point_bytes;
    fprintf(
        stderr, "sim: wrote %zu point%s for %s instructions to %s: %.1f MB, %.1f KB a point%s\n",
        library->count, plural(library->count), spell_count((double)library->length).text,
        library->path, bytes / 1e6, bytes / 1e3 / (double)library->count,
        library->general ? ""
                         : SPRINTF(" and %.1f KB at most", (double)library->largest_point / 1e3));
}

void points_finish(const struct sim *sim, struct point_library *library, const struct hashmap *code)
{
    struct debug_info *debug_info =
        debug_info_create(sim->process->symbols, NULL, sim->launch.warnings);
    AUTO_FREE struct key_value *sorted = hashmap_sorted(code);
    for (size_t i = 0; i < code->count; i++)
        source_map_add(&library->source_map, sorted[i].key,
                       debug_info_find(debug_info, sorted[i].key));
    library_finish(library);
    announce(library);
    debug_info_destroy(debug_info);
}

static unsigned last_block_size(const struct hierarchy *h)
{
    const struct cache *last = h->dl1;
    while (last && last->config.next)
        last = last->config.next;
    return last ? last->config.block : CACHE_BLOCK_MAX;
}

unsigned points_last_block_size(const struct sim *sim)
{
    if (sim->chip)
        return sim->machine->hierarchy->port->shared->config.block;
    uint64_t smallest = CACHE_BLOCK_MAX;
    for (size_t i = 0; i < sim->machines->leader_count; i++)
        smallest = min_u64(smallest, last_block_size(sim->machines->leader[i]->machine->hierarchy));
    return (unsigned)smallest;
}

/* Reading */

bool points_bias_dominates(struct estimate estimate, double target)
{
    return estimate_error(estimate) - estimate.margin / estimate.value > BIAS_DOMINANT * target;
}

bool points_are_enough(struct estimate estimate, double target)
{
    return estimate_error(estimate) <= target || (points_bias_dominates(estimate, target) &&
                                                  estimate.margin / estimate.value <= target / 2);
}

/* A terminal has one line that changes; a log gets another whenever the sample has doubled. */
void points_show(struct points_progress *progress, size_t read, struct estimate estimate)
{
    bool on_terminal = isatty(STDERR_FILENO);
    if (read < FIRST_LINE || (!on_terminal && read < 2 * progress->shown))
        return;
    progress->shown = read;
    fprintf(stderr, "sim: %zu of %zu points: %s %.4f +-%.2f%%%s", read, progress->in_library,
            progress->goal, estimate.value, 100 * estimate_error(estimate),
            on_terminal ? "  \r" : "\n");
    fflush(stderr);
}

void points_end_showing(const struct points_progress *progress)
{
    if (progress->shown > 0 && isatty(STDERR_FILENO))
        fputc('\n', stderr);
}

const char *points_goal_name(const struct sim *sim)
{
    return sim->chip ? "cycles" : sim->machines->count > 1 ? "speed-up" : "CPI";
}

/* A region is estimated from its own units, whose weights must add up to about its length. A point
 * that is the whole run may also be its only region. */
void points_prepare_regions(const struct sampler *sampler)
{
    struct estimator *e = sampler->estimator;
    struct roi_stats *regions = sampler->sim->regions;
    if (!regions)
        return;
    for (size_t i = 0; i < e->unit_count; i++)
        e->unit[i].weight = e->final_weight[i];
    if (e->exact_length == 0 || regions->count != 1 || regions->row[0].last > regions->row[0].first)
        return;
    AUTO_FREE uint64_t *counters = xcalloc(e->stats->counter_count, sizeof *counters);
    for (size_t i = 0; i < e->stats->counter_count; i++)
        counters[i] = (uint64_t)e->exact[i];
    roi_stats_begin_pass(regions);
    roi_stats_advance(regions, 1, (struct window_offset){e->exact_length, e->exact_length});
    roi_stats_record(regions, counters, 0);
}
