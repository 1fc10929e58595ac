/* The one place that checks options against each other. Each option states what it depends on and
 * what it rules out (struct option, in options/options.h). A combination that cannot be carried out
 * is refused. An option that merely has no effect gets a note, as ignoring it would mislead. */
#ifndef TOOLS_OPTION_CHECK_H
#define TOOLS_OPTION_CHECK_H

#include "tools/tool.h"

/* The reason to refuse the job, if any of its designs has options that cannot go together;
 * otherwise null. The caller frees it. */
char *conflict_of_options(const struct job *job);

/* Makes a note of each option that the user asked for and that a later preset or config file
 * overrides, that stands after the program, or whose needs are not met. Options with the same
 * reason share a note. It covers every design of the job. */
void note_unused_options(const struct job *job);

/* The part of that which depends on where the options stand, for a line that is rewritten before it
 * runs, as in a batch. `argv` is the tail of `words` that starts with the program. */
void note_misplaced_options(const struct options *options, char *const *words, char *const *argv,
                            const char *origin, struct warnings *warnings);

#endif
