/* -clock:schedule: the cores' frequency as the run goes on. Each change is at an amount of work,
 * which means the same at every level. */
#ifndef SIM_SMP_FREQUENCY_H
#define SIM_SMP_FREQUENCY_H

#include "options/options.h"

struct clock_change {
    uint64_t work;
    double ratio;
};

struct clock_schedule {
    struct clock_change *change; /* in order */
    size_t count;
};

/* A bad one is fatal. The caller frees `change`. */
struct clock_schedule clock_schedule_read(const struct options *options);

/* The ratio after this much work. `lasts` becomes the work until it next changes, or UINT64_MAX. */
double clock_schedule_at(const struct clock_schedule *schedule, uint64_t work, uint64_t *lasts);

#endif
