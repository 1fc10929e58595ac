#include "options/presets.h"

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
