#include "estimate/bias/cold-start.h"

#include <math.h>

#include "sram.h"
#include "util/alloc.h"

double cold_cycles(const struct srams *srams)
{
    double cycles = 0;
    for (size_t i = 0; i < srams->count; i++)
        cycles += (double)sram_cold_accesses(srams->table[i]) * (double)srams->table[i]->penalty;
    return cycles;
}

/* Cold misses go in the lower bound and cold hits in the upper. More training does not make a
 * predictor worse, so no more of its cold hits are charged than it had cold misses. */
static struct bias_bound charged(struct bias_bound accesses, enum table_kind kind)
{
    if (kind == TABLES_PREDICTOR)
        accesses.above = fmin(accesses.above, accesses.below);
    return accesses;
}

double cold_cycles_of_kind(const struct machine_set *machines, enum table_kind kind)
{
    double widest = 0;
    for (size_t k = 0; k < machines->leader_count; k++) {
        struct srams tables = tables_of_kind(machines->leader[k]->machine, kind);
        double gap = 0;
        for (struct sram **t = tables.table; t < tables.table + tables.count; t++) {
            struct bias_bound accesses = charged(
                (struct bias_bound){(double)(*t)->cold_misses, (double)(*t)->cold_hits}, kind);
            gap += (accesses.below + accesses.above) * (double)(*t)->penalty;
        }
        widest = fmax(widest, gap);
    }
    return widest;
}

double working_cores(const struct estimator *e, const struct sim *sim)
{
    if (!sim->chip)
        return 1;
    return fmax(sim->cores * estimator_value(e, "time.working"), 1);
}

static struct bias_bound table_accesses(const struct stats *stats, const double *totals,
                                        const struct sram *table)
{
    return (struct bias_bound){totals[stats_index(stats, &table->cold_misses)],
                               totals[stats_index(stats, &table->cold_hits)]};
}

/* A design's were counted by the warming leader of its group, as that machine was warmed. */
static struct bias_bound cold_accesses(const struct design_instance *instance, const double *totals,
                                       size_t index)
{
    const struct machine *machine = instance->leader->machine;
    return table_accesses(machine->stats, totals + instance->leader->first_counter,
                          machine->srams->table[index]);
}

struct bias_bound cold_bias_bound(const struct design_instance *instance, const double *totals,
                                  enum table_kind kind)
{
    const struct srams *srams = instance->machine->srams;
    struct bias_bound cycles = {0};
    for (size_t i = 0; i < srams->count; i++) {
        if ((i < instance->machine->predictor_tables) != (kind == TABLES_PREDICTOR))
            continue;
        struct bias_bound accesses = charged(cold_accesses(instance, totals, i), kind);
        cycles.below += accesses.below * (double)srams->table[i]->penalty;
        cycles.above += accesses.above * (double)srams->table[i]->penalty;
    }
    return cycles;
}

const char *coldest_table(const struct sim *sim, const double *totals)
{
    const char *name = "";
    double most = -1;
    for (size_t i = 0; i < sim->tables->count; i++) {
        const struct sram *table = sim->tables->table[i];
        struct bias_bound accesses = table_accesses(sim->stats, totals, table);
        double cycles = (accesses.below + accesses.above) * (double)table->penalty;
        if (cycles > most) {
            most = cycles;
            name = table->name;
        }
    }
    return name;
}

/* Adds `accesses` to both bias bounds of each count of the table's outcomes, such as its hits and
 * misses. A cache has statistics of its own. The outcomes of any other table are the predictor's.
 */
static void cold_bias_outcomes(struct estimator *e, const struct sram *table, double accesses)
{
    bool is_cache = false;
    for (size_t i = 0; i < e->stats->count; i++)
        is_cache |= e->stats->entry[i].roles & ROLE_CACHE &&
                    stat_belongs_to(&e->stats->entry[i], table->name);
    AUTO_FREE bool *is_outcome = xcalloc(e->stats->counter_count, sizeof *is_outcome);
    for (size_t i = 0; i < e->stats->count; i++) {
        const struct statistic *statistic = &e->stats->entry[i];
        bool of_table =
            is_cache ? stat_belongs_to(statistic, table->name) : statistic->roles & ROLE_PREDICTOR;
        if (!of_table || !statistic->is_count || statistic->roles & ROLE_ACCESSES)
            continue;
        for (size_t t = 0; t < statistic->numerator.count; t++)
            is_outcome[statistic->numerator.term[t].counter] = true;
    }
    for (size_t c = 0; c < e->stats->counter_count; c++) {
        e->bias_below[c] += is_outcome[c] ? accesses : 0;
        e->bias_above[c] += is_outcome[c] ? accesses : 0;
    }
}

static double gap_share(const struct estimator *e)
{
    return (e->cycles_fewer + e->cycles_more) / estimator_value(e, "sim_cycle");
}

double cold_add_design_bias_bound(struct estimator *e, const struct design_instance *instance,
                                  const double *totals)
{
    const struct srams *srams = instance->machine->srams;
    for (size_t i = 0; i < srams->count; i++) {
        struct bias_bound accesses = cold_accesses(instance, totals, i);
        cold_bias_outcomes(e, srams->table[i], accesses.below + accesses.above);
    }
    struct bias_bound predictor = cold_bias_bound(instance, totals, TABLES_PREDICTOR);
    struct bias_bound caches = cold_bias_bound(instance, totals, TABLES_CACHES);
    e->cycles_fewer = predictor.below + caches.below;
    e->cycles_more = predictor.above + caches.above;
    return gap_share(e);
}

/* On a chip a statistic sums a counter of each core, and all of those get the bound of each core's
 * table. So that bound is divided by the number of tables with the same name. */
static double add_chip_bias_bound(struct estimator *e, const struct sim *sim, const double *totals)
{
    const struct srams *srams = sim->tables;
    double cores = working_cores(e, sim);
    e->cycles_fewer = e->cycles_more = 0;
    for (size_t i = 0; i < srams->count; i++) {
        const struct sram *table = srams->table[i];
        struct bias_bound accesses = table_accesses(sim->stats, totals, table);
        double copies = 0;
        for (size_t other = 0; other < srams->count; other++)
            copies += strcmp(srams->table[other]->name, table->name) == 0;
        cold_bias_outcomes(e, table, (accesses.below + accesses.above) / copies);
        e->cycles_fewer += accesses.below * (double)table->penalty / cores;
        e->cycles_more += accesses.above * (double)table->penalty / cores;
    }
    return gap_share(e);
}

double cold_add_bias_bound(struct estimator *e, const struct sim *sim, const double *totals)
{
    if (sim->chip)
        return add_chip_bias_bound(e, sim, totals);
    e->cold_totals = xrealloc(e->cold_totals, e->stats->counter_count, sizeof *totals);
    memcpy(e->cold_totals, totals, e->stats->counter_count * sizeof *totals);
    return cold_add_design_bias_bound(e, &sim->machines->instance[0], totals);
}
