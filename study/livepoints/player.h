/* Measures live points on every machine of a fleet. A result depends on the point alone, and not on
 * those played before it. */
#ifndef STUDY_LIVEPOINTS_PLAYER_H
#define STUDY_LIVEPOINTS_PLAYER_H

#include "sim/sim.h"
#include "study/livepoints/library.h"
#include "study/livepoints/point/source.h"

/* What one machine made of a point, beside its counters. */
struct remarks {
    struct wrong_paths wrong_paths;
    uint64_t reduced_warming_cycles; /* the unit's after less warming, if the point was checked */
};

/* One block of memory, for a worker to hand back. */
struct played {
    uint64_t position, unit, detailed, warmed;
    bool checked;
    uint64_t counters[]; /* how each of the fleet's grew; then the remarks of each machine */
};

struct player {
    const struct library *library;
    struct machine_set *machines;
    struct stats *stats;           /* with the counters of all */
    struct cache_origins *origins; /* for each machine */
    struct played *played;
    size_t played_size;

    struct point point;
    struct wrong_paths wrong_paths;
    struct source *source;
    uint64_t *before;
};

/* Fatal if the library cannot serve one of the designs. */
struct player *player_create(const struct library *library, const struct design *design,
                             size_t count, uint64_t seed);
void player_destroy(struct player *player);

/* Fills in player->played, unless the point is not sound. With `check` the unit is also measured
 * after a hurried warming (see past_warm()). */
bool player_play(struct player *player, const struct bytes *plain, bool check);

static inline struct remarks *player_remarks(const struct player *player)
{
    return (struct remarks *)(player->played->counters + player->stats->counter_count);
}

static inline struct measurement player_measurement(const struct player *player)
{
    const struct played *played = player->played;
    return (struct measurement){
        .position = played->position, .length = played->unit, .counters = played->counters};
}

#endif
