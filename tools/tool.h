/* The tools: what the binary does under each of its names. Each ends in PLUGIN(tool, ...).
 * A tool builds what it needs, calls job_begin(), runs, and hands its results to the report. */
#ifndef TOOLS_TOOL_H
#define TOOLS_TOOL_H

#include "os/watchdog.h"
#include "report/report.h"
#include "util/plugin.h"

struct sampler;

/* One invocation. */
struct job {
    const struct tool *tool;
    char *const *command;          /* the simulator's own argv */
    const struct options *options; /* in a study, those of its first design */
    const struct options *given;   /* as the command line gave them */
    const struct study *study;     /* or null */
    struct launch launch;
    struct report report;
    struct design *design; /* those of -vs or -sweep, or null */
    size_t design_count;
    /* Optional, from a study that samples a saved run: the policy in place of that of -sample, and
     * where the run's code came from (os/debug/source-lines.h). */
    const struct policy *policy;
    const struct source_map *source_map;
    /* Optional. Takes the place of job_end() after a sampler's run, for a study that goes on. */
    int (*finish)(struct job *job, struct sampler *sampler, struct results *results);
};

struct tool {
    const char *name;
    const char *purpose; /* one line for --help */
    const char *mode;    /* in SimpleScalar's "starting ..." line; null for sim-sample itself */
    bool has_studies;
    void (*declare_options)(struct options *options);
    /* Optional. Sets the defaults that follow from other options. */
    void (*settle_options)(struct options *options);
    int (*run)(struct job *job); /* returns the exit status */
};

DECLARE_PLUGINS(tool);

/* Work that takes the place of a tool's single run when an option asks for it: a batch, a sweep.
 * Of those that are wanted, the one of highest rank runs. */
struct study {
    const char *heading; /* over its options in --help; both are null if it has none */
    const struct option *options;
    int rank;
    bool (*wanted)(const struct options *options);
    bool is_batch; /* it runs nothing itself, and passes its options on to other jobs */
    /* Optional. The sampling policy whose options it reads, whatever -sample says; and the policy
     * of a second stage, or null if there is none. */
    const char *policy;
    const char *(*second_policy)(const struct options *options);
    void (*settle_options)(struct options *options); /* optional, as for a tool */
    int (*run)(struct job *job);                     /* launch.argv may be empty */
};

DECLARE_PLUGINS(study);

/* Something that watches a single run with a pipeline: a trace, a profile, a progress line. */
struct probe {
    const char *heading;
    const struct option *options;
    bool (*replays)(const struct options *options); /* optional: it will call sim_restart() */
    /* Before the program runs. Returns its state, or null if the options do not ask for it. */
    void *(*open)(struct job *job, struct sampler *sampler);
    /* Before the report is written; the results are null if nothing ran. */
    void (*close)(void *state, const struct results *results);
};

DECLARE_PLUGINS(probe);

/* -machine. Declare it before the options that presets set, as -dumpconfig keeps the order. */
void presets_declare_options(struct options *options);

/* Fatal if the command line names no program. */
void job_need_program(const struct job *job);

/* Starts -limit:seconds, and prints what a SimpleScalar tool prints before it starts and the notes
 * on unused options. False if -q says to stop here. */
bool job_begin(const struct job *job);
/* The same for a resumed run, which has made its notes. */
void job_begin_again(const struct job *job);

/* The exit status of a job that was interrupted. If a limit was the cause, it warns of that. */
int job_interrupted_status(const struct job *job);

/* Writes the report, frees the results, and returns the exit status. */
int job_end(struct job *job, struct results *results);

#endif
