/* The one place that tells the user of options that have no effect, since an option that is
 * silently ignored misleads. Each option states what it needs (struct need, in options/options.h).
 */
#ifndef TOOLS_UNUSED_H
#define TOOLS_UNUSED_H

#include "tools/tool.h"

/* Makes a note of each option that the user asked for and that a later preset or config file
 * overrides, that stands after the program, or whose needs are not met. Options with the same
 * reason share a note. It covers every design of the job. */
void note_unused_options(const struct job *job);

/* The part of that which depends on where the options stand, for a line that is rewritten before it
 * runs, as in a batch. `argv` is the tail of `words` that starts with the program. */
void note_misplaced_options(const struct options *options, char *const *words, char *const *argv,
                            const char *origin, struct warnings *warnings);

#endif
