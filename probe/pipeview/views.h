/* The views of a pipeline. Each writes to a stream that the caller closes after the view. */
#ifndef PROBE_PIPEVIEW_VIEWS_H
#define PROBE_PIPEVIEW_VIEWS_H

#include "probe/pipeview/record.h"
#include "report/report.h"

struct view_setup {
    FILE *stream;
    struct view_range range;
    const struct stage_names *stages;
    struct labels *labels;
    struct report *report;
    struct warnings *warnings;
};

/* SimpleScalar's -ptrace format. */
struct pipeline_view ptrace_view(struct view_setup setup);
/* Kanata 0004, which the Konata viewer reads. */
struct pipeline_view kanata_view(struct view_setup setup);
/* A row for each instruction and a column for each cycle, as text; or, with no stream, as the
 * data of the report's page. */
struct pipeline_view diagram_view(struct view_setup setup);

#endif
