/* -points:write: runs a program once to count its instructions, and again by replay to save points.
 */
#ifndef STUDY_LIVEPOINTS_WRITER_H
#define STUDY_LIVEPOINTS_WRITER_H

#include "study/designs.h"
#include "tools/tool.h"

/* False if -q or the user stopped it first. The designs are only checked against the library. */
bool points_write(struct job *job, const struct designs *designs, struct program_result *program);

#endif
