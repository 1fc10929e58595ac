/* Block counts say what code an interval ran, but not whether its loads found their data nearby or
 * its branches could be predicted. The same code can be fifty times slower for a while. So a
 * policy traces short *bursts* of every interval, and counts their misses in a small model that is
 * the same for all machines. The counts only guide the sample; no statistic is taken from them. */
#ifndef SAMPLE_BURSTS_H
#define SAMPLE_BURSTS_H

#include "sim/sim.h"

enum {
    BURST_LENGTH = 4096
};

static const double BURST_BASE_CPI = 0.5;

enum burst_event {
    BURST_LINE_MISS, /* in a direct-mapped cache of 32 KB */
    /* Those misses that lie outside the latest 256 KB, 2 MB and 16 MB that bursts have touched. */
    BURST_FAR_MISS,
    BURST_FARTHER_MISS,
    BURST_FARTHEST_MISS,
    BURST_MISPREDICTION,
    BURST_EVENTS,
};

/* The cycles for each instruction that each kind of event would roughly cost. */
struct burst_stalls {
    float cpi[BURST_EVENTS];
    float fetch_cpi; /* for misses of code, in a direct-mapped cache of 16 KB */
};

/* A rough CPI, without the misses of code, which a profile of many blocks shows by itself. */
double burst_score(const struct burst_stalls *stalls);

struct burst_model;

struct burst_model *burst_model_create(void);
/* For sim_set_bursts(). */
struct bursts burst_model_bursts(struct burst_model *model);
/* What the bursts since the last call have shown; zeros if there were none. */
struct burst_stalls burst_model_collect(struct burst_model *model);

#endif
