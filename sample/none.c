/* No sampling: the whole window in detail. */
#include "sample/policy.h"

static void none_run(struct sampler *sampler)
{
    estimator_add_exact(sampler->estimator, sim_measure(sampler->sim, TO_THE_END));
}

static const struct policy none = {.name = "none",
                                   .cores = ANY_CORES,
                                   .one_pass = true,
                                   .takes_accelerator = true,
                                   .run = none_run};
PLUGIN(policy, none);
