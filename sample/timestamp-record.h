/* A memory timestamp record, or MTR (Barr, Pan, Zhang and Asanovic, "Accelerating Multiprocessor
 * Simulation with a Memory Timestamp Record"): when each core last used and last wrote each line.
 * Making those accesses again, in order, rebuilds the data caches and the directory. */
#ifndef SAMPLE_TIMESTAMP_RECORD_H
#define SAMPLE_TIMESTAMP_RECORD_H

#include "core/chip/chip.h"

struct timestamps;

struct access_sink {
    void (*access)(void *self, unsigned core, addr_t address, bool write);
    void *self;
};

/* Keeps about the latest `lines` pairs of core and line. `line_bytes` is a power of two. */
struct timestamps *timestamps_create(size_t lines, unsigned line_bytes);
void timestamps_destroy(struct timestamps *record);
/* All the references of one trace get the same time. */
void timestamps_consume(struct timestamps *record, unsigned core, const struct trace *trace);
/* Plays the record, oldest first, and empties it. */
void timestamps_play(struct timestamps *record, struct access_sink sink);

/* A record that is large enough for a chip's caches, and playing it into them. */
struct timestamps *timestamps_for_chip(const struct chip *chip);
void timestamps_warm_chip(struct timestamps *record, struct chip *chip);

#endif
