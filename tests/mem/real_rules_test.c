/* The real rules, worked out by hand. A first-level hit takes 1 cycle and a second-level hit 6.
 * Memory takes 18 + 2 * 3 = 24 for a block of 32 bytes, and 32 for one of 64. */
#include "tests/mem/tables.h"
#include "tests/support/chips.h"

#define REAL "-cache:rules real -tlb:itlb none -tlb:dtlb none "
#define NO_L2 " -cache:dl2 none -cache:il2 none "

enum {
    PC = 0x100,
    APART = 1000, /* cycles in which everything in flight ends */
    PAGE = 0x10000,
};

static unsigned load(struct tables t, addr_t address, cycle_t now)
{
    return hierarchy_load(t.h, PC, address, now).latency;
}

static struct tables settled(const char *options)
{
    struct tables t = tables_create(options);
    hierarchy_settle(t.h, 0);
    return t;
}

/* Each letter is a 64-byte block: lower case loads it and upper case stores to it. The result has
 * the level that served each, with m for memory. */
static void play(struct tables t, const char *blocks, const char *expected)
{
    char seen[64] = "";
    for (size_t i = 0; blocks[i]; i++) {
        bool write = blocks[i] < 'a';
        addr_t address = 64 * (addr_t)(blocks[i] - (write ? 'A' : 'a'));
        seen[i] = "123m"[hierarchy_data(t.h, PC, address, write, 0).level];
        hierarchy_settle(t.h, 0);
    }
    assert_string_equal(seen, expected);
}

TEST(a_miss_does_not_wait_for_the_fill_of_its_victim)
{
    struct tables t = settled(REAL "-cache:dl1 dl1:1:32:1:l" NO_L2);
    assert_int_equal(load(t, 0, 0), 24);
    assert_int_equal(load(t, 32, 4), 24);
    tables_destroy(t);
}

TEST(the_victim_stays_until_the_block_arrives)
{
    struct tables t = settled(REAL "-cache:dl1 dl1:1:32:1:l" NO_L2);
    load(t, 0, 0);
    assert_int_equal(load(t, 32, 100), 24);
    assert_int_equal(load(t, 0, 123), 1);
    assert_int_equal(load(t, 0, 124), 24);
    tables_destroy(t);
}

TEST(blocks_take_their_lines_in_order_of_arrival)
{
    struct tables t = settled(REAL "-cache:dl1 dl1:1:64:1:l");
    play(t, "bc", "mm");
    assert_int_equal(load(t, 0, 0), 32);
    assert_int_equal(load(t, 64, 1), 6);
    assert_int_equal(load(t, 64, 31), 1);
    assert_int_equal(load(t, 0, 32), 1);
    assert_int_equal(load(t, 64, 33), 6);
    tables_destroy(t);
}

TEST(an_mshr_takes_every_access_to_its_block)
{
    struct tables t = settled(REAL "-cache:dl1mshrs 1" NO_L2);
    load(t, 0, 0);
    struct access merged = hierarchy_store(t.h, PC, 8, 10), other = hierarchy_load(t.h, PC, 32, 10);
    assert_true(merged.latency == 14 && !merged.cache_miss && !merged.flags);
    assert_true(other.latency == 14 + 24 && other.flags == ACCESS_WAITED_FOR_MSHR);
    assert_count(t, "dl1.merged", 1);
    assert_count(t, "dl1.misses", 2);
    hierarchy_settle(t.h, 0);
    assert_true(t.h->dl1->dirty[cache_find(t.h->dl1, 0)]);
    tables_destroy(t);
}

TEST(more_misses_than_can_be_listed_keep_their_times)
{
    struct tables t = settled(REAL "-cache:dl1 dl1:1024:32:1:l -cache:dl1mshrs 1" NO_L2);
    for (addr_t i = 0; i < 1000; i++)
        assert_int_equal(load(t, 32 * i, 0), 24 * (i + 1));
    for (addr_t i = 0; i < 1000; i++)
        assert_int_equal(load(t, 32 * i, 1), 24 * (i + 1) - 1);
    tables_destroy(t);
}

TEST(a_prefetch_waits_in_its_queue_or_is_dropped)
{
    struct tables t = settled(
        REAL "-cache:dl1mshrs 1 -cache:dl1pq 1 -prefetcher next_line -prefetcher:degree 3" NO_L2);
    assert_int_equal(load(t, 0, 0), 24);
    assert_count(t, "dl1.prefetch_misses", 1);
    assert_count(t, "dl1.prefetch_dropped", 2);
    /* Block 1 left the queue at cycle 24, so there is room for block 2. */
    assert_int_equal(load(t, 32, 30), 48 - 30);
    assert_count(t, "dl1.prefetch_late", 1);
    assert_count(t, "dl1.prefetch_dropped", 4);
    assert_int_equal(load(t, 64, 31), 72 - 31);
    tables_destroy(t);
}

