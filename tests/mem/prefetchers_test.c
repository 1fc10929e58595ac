/* The published prefetchers and the tutorial's, worked out by hand. Nothing is evicted unless a
 * test says so, a page has 64 blocks, and memory answers in about 100 cycles. */
#include <stdio.h>

#include "examples/burst.c" // NOLINT(bugprone-suspicious-include)
#include "mem/cache/warming-clock.h"
#include "tests/mem/tables.h"
#include "util/alloc.h"

enum {
    BLOCK = 64,
    PAGE = 64,      /* in blocks */
    BASE = 1 << 24, /* the address of block 0 */
    PC = 0x100,
    QUICK = 30, /* cycles between accesses: a prefetch is in time four accesses ahead */
    SLOW = 1000,
};

struct walk {
    struct tables t;
    cycle_t now, period;
};

static struct walk walk_begin(cycle_t period, const char *options)
{
    const char *machine =
        "-cache:rules real -cache:dl1 dl1:2048:64:16:l -cache:dl2 ul2:2048:64:16:l "
        "-tlb:itlb none -tlb:dtlb none -mem:lat 100 1 -mem:width 64";
    return (struct walk){tables_create(SPRINTF("%s %s", machine, options)), .period = period};
}

static void touch(struct walk *w, addr_t block)
{
    w->now += w->period;
    hierarchy_load(w->t.h, PC, BASE + block * BLOCK, w->now);
}

/* From the first to the last, inclusive. */
static void stream(struct walk *w, int first, int last, int stride)
{
    for (int block = first; block != last + stride; block += stride)
        touch(w, (addr_t)block);
}

/* Checks which of the blocks from `first` on a cache has or is fetching: 'x' for yes, '.' for no.
 */
static void expect(const struct walk *w, enum memory_level level, addr_t first,
                   const char *expected)
{
    const struct cache *cache = level == FROM_L1 ? w->t.h->dl1 : w->t.h->dl1->config.next;
    char seen[PAGE + 1] = "";
    for (size_t i = 0; expected[i]; i++)
        seen[i] = cache_holds(cache, BASE + (first + i) * BLOCK) ? 'x' : '.';
    assert_string_equal(seen, expected);
}

/* Offsets from 4 up are timely, and score unless they reach back out of the page. Offset 4 is
 * tested at blocks 3 + 52k, which fails for k = 0, 16 and 32. So it is the first to score 31, in
 * round 34, which ends with block 34 * 52 - 1 = 1767. */
TEST(bop_learns_the_smallest_timely_offset)
{
    struct walk w = walk_begin(QUICK, "-prefetcher bop");
    stream(&w, 0, 1766, 1);
    expect(&w, FROM_L1, 1767, "x.....");
    touch(&w, 1767);
    expect(&w, FROM_L1, 1767, "x...x.");
    tables_destroy(w.t);
}

/* One access to each page scores nothing in 100 rounds of 52. A stream then turns it on again. */
TEST(bop_turns_itself_off_and_on)
{
    struct walk w = walk_begin(QUICK, "-prefetcher:dl2 bop");
    const int first = 100 * PAGE, last = first + 5198 * PAGE;
    stream(&w, first, last, PAGE);
    expect(&w, FROM_L2, last, "xx.");
    touch(&w, last + PAGE);
    expect(&w, FROM_L2, last + PAGE, "x..");
    stream(&w, 0, 1766, 1);
    expect(&w, FROM_L2, 1767, "......");
    touch(&w, 1767);
    expect(&w, FROM_L2, 1767, "x...x.");
    tables_destroy(w.t);
}

/* The signatures go 0, 2, 0x12, 0x92, 0x492, and the last two share a pattern. With no accuracy yet
 * it looks one step ahead. Once that prefetch is used, it runs to the end of the page. */
TEST(spp_looks_ahead_by_its_accuracy_and_into_the_next_page)
{
    struct walk w = walk_begin(SLOW, "-prefetcher:dl2 spp");
    stream(&w, 0, 6, 2);
    expect(&w, FROM_L2, 6, "x......");
    touch(&w, 8);
    expect(&w, FROM_L2, 6, "x.x.x..");
    touch(&w, 10);
    expect(&w, FROM_L2, 58, "x.x.x....");
    touch(&w, 5 * PAGE); /* 1 of 27 has been used */
    expect(&w, FROM_L2, 5 * PAGE, "x.x...");
    touch(&w, 9 * PAGE + 1); /* no path led here */
    expect(&w, FROM_L2, 9 * PAGE, ".x....");
    tables_destroy(w.t);
}

