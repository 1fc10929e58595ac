/* The memory in a point's checkpoint. As in Wenisch's live points, that is only the *live state*:
 * the lines that the point's stretch of the run will touch. A scout (scout.h) finds
 * them. Code and other read-only pages are kept whole, for wrong paths, and a whole page is
 * stored once for all the points that have it. */
#ifndef STUDY_LIVEPOINTS_GENERAL_LIVE_MEMORY_H
#define STUDY_LIVEPOINTS_GENERAL_LIVE_MEMORY_H

#include "os/replay/saved-run.h"
#include "study/livepoints/general/contents.h"

enum {
    LIVE_LINE = GUEST_PAGE_SIZE / 64 /* so that a word has a bit for each line of a page */
};

struct live_memory {
    /* For reading, set these two. */
    const struct archive *archive; /* the library's */
    const struct general_contents *g;

    /* For writing, set these two, and zero the rest. A checkpoint names a whole page by its hash,
     * so it can be made before the page has a place in the file. */
    void (*store_page)(void *self, uint64_t hash, const uint8_t *page);
    void *self;

    struct hashmap code;    /* its keys are pages that nearby stretches have executed */
    bool is_all_live;       /* or else the next field says what is */
    struct key_value *page; /* in order of address: a bit for each live line */
    size_t page_count;
};

/* Says what is live in the next checkpoint: the scout's list of pages, or everything if that is
 * null. On a chip everything is, as each machine runs the threads in another order. */
void live_memory_set(struct live_memory *live, struct cursor *pages);
/* Has all the later points keep the page of this relocated PC. */
void live_memory_note_code(struct live_memory *live, addr_t pc);

struct page_contents live_memory_contents(struct live_memory *live);
void live_memory_free(struct live_memory *live);

#endif
