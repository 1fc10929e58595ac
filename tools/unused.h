/* The one place that tells the user of options that have no effect, since an option that is
 * silently ignored misleads. Each option states what it needs (struct need, in util/options.h). */
#ifndef TOOLS_UNUSED_H
#define TOOLS_UNUSED_H

#include "tools/tool.h"

/* Makes a note of each option that the user asked for and that a later preset or config file
 * overrides, that stands after the program, or whose needs are not met. Options with the same
 * reason share a note. It covers every design of the job. */
void note_unused_options(const struct job *job);

#endif
