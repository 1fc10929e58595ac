/* -sweep:where: conditions such as "lsq:size <= ruu:size/2", which leave designs out of a sweep. */
#ifndef STUDY_CONSTRAINT_H
#define STUDY_CONSTRAINT_H

#include "options/options.h"

/* Whether these options meet the condition: two sides and one of < <= = == != >= >. A side is
 * numbers and numeric options, joined by * and /. Anything else is fatal. */
bool constraint_holds(const char *condition, const struct options *options);

#endif
