/* Which tools there are, and which options each takes. The general options are declared here. */
#ifndef TOOLS_CATALOGUE_H
#define TOOLS_CATALOGUE_H

#include "tools/tool.h"

/* By the last part of the path. Any other name, or null, gives sim-sample. */
const struct tool *tool_named(const char *path);

/* All its options, at their defaults, for the caller to destroy. */
struct options *tool_options(const struct tool *tool);

/* The study that the options ask for, or null for the tool's own single run. */
const struct study *tool_study(const struct tool *tool, const struct options *options);

#endif
