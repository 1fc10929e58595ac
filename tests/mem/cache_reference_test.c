/* Random accesses against a second model of two cache levels, written straight from the rules with
 * none of the real one's short cuts: ranks for LRU and FIFO, and real tree bits for pseudo-LRU. */
#include <stdio.h>

#include "tests/mem/tables.h"
#include "util/random.h"

enum {
    SETS_MAX = 6,
    WAYS_MAX = 8,
    MEMORY_LATENCY = 20,
};

struct way {
    addr_t block;
    cycle_t ready;
    unsigned rank; /* 0 is the newest */
    bool valid, dirty, cold;
};

struct model {
    unsigned sets, block, ways, latency;
    char policy;
    struct model *next;
    struct way way[SETS_MAX][WAYS_MAX];
    bool points_right[SETS_MAX][WAYS_MAX]; /* node 1 is the root, with children 2n and 2n + 1 */
    cycle_t bus_free;
    uint64_t hits, misses, replacements, writebacks, cold_hits, cold_misses;
};

static void promote(struct model *m, unsigned set, unsigned w)
{
    for (unsigned other = 0; other < m->ways; other++)
        m->way[set][other].rank++;
    m->way[set][w].rank = 0;
    for (unsigned node = m->ways + w; node > 1; node /= 2)
        m->points_right[set][node / 2] = node % 2 == 0;
}

static unsigned victim(const struct model *m, unsigned set)
{
    unsigned oldest = 0;
    for (unsigned w = 0; w < m->ways; w++) {
        if (!m->way[set][w].valid)
            return w;
        if (m->way[set][w].rank > m->way[set][oldest].rank)
            oldest = w;
    }
    unsigned node = 1;
    while (node < m->ways)
        node = 2 * node + m->points_right[set][node];
    return m->policy == 'p' ? node - m->ways : oldest;
}

static cycle_t model_access(struct model *m, addr_t address, bool write, cycle_t now)
{
    if (!m)
        return MEMORY_LATENCY;
    addr_t block = address / m->block;
    unsigned set = block % m->sets;
    bool any_cold = false;
    for (unsigned w = 0; w < m->ways; w++) {
        struct way *way = &m->way[set][w];
        any_cold |= way->cold;
        if (way->valid && way->block == block) {
            m->hits++;
            m->cold_hits += way->cold;
            way->cold = false;
            way->dirty |= write;
            if (m->policy != 'f')
                promote(m, set, w);
            return way->ready > now + m->latency ? way->ready - now : m->latency;
        }
    }

    m->misses++;
    m->cold_misses += any_cold;
    unsigned w = victim(m, set);
    struct way *way = &m->way[set][w];
    cycle_t time = now;
    if (way->valid) {
        m->replacements++;
        time = max_u64(max_u64(time, way->ready), m->bus_free);
        m->bus_free = time + 1;
        m->writebacks += way->dirty;
        if (way->dirty)
            model_access(m->next, way->block * m->block, true, time);
    }
    time += model_access(m->next, address, false, time);
    *way = (struct way){.block = block, .ready = time, .valid = true, .dirty = write};
    promote(m, set, w);
    return time - now;
}

static void make_cold(struct model *m)
{
    for (unsigned set = 0; set < SETS_MAX; set++)
        for (unsigned w = 0; w < WAYS_MAX; w++)
            m->way[set][w].cold = true;
}

static struct model random_model(struct random *r, unsigned block)
{
    struct model m = {.block = block};
    m.policy = "lfp"[random_below(r, 3)];
    m.sets = 1 + random_below(r, SETS_MAX);
    m.latency = 1 + random_below(r, 8);
    m.ways = m.policy == 'p' ? 1U << random_below(r, 4) : 1 + random_below(r, WAYS_MAX);
    return m;
}

static void assert_same_counts(const struct cache *cache, const struct model *m)
{
    assert_int_equal(cache_hits(cache), m->hits);
    assert_int_equal(cache->misses, m->misses);
    assert_int_equal(cache->replacements, m->replacements);
    assert_int_equal(cache->writebacks, m->writebacks);
    assert_int_equal(cache->sram->cold_hits, m->cold_hits);
    assert_int_equal(cache->sram->cold_misses, m->cold_misses);
}

static void compare(uint64_t seed)
{
    struct random r = random_stream(seed, "caches");
    struct model l2 = random_model(&r, 32);
    struct model l1 = random_model(&r, 8U << random_below(&r, 3));
    l1.next = &l2;
    char options[256];
    snprintf(options, sizeof options,
             "-cache:dl1 a:%u:%u:%u:%c -cache:dl1lat %u -cache:dl2 b:%u:%u:%u:%c -cache:dl2lat %u "
             "-mem:lat %d 1 -mem:width 32 -tlb:dtlb none",
             l1.sets, l1.block, l1.ways, l1.policy, l1.latency, l2.sets, l2.block, l2.ways,
             l2.policy, l2.latency, MEMORY_LATENCY);
    struct tables t = tables_create(options);

    cycle_t now = 0;
    for (int i = 0; i < 5000; i++) {
        addr_t address = random_below(&r, UINT64_C(32) << random_below(&r, 8));
        bool write = random_below(&r, 3) == 0;
        now += random_below(&r, 12);
        assert_int_equal(hierarchy_data(t.h, 0, address, write, now).latency,
                         model_access(&l1, address, write, now));
        if (random_below(&r, 300) == 0) {
            srams_reset_warm(t.srams);
            make_cold(&l1);
            make_cold(&l2);
        }
    }
    assert_same_counts(t.h->dl1, &l1);
    assert_same_counts(t.h->dl1->config.next, &l2);
    tables_destroy(t);
}

TEST(latencies_counts_and_warm_bits_agree)
{
    for (uint64_t seed = 0; seed < tables_seeds(200); seed++)
        compare(seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(latencies_counts_and_warm_bits_agree),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
