#include "tools/catalogue.h"

#include "options/needs.h"
#include "tools/resuming.h"

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_CONFIG, "config", "read options from this file; later options override it"),
    FILE_OPTION(FILE_WRITTEN, "dumpconfig",
                "write every option's value to this file (- is standard error)",
                .about = ABOUT_HOST, .may_overwrite = "config"),
    {"h", OPTION_FLAG, NULL, "print this list, as --help", .transient = true, .about = ABOUT_HOST},
    {"v", OPTION_FLAG, NULL, "log each measured instruction, with its result", .transient = true,
     .about = ABOUT_STUDY, .refused_without = RUN_EVERY_INSN | RUN_ONE_CORE},
    {"d", OPTION_FLAG, NULL, "log each system call", .transient = true, .about = ABOUT_PROGRAM},
    {"i", OPTION_FLAG, NULL, "start in the debugger, whose help command lists the others",
     .transient = true, .about = ABOUT_STUDY, .refused_without = RUN_EVERY_INSN | RUN_ONE_CORE},
    FILE_OPTION(FILE_READ, "i:from",
                "read the debugger's commands from this file, and not from standard input",
                .about = ABOUT_STUDY, .needs = {NEEDS_OPTION("i")}),
    {"gdb", OPTION_TEXT, NULL,
     "wait for gdb on this loopback port, or on a Unix socket at this path; 0 takes a free port",
     .transient = true, .about = ABOUT_STUDY, .refused_without = RUN_EVERY_INSN | RUN_ONE_CORE},
    {"seed", OPTION_COUNT, "1",
     .help =
         "seeds the sample, page placement, random replacement and the guest; 0 takes the clock"},
    {"q", OPTION_FLAG, NULL, "load the program, print the options and stop", .transient = true,
     .about = ABOUT_HOST},
    FILE_OPTION(FILE_WRITTEN, "redir:sim", "send the simulator's own output to this file",
                .about = ABOUT_HOST, .may_overwrite = "redir:prog"),
    FILE_OPTION(FILE_WRITTEN, "redir:prog", "send the program's output and errors to this file",
                .about = ABOUT_HOST, .may_overwrite = "redir:sim",
                .refused_without = RUN_SIMULATION),
    {"nice", OPTION_INTEGER, "0", "host scheduling priority", .min = -20, .max = 19,
     .about = ABOUT_HOST},
    {"max:inst", OPTION_COUNT, "0", "stop after measuring this many instructions; 0 sets no limit",
     .about = ABOUT_PROGRAM, .refused_without = RUN_PROGRAM},
    {0},
};

static const struct option OWN_OPTIONS[] = {
    {"engine", OPTION_TEXT, "jit",
     "the functional engine, jit or interp; both give the same results", .about = ABOUT_PROGRAM,
     .choices = "jit interp"},
    {"notes:omit", OPTION_TEXT, NULL,
     "'NAME ...': give no note that these options have no effect; may be repeated", .repeats = true,
     .transient = true, .about = ABOUT_RUN},
    {"help", OPTION_FLAG, NULL,
     "print examples and topics, or the topic or option that follows, or all", .transient = true},
    {"version", OPTION_FLAG, NULL, "print the version", .transient = true},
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

struct options *tool_options(const struct tool *tool)
{
    struct options *options = options_create();
    options_declare(options, "General", OPTIONS, ABOUT_RUN);
    sim_declare_options(options);
    if (tool->declare_options)
        tool->declare_options(options);
    FOR_EACH_PLUGIN (study, study)
        if (tool->has_studies)
            options_declare(options, (*study)->heading, (*study)->options,
                            (*study)->is_batch ? ABOUT_HOST : ABOUT_STUDY);
    process_declare_options(options);
    options_move(options, "chkpt", "q"); /* where SimpleScalar lists it */
    report_declare_options(options);
    resuming_declare_options(options);
    options_declare(options, "The simulator itself", OWN_OPTIONS, ABOUT_HOST);
    return options;
}

const struct study *tool_study(const struct tool *tool, const struct options *options)
{
    const struct study *wanted = NULL;
    FOR_EACH_PLUGIN (study, study)
        if (tool->has_studies && (*study)->wanted(options) &&
            (!wanted || (*study)->rank > wanted->rank))
            wanted = *study;
    return wanted;
}