/* The first level holds dirty blocks in sets 0 to 2, and the second holds the first 320 bytes. */
static struct tables with_three_dirty_blocks(const char *options)
{
    struct tables t = tables_create(options);
    for (addr_t at = 0; at < 320; at += 32)
        cache_warm(t.h->dl1, PC, at, false);
    for (addr_t at = 0; at < 96; at += 32)
        cache_warm(t.h->dl1, PC, at, true);
    hierarchy_settle(t.h, 0);
    return t;
}

TEST(a_full_write_back_queue_holds_the_next_miss_up)
{
    /* Three victims leave at cycle 6. Each has the one entry for 6 cycles, the last from 18. */
    struct tables t = with_three_dirty_blocks(REAL "-cache:dl1 dl1:4:32:1:l -cache:dl1wq 1");
    for (addr_t at = 128; at < 224; at += 32)
        assert_int_equal(load(t, at, 0), 6);
    assert_int_equal(load(t, 256, 7), 18 + 6 - 7);
    assert_count(t, "dl1.victim_wait", 18 - 7);
    tables_destroy(t);
}

TEST(a_dirty_victim_can_lengthen_a_miss)
{
    struct tables t = with_three_dirty_blocks(REAL "-cache:dl1 dl1:4:32:1:l -cache:dl1evict 5");
    assert_int_equal(load(t, 128, 0), 6);
    assert_int_equal(load(t, 256, 100), 5 + 6); /* for the victim of the miss before */
    assert_int_equal(load(t, 128, 200), 6);
    tables_destroy(t);
}

TEST(a_link_spaces_the_blocks_that_cross_it)
{
    struct tables t = with_three_dirty_blocks(REAL "-cache:dl1 dl1:4:32:1:l -cache:dl2bandwidth 8");
    for (addr_t i = 0; i < 3; i++)
        assert_int_equal(load(t, 128 + 32 * i, 0), 6 + 4 * i);
    assert_count(t, "dl1.link_wait", 4 + 8);
    tables_destroy(t);
}

TEST(an_arriving_block_can_keep_accesses_out)
{
    struct tables t = settled(REAL "-cache:dl1fill 4" NO_L2);
    load(t, 0, 0);
    assert_int_equal(load(t, 32, 100), 24);
    assert_int_equal(load(t, 40, 110), 14 + 4);
    const unsigned latency[] = {1, 5, 4, 3, 2, 1};
    for (unsigned i = 0; i < COUNT_OF(latency); i++)
        assert_int_equal(load(t, 0, 123 + i), latency[i]);
    tables_destroy(t);
}

#define ONE_LINE_OF_L2 " -cache:dl2 ul2:1:64:1:l -cache:dl3 ul3:16:64:1:l "

TEST(a_write_back_reads_only_what_it_lacks_of_its_block)
{
    /* b takes the second level's line before a is written back. */
    struct tables t = settled(REAL "-cache:dl1 dl1:1:64:1:l" ONE_LINE_OF_L2);
    play(t, "Ab", "mm");
    assert_count(t, "ul2.misses", 3);
    assert_count(t, "ul3.accesses", 2);
    tables_destroy(t);

    t = settled(REAL "-cache:dl1 dl1:1:32:1:l" ONE_LINE_OF_L2);
    play(t, "Ab", "mm");
    assert_count(t, "ul3.accesses", 3);
    tables_destroy(t);
}

TEST(a_store_of_a_whole_line_reads_nothing)
{
    struct tables t = settled(REAL "-cache:dl1 dl1:1:64:1:l" ONE_LINE_OF_L2);
    assert_int_equal(hierarchy_store_line(t.h, PC, 0, 0).latency, 1);
    assert_count(t, "ul2.accesses", 0);
    play(t, "ab", "1m");
    assert_count(t, "dl1.writebacks", 1);
    tables_destroy(t);

    t = settled(REAL "-cache:dl1 dl1:1:64:1:l -cache:dl2inclusion inclusive" ONE_LINE_OF_L2);
    assert_int_equal(hierarchy_store_line(t.h, PC, 0, 0).latency, 6);
    assert_true(cache_holds(t.h->dl1->config.next, 0));
    assert_count(t, "ul3.accesses", 0);
    tables_destroy(t);
}

