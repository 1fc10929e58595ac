/* A record of the latest memory references and branches, to be played into a machine's tables just
 * before a measurement (Pereira, Lau, Calder and Gupta's warm-up for online SimPoint). */
#ifndef SAMPLE_REFERENCE_LOG_H
#define SAMPLE_REFERENCE_LOG_H

#include "core/machine.h"

struct recent_events;

/* Keeps up to `capacity` events of each of the two kinds. */
struct recent_events *recent_events_create(size_t capacity);
void recent_events_destroy(struct recent_events *events);
void recent_events_consume(struct recent_events *events, unsigned core, const struct trace *trace);

/* Whether any event has been pushed out since the record was last empty. */
bool recent_events_overflowed(const struct recent_events *events);
void recent_events_clear(struct recent_events *events);
/* Plays the events in their order, each into the machine of the core that made it, which also
 * rebuilds the coherence state. A branch fetches the code that led up to it as well. The pipelines
 * must be empty. */
void recent_events_play(const struct recent_events *events, struct machine *const *core);

#endif
