/* No sampling: the whole window in detail. */
#include "sample/policy-multicore.h"

static void none_run(struct smp_sampler *sampler)
{
    estimator_add_exact(sampler->estimator, smp_measure(sampler->smp, (struct span){0}, NULL));
}

static const struct smp_policy none = {.name = "none", .one_pass = true, .run = none_run};
PLUGIN(smp_policy, none);
