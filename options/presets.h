/* The machines of configs/, which make builds into the binary. */
#ifndef OPTIONS_PRESETS_H
#define OPTIONS_PRESETS_H

struct preset {
    const char *name; /* null ends the table */
    const char *text; /* a config file, whose first line is a comment that describes it */
};

extern const struct preset presets[];

/* That description, for the caller to free. */
char *preset_summary(const struct preset *preset);

#endif
