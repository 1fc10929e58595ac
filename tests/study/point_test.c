/* Caches rebuilt from a live point against those that were warmed directly, and points whose bytes
 * have been tampered with. */
#include <stdio.h>
#include <string.h>

#include "study/livepoints/simulator.h"
#include "tests/mem/tables.h"
#include "util/alloc.h"
#include "util/random.h"

struct geometry {
    unsigned sets, ways;
};

struct layout {
    struct geometry il1, dl1, ul2, dtlb;
};

static struct tables build(struct layout l)
{
    char *text = xprintf("-cache:il1 il1:%u:32:%u:l -cache:dl1 dl1:%u:32:%u:l "
                         "-cache:dl2 ul2:%u:64:%u:l -tlb:dtlb dtlb:%u:4096:%u:l",
                         l.il1.sets, l.il1.ways, l.dl1.sets, l.dl1.ways, l.ul2.sets, l.ul2.ways,
                         l.dtlb.sets, l.dtlb.ways);
    struct tables t = tables_create(text);
    free(text);
    return t;
}

static struct geometry any_geometry(struct random *r, unsigned most_bits)
{
    return (struct geometry){(random_below(r, 4) ? 1U : 3U) << random_below(r, most_bits),
                             1 + (unsigned)random_below(r, 6)};
}

static struct geometry no_larger(struct random *r, struct geometry g)
{
    unsigned divisor = 1 + (unsigned)random_below(r, 6);
    return (struct geometry){g.sets % divisor ? g.sets : g.sets / divisor,
                             1 + (unsigned)random_below(r, g.ways)};
}

static void touch(struct hierarchy *h, addr_t pc, addr_t address, bool write)
{
    cache_warm(h->il1, 0, pc, false);
    cache_warm(h->itlb, 0, pc, false);
    cache_warm(h->dl1, pc, address, write);
    cache_warm(h->dtlb, 0, address, false);
}

/* Some of the addresses are hot, so that the order of use is not the order of arrival. */
static void warm_randomly(struct hierarchy *h, struct epochs *epochs, uint64_t seed)
{
    struct random r = random_stream(seed, "references");
    for (uint64_t left = 1 + random_below(&r, 3000); left > 0; left--) {
        addr_t pc = 0x10000 + 2 * random_below(&r, 2U << random_below(&r, 15));
        addr_t address = 0x3f00000000 + random_below(&r, 64U << random_below(&r, 14));
        touch(h, pc, address, random_below(&r, 3) == 0);
        if (epochs)
            epochs_follow(epochs, h);
    }
}

static void rebuild(struct hierarchy *to, const struct hierarchy *from, const struct epochs *epochs)
{
    struct hierarchy_shape shape = hierarchy_shape_of(from);
    struct cache_contents contents[HIERARCHY_CACHES_MAX] = {0};
    struct bytes bytes = {0};
    for (size_t i = 0; i < from->count; i++) {
        contents_take(&contents[i], from->cache[i]);
        put_contents(&bytes, &contents[i], epochs, i);
    }
    struct cursor cursor = cursor_over(&bytes);
    for (size_t i = 0; i < from->count; i++)
        get_contents(&cursor, &contents[i], &shape.cache[i]);
    assert_true(!cursor.failed && cursor.at == cursor.end);
    struct cache_origins origins = cache_origins_find(to, &shape, "the test");
    caches_rebuild(to, &origins, contents);
    for (size_t i = 0; i < from->count; i++)
        free(contents[i].line);
    bytes_free(&bytes);
}

/* The line of a set that has `rank` lines used after it; or -1. */
static long ranked(const struct cache *c, size_t set, unsigned rank)
{
    for (size_t line = set; line < set + c->config.ways; line++) {
        unsigned later = 0;
        for (size_t other = set; other < set + c->config.ways; other++)
            later += c->last_use[other] > c->last_use[line];
        if (c->tag[line] != 0 && later == rank)
            return (long)line;
    }
    return -1;
}

/* A smaller cache may have written a block back since it was last written, so it can only be
 * cleaner than the rebuilt one. */
static void assert_alike(const struct cache *rebuilt, const struct cache *direct, bool same_size)
{
    assert_int_equal(rebuilt->empty_lines, direct->empty_lines);
    for (size_t set = 0; set < direct->sram->shape.entries; set += direct->config.ways) {
        for (unsigned rank = 0; rank < direct->config.ways; rank++) {
            long a = ranked(rebuilt, set, rank), b = ranked(direct, set, rank);
            assert_int_equal(a < 0 ? 0 : rebuilt->tag[a], b < 0 ? 0 : direct->tag[b]);
            if (b >= 0 && (same_size || direct->dirty[b]))
                assert_int_equal(rebuilt->dirty[a], direct->dirty[b]);
        }
    }
}

static bool same(struct geometry a, struct geometry b)
{
    return a.sets == b.sets && a.ways == b.ways;
}

