/* Viper's choice of boundaries (Sabu, 4.3.1), made as the run goes by.
 *
 * The best marker in each short window is a candidate. A region ends at the first of the best
 * candidates that lie between the shortest and the longest length from its start, or, if there are
 * none, at the first beyond. So the chooser holds the vectors between candidates until it has seen
 * far enough. */
#ifndef SAMPLE_REGIONS_VIPER_CUT_H
#define SAMPLE_REGIONS_VIPER_CUT_H

#include "sample/regions/regions.h"

enum feature {
    FEATURE_BLOCKS,
    FEATURE_REUSE,
    FEATURE_COUNT,
};

struct signature {
    struct bbv part[FEATURE_COUNT];
};

struct boundary_chooser {
    uint64_t shortest, longest;
    /* Is given each region in turn. Its signature is valid during the call. */
    void (*emit)(void *self, struct boundary end, struct signature signature);
    void *self;

    /* The rest starts as zero. */
    uint64_t start;
    struct segment *segment;
    size_t count;
};

/* Takes a candidate, with the signature of the segment since the last. */
void chooser_add(struct boundary_chooser *chooser, struct boundary end, enum rank rank,
                 struct signature signature);
/* The last candidate was the end of the run. Emits what is left, and frees it. */
void chooser_finish(struct boundary_chooser *chooser);

#endif
