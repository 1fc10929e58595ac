#include "estimate/bias/store-backlog.h"

#include <math.h>

static const char STATISTIC[] = "store_backlog";
static const double TOLERATED = 0.005; /* as a share of the cycles */

/* The cycles of backlog that the units added and did not see drained, or 0 if that is small or is
 * not significant. */
static struct estimate net_backlog(const struct estimator *e)
{
    const struct statistic *growth = stats_find(e->stats, STATISTIC);
    if (!growth || e->unit_count == 0)
        return (struct estimate){0};
    double rises = 0;
    for (size_t t = 0; t < growth->numerator.count; t++)
        if (growth->numerator.term[t].weight > 0)
            rises += e->total[growth->numerator.term[t].counter];
    struct estimate net = estimator_estimate(e, growth);
    double cycles = estimator_value(e, "sim_cycle");
    bool is_clear = net.low > 0 || net.value > rises / 2;
    return is_clear && net.value > TOLERATED * cycles ? net : (struct estimate){0};
}

/* Warns if the design has a backlog, and returns an upper bound on its cycles. */
static double check_design(const struct estimator *e, const char *label, struct warnings *warnings)
{
    struct estimate net = net_backlog(e);
    if (net.value == 0)
        return 0;
    double cycles = estimator_value(e, "sim_cycle");
    warn(
        warnings,
        "%s%sstore misses queue for longer than a sampling unit can see, so the true cycles may be "
        "%.0f%% more; use -sample none, or bound the queue with -lsq:storebuf or -cache:dl1mshrs",
        label ? label : "", label ? ": " : "", ceil(100 * net.value / cycles));
    return fmax(net.value, net.high);
}

static bool check_other_designs(const struct estimator *e, const struct machine_set *machines,
                                struct warnings *warnings)
{
    bool found = false;
    for (size_t i = 1; machines && i < machines->count; i++) {
        const struct design_instance *instance = &machines->instance[i];
        if (!stats_find(instance->machine->stats, STATISTIC))
            continue;
        struct estimator *own =
            estimator_extract(e, instance->machine->stats, instance->first_counter);
        estimator_conclude(own, e->length);
        found |= check_design(own, instance->design.label, warnings) > 0;
        estimator_destroy(own);
    }
    return found;
}

bool backlog_found(const struct estimator *e, const struct machine_set *machines)
{
    return check_design(e, NULL, NULL) > 0 || check_other_designs(e, machines, NULL);
}

void backlog_check(struct estimator *e, const struct machine_set *machines,
                   struct warnings *warnings)
{
    check_other_designs(e, machines, warnings);
    e->cycles_more +=
        check_design(e, machines ? machines->instance[0].design.label : NULL, warnings);
}
