/* Caches and a predictor without a pipeline, built from a line of options. */
#ifndef TESTS_MEM_TABLES_H
#define TESTS_MEM_TABLES_H

#include <stdlib.h>

#include "tests/support/unit.h"
#include "warm/warm.h"

enum {
    TABLES_PENALTY = 11 /* of a misprediction */
};

struct tables {
    struct srams *srams;
    struct stats *stats;
    struct hierarchy *h;
    struct bpred *bpred;
};

static inline struct tables tables_create_seeded(const char *text, uint64_t seed)
{
    struct options *options = options_create();
    bpred_declare_options(options);
    hierarchy_declare_options(options);
    options_parse_text(options, text, "the test");

    struct tables t = {.srams = srams_create(), .stats = stats_create()};
    t.bpred = bpred_create(options, t.srams, TABLES_PENALTY);
    t.h = hierarchy_create(options, t.srams, seed, NULL);
    bpred_register_stats(t.bpred, t.stats);
    hierarchy_register_stats(t.h, t.stats, true);
    srams_register_stats(t.srams, t.stats);
    options_destroy(options);
    return t;
}

static inline struct tables tables_create(const char *text)
{
    return tables_create_seeded(text, 1);
}

static inline void tables_destroy(struct tables t)
{
    stats_destroy(t.stats);
    srams_destroy(t.srams);
}

static inline uint64_t count_of(struct tables t, const char *name)
{
    return (uint64_t)stats_now(t.stats, name);
}

#define assert_count(t, name, expected) assert_int_equal(count_of(t, name), expected)

/* One branch from lookup to update, with none other in flight. Returns whether it was right. */
static inline bool tables_branch(struct tables t, addr_t pc, const struct insn *insn,
                                 addr_t next_pc)
{
    struct prediction prediction;
    bool right = bpred_lookup(t.bpred, pc, insn, &prediction) == next_pc;
    if (!right)
        bpred_recover(t.bpred, &prediction, next_pc);
    bpred_update(t.bpred, &prediction, next_pc);
    return right;
}

/* How many seeds a property is tried on; TABLES_SEEDS asks for a longer campaign. */
static inline uint64_t tables_seeds(uint64_t usually)
{
    const char *text = getenv("TABLES_SEEDS");
    return text ? strtoull(text, NULL, 10) : usually;
}

static inline uint64_t cache_hits(const struct cache *cache)
{
    return sram_accesses(cache->sram) - cache->misses;
}

#endif
