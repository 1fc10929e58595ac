/* Functional warming's estimate of a core's time, for the models that learn from it. It follows
 * interval analysis (Karkhanis and Smith, 2004): work flows at a steady rate, and a miss stalls the
 * core for its latency, unless it overlaps with one just before it. Timed warming measures the
 * rate, and how far the core runs on under a miss. */
#ifndef MEM_CACHE_WARMING_CLOCK_H
#define MEM_CACHE_WARMING_CLOCK_H

#include "cache.h"

enum {
    RATE_ONE = 64,             /* a cycle for each reference */
    FIRST_RATE = 2 * RATE_ONE, /* a load or store in three instructions, at an IPC of 1.5 */
    LEAST_RATE = RATE_ONE / 4,
    FIRST_OVERLAP = 32,
    /* A stretch is measured if it has so many references, or some and so many cycles. */
    REFERENCES_TO_MEASURE = 1000,
    CYCLES_TO_MEASURE = 600,
};

/* The data misses that had real times. */
struct timed_stalls {
    uint64_t began; /* the reference of the latest one that overlapped with no other */
    cycle_t ends;   /* when that one was over */
    cycle_t cycles; /* of all such */
    uint64_t reach; /* the most references from one of those to a miss under it, both counted */
};

/* The data cache's count of uses stands for the work done, as hits keep it up at no extra cost. */
struct warming_clock {
    uint64_t rate;
    uint64_t rate_since; /* the reference from which it holds */
    cycle_t worked;      /* before that */
    cycle_t stalled;
    uint64_t references;    /* at the last data miss */
    uint64_t overlap;       /* a stall hides the misses of so many references, its own included */
    uint64_t overlap_until; /* the first reference that the last stall does not hide */
    struct timed_stalls timed;
};

static inline uint64_t warming_references(const struct cache *cache)
{
    return cache->config.serves_fetches ? cache->warming_clock->references : cache->clock;
}

static inline cycle_t warming_work(const struct warming_clock *clock, uint64_t references)
{
    return clock->worked + (references - clock->rate_since) * clock->rate / RATE_ONE;
}

/* `cache` is a first level. */
static inline cycle_t warming_now(const struct cache *cache)
{
    const struct warming_clock *clock = cache->warming_clock;
    return warming_work(clock, warming_references(cache)) + clock->stalled;
}

/* For an access that took longer than a hit. */
static inline void warming_note_stall(const struct cache *cache,
                                      const struct cache_request *request, uint32_t latency)
{
    struct warming_clock *clock = cache->warming_clock;
    clock->references = warming_references(cache);
    if (request->kind == REQUEST_FETCH) {
        clock->stalled += latency;
    } else if (clock->references >= clock->overlap_until) {
        clock->stalled += latency;
        clock->overlap_until = clock->references + clock->overlap;
    }
}

/* The same for an access with a real time. The estimate knows no queues, and so leaves them out. */
static inline void warming_note_timed_stall(const struct cache *cache,
                                            const struct cache_request *request, uint32_t latency)
{
    struct warming_clock *clock = cache->warming_clock;
    struct timed_stalls *timed = &clock->timed;
    uint32_t unloaded = (uint32_t)min_u64(latency, cache->miss_latency);
    warming_note_stall(cache, request, unloaded);
    if (request->kind == REQUEST_FETCH) {
        timed->cycles += unloaded;
    } else if (request->now >= timed->ends) {
        timed->began = clock->references;
        timed->ends = request->now + unloaded;
        timed->cycles += unloaded;
    }
    if (request->kind != REQUEST_FETCH)
        timed->reach = max_u64(timed->reach, clock->references - timed->began + 1);
}

/* Where a stretch with real times began. */
struct warming_mark {
    uint64_t references;
    cycle_t stalled;
};

static inline struct warming_mark warming_mark(const struct cache *dl1)
{
    dl1->warming_clock->timed = (struct timed_stalls){0};
    return (struct warming_mark){dl1->clock, dl1->warming_clock->stalled};
}

/* Takes that stretch's overlap, and the rate at which the estimate would have given it its
 * `cycles`. If the overlap changes much, the real stalls are the better guide to those of the
 * estimate. */
static inline void warming_measure_rate(const struct cache *dl1, struct warming_mark start,
                                        cycle_t cycles)
{
    struct warming_clock *clock = dl1->warming_clock;
    uint64_t references = dl1->clock - start.references;
    if (references == 0 || (references < REFERENCES_TO_MEASURE && cycles < CYCLES_TO_MEASURE))
        return;
    uint64_t overlap =
        clock->timed.reach ? min_u64(clock->timed.reach, FIRST_OVERLAP) : clock->overlap;
    bool changes = overlap > 2 * clock->overlap || clock->overlap > 2 * overlap;
    cycle_t stalled = changes ? clock->timed.cycles : clock->stalled - start.stalled;
    cycle_t working = cycles - min_u64(cycles, stalled);
    clock->overlap = overlap;
    clock->overlap_until = 0;
    clock->worked = warming_work(clock, dl1->clock);
    clock->references = clock->rate_since = dl1->clock;
    clock->rate = max_u64(working * RATE_ONE / references, LEAST_RATE);
}

#endif
