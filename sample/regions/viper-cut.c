#include "sample/regions/viper-cut.h"

#include <stdlib.h>

#include "util/alloc.h"

enum {
    FEATURES_EXPECTED = 1024
};

/* The part of the run from one candidate to the next. */
struct segment {
    struct boundary end;
    enum rank rank;
    struct signature signature; /* it owns the entries */
};

/* Adds up one feature of the first segments, and frees it in them. */
static struct bbv merge(struct boundary_chooser *c, size_t segments, enum feature feature)
{
    struct hashmap sum = {0};
    hashmap_resize(&sum, FEATURES_EXPECTED);
    for (size_t s = 0; s < segments; s++) {
        struct bbv part = c->segment[s].signature.part[feature];
        for (size_t i = 0; i < part.count; i++)
            *hashmap_at(&sum, part.entry[i].id) += part.entry[i].count;
        free((void *)part.entry);
    }
    struct bbv_entry *entry = xcalloc(sum.count + 1, sizeof *entry);
    size_t count = 0;
    FOR_EACH_ENTRY (total, &sum)
        entry[count++] = (struct bbv_entry){total->key, total->value};
    hashmap_free(&sum);
    return (struct bbv){entry, count};
}

static void cut_after(struct boundary_chooser *c, size_t last)
{
    struct signature signature;
    for (unsigned f = 0; f < FEATURE_COUNT; f++)
        signature.part[f] = merge(c, last + 1, f);
    c->emit(c->self, c->segment[last].end, signature);
    for (unsigned f = 0; f < FEATURE_COUNT; f++)
        free((void *)signature.part[f].entry);
    c->start = c->segment[last].end.work;
    c->count -= last + 1;
    memmove(c->segment, c->segment + last + 1, c->count * sizeof *c->segment);
}

/* Some segment must end at least the shortest length from the start. */
static size_t best_candidate(const struct boundary_chooser *c)
{
    size_t best = 0;
    while (c->segment[best].end.work - c->start < c->shortest)
        best++;
    for (size_t i = best; i < c->count && c->segment[i].end.work - c->start <= c->longest; i++)
        if (c->segment[i].rank > c->segment[best].rank)
            best = i;
    return best;
}

static uint64_t held(const struct boundary_chooser *c)
{
    return c->count ? c->segment[c->count - 1].end.work - c->start : 0;
}

void chooser_add(struct boundary_chooser *c, struct boundary end, enum rank rank,
                 struct signature signature)
{
    for (struct bbv *part = signature.part; part < signature.part + FEATURE_COUNT; part++)
        part->entry = xmemdup(part->entry, part->count, sizeof *part->entry);
    *APPEND(c->segment, c->count) = (struct segment){end, rank, signature};
    while (held(c) > c->longest)
        cut_after(c, best_candidate(c));
}

void chooser_finish(struct boundary_chooser *c)
{
    while (c->count > 0)
        cut_after(c, held(c) >= c->shortest ? best_candidate(c) : c->count - 1);
    free(c->segment);
}
