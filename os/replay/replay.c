#include "os/replay/replay.h"

#include <string.h>

#include "os/fs/file.h"
#include "os/symbols.h"

static void fall_silent(struct files *files)
{
    files->silent = true;
    files->warnings = NULL;
    checkpoint_plan_end(&files->checkpoints_out, 0, NULL);
}

struct process *process_replay(struct process *process)
{
    struct files *files = process->files;
    const struct options *options = process->options;
    struct launch launch = process->launch;
    files_stop(files, process);
    process->files = NULL;
    /* A replay may stop short of a library, so it keeps the names that the first run read. */
    struct symbols *symbols = process->symbols;
    process->symbols = symbols_create();
    process_destroy(process);

    fall_silent(files);
    journal_rewind(files->journal);
    launch.warnings = NULL;
    process = process_build(options, &launch, files);
    symbols_destroy(process->symbols);
    process->symbols = symbols;
    return process;
}

struct process *process_from_start(const struct process *resumed, struct options **options)
{
    *options = options_copy(resumed->options);
    FOR_EACH_OPTION (option, *options)
        if (strncmp(option->name, "chkpt", strlen("chkpt")) == 0)
            options_forget(*options, option->name);
    struct launch launch = resumed->launch;
    launch.is_rerun = true;
    launch.warnings = NULL;
    return process_create(*options, &launch);
}

pid_t process_fork(struct process *process)
{
    pid_t child = journal_fork(process->files->journal);
    if (child == 0) {
        fall_silent(process->files);
        process->silent = true;
        process->launch.warnings = NULL;
    }
    return child;
}

/* Each call was published as it ended; this only tells the children that no more may come. */
void process_publish(struct process *process)
{
    journal_set_paused(process->files->journal, true);
}
