/* Says which regions were measured: a table for the report, and -regions:write's file. */
#ifndef SAMPLE_REGIONS_LIST_H
#define SAMPLE_REGIONS_LIST_H

#include "sample/regions/regions.h"

/* Closes the file. If the user interrupted the run, it is discarded. */
void regions_report(struct region_sampler *rs);

#endif
