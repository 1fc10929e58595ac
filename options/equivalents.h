/* Options that courses have added to their own copies of SimpleScalar, and what does that here. */
#ifndef OPTIONS_EQUIVALENTS_H
#define OPTIONS_EQUIVALENTS_H

/* Words to follow "use", or null if the name is not one of those options. */
const char *equivalent_of(const char *name);

#endif
