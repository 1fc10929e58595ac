#include "sample/warmup-monitor.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"

/* The share of waits that a table may fail before the user is told. */
static const double FAILURES_TOLERATED = 0.1;

/* A table's running counts at one observation. */
struct reading {
    uint64_t position, accesses, cold;
};

struct gauge {
    struct reading *ring; /* one more than the window */
    bool warm;
    uint64_t failures;
};

struct warmup_monitor {
    const struct srams *srams;
    struct gauge *gauge; /* one for each table */
    double cold_share;
    size_t window;
    size_t observations; /* in this wait */
    uint64_t waits;
};

struct warmup_monitor *warmup_monitor_create(const struct srams *srams, double threshold,
                                             size_t window)
{
    struct warmup_monitor *warmup_monitor = xcalloc(1, sizeof *warmup_monitor);
    warmup_monitor->srams = srams;
    warmup_monitor->cold_share = 1 - threshold;
    warmup_monitor->window = window;
    warmup_monitor->gauge = xcalloc(srams->count, sizeof *warmup_monitor->gauge);
    for (size_t i = 0; i < srams->count; i++)
        warmup_monitor->gauge[i].ring = xcalloc(window + 1, sizeof(struct reading));
    return warmup_monitor;
}

void warmup_monitor_destroy(struct warmup_monitor *warmup_monitor)
{
    for (size_t i = 0; i < warmup_monitor->srams->count; i++)
        free(warmup_monitor->gauge[i].ring);
    free(warmup_monitor->gauge);
    free(warmup_monitor);
}

static struct reading take_reading(const struct sram *table, uint64_t position)
{
    return (struct reading){position, sram_accesses(table), sram_cold_accesses(table)};
}

void warmup_monitor_begin(struct warmup_monitor *warmup_monitor, uint64_t position)
{
    warmup_monitor->waits++;
    warmup_monitor->observations = 0;
    for (size_t i = 0; i < warmup_monitor->srams->count; i++)
        warmup_monitor->gauge[i].ring[0] = take_reading(warmup_monitor->srams->table[i], position);
}

static bool is_warm(const struct warmup_monitor *warmup_monitor, const struct sram *table,
                    struct reading from, struct reading to)
{
    double accesses = (double)(to.accesses - from.accesses);
    double harmless = (double)(to.position - from.position) / (double)max_u64(table->penalty, 1);
    return (double)(to.cold - from.cold) <= warmup_monitor->cold_share * fmax(accesses, harmless);
}

bool warmup_monitor_observe(struct warmup_monitor *warmup_monitor, uint64_t position)
{
    size_t now = ++warmup_monitor->observations, size = warmup_monitor->window + 1;
    size_t oldest = now - min_u64(now, warmup_monitor->window);
    bool all_warm = true;
    for (size_t i = 0; i < warmup_monitor->srams->count; i++) {
        const struct sram *table = warmup_monitor->srams->table[i];
        struct gauge *gauge = &warmup_monitor->gauge[i];
        gauge->ring[now % size] = take_reading(table, position);
        gauge->warm =
            is_warm(warmup_monitor, table, gauge->ring[oldest % size], gauge->ring[now % size]);
        all_warm &= gauge->warm;
    }
    return all_warm;
}

void warmup_monitor_give_up(struct warmup_monitor *warmup_monitor)
{
    for (size_t i = 0; i < warmup_monitor->srams->count; i++)
        warmup_monitor->gauge[i].failures += !warmup_monitor->gauge[i].warm;
}

void warmup_monitor_report(const struct warmup_monitor *warmup_monitor, struct warnings *warnings,
                           const char *advice)
{
    for (size_t i = 0; i < warmup_monitor->srams->count; i++) {
        uint64_t failures = warmup_monitor->gauge[i].failures;
        if ((double)failures > FAILURES_TOLERATED * (double)warmup_monitor->waits)
            warn(warnings,
                 "table %s never warmed in %" PRIu64 " of %" PRIu64
                 " warm-ups, which may bias the results; %s",
                 warmup_monitor->srams->table[i]->name, failures, warmup_monitor->waits, advice);
    }
}
