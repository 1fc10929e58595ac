/* The designs that -vs and -sweep ask for: the user's machine, each time with some options changed.
 *
 * -sweep gives a design for each setting of its options, and -vs one for each change. With both,
 * every setting is followed by its changed forms, which are compared with it and not with the first
 * design. That gives the gain of a change at each setting. */
#ifndef STUDY_DESIGNS_H
#define STUDY_DESIGNS_H

#include "tools/tool.h"

struct designs {
    struct design *design;
    size_t count;
};

/* Whether there is a -vs or a -sweep. */
bool designs_wanted(const struct options *options);

/* There are none without -vs and -sweep. A mistake in those options is fatal; whether the machines
 * are possible is not checked here. */
struct designs designs_read(const struct options *options, struct warnings *warnings);
void designs_free(struct designs *designs);

/* Gives the job its designs, and returns conflict_of_options(). */
char *designs_open(struct job *job);
void designs_close(struct job *job);
/* Whether any design needs a chip. They then all get one; see study/chips.h. */
bool designs_need_chip(const struct job *job);

/* With no program, and for a single run too: fatal if a machine or the sampling is impossible. */
void designs_check(const struct job *job);

#endif
