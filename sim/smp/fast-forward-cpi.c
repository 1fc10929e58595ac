#include "sim/smp/fast-forward-cpi.h"

/* A term's weight falls by a factor of e each time the denominator gains a horizon. A prior is the
 * weight of an initial ratio of one. */
static const double SHARED_HORIZON = 5e5, SHARED_PRIOR = 1; /* instructions, of all cores */
static const double CORE_HORIZON = 1e7, CORE_PRIOR = 2e4;   /* cycles, of one */
static const double GUESS_WEIGHT = 2e4;                     /* instructions */

static void add(struct decaying_ratio *ratio, double numerator, double denominator, double horizon)
{
    double kept = horizon / (horizon + denominator);
    *ratio = (struct decaying_ratio){kept * ratio->numerator + numerator,
                                     kept * ratio->denominator + denominator};
}

static double value(struct decaying_ratio ratio, double prior)
{
    return (ratio.numerator + prior) / (ratio.denominator + prior);
}

void cpi_estimates_update(struct cpi_estimates *estimates, const struct core_counts *grown,
                          unsigned first, unsigned cores, double clock)
{
    struct core_counts all = {0};
    for (unsigned core = first; core < first + cores; core++) {
        all.insns += grown[core].insns;
        all.work += grown[core].work;
        all.working += grown[core].working;
        all.spinning += grown[core].spinning;
    }
    add(&estimates->work, (double)all.working * clock, (double)all.work, SHARED_HORIZON);
    add(&estimates->spin, (double)all.spinning * clock, (double)(all.insns - all.work),
        SHARED_HORIZON);
    for (unsigned core = first; core < first + cores; core++) {
        /* A core that worked alone says nothing about how it compares with the others. */
        if (grown[core].work == all.work)
            continue;
        double expected = (double)grown[core].work * (double)all.working / (double)all.work;
        add(&estimates->core[core], (double)grown[core].working, expected, CORE_HORIZON);
    }
}

void cpi_estimates_guess(struct cpi_estimates *estimates, double cpi)
{
    estimates->work = (struct decaying_ratio){cpi * GUESS_WEIGHT, GUESS_WEIGHT};
}

double cpi_of_work(const struct cpi_estimates *estimates, unsigned core, double clock)
{
    if (estimates->unit_cpi)
        return 1;
    return value(estimates->work, SHARED_PRIOR) * value(estimates->core[core], CORE_PRIOR) / clock;
}

double cpi_of_spinning(const struct cpi_estimates *estimates, double clock)
{
    return estimates->unit_cpi ? 1 : value(estimates->spin, SHARED_PRIOR) / clock;
}
