/* A second out-of-order pipeline, written straight from the rules in docs/machine.md with no care
 * for speed: it runs every cycle, and searches the window for everything. */
#ifndef TESTS_SUPPORT_PLAIN_CORE_H
#define TESTS_SUPPORT_PLAIN_CORE_H

#include "core/machine.h"

/* As the first machine_run() of a new machine, whose caches, predictor and counters it uses. It
 * leaves out the CPI stack. The window and the fetch queue may have up to 64 entries each, and the
 * source must neither be redirected nor end. */
void plain_core_run(struct machine *machine, struct source *source, uint64_t count);

#endif
