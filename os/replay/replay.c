#include "os/replay/replay.h"

#include "os/fs/file.h"
#include "os/memory/snapshot.h"
#include "os/symbols.h"

/* Seconds for which a worker waits for a parent that waits too. On one core that is a mistake of
 * the caller's. On several, the worker's threads may simply have got a little further. */
enum {
    PATIENCE_ON_ONE_CORE = 120,
    PATIENCE_ON_CPUS = 1,
};

struct process *process_replay(struct process *process)
{
    const struct options *options = process->options;
    struct launch launch = process->launch;
    launch.warnings = NULL;
    files_stop(process->files);
    struct files *files = files_create(options, &launch, process->files);
    /* A replay may stop short of a library, so it keeps the symbols that the first pass read. On
     * several CPUs the libraries may lie elsewhere this time. */
    struct symbols *symbols = process->symbols;
    process->symbols = symbols_create();
    process_destroy(process);

    process = process_build(options, &launch, files);
    symbols_destroy(launch.cpus ? symbols : process->symbols);
    if (!launch.cpus)
        process->symbols = symbols;
    return process;
}

struct process *process_rerun(const struct process *first, const struct options *options,
                              const struct launch *launch)
{
    struct launch silent = *launch;
    silent.is_rerun = true;
    silent.warnings = NULL;
    return process_build(options, &silent, files_create(options, &silent, first->files));
}

struct process *process_from_start(const struct process *resumed, struct options **options)
{
    if (resumed->kernel.from_several_cpus)
        fatal("the checkpoint '%s' was written on several cores, and does not hold these regions; "
              "write it with the same -roi or -roi:function",
              option_text(resumed->options, "chkpt"));
    *options = options_copy(resumed->options);
    FOR_EACH_OPTION (option, *options)
        if (starts_with(option->name, "chkpt"))
            options_forget(*options, option->name);
    struct launch launch = resumed->launch;
    launch.is_rerun = true;
    launch.cpus = 0;
    launch.warnings = NULL;
    return process_create(*options, &launch);
}

pid_t process_fork(struct process *process)
{
    struct files *files = process->files;
    if (!files->journal)
        panic("fork of a process that keeps no journal");
    files->scratch_is_shared = true;
    unsigned patience = process->cpus ? PATIENCE_ON_CPUS : PATIENCE_ON_ONE_CORE;
    pid_t child = snapshots_before_fork(&process->pool)
                      ? journal_fork(files->journal, files->live ? patience : 0)
                      : -1;
    snapshots_after_fork(&process->pool, child);
    for (size_t i = 0; i < SPACES_MAX; i++)
        if (process->spaces[i])
            snapshots_attach(process->spaces[i]->memory, child == 0);
    if (child != 0)
        return child;
    files->live = false;
    files->scratch = -1; /* the parent goes on appending to its own */
    files->scratch_size = 0;
    process->silent = process->is_worker = true;
    process->pool.warnings = NULL;
    process->launch.warnings = files->warnings = files->inputs->warnings = NULL;
    checkpoint_plan_end(&files->checkpoints_out, 0, NULL);
    return 0;
}

void process_isolate(struct process *process, void (*give_up)(void))
{
    process->files->give_up = give_up;
}

void process_publish(struct process *process)
{
    if (process->files->live && process->files->journal)
        journal_pause(process->files->journal);
}

uint64_t process_host_questions(const struct process *process)
{
    return process->files->questions;
}
