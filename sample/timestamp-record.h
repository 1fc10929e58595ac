/* A memory timestamp record, or MTR (Barr, Pan, Zhang and Asanovic, "Accelerating Multiprocessor
 * Simulation with a Memory Timestamp Record"): when each core last used and last wrote each line of
 * code and data. Making those accesses again, in order, rebuilds the caches, the TLBs and a chip's
 * directory, whatever their sizes. Recording is many times faster than warming:
 *
 *     warmup_skip(sim, position);
 *     timestamps_run(record, sim, length);    as often as is convenient
 *     timestamps_warm(record, sim);
 *     sim_run(sim, LEVEL_WARM, shorter);      for the predictors, and for the prefetchers to settle
 *
 * The last use is all that LRU needs. Other policies treat a line that was used again differently,
 * so the record can also keep a few earlier uses. */
#ifndef SAMPLE_TIMESTAMP_RECORD_H
#define SAMPLE_TIMESTAMP_RECORD_H

#include "sim/sim.h"

enum recorded_kind {
    RECORDED_LOAD,
    RECORDED_STORE,
    RECORDED_FETCH,
    RECORDED_CLEAN,       /* cbo.clean */
    RECORDED_FLUSH,       /* cbo.flush and cbo.inval */
    RECORDED_SYSTEM_CALL, /* for -cache:flush; it has no address */
    RECORDED_KINDS,
};

/* Its place in the list is its time. */
struct recorded_access {
    uint64_t kind : 3;
    uint64_t address : 53; /* of the line's first byte, relocated */
    uint64_t core : 8;
    addr_t pc; /* of a load or store, if the record has them; otherwise 0 */
};

struct recorded_accesses {
    const struct recorded_access *access; /* oldest first */
    size_t count;
    bool is_partial; /* older ones have been forgotten */
};

struct timestamps_shape {
    size_t lines;        /* it keeps the latest so many pairs of core and line */
    unsigned line_bytes; /* a power of two, from 8 */
    unsigned uses;       /* of each of them, at most, beside the last write */
    bool has_pcs;
    bool has_system_calls;
};

struct timestamps;

/* What the tables of all a simulation's designs, or of its chip, need. */
struct timestamps_shape timestamps_shape_for(const struct sim *sim);
struct timestamps *timestamps_create(struct timestamps_shape shape);
void timestamps_destroy(struct timestamps *record);

/* Fast-forwards as sim_run() does, and records. If the simulation has moved since the last call,
 * the record begins afresh. */
uint64_t timestamps_run(struct timestamps *record, struct sim *sim, uint64_t work);
/* Plays the record into the caches and TLBs of every design or core, over what they hold, and
 * empties it. The counters grow as they do in warming.
 *
 * The lines that it plays become warm. The other lines stay as warm as they were, unless the record
 * has had to forget, and then they are cold. The predictors have missed the run, and are cold. */
void timestamps_warm(struct timestamps *record, struct sim *sim);

/* The steps of those two. */

void timestamps_consume(struct timestamps *record, unsigned core, const struct trace *trace);
/* Adds an access that another record has kept. */
void timestamps_add(struct timestamps *record, struct recorded_access access);
/* They are valid until the record is next used. */
struct recorded_accesses timestamps_accesses(struct timestamps *record);
void timestamps_clear(struct timestamps *record);
/* Plays accesses that were recorded in lines of this size. */
void timestamps_play(struct recorded_accesses accesses, unsigned line_bytes, struct sim *sim);

#endif
