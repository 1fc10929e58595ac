/* A record of the latest memory references and branches, to be played into a machine's tables just
 * before a measurement (Pereira, Lau, Calder and Gupta's warm-up for online SimPoint). */
#ifndef SAMPLE_REFERENCE_LOG_H
#define SAMPLE_REFERENCE_LOG_H

#include "core/machine.h"

struct recent_events;

/* Keeps up to `capacity` events of each of the two kinds. */
struct recent_events *recent_events_create(size_t capacity);
void recent_events_destroy(struct recent_events *events);
struct trace_sink recent_events_sink(struct recent_events *events);

/* Whether any event has been pushed out since the record was last empty. */
bool recent_events_overflowed(const struct recent_events *events);
void recent_events_clear(struct recent_events *events);
/* Plays the events in their order. A branch also fetches the code that led up to it.
 * The pipeline must be empty. */
void recent_events_play(const struct recent_events *events, struct machine *machine);

#endif
