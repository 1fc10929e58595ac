#include "util/resume/saved-state.h"

#include <stdlib.h>

#include "util/resume/known-files.h"

void saved_state_write(struct state_writer *writer, struct state_heading heading,
                       struct hashmap *shared_files)
{
    struct bytes start = {0}, files = {0};
    put_number(&start, heading.save);
    put_number(&start, heading.simulator);
    put_number(&start, heading.features);
    put_number(&start, heading.milliseconds);
    transcript_save(&start);
    known_files_save(&files);
    state_begin(writer);
    state_write(writer, start.data, start.size);
    state_put_bytes(writer, files.data, files.size);
    descriptors_save(writer, shared_files);
    bytes_free(&start);
    bytes_free(&files);
}

bool saved_state_read(struct resumable_state *state, struct cursor file)
{
    struct cursor contents = state_contents(file);
    if (contents.failed)
        return false;
    state->heading.save = get_number(&contents);
    state->heading.simulator = get_number(&contents);
    state->heading.features = get_number(&contents);
    state->heading.milliseconds = get_number(&contents);
    state->transcript = transcript_place_get(&contents);
    state->known_files = get_bytes(&contents);
    return descriptors_read(&state->descriptors, &contents) &&
           image_plan(&state->image, &contents, file.at);
}

void saved_state_free(struct resumable_state *state)
{
    descriptors_free(&state->descriptors);
    free(state->image.step);
}
