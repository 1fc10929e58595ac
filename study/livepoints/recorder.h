/* Follows a run while a library is written, and remembers as much as the next point may need. */
#ifndef STUDY_LIVEPOINTS_RECORDER_H
#define STUDY_LIVEPOINTS_RECORDER_H

#include "study/livepoints/point/caches.h"
#include "study/livepoints/point/warmup-trace.h"

enum {
    LOCAL_HISTORY_SLOTS = 1 << 16,
    MARKS = 8,
    LEAD_RING = 1 << 16, /* holds the longest lead */
};

/* A block that was executed. One of no bytes says where a branch led, if the next one does not. */
struct visit {
    addr_t pc;
    uint16_t bytes;
    uint8_t count, refs;
    uint8_t flags, last_length;
};

/* A place where a lead may start: how much of each ring had been written, and the caches. */
struct mark {
    uint64_t position, visits, words, refs;
    struct contents contents[HIERARCHY_CACHES_MAX];
};

struct recorder {
    struct hierarchy *hierarchy;
    uint64_t position;
    uint64_t next_point; /* where its stretch starts; for the caller to set */
    addr_t next_pc;
    bool after_branch;

    struct visit *visit;
    uint64_t visit_mask, visits, words, refs;
    uint32_t word[LEAD_RING];
    addr_t address[LEAD_RING];
    struct mark mark[MARKS];
    uint64_t marks;
    struct epochs epochs;
    struct local_history local_history[LOCAL_HISTORY_SLOTS];
};

/* It warms the hierarchy, and keeps `history` blocks before any lead. */
struct recorder *recorder_create(struct hierarchy *hierarchy, uint64_t history);
void recorder_destroy(struct recorder *recorder);
struct trace_sink recorder_sink(struct recorder *recorder);

/* Null if the branch is new, or has been forgotten. */
const struct local_history *recorder_local_history(const struct recorder *recorder, addr_t pc);
/* The earliest mark within `lead` instructions, which is at most LEAD_MAX. */
struct mark *recorder_mark(struct recorder *recorder, uint64_t lead);

#endif