#define SMALL_L2 REAL "-cache:il1 none -cache:dl1 dl1:1:64:4:l -cache:dl2 ul2:1:64:2:l "

TEST(an_inclusive_level_recalls_its_victims)
{
    struct tables t = settled(SMALL_L2);
    play(t, "Abca", "mmm1");
    tables_destroy(t);

    /* c evicts a, whose dirty copy goes to memory, and a then evicts b. */
    t = settled(SMALL_L2 "-cache:dl2inclusion inclusive");
    play(t, "Abcac", "mmmm1");
    assert_count(t, "ul2.recalls", 2);
    assert_count(t, "ul2.writebacks", 1);
    assert_count(t, "dl1.invalidations", 2);
    tables_destroy(t);
}

/* The first level never holds more than two blocks in its four ways. Its first three misses are
 * cold, and the third recalls a. */
TEST(a_set_is_warm_once_a_warm_line_has_been_recalled)
{
    struct tables t = settled(SMALL_L2 "-cache:dl2inclusion inclusive");
    srams_reset_warm(t.srams);
    play(t, "abcabcabc", "mmmmmmmmm");
    assert_count(t, "dl1.cold_accesses", 3);
    tables_destroy(t);
}

TEST(an_exclusive_level_adds_its_size_to_the_one_above)
{
    struct tables t = settled(SMALL_L2 "-cache:dl1 dl1:1:64:1:l");
    play(t, "abcabc", "mmmmmm");
    tables_destroy(t);

    /* a stays dirty as it moves down, up and down again, and reaches memory once. */
    t = settled(SMALL_L2 "-cache:dl1 dl1:1:64:1:l -cache:dl2inclusion exclusive");
    play(t, "Abcabc", "mmm222");
    assert_count(t, "dl1.writebacks", 2);
    assert_count(t, "ul2.writebacks", 0);
    play(t, "de", "mm");
    assert_count(t, "ul2.writebacks", 1);
    tables_destroy(t);
}

TEST(software_and_the_front_end_can_prefetch)
{
    struct tables t = settled(REAL "-cache:dl1mshrs 1 -cache:dl1pq 0" NO_L2);
    assert_true(hierarchy_prefetch(t.h, PC, 0, 0));
    assert_false(hierarchy_prefetch(t.h, PC, 8, 1) || hierarchy_prefetch(t.h, PC, 32, 1));
    assert_int_equal(load(t, 0, 10), 14);
    assert_count(t, "dl1.demand_misses", 0);
    assert_count(t, "dl1.prefetch_useful", 1);
    assert_count(t, "dl1.prefetch_dropped", 1);

    assert_true(hierarchy_prefetch_code(t.h, PAGE, 100));
    assert_false(hierarchy_prefetch_code(t.h, PAGE, 101));
    assert_int_equal(hierarchy_fetch(t.h, PAGE, 124).latency, 0);
    tables_destroy(t);
}

TEST(fetch_gets_a_block_that_prefetches_have_pushed_out)
{
    struct tables t = settled(REAL "-cache:il1 il1:1:32:1:l -prefetcher:il1 next_line" NO_L2);
    assert_int_equal(hierarchy_fetch(t.h, PAGE, 0).latency, 24);
    assert_int_equal(hierarchy_fetch(t.h, PAGE, 24).latency, 0);
    assert_int_equal(cache_find(t.h->il1, PAGE), NO_LINE);
    tables_destroy(t);
}

/* Write streaming */

static void store_words(struct tables t, addr_t first, unsigned words)
{
    for (addr_t i = 0; i < words; i++) {
        hierarchy_store(t.h, PC, first + 8 * i, 0);
        hierarchy_settle(t.h, 0);
    }
}

#define STREAMS REAL "-cache:dl1 dl1:64:64:4:l -cache:stream 128 1 "

TEST(a_run_of_stores_passes_the_caches_by)
{
    /* The store at byte 128 completes the run, so two of the ten blocks are read. */
    struct tables t = settled(STREAMS);
    store_words(t, PAGE, 80);
    assert_count(t, "dl1.streamed", 8);
    assert_true(cache_holds(t.h->dl1, PAGE + 64) && !cache_holds(t.h->dl1, PAGE + 128));
    assert_false(cache_holds(t.h->dl1->config.next, PAGE + 128));
    /* The stream survives one break, and the next ends it. */
    store_words(t, 0, 1);
    store_words(t, 1024, 1);
    assert_true(!cache_holds(t.h->dl1, 0) && cache_holds(t.h->dl1, 1024));
    tables_destroy(t);
}

