/* -resume, as the command line sees it: which options a later command must repeat, and how a saved
 * run takes over the others. util/resume/ saves and loads the run. */
#ifndef TOOLS_RESUMING_H
#define TOOLS_RESUMING_H

#include "tools/tool.h"

void resuming_declare_options(struct options *options);

/* Once the job's designs, streams and report are open. It does not return if a saved run goes on.
 */
void resuming_open(struct job *job);
/* Once all the results are written. */
void resuming_close(const struct options *options, bool finished);

#endif
