/* Says which regions were measured: a table for the report, and -regions:write's file. */
#ifndef SAMPLE_THREADED_REGION_LIST_H
#define SAMPLE_THREADED_REGION_LIST_H

#include "sample/threaded/region.h"

/* Closes the file. If the user interrupted the run, it is discarded. */
void regions_report(struct tour *tour);

#endif
