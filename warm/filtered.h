/* Warms any hierarchy with a trace that has no extents, through the virtual filters of its first
 * levels (mem/cache/virtual-filter.h). */
#ifndef WARM_FILTERED_H
#define WARM_FILTERED_H

#include "isa/trace.h"
#include "mem/hierarchy.h"

void warm_filtered(const struct hierarchy *hierarchy, const struct trace *trace);

#endif
