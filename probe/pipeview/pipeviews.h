/* The views of a pipeline. Each writes to a stream that the caller closes after the view. */
#ifndef PROBE_PIPEVIEW_PIPEVIEWS_H
#define PROBE_PIPEVIEW_PIPEVIEWS_H

#include "probe/pipeview/record.h"
#include "report/report.h"

struct canvas {
    FILE *stream;
    struct range range;
    const struct stage_names *stages;
    struct report *report;
    struct warnings *warnings;
};

/* SimpleScalar's -ptrace format. */
struct view_of_pipeline ptrace_view(struct canvas canvas);
/* Kanata 0004, which the Konata viewer reads. */
struct view_of_pipeline kanata_view(struct canvas canvas);
/* A row for each instruction and a column for each cycle, as text; or, with no stream, as the
 * data of the report's page. */
struct view_of_pipeline diagram_view(struct canvas canvas);

#endif
