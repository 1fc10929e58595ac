#include "options/presets.h"

#include "util/alloc.h"

const struct preset presets[] = {
#include "presets.inc"
    {0},
};

struct phrase preset_summary(const struct preset *preset)
{
    const char *summary = preset->text + strspn(preset->text, "# ");
    return phrase("%.*s", (int)strcspn(summary, "\n"), summary);
}

struct phrase preset_names(void)
{
    struct phrase names = {""};
    for (const struct preset *preset = presets; preset->name; preset++)
        names = phrase("%s%s%s", names.text, *names.text ? ", " : "", preset->name);
    return names;
}

const struct preset *preset_copied_in(const char *text)
{
    for (const struct preset *preset = presets; preset->name; preset++)
        if (strncmp(text, preset->text, strcspn(preset->text, "\n") + 1) == 0)
            return preset;
    return NULL;
}

bool preset_has_line(const struct preset *preset, const char *line)
{
    AUTO_FREE char *whole = xprintf("\n%s\n", line);
    return strstr(preset->text, whole) != NULL;
}
