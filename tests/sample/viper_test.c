/* Viper's boundaries, against the rule of the thesis's figure 4.2, and its stack distances, against
 * a plain LRU list. */
#include <string.h>

#include "sample/regions/viper-cut.h"
#include "sample/regions/viper-reuse.h"
#include "tests/support/unit.h"
#include "util/random.h"

struct cuts {
    uint64_t end[16];
    size_t count;
};

struct candidate {
    uint64_t work;
    enum rank rank;
};

/* All the work is in one block, so a region's vector must be its length. */
static void note_cut(void *self, struct boundary end, struct signature signature)
{
    struct cuts *cuts = self;
    uint64_t start = cuts->count ? cuts->end[cuts->count - 1] : 0;
    assert_int_equal(signature.part[FEATURE_BLOCKS].count, 1);
    assert_int_equal(signature.part[FEATURE_BLOCKS].entry[0].count, end.work - start);
    cuts->end[cuts->count++] = end.work;
}

static struct cuts cut(const struct candidate *candidate, size_t count)
{
    struct cuts cuts = {0};
    struct boundary_chooser chooser = {
        .shortest = 10, .longest = 100, .emit = note_cut, .self = &cuts};
    for (size_t i = 0; i < count; i++) {
        struct bbv_entry entry = {7, candidate[i].work - (i ? candidate[i - 1].work : 0)};
        chooser_add(&chooser, (struct boundary){.work = candidate[i].work}, candidate[i].rank,
                    (struct signature){.part[FEATURE_BLOCKS] = {&entry, 1}});
    }
    chooser_finish(&chooser);
    return cuts;
}

TEST(the_best_marker_within_bounds_ends_a_region)
{
    const struct candidate candidates[] = {
        {5, RANK_BARRIER},     /* too soon */
        {20, RANK_LOOP},       /* outranked */
        {40, RANK_TASK_LOOP},  /* likewise */
        {90, RANK_BARRIER},    /* ends the first region */
        {105, RANK_LOOP},      /* outranked */
        {120, RANK_TASK_LOOP}, /* the first of two, as the next barrier is 105 away */
        {150, RANK_TASK_LOOP}, /* outranked, now that it is near enough */
        {195, RANK_BARRIER},   /* ends the third */
        {400, RANK_LOOP},      /* nothing is within bounds, so the first beyond */
        {404, RANK_BARRIER},   /* the end */
    };
    const uint64_t expected[] = {90, 120, 195, 400, 404};
    struct cuts cuts = cut(candidates, COUNT_OF(candidates));
    assert_int_equal(cuts.count, COUNT_OF(expected));
    assert_memory_equal(cuts.end, expected, sizeof expected);
}

static void refer(struct reuse *reuse, unsigned core, uint64_t line)
{
    uint64_t ref = line * REUSE_LINE_BYTES << 1;
    reuse_consume(reuse, core, &(struct trace){.ref = &ref, .ref_count = 1});
}

static unsigned bin_by_list(uint64_t *list, size_t *length, uint64_t line)
{
    size_t depth = 0;
    while (depth < *length && list[depth] != line)
        depth++;
    unsigned bin = depth == *length ? REUSE_FIRST_USE : depth ? log2_u64(depth) + 1 : 0;
    *length += depth == *length;
    memmove(list + 1, list, depth * sizeof *list);
    list[0] = line;
    return bin;
}

TEST(stack_distances_match_a_list)
{
    enum {
        LINES = 300,
        CORES = 2
    };
    struct random random = random_stream(1, "reuse");
    struct reuse *reuse = reuse_create(CORES, 1);
    uint64_t list[CORES][LINES];
    size_t length[CORES] = {0};
    for (int region = 0; region < 5; region++) {
        uint64_t expected[REUSE_BINS * ENTRY_CORES] = {0}, got[REUSE_BINS * ENTRY_CORES] = {0};
        for (int i = 0; i < 4000; i++) {
            unsigned core = (unsigned)random_below(&random, CORES);
            uint64_t line = random_below(&random, 1 + random_below(&random, LINES));
            refer(reuse, core, line);
            expected[entry_id(bin_by_list(list[core], &length[core], line), core)]++;
        }
        struct bbv vector = reuse_collect(reuse);
        for (size_t i = 0; i < vector.count; i++)
            got[vector.entry[i].id] = vector.entry[i].count;
        assert_memory_equal(got, expected, sizeof got);
    }
    reuse_destroy(reuse);
}

/* Going round 6,144 lines has a distance of 6,143: about 192 of a 32nd of them, which is bin 8. */
TEST(thinning_keeps_the_shape)
{
    const uint64_t lines = 6144;
    struct reuse *reuse = reuse_create(1, 32);
    for (int round = 0; round < 2; round++) {
        reuse_collect(reuse);
        for (uint64_t line = 0; line < lines; line++)
            refer(reuse, 0, line);
    }
    struct bbv vector = reuse_collect(reuse);
    assert_int_equal(vector.entry[0].id, entry_id(8, 0));
    assert_in_range(vector.entry[0].count, lines * 95 / 100, lines * 105 / 100);
    reuse_destroy(reuse);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_best_marker_within_bounds_ends_a_region),
        cmocka_unit_test(stack_distances_match_a_list),
        cmocka_unit_test(thinning_keeps_the_shape),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
