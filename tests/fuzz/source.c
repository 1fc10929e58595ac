/* Assembly in any dialect, as far as the text that the assembler would get. */
#include <unistd.h>

#include "os/source/translate.h"
#include "tests/fuzz/fuzz.h"

static void ignore_file(void *self, const char *path)
{
    (void)self;
    (void)path;
}

/* The second part is a file for the first to include. */
static void fuzz_source(struct input input)
{
    char folder[PATH_MAX];
    struct source_request request = {.path = save("lab.s", take_part(&input)),
                                     .sandbox = getcwd(folder, sizeof folder),
                                     .on_read = ignore_file};
    save("lib.s", input);
    struct build build = {.request = &request};
    struct source_unit *unit = build_add_unit(&build, request.path);
    expand_unit(&build, unit, build_read_text(&build, unit->path), input.size % 2);
    recognise_dialect(&build, CONVENTION_UNKNOWN, 0);
    translate_to_text(&(struct translator){&build, &(struct layout){0}, .unit = unit});
    build_free(&build);
}
TARGET(source, NULL);
