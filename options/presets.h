/* The machines of configs/, which make builds into the binary. */
#ifndef OPTIONS_PRESETS_H
#define OPTIONS_PRESETS_H

#include "util/text.h"

struct preset {
    const char *name; /* null ends the table */
    const char *text; /* a config file, whose first line is a comment that describes it */
};

extern const struct preset presets[];

/* That description. */
struct phrase preset_summary(const struct preset *preset);
/* All their names, with commas between them. */
struct phrase preset_names(void);

#endif