TEST(a_run_may_have_to_begin_at_a_miss)
{
    struct tables t = settled(STREAMS "-cache:streammiss");
    load(t, PAGE, 0);
    store_words(t, PAGE, 80);
    assert_count(t, "dl1.streamed", 7);
    tables_destroy(t);
}

TEST(streamed_blocks_leave_at_their_own_pace)
{
    struct tables t = settled(STREAMS "-cache:streamlat 14");
    store_words(t, PAGE, 24);
    for (addr_t i = 0; i < 32; i++) {
        unsigned latency = hierarchy_store(t.h, PC, PAGE + 192 + 8 * i, i).latency;
        assert_int_equal(latency, i % 8 ? 1 : 1 + (14 - 8) * (i / 8));
    }
    tables_destroy(t);
}

TEST(a_miss_waits_for_the_pieces_of_its_block)
{
    /* Five words make three pieces, of 32 cycles each. A full block has none. */
    unsigned latency[2];
    for (int has_gaps = 0; has_gaps <= 1; has_gaps++) {
        struct tables t = settled(STREAMS "-cache:streampiece 16");
        store_words(t, PAGE, 24);
        for (addr_t i = 0; i < (has_gaps ? 5 : 8); i++)
            hierarchy_store(t.h, PC, PAGE + 192 + 8 * i, 0);
        latency[has_gaps] = load(t, PAGE + 192, 0);
        tables_destroy(t);
    }
    assert_int_equal(latency[1], latency[0] + 3 * 32);
}

TEST(a_streamed_block_with_gaps_is_written_in_pieces)
{
    /* Five words make three pieces, of 32 cycles each. The next block needs their entry. */
    struct tables t = settled(STREAMS "-cache:streampiece 16 -cache:dl1wq 1");
    store_words(t, PAGE, 24);
    assert_int_equal(hierarchy_store(t.h, PC, PAGE + 192, 0).latency, 1);
    store_words(t, PAGE + 200, 4);
    assert_int_equal(hierarchy_store(t.h, PC, 0, 0).latency, 3 * 32 + 1);
    tables_destroy(t);
}

/* The prefetchers of the real cores */

#define BLOCKS_OF_64 REAL "-cache:dl1 dl1:256:64:4:l "

TEST(page_stream_needs_a_miss_to_start_and_another_in_each_page)
{
    /* The instruction's stream is trained within block 0, and starts at block 1. The global one
     * takes over in block 2, when block 17 has been asked for, and starts at the next miss. */
    struct tables t = settled(BLOCKS_OF_64 "-prefetcher page_stream");
    for (addr_t i = 0; i < 2 * 512; i++) {
        bool missed = hierarchy_load(t.h, PC, PAGE + 8 * i, APART * i).cache_miss;
        assert_int_equal(missed, i == 0 || i == 8 || i == 18 * 8 || i == 512);
    }
    assert_count(t, "dl1.prefetch_misses", 128 - 4);
    tables_destroy(t);
}

TEST(deep_stream_runs_ahead_in_two_levels)
{
    /* Six loads train the global stream, and the seventh starts it at the block after next. At the
     * end it is 16 blocks ahead in the first level, and 32 more in the second, from block 23. */
    struct tables t = settled(BLOCKS_OF_64 "-prefetcher deep_stream");
    for (addr_t i = 0; i < 100; i++)
        assert_int_equal(hierarchy_load(t.h, PC, PAGE + 64 * i, APART * i).cache_miss, i < 8);
    assert_count(t, "dl1.prefetch_misses", 100 + 16 - 8);
    assert_count(t, "ul2.prefetch_misses", 100 + 48 - 23);
    tables_destroy(t);
}

TEST(deep_stream_follows_each_instruction)
{
    /* Three runs as a candidate and three in a detector lead to the same start. */
    struct tables t = settled(BLOCKS_OF_64 "-prefetcher deep_stream");
    for (addr_t i = 0; i < 50; i++) {
        assert_int_equal(hierarchy_load(t.h, PC, PAGE + 64 * i, APART * i).cache_miss, i < 8);
        assert_int_equal(
            hierarchy_load(t.h, PC + 4, 8 * PAGE - 256 - 128 * i, APART * i).cache_miss, i < 8);
    }
    assert_count(t, "dl1.prefetch_misses", 2 * 50);
    tables_destroy(t);
}

TEST(next_code_acts_only_on_instruction_misses)
{
    struct tables t = settled(REAL "-prefetcher:dl2 next_code -prefetcher:next_code 3");
    load(t, 0, 0);
    for (addr_t i = 0; i < 8; i++)
        assert_int_equal(hierarchy_fetch(t.h, PAGE + 64 * i, APART * i).latency, i % 4 ? 6 : 32);
    hierarchy_fetch(t.h, PAGE + 4096 - 128, 8 * APART);
    assert_count(t, "ul2.prefetch_misses", 3 + 3 + 1);
    tables_destroy(t);
}

