/* A study that takes the place of a run leaves many options with nothing to do. These help it to
 * say so, since an option that is silently ignored misleads. */
#ifndef STUDY_UNUSED_H
#define STUDY_UNUSED_H

#include "util/options.h"

/* The name of the first option in the table that the user changed, or null. */
const char *first_differing(const struct options *options, const struct option *table);

/* Whether the name is in the null-terminated list. */
bool is_among(const char *name, const char *const *names);

#endif
