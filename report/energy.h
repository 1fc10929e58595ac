/* What -power adds to the text report. Each of these does nothing without it. */
#ifndef REPORT_ENERGY_H
#define REPORT_ENERGY_H

#include <stdio.h>

#include "estimate/results.h"

enum {
    ENERGY_STRUCTURES = 11
};

/* The NAME of each statistic energy.NAME; between them they add up to the total. */
const char *energy_structure(size_t index);

/* Lines of the closing summary: the totals, and where the energy went. */
void energy_print(FILE *stream, const struct results *results);

/* The line with the peak power, which scripts for Wattch look for. */
void energy_print_peak(FILE *stream, const struct results *results);

#endif