/* In each page a delta of 1 is followed by another: 3, 5, and then 3 three more times. */
TEST(spp_chooses_the_level_by_confidence)
{
    static const struct {
        addr_t then;
        const char *first_level, *second_level;
    } page[] = {
        {4, "xx......", "xx......"}, {6, "xx..x...", "xx..x..."}, /* 100% */
        {4, "xx......", "xx..x.x."},                              /* 50% each */
        {4, "xx......", "xx..x.x."},                              /* 66% and 33% */
        {4, "xx......", "xx..x.x."},                              /* 75% and 25% */
        {4, "xx......", "xx..x..."},                              /* 80% and 20% */
    };
    struct walk w = walk_begin(SLOW, "-prefetcher spp");
    for (addr_t i = 0; i < COUNT_OF(page); i++) {
        touch(&w, i * PAGE);
        touch(&w, i * PAGE + 1);
        expect(&w, FROM_L1, i * PAGE, page[i].first_level);
        expect(&w, FROM_L2, i * PAGE, page[i].second_level);
        touch(&w, i * PAGE + page[i].then);
    }
    tables_destroy(w.t);
}

/* It takes the next line until it has seen the stride three times. */
TEST(ipcp_follows_a_constant_stride_and_tells_the_level_below)
{
    struct walk w = walk_begin(SLOW, "-prefetcher ipcp -prefetcher:dl2 ipcp");
    stream(&w, 0, 9, 3);
    expect(&w, FROM_L1, 0, "xx.xx.xx.x..x..x..x...");
    expect(&w, FROM_L2, 18, "x..x..x..x..x...");
    tables_destroy(w.t);

    w = walk_begin(SLOW, "-prefetcher:dl2 ipcp"); /* alone, it classifies for itself */
    stream(&w, 0, 9, 3);
    expect(&w, FROM_L2, 0, "xx.xx.xx.x..x..x..x...");
    tables_destroy(w.t);
}

TEST(ipcp_follows_alternating_strides)
{
    struct walk w = walk_begin(SLOW, "-prefetcher ipcp");
    for (addr_t i = 0; i <= 24; i++)
        touch(&w, i / 2 * 3 + i % 2);
    expect(&w, FROM_L1, 36, "xx.xx....");
    tables_destroy(w.t);
}

TEST(ipcp_streams_once_24_blocks_of_a_region_are_touched)
{
    struct walk w = walk_begin(SLOW, "-prefetcher ipcp");
    stream(&w, 63, 41, -1);
    expect(&w, FROM_L1, 33, ".....xxxx");
    touch(&w, 40);
    expect(&w, FROM_L1, 33, ".xxxxxxxx");
    tables_destroy(w.t);
}

/* Long jumps leave the stride as it is, and none of its prefetches is used. The 256th fill comes
 * after jump 85, as 3 + 3 * 85 = 258, and the 512th after another 127. */
TEST(ipcp_lowers_the_degree_of_an_inaccurate_class)
{
    struct walk w = walk_begin(SLOW, "-prefetcher ipcp");
    stream(&w, 0, 9, 3);
    for (addr_t jump = 1; jump < 500; jump++) {
        touch(&w, 2 * jump * PAGE);
        expect(&w, FROM_L1, 2 * jump * PAGE,
               jump <= 85    ? "x..x..x..x"
               : jump <= 212 ? "x..x..x..."
                             : "x..x......");
    }
    tables_destroy(w.t);
}

/* The eight youngest timely deltas are 4 to 11. The eighth search with any is for block 11, and
 * ends before access 15: deltas 4 and 5 have 8 and 7 of 8. The sixteenth ends before access 21,
 * with 11 for delta 9 and fewer for 10 and 11. */
