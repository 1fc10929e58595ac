#include "sim/smp/fast-forward-cpi.h"

static const double SHARED_MEMORY = 5e5; /* instructions, of all cores */
static const double CORE_MEMORY = 1e7;   /* cycles, of one */
static const double SHARED_PRIOR = 1;    /* in the same units, the weight of a ratio of one */
static const double CORE_PRIOR = 2e4;

static void add(struct fading *ratio, double above, double below, double memory)
{
    double kept = memory / (memory + below);
    *ratio = (struct fading){kept * ratio->above + above, kept * ratio->below + below};
}

static double value(struct fading ratio, double prior)
{
    return (ratio.above + prior) / (ratio.below + prior);
}

void paces_learn(struct paces *paces, const struct core_counts *grown, unsigned first,
                 unsigned cores, double clock)
{
    struct core_counts all = {0};
    for (unsigned core = first; core < first + cores; core++) {
        all.insns += grown[core].insns;
        all.work += grown[core].work;
        all.working += grown[core].working;
        all.spinning += grown[core].spinning;
    }
    add(&paces->work, (double)all.working * clock, (double)all.work, SHARED_MEMORY);
    add(&paces->spin, (double)all.spinning * clock, (double)(all.insns - all.work), SHARED_MEMORY);
    for (unsigned core = first; core < first + cores; core++) {
        /* A core that worked alone says nothing about how it compares with the others. */
        if (grown[core].work == all.work)
            continue;
        double expected = (double)grown[core].work * (double)all.working / (double)all.work;
        add(&paces->core[core], (double)grown[core].working, expected, CORE_MEMORY);
    }
}

double pace_of_work(const struct paces *paces, unsigned core, double clock)
{
    if (paces->fixed[core] > 0)
        return paces->fixed[core];
    return value(paces->work, SHARED_PRIOR) * value(paces->core[core], CORE_PRIOR) / clock;
}

double pace_of_spinning(const struct paces *paces, unsigned core, double clock)
{
    return paces->fixed[core] > 0 ? paces->fixed[core] : value(paces->spin, SHARED_PRIOR) / clock;
}
