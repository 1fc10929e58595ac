/* Main memory as DRAM: the map from addresses to channels and banks, and the crossing from the
 * core's clock to the DRAM's. mem/dram/controller.h schedules each channel.
 *
 * Warming does not touch it. What warming's requests would have left behind is drawn at random: see
 * struct unseen_traffic. */
#ifndef MEM_DRAM_DRAM_H
#define MEM_DRAM_DRAM_H

#include "mem/dram/controller.h"
#include "options/options.h"
#include "sram.h"

struct dram {
    const struct dram_device *device;
    struct controller_config config;
    unsigned channels;
    struct dram_controller *controller; /* one for each channel */
    double ghz;                         /* the core's nominal clock */
    double controller_ns;
    const bool *has_warmed; /* the machine's */

    bool started;       /* a request has come since it last settled */
    cycle_t origin;     /* a cycle of the caches' */
    double origin_time; /* the same moment, in the DRAM's clocks */
    double clock_ratio; /* the core's clock over its nominal one, since then */

    struct dram_counters counters;
    uint64_t read_cycles; /* the sum of the reads' latencies */
};

void dram_declare_options(struct options *options);

/* It belongs to `srams`. Null under -dram none. */
struct dram *dram_create(const struct options *options, struct srams *srams);
void dram_register_stats(struct dram *dram, struct stats *stats);
/* For -power. `elapsed` counts cycles, of which a second has `hertz`. */
void dram_register_energy(struct dram *dram, struct stats *stats, uint64_t *elapsed, double hertz);

/* The nominal cycles of a read from a closed row when nothing else is in flight, and the most bytes
 * that all channels can move in one such cycle. */
cycle_t dram_idle_latency(const struct dram *dram);
double dram_peak_bandwidth(const struct dram *dram);

/* When the aligned block of `bytes` has been read, or has its place in the write queue. Requests
 * need not come in order of time. */
cycle_t dram_access(struct dram *dram, addr_t address, uint32_t bytes, bool write, cycle_t now,
                    double clock_ratio);

/* Forgets all that is in flight, and closes the rows. The next request may come at any time. */
static inline void dram_settle(struct dram *dram)
{
    dram->started = false;
}

#endif
