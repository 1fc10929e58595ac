/* The designs that -vs and -sweep ask for: the user's machine, each time with some options changed.
 */
#ifndef STUDY_DESIGNS_H
#define STUDY_DESIGNS_H

#include "sim/machine-set.h"

struct designs {
    struct design *design; /* the first is what the others are compared with */
    size_t count;
    size_t axes, *choice; /* for each design in turn, which value of each -sweep it has */
    const char *threaded; /* why they need study/chips.h, as chip_reason() says it; or null */
};

/* Whether there is a -vs or a -sweep. */
bool designs_wanted(const struct options *options);
/* Fatal if an option that serves a study is given without one. */
void designs_refuse_idle_options(const struct options *options);

/* A mistake in the options is fatal; whether the machines are possible is not checked here. */
struct designs designs_read(const struct options *options, struct warnings *warnings);
void designs_free(struct designs *designs);
/* For a method that follows a single core: fatal if any design has several. */
void designs_refuse_threaded(const struct designs *designs, const char *method);

/* With no program, and for a single run too: fatal if a machine or the sampling is impossible. */
void designs_check(const struct options *options);

#endif
