/* The memory timestamp record of a general library, as it is stored. */
#ifndef STUDY_LIVEPOINTS_GENERAL_SEGMENTS_H
#define STUDY_LIVEPOINTS_GENERAL_SEGMENTS_H

#include "sample/timestamp-record.h"
#include "study/livepoints/general/contents.h"

/* Writes the latest accesses that fit in about `room` bytes. Returns whether all did. */
bool segment_encode(struct recorded_accesses accesses, unsigned line_bytes, size_t room,
                    struct bytes *bytes);

/* Zero is the empty one. */
struct stored_accesses {
    struct recorded_access *access; /* the latest first */
    size_t count;
};

/* Appends the accesses until the list has `limit`, or the cursor has ended or failed. */
void segment_decode(struct cursor *cursor, unsigned line_bytes, unsigned cores, size_t limit,
                    struct stored_accesses *list);

/* Plays what the library has of the run between two ends of segments into the simulation's tables.
 * It goes through `record`, which has this shape and is left empty. */
void segments_play(const struct general_contents *g, const struct archive *archive, uint64_t from,
                   uint64_t to, struct timestamps *record, struct timestamps_shape shape,
                   struct sim *sim);

#endif
