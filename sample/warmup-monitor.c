#include "sample/warmup-monitor.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"

/* The share of waits that a table may fail before the user is told. */
static const double FAILURES_TOLERATED = 0.1;

/* A table's running counts at one observation. */
struct access_counts {
    uint64_t position, accesses, cold;
};

struct table_history {
    struct access_counts *ring; /* one more than the window */
    bool warm;
    uint64_t failures;
};

struct warmup_monitor {
    const struct srams *srams;
    struct table_history *history; /* one for each table */
    unsigned cores;
    double cold_share;
    size_t window;
    size_t observations; /* in this wait */
    uint64_t waits;
};

struct warmup_monitor *warmup_monitor_create(const struct srams *srams, unsigned cores,
                                             double threshold, size_t window)
{
    struct warmup_monitor *monitor =
        NEW(struct warmup_monitor, .srams = srams, .cores = cores, .cold_share = 1 - threshold,
            .window = window, .history = xcalloc(srams->count, sizeof(struct table_history)));
    for (size_t i = 0; i < srams->count; i++)
        monitor->history[i].ring = xcalloc(window + 1, sizeof(struct access_counts));
    return monitor;
}

void warmup_monitor_destroy(struct warmup_monitor *monitor)
{
    for (size_t i = 0; i < monitor->srams->count; i++)
        free(monitor->history[i].ring);
    free(monitor->history);
    free(monitor);
}

static struct access_counts counts_of(const struct sram *table, uint64_t position)
{
    return (struct access_counts){position, sram_accesses(table), sram_cold_accesses(table)};
}

void warmup_monitor_begin(struct warmup_monitor *monitor, uint64_t position)
{
    monitor->waits++;
    monitor->observations = 0;
    for (size_t i = 0; i < monitor->srams->count; i++)
        monitor->history[i].ring[0] = counts_of(monitor->srams->table[i], position);
}

static bool is_warm(const struct warmup_monitor *monitor, const struct sram *table,
                    struct access_counts from, struct access_counts to)
{
    double accesses = (double)(to.accesses - from.accesses);
    double work_of_a_core = (double)(to.position - from.position) / monitor->cores;
    double harmless = work_of_a_core / (double)max_u64(table->penalty, 1);
    return (double)(to.cold - from.cold) <= monitor->cold_share * fmax(accesses, harmless);
}

bool warmup_monitor_observe(struct warmup_monitor *monitor, uint64_t position)
{
    size_t now = ++monitor->observations, size = monitor->window + 1;
    size_t oldest = now - min_u64(now, monitor->window);
    bool all_warm = true;
    for (size_t i = 0; i < monitor->srams->count; i++) {
        const struct sram *table = monitor->srams->table[i];
        struct table_history *history = &monitor->history[i];
        history->ring[now % size] = counts_of(table, position);
        history->warm =
            is_warm(monitor, table, history->ring[oldest % size], history->ring[now % size]);
        all_warm &= history->warm;
    }
    return all_warm;
}

void warmup_monitor_give_up(struct warmup_monitor *monitor)
{
    for (size_t i = 0; i < monitor->srams->count; i++)
        monitor->history[i].failures += !monitor->history[i].warm;
}

/* Several cores or designs have tables of one name, and the one that failed most speaks for all. */
static bool is_worst_of_its_name(const struct warmup_monitor *monitor, size_t index)
{
    struct sram *const *table = monitor->srams->table;
    uint64_t failures = monitor->history[index].failures;
    for (size_t i = 0; i < monitor->srams->count; i++)
        if (strcmp(table[i]->name, table[index]->name) == 0 &&
            monitor->history[i].failures >= failures + (i >= index))
            return false;
    return true;
}

void warmup_monitor_report(const struct warmup_monitor *monitor, struct warnings *warnings,
                           const char *advice)
{
    for (size_t i = 0; i < monitor->srams->count; i++) {
        uint64_t failures = monitor->history[i].failures;
        if ((double)failures > FAILURES_TOLERATED * (double)monitor->waits &&
            is_worst_of_its_name(monitor, i))
            warn(warnings,
                 "table %s never warmed in %" PRIu64 " of %" PRIu64
                 " warm-ups, which may bias the results; %s",
                 monitor->srams->table[i]->name, failures, monitor->waits, advice);
    }
}
