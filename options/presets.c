#include "options/presets.h"

#include <string.h>

#include "util/alloc.h"

const struct preset presets[] = {
#include "presets.inc"
    {0},
};

char *preset_summary(const struct preset *preset)
{
    const char *summary = preset->text + strspn(preset->text, "# ");
    return xprintf("%.*s", (int)strcspn(summary, "\n"), summary);
}
