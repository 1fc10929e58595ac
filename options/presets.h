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

/* The preset whose first line a config file has, as an edited copy of it does; or null. */
const struct preset *preset_copied_in(const char *text);
/* Whether the line is one of those after the preset's first. */
bool preset_has_line(const struct preset *preset, const char *line);

#endif
