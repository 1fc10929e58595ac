/* Exports the window of a run, or its simulation points, as traces. They are written in a replay
 * after the run, when the points are known. */
#ifndef TOOLS_EXPORT_H
#define TOOLS_EXPORT_H

#include "report/report.h"

struct exporter;

bool export_wanted(const struct options *options);

/* Refuses a file that cannot be written. */
struct exporter *export_open(struct sim *sim);
/* With null results it writes nothing. */
void export_close(struct exporter *exporter, struct report *report, const struct results *results);

#endif
