#include "tools/catalogue.h"

#include <string.h>

#include "options/needs.h"
#include "util/alloc.h"

static const struct option OPTIONS[] = {
    {.name = "config",
     .kind = OPTION_TEXT,
     .help = "read options from this file; later options override it",
     .transient = true},
    {.name = "dumpconfig",
     .kind = OPTION_TEXT,
     .help = "write every option's value to this file (- is standard error)",
     .transient = true},
    {.name = "h", .kind = OPTION_FLAG, .help = "print this list, as --help", .transient = true},
    {.name = "v",
     .kind = OPTION_FLAG,
     .help = "log each measured instruction, with its result",
     .transient = true},
    {.name = "d", .kind = OPTION_FLAG, .help = "log each system call", .transient = true},
    {.name = "i",
     .kind = OPTION_FLAG,
     .help = "start in the debugger, whose help command lists the others",
     .transient = true},
    {.name = "i:from",
     .kind = OPTION_TEXT,
     .help = "read the debugger's commands from this file, and not from standard input",
     .transient = true,
     .needs = {NEEDS_OPTION("i")}},
    {.name = "seed",
     .kind = OPTION_COUNT,
     .initial = "1",
     .help = "seeds sample placement, random replacement and the guest; 0 takes the clock"},
    {.name = "q",
     .kind = OPTION_FLAG,
     .help = "load the program, print the options and stop",
     .transient = true},
    {.name = "redir:sim",
     .kind = OPTION_TEXT,
     .help = "send the simulator's own output to this file",
     .transient = true},
    {.name = "redir:prog",
     .kind = OPTION_TEXT,
     .help = "send the program's output and errors to this file",
     .transient = true},
    {.name = "nice",
     .kind = OPTION_INTEGER,
     .initial = "0",
     .help = "host scheduling priority",
     .min = -20,
     .max = 19},
    {.name = "max:inst",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "stop after measuring this many instructions; 0 sets no limit"},
    {0},
};

static const struct option OWN_OPTIONS[] = {
    {.name = "engine",
     .kind = OPTION_TEXT,
     .initial = "jit",
     .help = "the functional engine, jit or interp; both give the same results"},
    {.name = "notes:omit",
     .kind = OPTION_TEXT,
     .help = "'NAME ...': give no note that these options have no effect; may be repeated",
     .repeats = true,
     .transient = true},
    {.name = "help",
     .kind = OPTION_FLAG,
     .help = "print examples and topics, or the topic or option that follows, or all",
     .transient = true},
    {.name = "version", .kind = OPTION_FLAG, .help = "print the version", .transient = true},
    {0},
};

static const struct tool *search_tool(const char *name)
{
    FOR_EACH_PLUGIN (tool, tool)
        if (strcmp((*tool)->name, name) == 0)
            return *tool;
    return NULL;
}

const struct tool *tool_named(const char *path)
{
    const struct tool *tool = path ? search_tool(basename(path)) : NULL;
    return tool ? tool : search_tool("sim-sample");
}

static char *needs_tables(const struct options *options, const struct need *need)
{
    (void)need;
    bool has_tables = option_exists(options, "machine") || option_exists(options, "refs");
    return has_tables ? NULL : xstrdup("in this tool, which has no caches or predictor to warm");
}

struct options *tool_options(const struct tool *tool)
{
    struct options *options = options_create();
    options_declare(options, "General", OPTIONS);
    sim_declare_options(options);
    if (tool->declare_options)
        tool->declare_options(options);
    FOR_EACH_PLUGIN (study, study)
        if (tool->has_studies)
            options_declare(options, (*study)->heading, (*study)->options);
    process_declare_options(options);
    options_move(options, "chkpt", "q"); /* where SimpleScalar lists it */
    report_declare_options(options);
    options_declare(options, "The simulator itself", OWN_OPTIONS);
    options_require(options, "roi:warm", (struct need){.unmet = needs_tables});
    return options;
}
