/* The option registry in print. */
#ifndef OPTIONS_LISTING_H
#define OPTIONS_LISTING_H

#include "options/options.h"

/* For the caller to free; null if the option is unset, or is a flag that is off. */
char *listed_value(const struct options *options, const struct option *option);

/* For -dumpconfig: a file that -config reads back to the same values. */
void list_config(FILE *stream, const struct options *options);

/* The table that the SimpleScalar tools print before they start. */
void list_echo(FILE *stream, const struct options *options);

#endif
