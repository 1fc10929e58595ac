/* The writer's first pass, and the plan that it leads to. save.c has the second pass. */
#include <math.h>

#include "os/replay/saved-run.h"
#include "study/livepoints/general/draw.h"
#include "study/livepoints/general/general.h"
#include "study/livepoints/general/save.h"
#include "study/livepoints/points.h"

enum {
    /* The lengths of a point, for each core. */
    WARMING_ON_CHIP = 256000,
    UNIT = 16384,
    UNIT_ON_CHIP = 8192,
    DETAIL = 16384,
    UNITS = 4,
    SPACING_RATIO = 4, /* at least, to the detail of one unit */

    POINTS_FOR_ONE_PERCENT = 256,
    POINTS_LEAST = 64,
    POINTS_MOST = 4096,
    /* A run is one point if it is this many times the detail of all the points that were drawn. */
    WHOLE_RUN_RATIO = 3,

    /* Whenever the phase profile has so many intervals, they become half as many of twice the
     * length. So its size does not depend on the run's. */
    INTERVALS_MAX = 1 << 15,
};

struct general_writer {
    struct sim *sim;
    struct point_library *library;
    struct general_contents *g;
    uint64_t interval; /* the length of those in the phase profile */
};

/* The plan */

static uint64_t length_option(const struct sampler *sampler, const char *name, uint64_t usual)
{
    return option_given(sampler->options, name) ? sampler_length(sampler, name)
                                                : sampler->sim->cores * usual;
}

static struct point_layout choose_layout(const struct sampler *sampler)
{
    uint64_t warming =
        sampler->sim->chip ? WARMING_ON_CHIP : option_count(sampler->options, "points:warm");
    struct point_layout layout = {
        .warming = length_option(sampler, "points:warm", warming),
        .detail = length_option(sampler, "points:detail", DETAIL),
        .unit = length_option(sampler, "points:unit", sampler->sim->chip ? UNIT_ON_CHIP : UNIT),
        .units = UNITS};
    uint64_t least = SPACING_RATIO * ((layout.detail + layout.unit - 1) / layout.unit + 1);
    layout.spacing = power_of_two_above(least - 1) * layout.unit;
    return layout;
}

static size_t choose_count(const struct sampler *sampler)
{
    double count = POINTS_FOR_ONE_PERCENT * pow(0.01 / sampler->target, 2);
    return option_count(sampler->options, "points:count")
               ?: (size_t)fmin(fmax(count, POINTS_LEAST), POINTS_MOST);
}

/* The bursts' model is of one core. */
static void profile_to(struct sim *sim, const struct phase_profile *profile, uint64_t end)
{
    struct bursts bursts = burst_model_bursts(profile->burst_model);
    while (sim->position < end && sim_running(sim)) {
        uint64_t length = TO_THE_END;
        bool in_burst = !sim->chip && bursts.covers(sim->position, &length);
        length = min_u64(length, end - sim->position);
        if (in_burst)
            sim_trace(sim, &bursts.sink, length);
        else
            sim_run(sim, LEVEL_FAST, length);
    }
}

static void run_first_pass(struct general_writer *w, struct phase_profile *profile)
{
    struct sim *sim = w->sim;
    struct general_contents *g = w->g;
    w->interval = draw_interval_length(&g->layout);
    sim_start(sim);
    phase_profile_attach(profile, sim);
    for (uint64_t end = w->interval; sim_running(sim); end += w->interval) {
        profile_to(sim, profile, end);
        phase_profile_close_interval(profile);
        if (profile->intervals == INTERVALS_MAX) {
            phase_profile_merge_pairs(profile);
            w->interval *= 2;
        }
    }
    sim_set_block_counters(sim, NULL);
    points_note_run(sim, w->library);
    g->window_start = sim->chip ? 0 : sim->warmed.insns;
    g->window_end = g->window_start + sim->limit;
    g->insns = sim->length.insns;
    g->slept = sim->elapsed.slept;
    g->stalled = sim->stalled;
    g->periods = (struct period_plan){.count = sim->periods.count, .made = sim->periods.made};
    if (g->periods.count > 0)
        g->periods.closed = xmemdup(sim->periods.closed, (g->periods.count - 1) / CHAR_BIT + 1, 1);
}

static void plan_whole_run(struct general_contents *g)
{
    uint64_t length = g->window_end - g->window_start;
    g->layout = (struct point_layout){g->layout.warming, 0, length, length, 1};
    g->strata = g->rounds = 1;
    *APPEND(g->point, g->point_count) =
        (struct general_point){.first_unit = g->window_start, .weight = WEIGHT_OF_A_SPAN};
}

static void plan_points(struct general_writer *w, const struct sampler *sampler,
                        struct phase_profile *profile)
{
    const struct point_layout *layout = &w->g->layout;
    size_t count = choose_count(sampler);
    uint64_t detail = count * layout->units * (layout->detail + layout->unit);
    bool is_asked = option_count(sampler->options, "points:count") > 0;
    w->library->exact =
        profile->intervals == 0 ||
        w->library->length <= (is_asked ? layout->spacing : detail / WHOLE_RUN_RATIO);
    struct random random = random_stream(w->sim->launch.sample_seed, "points");
    if (w->library->exact)
        plan_whole_run(w->g);
    else
        draw_points(w->g, profile, w->interval, count, &random);
}

/* Any half-word of a line may be an instruction. */
static void finish(struct general_writer *w, const struct hashmap *lines)
{
    struct hashmap code = {0};
    FOR_EACH_ENTRY (line, lines)
        for (addr_t offset = 0; offset < w->g->line_bytes; offset += 2)
            hashmap_at(&code, line->key + offset);
    points_finish(w->sim, w->library, &code);
    hashmap_free(&code);
}

void general_write(struct sampler *sampler, struct point_library *library)
{
    struct sim *sim = sampler->sim;
    const char *obstacle = saved_run_obstacle(sim->process);
    if (obstacle)
        fatal("cannot save this run in '%s', as %s; record it again, or add -points:kind compact",
              library->path, obstacle);
    library->general = NEW(struct general_contents, sim->cores, .on_chip = sim->chip != NULL,
                           .is_from_checkpoint = option_text(sim->options, "chkpt") != NULL,
                           .layout = choose_layout(sampler));
    struct general_writer w = {sim, library, .g = library->general};
    struct phase_profile *profile = phase_profile_create(0);
    run_first_pass(&w, profile);
    if (!sim_interrupted(sim))
        plan_points(&w, sampler, profile);
    phase_profile_destroy(profile);
    struct hashmap code = {0};
    if (!sim_interrupted(sim))
        save_points(sim, library, &code);
    if (!sim_interrupted(sim))
        finish(&w, &code);
    hashmap_free(&code);
}