TEST(berti_learns_timely_deltas_and_their_coverage)
{
    struct walk w = walk_begin(QUICK, "-prefetcher berti");
    stream(&w, 0, 14, 1);
    expect(&w, FROM_L2, 14, "x........");
    touch(&w, 15);
    expect(&w, FROM_L1, 14, "xx...xx..");
    stream(&w, 16, 21, 1);
    expect(&w, FROM_L1, 28, "xxx...");
    expect(&w, FROM_L2, 28, "xxxxx.");
    tables_destroy(w.t);
}

TEST(berti_spares_busy_mshrs)
{
    struct walk w = walk_begin(QUICK, "-prefetcher berti -cache:dl1mshrs 5");
    stream(&w, 0, 15, 1); /* blocks 12 to 15 are on their way */
    expect(&w, FROM_L1, 14, "xx.......");
    expect(&w, FROM_L2, 14, "xx...xx..");
    tables_destroy(w.t);
}

TEST(berti_crosses_pages_only_in_a_first_level)
{
    struct walk first = walk_begin(QUICK, "-prefetcher berti");
    struct walk second = walk_begin(QUICK, "-prefetcher:dl2 berti");
    stream(&first, 44, 59, 1);
    stream(&second, 44, 59, 1);
    expect(&first, FROM_L1, 62, ".xx.");
    expect(&second, FROM_L2, 62, ".x..");
    tables_destroy(first.t);
    tables_destroy(second.t);
}

TEST(the_tutorials_bursts_grow_with_use_and_end_with_the_page)
{
    struct walk w = walk_begin(SLOW, "-prefetcher burst");
    stream(&w, 0, 3, 1); /* block 0 brings two, whose use makes the next burst four */
    touch(&w, 62);
    touch(&w, 0);
    expect(&w, FROM_L1, 0, "xxxxxxxx..");
    expect(&w, FROM_L1, 61, ".xx..");
    tables_destroy(w.t);

    w = walk_begin(SLOW, "-prefetcher burst -cache:dl1mshrs 4");
    touch(&w, 0); /* the miss and the first prefetch take half of the MSHRs */
    touch(&w, 0);
    expect(&w, FROM_L1, 0, "xx..");
    expect(&w, FROM_L2, 0, "xxx.");
    tables_destroy(w.t);
}

TEST(the_tutorials_bursts_shrink_when_unused)
{
    struct walk w = walk_begin(SLOW, "-prefetcher burst -cache:dl1 dl1:1:64:3:l");
    stream(&w, 0, 2 * PAGE, PAGE); /* the second burst evicts the first */
    touch(&w, 2 * PAGE);
    expect(&w, FROM_L2, PAGE, "xxx.");
    expect(&w, FROM_L2, 2 * PAGE, "xx..");
    tables_destroy(w.t);
}

/* Code with few loads and stores must not keep the rate of the code before it. */
TEST(the_warming_clock_takes_its_rate_from_a_stretch_with_few_references)
{
    struct warming_clock clock = {.rate = FIRST_RATE, .overlap = FIRST_OVERLAP};
    struct cache dl1 = {.warming_clock = &clock};
    struct warming_mark start = warming_mark(&dl1);
    dl1.clock += 100;
    warming_measure_rate(&dl1, start, 1200);
    assert_int_equal(clock.rate, 12 * RATE_ONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bop_learns_the_smallest_timely_offset),
        cmocka_unit_test(bop_turns_itself_off_and_on),
        cmocka_unit_test(spp_looks_ahead_by_its_accuracy_and_into_the_next_page),
        cmocka_unit_test(spp_chooses_the_level_by_confidence),
        cmocka_unit_test(ipcp_follows_a_constant_stride_and_tells_the_level_below),
        cmocka_unit_test(ipcp_follows_alternating_strides),
        cmocka_unit_test(ipcp_streams_once_24_blocks_of_a_region_are_touched),
        cmocka_unit_test(ipcp_lowers_the_degree_of_an_inaccurate_class),
        cmocka_unit_test(berti_learns_timely_deltas_and_their_coverage),
        cmocka_unit_test(berti_spares_busy_mshrs),
        cmocka_unit_test(berti_crosses_pages_only_in_a_first_level),
        cmocka_unit_test(the_tutorials_bursts_grow_with_use_and_end_with_the_page),
        cmocka_unit_test(the_tutorials_bursts_shrink_when_unused),
        cmocka_unit_test(the_warming_clock_takes_its_rate_from_a_stretch_with_few_references),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
