/* libFuzzer's entry points. */
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"
#include "util/error.h"

/* sim-sample.c, compiled under this name. */
int simulator_main(int argc, char **argv);

static const struct target *chosen;

const char *save(const char *name, struct input input)
{
    FILE *stream = fopen(name, "wbe");
    if (!stream || fwrite(input.data, 1, input.size, stream) != input.size || fclose(stream) != 0)
        panic("cannot write %s", name);
    return name;
}

struct input take_part(struct input *input)
{
    const uint8_t *mark = memchr(input->data, '\f', input->size);
    struct input part = {input->data, mark ? (size_t)(mark - input->data) : input->size};
    size_t used = part.size + (mark != NULL);
    *input = (struct input){input->data + used, input->size - used};
    return part;
}

int simulate(const char *const *argv)
{
    int argc = 0;
    while (argv[argc])
        argc++;
    return simulator_main(argc, (char **)argv);
}

/* So that no input depends on a file that an earlier one wrote. */
static void empty_folder(void)
{
    DIR *folder = opendir(".");
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_type == DT_REG)
            unlink(entry->d_name);
    closedir(folder);
}

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    static const char flag[] = "--target=";
    for (int i = 1; i < *argc; i++) {
        const char *word = (*argv)[i];
        FOR_EACH_PLUGIN (target, target)
            if (strncmp(word, flag, strlen(flag)) == 0 &&
                strcmp(word + strlen(flag), (*target)->name) == 0)
                chosen = *target;
    }
    /* The second check keeps empty_folder() away from anyone's own files. */
    if (!chosen || access("../fuzzing-here", F_OK) != 0)
        fatal("start the fuzzers with tests/fuzz/run.py");
    if (chosen->prepare)
        chosen->prepare();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    run_and_recover(chosen, (struct input){data, size});
    empty_folder();
    return 0;
}
