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

struct warmth {
    const struct srams *srams;
    struct gauge *gauge; /* one for each table */
    double cold_share;
    size_t window;
    size_t observations; /* in this wait */
    uint64_t waits;
};

struct warmth *warmth_create(const struct srams *srams, double threshold, size_t window)
{
    struct warmth *warmth = xcalloc(1, sizeof *warmth);
    warmth->srams = srams;
    warmth->cold_share = 1 - threshold;
    warmth->window = window;
    warmth->gauge = xcalloc(srams->count, sizeof *warmth->gauge);
    for (size_t i = 0; i < srams->count; i++)
        warmth->gauge[i].ring = xcalloc(window + 1, sizeof(struct reading));
    return warmth;
}

void warmth_destroy(struct warmth *warmth)
{
    for (size_t i = 0; i < warmth->srams->count; i++)
        free(warmth->gauge[i].ring);
    free(warmth->gauge);
    free(warmth);
}

static struct reading take_reading(const struct sram *table, uint64_t position)
{
    return (struct reading){position, sram_accesses(table), sram_cold_accesses(table)};
}

void warmth_begin(struct warmth *warmth, uint64_t position)
{
    warmth->waits++;
    warmth->observations = 0;
    for (size_t i = 0; i < warmth->srams->count; i++)
        warmth->gauge[i].ring[0] = take_reading(warmth->srams->table[i], position);
}

static bool is_warm(const struct warmth *warmth, const struct sram *table, struct reading from,
                    struct reading to)
{
    double accesses = (double)(to.accesses - from.accesses);
    double harmless = (double)(to.position - from.position) / (double)max_u64(table->penalty, 1);
    return (double)(to.cold - from.cold) <= warmth->cold_share * fmax(accesses, harmless);
}

bool warmth_observe(struct warmth *warmth, uint64_t position)
{
    size_t now = ++warmth->observations, size = warmth->window + 1;
    size_t oldest = now - min_u64(now, warmth->window);
    bool all_warm = true;
    for (size_t i = 0; i < warmth->srams->count; i++) {
        const struct sram *table = warmth->srams->table[i];
        struct gauge *gauge = &warmth->gauge[i];
        gauge->ring[now % size] = take_reading(table, position);
        gauge->warm = is_warm(warmth, table, gauge->ring[oldest % size], gauge->ring[now % size]);
        all_warm &= gauge->warm;
    }
    return all_warm;
}

void warmth_give_up(struct warmth *warmth)
{
    for (size_t i = 0; i < warmth->srams->count; i++)
        warmth->gauge[i].failures += !warmth->gauge[i].warm;
}

void warmth_report(const struct warmth *warmth, struct warnings *warnings, const char *advice)
{
    for (size_t i = 0; i < warmth->srams->count; i++) {
        uint64_t failures = warmth->gauge[i].failures;
        if ((double)failures > FAILURES_TOLERATED * (double)warmth->waits)
            warn(warnings,
                 "table %s never warmed in %" PRIu64 " of %" PRIu64
                 " warm-ups, which may bias the results; %s",
                 warmth->srams->table[i]->name, failures, warmth->waits, advice);
    }
}
