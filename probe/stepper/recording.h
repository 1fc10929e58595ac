/* What the two steppers share: the range, the limits, and the parts of the log.
 *
 * A recording waits for the start of its range, is open until the end or a limit, and is then
 * closed. The code that feeds it is in pipeline.c for a core, and in functional.c for sim-cache. */
#ifndef PROBE_STEPPER_RECORDING_H
#define PROBE_STEPPER_RECORDING_H

#include "os/process.h"
#include "probe/pipeview/range.h"
#include "probe/stepper/caches.h"
#include "probe/stepper/guest.h"
#include "probe/stepper/listing.h"

enum {
    STEPPED_INSNS_MAX = 10000, /* fetched */
    STEPPED_BYTES_MAX = 1250000,
};

enum recording_state {
    RECORDING_WAITS,
    RECORDING_OPEN,
    RECORDING_CLOSED,
};

struct step_recording {
    enum recording_state state;
    struct view_range range;
    const char *range_text; /* as the user gave it, or null */
    bool awaits_main;       /* the range was not given, and begins there */
    bool is_full;           /* a limit closed it */
    bool is_cut;            /* that or the range did, while the run went on */

    struct process *process; /* this and the next two are set while it is attached */
    struct labels *labels;
    struct cache_logs *caches;

    /* From when it opens. */
    struct step_log log;
    struct code_listing *listing;
    struct guest_log *guest;
    uint64_t first_time, last_time, fetched;
};

/* Where a run is: each is compared with an edge of its kind. */
struct range_position {
    uint64_t count, time;
    addr_t pc;
    unsigned length; /* of the instruction there */
};

/* Reads the range. A bad one is fatal. */
void recording_init(struct step_recording *r, const struct options *options,
                    const struct symbols *symbols);
/* At the start of the measurement. It stays where it is from then on. */
void recording_attach(struct step_recording *r, struct process *process,
                      struct hierarchy *hierarchy, const uint64_t *clock);
/* Then, on the core that will call main: a C program with no range is to begin there. */
void recording_skip_start_up(struct step_recording *r);
/* Leaves the process and the caches, and returns the model's "steps" (report/html/stepper.c). */
json_t *recording_detach(struct step_recording *r);

/* For a recording that waits: whether an instruction here begins the range. It gives up waiting for
 * main after some millions of instructions. */
bool recording_is_due(struct step_recording *r, struct range_position at);
void recording_open(struct step_recording *r, struct guest_view guest);
/* Forgets all that it has logged, and waits again. */
void recording_discard(struct step_recording *r);

/* Logs the fetch of an instruction, which is null where there is no code. */
void recording_fetch(struct step_recording *r, addr_t pc, const struct insn *insn);
/* Whether the instruction that commits here is the last of the range. */
bool recording_ends_at(const struct step_recording *r, struct range_position at);
/* Closes it at the end of the present cycle if the range has ended or a limit has been reached. */
void recording_end_cycle(struct step_recording *r, bool range_has_ended);

#endif
