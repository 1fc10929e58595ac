/* Follows a run while a library is written. It warms the caches, and keeps in rings as much of the
 * latest trace as the next point's warm-up trace may need. */
#ifndef STUDY_LIVEPOINTS_POINT_WARMUP_LOG_H
#define STUDY_LIVEPOINTS_POINT_WARMUP_LOG_H

#include "study/livepoints/point/caches.h"
#include "study/livepoints/point/warmup-trace.h"

enum {
    LOCAL_HISTORY_SLOTS = 1 << 16,
    SNAPSHOTS = 8,
    WARMING_RING = 1 << 16, /* holds the longest functional warming */
    EXTENT_RING = 1 << 19,  /* the warming is shortened if it has more extents */
};

/* A block that was executed. One of no bytes says where a branch led, if the next one does not. */
struct logged_block {
    addr_t pc;
    uint16_t bytes;
    uint8_t count, refs;
    uint8_t flags, last_length;
};

/* Where a point's functional warming may start: how much of each ring had been written, and what
 * the caches held. */
struct cache_snapshot {
    uint64_t position, blocks, words, refs, settings, extents;
    struct cache_contents contents[HIERARCHY_CACHES_MAX];
};

struct warmup_log {
    struct hierarchy *hierarchy;
    uint64_t position;
    uint64_t until_point; /* instructions before the next detailed window; for the caller to set */
    addr_t next_pc;
    bool after_branch;

    struct logged_block *block;
    uint64_t block_mask, blocks, words, refs;
    uint32_t word[WARMING_RING];
    addr_t address[WARMING_RING];
    uint64_t settings, extents;
    struct vector_setting setting[WARMING_RING];
    struct extent extent[EXTENT_RING]; /* each with a step in the place of its address, as stored */
    struct cache_snapshot snapshot[SNAPSHOTS];
    uint64_t snapshots;
    struct epochs epochs;
    struct local_history local_history[LOCAL_HISTORY_SLOTS];
};

/* It warms the hierarchy, and keeps `history` blocks before any functional warming. */
struct warmup_log *warmup_log_create(struct hierarchy *hierarchy, uint64_t history);
void warmup_log_destroy(struct warmup_log *log);
struct trace_sink warmup_log_sink(struct warmup_log *log);
/* For what warms the tables between regions of interest, which brings the next point no nearer. */
struct trace_sink warmup_log_gap_sink(struct warmup_log *log);

/* Null if the branch is new, or has been forgotten. */
const struct local_history *warmup_log_local_history(const struct warmup_log *log, addr_t pc);
/* The earliest snapshot within `warming` instructions, which is at most WARMING_MAX. */
struct cache_snapshot *warmup_log_snapshot(struct warmup_log *log, uint64_t warming);

/* These two write what get_warmup_trace() reads. The first is for the branches in the table, whose
 * keys are their PCs and whose values are their flags. They must be in generation 0 of the code. */
void put_local_histories(struct bytes *bytes, const struct warmup_log *log,
                         const struct hashmap *branches);
/* From `history` blocks before the snapshot up to the present. The code that follows the snapshot
 * is added to `code`. */
void put_path(struct bytes *bytes, const struct warmup_log *log,
              const struct cache_snapshot *snapshot, uint64_t history, struct hashmap *code);

/* Whether the functional warming after the snapshot has anything for put_vector_lists(). */
static inline bool warmup_log_has_vectors(const struct warmup_log *log,
                                          const struct cache_snapshot *snapshot)
{
    return log->settings > snapshot->settings || log->extents > snapshot->extents;
}

/* Writes what get_vector_lists() reads. */
void put_vector_lists(struct bytes *bytes, const struct warmup_log *log,
                      const struct cache_snapshot *snapshot);

#endif
