/* The statistics of a run with an accelerator. Counts of instructions and the CPI stack cover the
 * cores of both chips. The usual names of caches and predictors stay the host's, and the
 * accelerator's are turned round, as in xpu.misses.dl1, so that a search for those finds one line.
 */
#include "sim/smp/accelerator/accelerator.h"

#include <stdlib.h>

#include "util/alloc.h"

struct stats_merger {
    struct smp *smp;
    struct stats *stats;
    const struct stats *other; /* the accelerator's */
    size_t first_counter;      /* of those, in `stats` */
};

static void add_terms(const struct stats_merger *m, struct sum *to, const struct sum *from,
                      double weight)
{
    for (size_t i = 0; i < from->count; i++)
        *APPEND(to->term, to->count) =
            (struct term){m->first_counter + from->term[i].counter, weight * from->term[i].weight};
}

/* The elapsed cycles are counted once, and the instructions of both chips have one counter. */
static void merge_sum(const struct stats_merger *m, struct sum *host, const struct sum *other)
{
    struct accelerator *accelerator = &m->smp->accelerator;
    for (size_t i = 0; i < host->count; i++)
        if (m->stats->counter[host->term[i].counter] == accelerator->insns[SIDE_HOST])
            host->term[i].counter = stats_index(m->stats, &accelerator->all_insns);
    for (size_t i = 0; i < other->count; i++) {
        size_t counter = other->term[i].counter;
        if (m->other->counter[counter] != accelerator->insns[SIDE_ACCELERATOR] &&
            counter != counter_named(m->other, "sim_cycle"))
            add_terms(m, host, &(struct sum){&other->term[i], 1}, 1);
    }
}

/* Each part is the mean over all the cores, in the host's cycles. */
static void merge_cpi_part(const struct stats_merger *m, struct statistic *host,
                           const struct statistic *other)
{
    const struct chip_side *side = &m->smp->side[SIDE_ACCELERATOR];
    double share = (double)side->chip->cores / m->smp->sim.cores;
    for (size_t i = 0; i < host->numerator.count; i++)
        host->numerator.term[i].weight *= 1 - share;
    add_terms(m, &host->numerator, &other->numerator, share / side->clock);
    merge_sum(m, &host->denominator, &other->denominator);
}

static void merge_totals(const struct stats_merger *m)
{
    for (struct statistic *host = m->stats->entry; host < m->stats->entry + m->stats->count;
         host++) {
        const struct statistic *other = stats_find(m->other, host->name);
        if (other && host->roles & ROLE_CPI_PART) {
            merge_cpi_part(m, host, other);
        } else if (other && (starts_with(host->name, "sim_") || stat_belongs_to(host, "vector"))) {
            merge_sum(m, &host->numerator, &other->numerator);
            merge_sum(m, &host->denominator, &other->denominator);
            if (host->kind == STAT_COUNTER && host->numerator.count > 1)
                host->kind = STAT_FORMULA;
        }
    }
}

static void copy_statistic(const struct stats_merger *m, const char *name,
                           const struct statistic *model)
{
    struct statistic *copy =
        stats_formula(m->stats, name, model->description, model->format, NULL, NULL);
    add_terms(m, &copy->numerator, &model->numerator, 1);
    add_terms(m, &copy->denominator, &model->denominator, 1);
    copy->extra = true;
    copy->is_share = model->is_share;
}

static void copy_tables(const struct stats_merger *m)
{
    static const char *const EVENTS[] = {".accesses", ".misses", ".miss_rate", ".writebacks"};
    for (const struct statistic *s = m->other->entry; s < m->other->entry + m->other->count; s++)
        for (size_t i = 0; s->roles & (ROLE_CACHE | ROLE_PREDICTOR) && i < COUNT_OF(EVENTS); i++)
            if (strcmp(s->name + s->owner_length, EVENTS[i]) == 0)
                copy_statistic(m, SPRINTF("%s.%.*s", EVENTS[i] + 1, (int)s->owner_length, s->name),
                               s);
}

static void copy_cores(const struct stats_merger *m)
{
    const struct chip_side *side = &m->smp->side[SIDE_ACCELERATOR];
    for (unsigned core = 0; core < side->chip->cores; core++) {
        struct phrase owner = phrase("core%u", core);
        stats_group(m->stats, SPRINTF("core%u", side->first_core + core), 0);
        for (const struct statistic *s = m->other->entry; s < m->other->entry + m->other->count;
             s++)
            if (stat_belongs_to(s, owner.text))
                copy_statistic(m, s->name + s->owner_length + 1, s);
    }
}

void accelerator_register_stats(struct smp *smp)
{
    struct accelerator *accelerator = &smp->accelerator;
    const struct chip *chip = smp->side[SIDE_ACCELERATOR].chip;
    struct stats *stats = smp->sim.stats;
    for (unsigned side = 0; side < SIDES; side++) {
        const struct stats *own = smp->side[side].chip->stats;
        accelerator->insns[side] = own->counter[counter_named(own, "sim_num_insn")];
    }
    struct stats_merger m = {smp, stats, chip->stats, stats_add_counters(stats, chip->stats)};
    copy_cores(&m);

    uint64_t *insns = accelerator->insns[SIDE_ACCELERATOR];
    stats_group(stats, "xpu", ROLE_MAIN);
    stats_constant(stats, "cores", "the accelerator's cores", FORMAT_COUNT, chip->cores);
    stats_counter(stats, "instructions", "instructions that they executed", insns);
    stats_share(stats, "insn_share", "those, as a share of all", FORMAT_REAL, SUM(insns),
                SUM(&accelerator->all_insns));
    stats_counter(stats, "busy_cycles", "the host's cycles in which any of them had a thread",
                  &accelerator->busy_cycles);
    stats_formula(stats, "ipc", "their instructions in each of those cycles", FORMAT_REAL,
                  SUM(insns), SUM(&accelerator->busy_cycles));
    stats_group(stats, "xpu", 0);
    copy_tables(&m);
    stats_group(stats, NULL, 0);
    merge_totals(&m);
}
