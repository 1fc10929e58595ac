/* What users type: command lines, config files, job lists and the debugger's commands. */
#include <stdlib.h>
#include <string.h>

#include "options/listing.h"
#include "study/constraint.h"
#include "tests/fuzz/fuzz.h"
#include "tools/catalogue.h"
#include "util/alloc.h"

enum {
    WORDS_MAX = 200
};

/* Without a slash, an option can only name files in the fuzzer's own folder. */
static bool may_name_other_files(struct input input)
{
    return memchr(input.data, '/', input.size) != NULL;
}

/* A word a line, from the tool's name on. With -q, every option is checked and the machine is
 * built, but nothing runs. It is given twice, as the last option may take the first as its value.
 */
static void fuzz_command(struct input input)
{
    static const char *const last[] = {"-q", "-nice", "0", "-engine", "interp", "-q"};
    if (may_name_other_files(input))
        return;
    char *text = xprintf("%.*s", (int)input.size, input.data), *rest = text;
    const char *argv[WORDS_MAX + COUNT_OF(last) + 2] = {0};
    size_t count = 0;
    while (rest && count < WORDS_MAX)
        argv[count++] = strsep(&rest, "\n");
    memcpy(&argv[count], last, sizeof last);
    argv[count + COUNT_OF(last)] = FIXTURE("tiny.eio");

    /* Had the input a program of its own, what we added would be that program's arguments. */
    struct options *options = tool_options(tool_named(argv[0]));
    int words = (int)(count + COUNT_OF(last));
    bool all_options = options_parse(options, words, (char *const *)argv + 1) == words - 1;
    options_destroy(options);
    if (all_options)
        simulate(argv);
    free(text);
}
TARGET(command, NULL);

static struct options *defaults;

static void declare_defaults(void)
{
    defaults = tool_options(tool_named(NULL));
}

static struct options *read_config(const char *path)
{
    struct options *options = options_copy(defaults);
    options_parse(options, 2, (char *[]){"-config", (char *)path});
    return options;
}

static void fuzz_config(struct input input)
{
    if (may_name_other_files(input))
        return;
    save("inner.cfg", take_part(&input));
    if (input.size > 0)
        save("outer.cfg", input);
    struct options *options = read_config(input.size > 0 ? "outer.cfg" : "inner.cfg");
    list_config(stdout, options);
    options_destroy(options);
}
TARGET(config, declare_defaults);

/* Alone, as a command line here can hold no slash. */
static void fuzz_condition(struct input input)
{
    char *text = xprintf("%.*s", (int)input.size, input.data);
    constraint_holds(text, defaults);
    free(text);
}
TARGET(condition, declare_defaults);

static void fuzz_jobs(struct input input)
{
    if (!may_name_other_files(input))
        SIMULATE("sim-sample", "-batch", save("jobs.txt", input), "-q");
}
TARGET(jobs, NULL);

static void fuzz_debugger(struct input input)
{
    SIMULATE("sim-safe", "-engine", "interp", "-i", "-i:from", save("commands", input),
             FIXTURE("tiny.eio"));
}
TARGET(debugger, NULL);