TEST(rebuilt_caches_hold_what_warming_leaves_in_the_same_order)
{
    for (uint64_t seed = 0; seed < tables_seeds(120); seed++) {
        struct random r = random_stream(seed, "layout");
        struct layout large = {any_geometry(&r, 6), any_geometry(&r, 6), any_geometry(&r, 8),
                               any_geometry(&r, 4)};
        struct layout small = large;
        small.dtlb = no_larger(&r, large.dtlb);
        small.ul2 = no_larger(&r, large.ul2);
        if (seed % 2) {
            small.il1 = no_larger(&r, large.il1);
            small.dl1 = no_larger(&r, large.dl1);
        }
        struct tables recorded = build(large), direct = build(small), rebuilt = build(small);
        struct epochs *epochs = xcalloc(1, sizeof *epochs);
        warm_randomly(recorded.h, epochs, seed);
        warm_randomly(direct.h, NULL, seed);
        rebuild(rebuilt.h, recorded.h, epochs);

        assert_alike(rebuilt.h->il1, direct.h->il1, true);
        assert_alike(rebuilt.h->dl1, direct.h->dl1, same(small.dl1, large.dl1));
        assert_alike(rebuilt.h->itlb, direct.h->itlb, true);
        assert_alike(rebuilt.h->dtlb, direct.h->dtlb, true);
        if (same(small.il1, large.il1) && same(small.dl1, large.dl1))
            assert_alike(rebuilt.h->dl1->config.next, direct.h->dl1->config.next,
                         same(small.ul2, large.ul2));
        free(epochs);
        tables_destroy(recorded);
        tables_destroy(direct);
        tables_destroy(rebuilt);
    }
}

/* Block A is used between each two of a stream of new blocks. In four ways it always hits, so the
 * stream pushes it out of level 2. In one way it always misses, so level 2 keeps it. */
TEST(a_block_that_a_larger_first_level_hid_is_in_the_second)
{
    const addr_t a = 0x100000, pc = 0x10000;
    struct layout large = {{1, 1}, {1, 4}, {1, 6}, {1, 1}}, small = large;
    small.dl1.ways = 1;
    struct tables recorded = build(large), rebuilt = build(small);
    struct epochs *epochs = xcalloc(1, sizeof *epochs);
    for (addr_t i = 1; i <= 100; i++) {
        touch(recorded.h, pc, a, false);
        touch(recorded.h, pc, a + 64 * i, false);
        epochs_follow(epochs, recorded.h);
    }
    rebuild(rebuilt.h, recorded.h, epochs);
    cache_warm(rebuilt.h->dl1, pc, a, false);
    assert_count(rebuilt, "dl1.misses", 1);
    assert_count(rebuilt, "ul2.hits", 1);
    free(epochs);
    tables_destroy(recorded);
    tables_destroy(rebuilt);
}

TEST(numbers_are_little_endian_in_seven_bits_a_byte)
{
    /* 624485 is the example of the DWARF standard's LEB128; -3 folds to 5. */
    const uint8_t expected[] = {0xe5, 0x8e, 0x26, 5, 0x34, 0x12};
    struct bytes bytes = {0};
    put_number(&bytes, 624485);
    put_step(&bytes, 10, 7);
    put_fixed(&bytes, 0x1234, 2);
    assert_int_equal(bytes.size, sizeof expected);
    assert_memory_equal(bytes.data, expected, sizeof expected);
    struct cursor cursor = cursor_over(&bytes);
    assert_int_equal(get_number(&cursor), 624485);
    assert_int_equal(get_step(&cursor, 10), 7);
    assert_int_equal(get_fixed(&cursor, 4), 0);
    assert_true(cursor.failed);
    bytes_free(&bytes);
}

static void tamper(struct bytes *bytes, struct random *r)
{
    for (uint64_t left = 1 + random_below(r, 3); left > 0; left--) {
        uint8_t *byte = &bytes->data[random_below(r, bytes->size)];
        *byte = (uint8_t)(random_below(r, 2) ? *byte ^ 1U << random_below(r, 8) : random_next(r));
    }
}

/* No checksum stands in the way here. A forged point may be simulated or refused, but it must leave
 * the machines sound: afterwards the true point gives what it gave before. */
TEST(a_forged_point_does_no_harm)
{
    static const char *const variants[] = {"", "-bpred comb -cache:dl1 dl1:16:32:2:l",
                                           "-bpred nottaken"};
    struct design design[COUNT_OF(variants)] = {0};
    struct options *options[COUNT_OF(variants)];
    for (size_t i = 0; i < COUNT_OF(variants); i++) {
        design[i].options = options[i] = options_create();
        machine_declare_options(options[i]);
        options_parse_text(options[i], variants[i], "the test");
    }
    struct point_library *library = library_open("tests/fixtures/eventful.points");
    struct machine_set *machines = machine_set_create(design, COUNT_OF(design), 1);
    struct point_simulator *simulator = point_simulator_create(library, machines);
    struct bytes plain = {0};
    library_fetch(library, 0, &plain);
    assert_true(point_simulate(simulator, &plain, true));
    void *before =
        memcpy(xcalloc(1, simulator->result_size), simulator->result, simulator->result_size);

    uint64_t refused = 0, seeds = tables_seeds(400);
    for (uint64_t seed = 0; seed < seeds; seed++) {
        struct random r = random_stream(seed, "forgery");
        library_fetch(library, seed % library->count, &plain);
        tamper(&plain, &r);
        refused += !point_simulate(simulator, &plain, seed % 8 == 0);
    }
    assert_true(refused > 0 && refused < seeds);
    library_fetch(library, 0, &plain);
    assert_true(point_simulate(simulator, &plain, true));
    assert_memory_equal(simulator->result, before, simulator->result_size);
    plain.size--;
    assert_false(point_simulate(simulator, &plain, false));

    free(before);
    bytes_free(&plain);
    point_simulator_destroy(simulator);
    machine_set_destroy(machines);
    library_close(library);
    for (size_t i = 0; i < COUNT_OF(design); i++)
        options_destroy(options[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rebuilt_caches_hold_what_warming_leaves_in_the_same_order),
        cmocka_unit_test(a_block_that_a_larger_first_level_hid_is_in_the_second),
        cmocka_unit_test(numbers_are_little_endian_in_seven_bits_a_byte),
        cmocka_unit_test(a_forged_point_does_no_harm),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
