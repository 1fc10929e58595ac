/* What the tools without a pipeline share: they run the program on the functional engine, and look
 * at its trace. */
#ifndef TOOLS_FUNCTIONAL_H
#define TOOLS_FUNCTIONAL_H

#include "tools/tool.h"
#include "warm/warm.h"

struct functional {
    struct job *job;
    struct sim *sim; /* from functional_finish() on */
    struct stats *stats;
    struct warmer warmer; /* counts, and drives any caches or predictor that the tool gives it */

    /* The tool may set these. */
    struct trace_sink measuring, warming;                /* further readers of the trace */
    void (*conclude)(void *self, struct report *report); /* given measuring.self */
    bool omits_image;                                    /* no ld_* and mem.* lines */

    /* The rest is the loop's own. */
    struct debugger *debugger;
    struct watcher *watcher;
    struct miss_curves *curves; /* these two are for the page */
    struct cache_stepper *stepper;
};

/* Registers the first sim_* statistics; the tool then adds its own. */
void functional_open(struct functional *run, struct job *job);
/* Loads and runs the program, reports, frees what was opened, and returns the exit status. */
int functional_finish(struct functional *run);

#endif
