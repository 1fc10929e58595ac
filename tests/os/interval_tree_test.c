#include "tests/support/unit.h"

#include "os/memory/interval-tree.h"
#include "util/random.h"

enum {
    COUNT = 200,
    MANY = 1 << 14,
};

static void check_search(struct interval *tree, const struct interval *all, const bool *is_in,
                         uint64_t start, uint64_t end)
{
    size_t expected = 0, found = 0;
    for (size_t i = 0; i < COUNT; i++)
        expected += is_in[i] && all[i].start < end && all[i].end > start;
    for (const struct interval *last = NULL, *next; (next = interval_next(tree, start, end, last));
         last = next, found++) {
        assert_true(is_in[next - all] && next->start < end && next->end > start);
        assert_true(!last || last->start < next->start ||
                    (last->start == next->start && last->serial < next->serial));
    }
    assert_int_equal(found, expected);
}

TEST(a_search_finds_what_a_scan_of_all_finds_in_order)
{
    struct interval all[COUNT], *tree = NULL;
    bool is_in[COUNT] = {0};
    for (uint64_t step = 0; step < 5000; step++) {
        uint64_t bits = mix64(step + 1), start = (bits >> 16) % 300;
        size_t i = bits % COUNT;
        if (is_in[i]) {
            interval_remove(&tree, &all[i]);
        } else {
            all[i] = (struct interval){start, start + 1 + (bits >> 32) % 40, .serial = step};
            interval_insert(&tree, &all[i]);
        }
        is_in[i] = !is_in[i];
        start = (bits >> 40) % 340;
        check_search(tree, all, is_in, start, start + 1 + (bits >> 56) % 20);
    }
}

static uint64_t height(const struct interval *tree)
{
    return tree ? 1 + max_u64(height(tree->lower), height(tree->upper)) : 0;
}

/* A random search tree of n keys is about 4.3 ln n high, which is 42 here. */
TEST(ranges_that_come_in_order_leave_it_shallow)
{
    static struct interval all[MANY];
    struct interval *tree = NULL;
    for (uint64_t i = 0; i < MANY; i++) {
        all[i] = (struct interval){i, i + 1, .serial = i};
        interval_insert(&tree, &all[i]);
    }
    assert_in_range(height(tree), 15, 50);
    for (uint64_t i = 0; i < MANY; i += 2)
        interval_remove(&tree, &all[i]);
    assert_in_range(height(tree), 14, 50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_search_finds_what_a_scan_of_all_finds_in_order),
        cmocka_unit_test(ranges_that_come_in_order_leave_it_shallow),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
