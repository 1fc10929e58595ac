/* The auto policy on a chip. */
#ifndef SAMPLE_AUTO_CHIP_CHIP_PASS_H
#define SAMPLE_AUTO_CHIP_CHIP_PASS_H

#include "sample/policy.h"

/* As a policy's run(). */
void auto_run_on_chip(struct sampler *sampler);

#endif
