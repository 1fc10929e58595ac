/* The memory in a point's checkpoint. As in Wenisch's live points, that is only the *live state*:
 * the lines that the point's stretch of the run will touch. A forked *scout* runs the stretch to
 * find them. Code and other read-only pages are kept whole, for wrong paths, and a whole page is
 * stored once for all the points that have it. */
#ifndef STUDY_LIVEPOINTS_GENERAL_LIVE_MEMORY_H
#define STUDY_LIVEPOINTS_GENERAL_LIVE_MEMORY_H

#include "os/replay/saved-run.h"
#include "sim/sim.h"

/* Set the first field and zero the rest. */
struct live_memory {
    struct archive *archive; /* the library's */

    /* The rest is for writing. */
    struct hashmap stored;  /* by the hash of a whole page: its offset in the file */
    struct hashmap code;    /* its keys are pages that earlier stretches have executed */
    bool is_all_live;       /* or else the next field says what is */
    struct key_value *page; /* in order of address: a bit for each live line */
    size_t page_count;
};

/* Finds what is live from the simulation's position up to `end`, and returns hart_fingerprint()
 * there, or 0. On a chip everything is, as each machine runs the threads in another order. */
uint64_t live_memory_find(struct live_memory *live, struct sim *sim, uint64_t end);
/* Has all the later points keep the page of this relocated PC. */
void live_memory_note_code(struct live_memory *live, addr_t pc);

struct page_contents live_memory_contents(struct live_memory *live);
void live_memory_free(struct live_memory *live);

#endif
