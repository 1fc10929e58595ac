#include "mem/hierarchy-needs.h"

#include <stdio.h>
#include <string.h>

#include "util/alloc.h"

static bool is_none(const struct options *options, const char *name)
{
    return list_has("none", option_text(options, name));
}

static char *unless_both_none(const struct options *options, const char *first, const char *second,
                              const char *consequence)
{
    if (!is_none(options, first) || !is_none(options, second))
        return NULL;
    return xprintf("when -%s and -%s are none, as %s", first, second, consequence);
}

char *needs_any_cache(const struct options *options, const struct need *need)
{
    if (need->option && is_none(options, need->option))
        return NULL;
    return unless_both_none(options, "cache:il1", "cache:dl1", "every access then takes one cycle");
}

char *needs_any_tlb(const struct options *options, const struct need *need)
{
    (void)need;
    return unless_both_none(options, "tlb:itlb", "tlb:dtlb", "no translation then misses");
}

char *needs_data_misses(const struct options *options, const struct need *need)
{
    (void)need;
    return unless_both_none(options, "cache:dl1", "tlb:dtlb", "no load or store then misses");
}

char *needs_prefetcher(const struct options *options, const struct need *need)
{
    static const char *const choosers[] = {"prefetcher", "prefetcher:il1", "prefetcher:dl2"};
    for (size_t i = 0; i < COUNT_OF(choosers); i++) {
        bool next_line = i == 0 && option_flag(options, "cache:nlp");
        const char *chosen = next_line ? "next_line" : option_text(options, choosers[i]);
        if (need->values ? list_has(need->values, chosen) : !list_has("none", chosen))
            return NULL;
    }
    return need->values ? xprintf("without -prefetcher %s", need->values)
                        : xstrdup("without -prefetcher");
}

/* An instruction cache is described as NAME:SETS:BLOCK:WAYS:POLICY, or is none, or names a data
 * cache. */
static bool is_own_cache(const char *text)
{
    return strchr(text, ':') != NULL;
}

static int level_of(const char *name)
{
    return name[strlen(name) - 1] - '0';
}

/* The value of -cache:il1, -cache:dl2 and so on. `side` is i or d. */
static const char *cache_at(const struct options *options, char side, int level)
{
    return option_text(options, SPRINTF("cache:%cl%d", side, level));
}

static uint64_t latency_at(const struct options *options, char side, int level)
{
    return option_count(options, SPRINTF("cache:%cl%dlat", side, level));
}

/* The first level, up to `last`, at which the instruction side has no cache of its own. */
static int end_of_own_caches(const struct options *options, int last)
{
    int level = 1;
    while (level < last && is_own_cache(cache_at(options, 'i', level)))
        level++;
    return level;
}

/* Below the end of the instruction side, it does no harm to say what holds there anyway. */
char *needs_fetches(const struct options *options, const struct need *need)
{
    int level = level_of(need->option), end = end_of_own_caches(options, level);
    const char *ending = cache_at(options, 'i', end);
    bool has_cache = !list_has("none", ending) && !list_has("none", cache_at(options, 'd', level));
    if (end == level || has_cache != is_none(options, need->option))
        return NULL;
    return xprintf("when -cache:il%d is %s", end, ending);
}

char *needs_fetch_latency(const struct options *options, const struct need *need)
{
    int level = level_of(need->option), end = end_of_own_caches(options, level);
    const char *ending = cache_at(options, 'i', end);
    uint64_t latency = latency_at(options, 'i', level);
    if (level == 1 && latency == 1)
        return NULL;
    if (level == 1)
        return xstrdup("on a fetch that hits, as fetch never waits for a hit; to lengthen the "
                       "refill after a misprediction, raise -fetch:mplat");
    if (is_own_cache(ending))
        return NULL;
    if (list_has("none", ending) || list_has("none", cache_at(options, 'd', level)))
        return xprintf("without an instruction cache at level %d", level);
    if (latency == latency_at(options, 'd', level))
        return NULL;
    return xprintf("when -cache:il%d is %s, as fetches then take -cache:dl%dlat", end, ending,
                   level);
}
