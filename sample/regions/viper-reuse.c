/* A line's distance is the number of lines last used after it. A Fenwick tree over the times of
 * last use counts them (Bennett and Kruskal, "LRU Stack Processing"). */
#include "sample/regions/viper-reuse.h"

#include <stdlib.h>

#include "sample/regions/marker.h"
#include "util/alloc.h"

enum {
    TIMES_INITIAL = 1024
};

struct lru_stack {
    struct hashmap last_use; /* times start at 1 */
    uint32_t *tree;
    size_t now, times;
    uint64_t refs, bin[REUSE_BINS];
};

struct reuse {
    unsigned cores, sampling_period;
    struct lru_stack *stack;
    struct bbv_entry *entry;
};

struct reuse *reuse_create(unsigned cores, unsigned sampling_period)
{
    return NEW(struct reuse, cores, sampling_period, xcalloc(cores, sizeof(struct lru_stack)),
               xcalloc(cores, REUSE_BINS * sizeof(struct bbv_entry)));
}

void reuse_destroy(struct reuse *reuse)
{
    for (unsigned core = 0; core < reuse->cores; core++) {
        hashmap_free(&reuse->stack[core].last_use);
        free(reuse->stack[core].tree);
    }
    free(reuse->stack);
    free(reuse->entry);
    free(reuse);
}

static void change_at(struct lru_stack *s, size_t time, int change)
{
    for (; time <= s->times; time += time & -time)
        s->tree[time] += (uint32_t)change;
}

static size_t used_up_to(const struct lru_stack *s, size_t time)
{
    size_t lines = 0;
    for (; time > 0; time &= time - 1)
        lines += s->tree[time];
    return lines;
}

/* When the times run out, the lines are numbered anew in their order. */
static void compact(struct lru_stack *s)
{
    FOR_EACH_ENTRY (line, &s->last_use)
        line->value = used_up_to(s, line->value);
    s->now = s->last_use.count;
    s->times = 4 * s->now + TIMES_INITIAL;
    free(s->tree);
    s->tree = xcalloc(s->times + 1, sizeof *s->tree);
    for (size_t time = 1; time <= s->now; time++)
        change_at(s, time, +1);
}

static void use_line(struct lru_stack *s, addr_t line)
{
    if (s->now == s->times)
        compact(s);
    uint64_t *last = hashmap_at(&s->last_use, line);
    if (*last == 0) {
        s->bin[REUSE_FIRST_USE]++;
    } else if (*last == s->now) {
        return;
    } else {
        size_t distance = s->last_use.count - used_up_to(s, *last);
        s->bin[min_u64(log2_u64(distance) + 1, REUSE_FIRST_USE - 1)]++;
        change_at(s, *last, -1);
    }
    *last = ++s->now;
    change_at(s, s->now, +1);
}

void reuse_consume(struct reuse *reuse, unsigned core, const struct trace *trace)
{
    /* Multiples of the golden ratio thin any strided walk evenly. */
    const uint64_t followed = UINT64_MAX / reuse->sampling_period;
    struct lru_stack *s = &reuse->stack[core];
    s->refs += trace->ref_count;
    for (size_t i = 0; i < trace->ref_count; i++) {
        addr_t line = (trace->ref[i] >> 1) / REUSE_LINE_BYTES;
        if (unlikely(line * GOLDEN_RATIO <= followed))
            use_line(s, line);
    }
}

/* Whether a hot line is followed is luck, so bin 0 is not scaled but takes what is left over. */
struct bbv reuse_collect(struct reuse *reuse)
{
    size_t count = 0;
    for (unsigned core = 0; core < reuse->cores; core++) {
        struct lru_stack *s = &reuse->stack[core];
        for (unsigned bin = REUSE_BINS; bin-- > 0;) {
            uint64_t refs = bin > 0 ? s->bin[bin] * reuse->sampling_period : s->refs;
            if (refs > 0)
                reuse->entry[count++] = (struct bbv_entry){entry_id(bin, core), refs};
            s->refs -= min_u64(s->refs, refs);
            s->bin[bin] = 0;
        }
    }
    return (struct bbv){reuse->entry, count};
}
