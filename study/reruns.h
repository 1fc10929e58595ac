/* Runs the further designs of a study on several cores, each in a worker process of its own. */
#ifndef STUDY_RERUNS_H
#define STUDY_RERUNS_H

#include "estimate/comparison.h"
#include "sample/policy.h"

/* Fills in every run but number 0, which `first` has made, and passes on their warnings. Their
 * registries hold constants, and are the caller's to destroy. A run that the user interrupted has
 * no statistics. */
void reruns_make(const struct sampler *first, const struct design *design, struct separate_run *run,
                 size_t count);

#endif