/* A chip. A hop takes 4 cycles, the shared cache 12, and a probe two hops and 6. */

#define CHIP REAL "-cache:il1 none -cores 2 -cache:dl1 dl1:1:64:4:l -cache:dl3 ul3:1:64:2:l "

static unsigned chip_load(struct chip *chip, unsigned core, addr_t address)
{
    chip_drain_and_settle(chip);
    return hierarchy_load(chip->machine[core]->hierarchy, PC, address, 0).latency;
}

static struct chip *after_three_blocks(const char *options)
{
    struct chip *chip = chip_with(options);
    for (addr_t at = 0; at < 192; at += 64)
        assert_int_equal(chip_load(chip, 0, at), 4 + 32 + 4);
    return chip;
}

TEST(a_core_keeps_what_a_shared_cache_evicts_unless_that_is_inclusive)
{
    struct chip *chip = after_three_blocks(CHIP);
    assert_int_equal(chip_load(chip, 0, 0), 1);
    assert_int_equal(chip_load(chip, 1, 0), 4 + 12 + 14 + 4);
    assert_stat(chip, "coherence.recalls", 0);
    chip_destroy(chip);

    chip = after_three_blocks(CHIP "-cache:dl3inclusion inclusive");
    assert_int_equal(chip_load(chip, 0, 0), 4 + 32 + 4);
    assert_stat(chip, "coherence.recalls", 1);
    chip_destroy(chip);
}

TEST(an_exclusive_shared_cache_holds_the_victims_of_the_cores)
{
    struct chip *chip = after_three_blocks(CHIP "-cache:dl3inclusion exclusive -cache:dl1 "
                                                "dl1:1:64:1:l" NO_L2);
    assert_int_equal(chip_load(chip, 1, 0), 4 + 12 + 4);
    assert_false(cache_holds(chip->directory->cache, 0));
    assert_true(cache_holds(chip->directory->cache, 64));
    chip_destroy(chip);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_miss_does_not_wait_for_the_fill_of_its_victim),
        cmocka_unit_test(the_victim_stays_until_the_block_arrives),
        cmocka_unit_test(blocks_take_their_lines_in_order_of_arrival),
        cmocka_unit_test(an_mshr_takes_every_access_to_its_block),
        cmocka_unit_test(more_misses_than_can_be_listed_keep_their_times),
        cmocka_unit_test(a_prefetch_waits_in_its_queue_or_is_dropped),
        cmocka_unit_test(a_full_write_back_queue_holds_the_next_miss_up),
        cmocka_unit_test(a_dirty_victim_can_lengthen_a_miss),
        cmocka_unit_test(a_link_spaces_the_blocks_that_cross_it),
        cmocka_unit_test(an_arriving_block_can_keep_accesses_out),
        cmocka_unit_test(a_write_back_reads_only_what_it_lacks_of_its_block),
        cmocka_unit_test(a_store_of_a_whole_line_reads_nothing),
        cmocka_unit_test(an_inclusive_level_recalls_its_victims),
        cmocka_unit_test(a_set_is_warm_once_a_warm_line_has_been_recalled),
        cmocka_unit_test(an_exclusive_level_adds_its_size_to_the_one_above),
        cmocka_unit_test(software_and_the_front_end_can_prefetch),
        cmocka_unit_test(fetch_gets_a_block_that_prefetches_have_pushed_out),
        cmocka_unit_test(a_run_of_stores_passes_the_caches_by),
        cmocka_unit_test(a_run_may_have_to_begin_at_a_miss),
        cmocka_unit_test(streamed_blocks_leave_at_their_own_pace),
        cmocka_unit_test(a_miss_waits_for_the_pieces_of_its_block),
        cmocka_unit_test(a_streamed_block_with_gaps_is_written_in_pieces),
        cmocka_unit_test(page_stream_needs_a_miss_to_start_and_another_in_each_page),
        cmocka_unit_test(deep_stream_runs_ahead_in_two_levels),
        cmocka_unit_test(deep_stream_follows_each_instruction),
        cmocka_unit_test(next_code_acts_only_on_instruction_misses),
        cmocka_unit_test(a_core_keeps_what_a_shared_cache_evicts_unless_that_is_inclusive),
        cmocka_unit_test(an_exclusive_shared_cache_holds_the_victims_of_the_cores),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
