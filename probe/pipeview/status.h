/* The status tables of a scoreboard or of Tomasulo's algorithm, at the cycles that -status lists.
 * The core model draws them; this chooses when, and collects the text. */
#ifndef PROBE_PIPEVIEW_STATUS_H
#define PROBE_PIPEVIEW_STATUS_H

#include <jansson.h>

#include "core/machine.h"
#include "util/error.h"

struct status_log;

/* `cycles` is a list such as 3,6,10-12,end, or all. A mistake in it is fatal. */
struct status_log *status_log_open(const struct machine *machine, const char *cycles);
/* Frees the log, and returns its text for the caller to free. `warnings` is null if nothing ran. */
char *status_log_close(struct status_log *log, struct warnings *warnings);

/* The instruction status of a run that has ended, for the caller to free. */
char *status_of_instructions(const struct machine *machine);
/* The same as an array of rows. */
json_t *status_rows_json(const struct machine *machine);

#endif
