#include "estimate/store-backlog.h"

#include <math.h>

static const char STATISTIC[] = "store_backlog";
static const double TOLERATED = 0.005; /* as a share of the cycles */

/* The backlog that the units added and did not see paid, or 0 if that is small or may be chance. */
static struct estimate unpaid_backlog(const struct estimator *e)
{
    const struct statistic *growth = stats_find(e->stats, STATISTIC);
    if (!growth || e->unit_count == 0)
        return (struct estimate){0};
    double rises = 0;
    for (size_t t = 0; t < growth->numerator.count; t++)
        if (growth->numerator.term[t].weight > 0)
            rises += e->total[growth->numerator.term[t].counter];
    struct estimate net = estimator_estimate(e, growth);
    double cycles = stat_value(stats_find(e->stats, "sim_cycle"), e->total);
    bool is_clear = net.low > 0 || net.value > rises / 2;
    return is_clear && net.value > TOLERATED * cycles ? net : (struct estimate){0};
}

static void check_design(struct estimator *e, const char *label, struct warnings *warnings)
{
    struct estimate unpaid = unpaid_backlog(e);
    if (unpaid.value == 0)
        return;
    double cycles = stat_value(stats_find(e->stats, "sim_cycle"), e->total);
    warn(
        warnings,
        "%s%sstore misses queue for longer than a sampling unit can see, so the true cycles may be "
        "%.0f%% more; use -sample none, or bound the queue with -lsq:storebuf or -cache:dl1mshrs",
        label ? label : "", label ? ": " : "", ceil(100 * unpaid.value / cycles));
    e->cycles_more += fmax(unpaid.value, unpaid.high);
}

void backlog_check(struct estimator *e, struct warnings *warnings)
{
    check_design(e, NULL, warnings);
}

void backlog_check_machine_set(struct estimator *e, const struct machine_set *machines,
                               struct warnings *warnings)
{
    for (size_t i = 1; i < machines->count; i++) {
        const struct member *member = &machines->member[i];
        if (!stats_find(member->machine->stats, STATISTIC))
            continue;
        struct estimator *own = estimator_extract(e, member->machine->stats, member->first_counter);
        estimator_conclude(own, e->length);
        check_design(own, member->design.label, warnings);
        estimator_destroy(own);
    }
    check_design(e, machines->member[0].design.label, warnings);
}
