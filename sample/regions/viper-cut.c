#include "sample/regions/viper-cut.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"

enum {
    FEATURES_EXPECTED = 1024
};

/* The stretch up to a candidate. */
struct piece {
    struct boundary end;
    enum rank rank;
    struct bbv_entry *entry[FEATURE_COUNT];
    size_t count[FEATURE_COUNT];
};

/* Adds up one feature of the first pieces, and frees it in them. */
static struct bbv merge(struct cutter *c, size_t pieces, enum feature feature)
{
    struct hashmap sum = {0};
    hashmap_resize(&sum, FEATURES_EXPECTED);
    for (const struct piece *piece = c->piece; piece < c->piece + pieces; piece++) {
        for (size_t i = 0; i < piece->count[feature]; i++)
            *hashmap_at(&sum, piece->entry[feature][i].id) += piece->entry[feature][i].count;
        free(piece->entry[feature]);
    }
    struct bbv_entry *entry = xcalloc(sum.count + 1, sizeof *entry);
    size_t count = 0;
    FOR_EACH_ENTRY (total, &sum)
        entry[count++] = (struct bbv_entry){total->key, total->value};
    hashmap_free(&sum);
    return (struct bbv){entry, count};
}

static void cut_after(struct cutter *c, size_t last)
{
    struct signature signature;
    for (unsigned f = 0; f < FEATURE_COUNT; f++)
        signature.part[f] = merge(c, last + 1, f);
    c->emit(c->self, c->piece[last].end, signature);
    for (unsigned f = 0; f < FEATURE_COUNT; f++)
        free((void *)signature.part[f].entry);
    c->start = c->piece[last].end.work;
    c->count -= last + 1;
    memmove(c->piece, c->piece + last + 1, c->count * sizeof *c->piece);
}

/* Some piece must end at least the shortest length from the start. */
static size_t best_candidate(const struct cutter *c)
{
    size_t best = 0;
    while (c->piece[best].end.work - c->start < c->shortest)
        best++;
    for (size_t i = best; i < c->count && c->piece[i].end.work - c->start <= c->longest; i++)
        if (c->piece[i].rank > c->piece[best].rank)
            best = i;
    return best;
}

static uint64_t held(const struct cutter *c)
{
    return c->count ? c->piece[c->count - 1].end.work - c->start : 0;
}

void cutter_add(struct cutter *c, struct boundary end, enum rank rank, struct signature signature)
{
    c->piece = xrealloc(c->piece, c->count + 1, sizeof *c->piece);
    struct piece *piece = &c->piece[c->count++];
    *piece = (struct piece){.end = end, .rank = rank};
    for (unsigned f = 0; f < FEATURE_COUNT; f++) {
        piece->count[f] = signature.part[f].count;
        piece->entry[f] = xcalloc(piece->count[f] + 1, sizeof(struct bbv_entry));
        for (size_t i = 0; i < piece->count[f]; i++)
            piece->entry[f][i] = signature.part[f].entry[i];
    }
    while (held(c) > c->longest)
        cut_after(c, best_candidate(c));
}

void cutter_finish(struct cutter *c)
{
    while (c->count > 0)
        cut_after(c, held(c) >= c->shortest ? best_candidate(c) : c->count - 1);
    free(c->piece);
}
