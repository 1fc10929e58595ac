#include "os/replay/saved-run.h"

#include <stdlib.h>

#include "os/fs/file.h"
#include "os/replay/checkpoint.h"

const char *saved_run_obstacle(const struct process *process)
{
    return process->files->inputs->call_log ? "its recording is of an early version" : NULL;
}

/* The reader is told where its window ends, so the recording names no end. */
bool saved_run_write_inputs(struct process *process, struct archive *recording)
{
    archive_put(recording, process->startup.seed);
    journal_copy(process->files->journal, recording);
    archive_finish(recording, UINT64_MAX);
    return process->files->keeps_writes;
}

void saved_run_write_state(struct process *process, const struct saved_point *state)
{
    struct run_inputs *inputs = process->files->inputs;
    inputs->page_contents = &state->contents;
    checkpoint_write(state->checkpoint, process);
    inputs->page_contents = NULL;
}

/* A later replay goes back to the run's own start, so that is put aside meanwhile. */
struct process *saved_run_resume(struct process *process, const struct saved_point *state)
{
    const struct options *options = process->options;
    struct launch launch = process->launch;
    launch.warnings = NULL;
    files_stop(process->files);
    struct files *files = files_create(options, &launch, process->files);
    process_destroy(process);

    struct run_inputs *inputs = files->inputs, at_start = *inputs;
    inputs->checkpoint = state->checkpoint;
    inputs->page_contents = &state->contents;
    inputs->resumed_regions = (struct roi_state){0};
    process = process_build(options, &launch, files);
    free(inputs->resumed_regions.call);
    inputs->checkpoint = at_start.checkpoint;
    inputs->page_contents = NULL;
    inputs->resumed_regions = at_start.resumed_regions;
    return process;
}
