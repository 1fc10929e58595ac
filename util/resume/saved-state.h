/* A saved state as a later process reads it. The file has a heading, the transcript's place, the
 * known files, the descriptors and the image, in that order. */
#ifndef UTIL_RESUME_SAVED_STATE_H
#define UTIL_RESUME_SAVED_STATE_H

#include "util/resume/descriptors.h"
#include "util/resume/image.h"
#include "util/resume/transcript.h"

struct state_heading {
    uint64_t save;         /* its number, from 1 */
    uint64_t simulator;    /* a hash of the binary */
    uint64_t features;     /* image_host_features() */
    uint64_t milliseconds; /* that the run has taken */
};

struct resumable_state {
    struct state_heading heading;
    struct transcript_place transcript;
    struct cursor known_files;
    struct saved_descriptors descriptors;
    struct image_plan image;
};

/* Writes all but the image. descriptors_list() comes first. */
void saved_state_write(struct state_writer *writer, struct state_heading heading,
                       struct hashmap *shared_files);
/* From the whole file. False if it is damaged. */
bool saved_state_read(struct resumable_state *state, struct cursor file);
void saved_state_free(struct resumable_state *state);

#endif
