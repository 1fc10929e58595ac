/* Output that could not be written makes the run fail, but only at its end, so that the other
 * results files are still completed. */
#ifndef UTIL_LOST_OUTPUT_H
#define UTIL_LOST_OUTPUT_H

#include <stdio.h>

/* `what` is a path or a description, and `error` an errno value. */
void output_lost(const char *what, int error);

/* Flushes a standard stream, and does the same if any write to it has failed. A reader that has
 * closed its pipe, as `head` does, wants no more, and so that is no loss. */
void output_check_stream(FILE *stream, const char *what);

/* The last act of main(): fatal if any output was lost. */
void output_fail_if_lost(void);

#endif
