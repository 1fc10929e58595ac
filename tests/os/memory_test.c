/* Random changes to an address space, against a model that is just an array of pages. */
#include "tests/support/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/memory/huge-pages.h"
#include "os/memory/region-tree.h"
#include "util/random.h"

enum {
    PAGES = 96,
    STEPS = 1500,
    START = 0x400000,
    LARGE_PAGE = 65536,
    READ_WRITE = PAGE_READ | PAGE_WRITE,
};

struct page {
    bool mapped, backed;
    unsigned permissions;
    uint8_t first_byte;
};

static addr_t address_of(uint64_t page)
{
    return START + page * GUEST_PAGE_SIZE;
}

/* The host's kernel tells us what a load or a store would do, without a fault. */
static void check_host(const struct memory *memory, const int *channel, addr_t address,
                       const struct page *page)
{
    uint8_t byte = page->first_byte;
    bool readable = write(channel[1], memory_host(memory, address), 1) == 1;
    assert_int_equal(readable, page->permissions != 0);
    if (!readable)
        assert_int_equal(write(channel[1], &byte, 1), 1);
    bool writable = read(channel[0], memory_host(memory, address), 1) == 1;
    assert_int_equal(writable, (page->permissions & PAGE_WRITE) != 0);
    if (!writable)
        assert_int_equal(read(channel[0], &byte, 1), 1);
}

/* The highest run of so many unmapped pages below page `top`. All is free below the model. */
static void check_free_space(const struct memory *memory, const struct page *model, int top,
                             int count)
{
    int first = top;
    for (int run = 0; run < count; first--)
        run = first > 0 && model[first - 1].mapped ? 0 : run + 1;
    assert_int_equal(memory_find_free(memory, address_of(top), count * GUEST_PAGE_SIZE),
                     address_of(first));
}

static void check(const struct memory *memory, const struct page *model, const int *channel)
{
    uint64_t used = 0;
    for (uint64_t i = 0; i < PAGES; i++) {
        uint8_t byte = 0;
        assert_int_equal(memory_region(memory, address_of(i)) != NULL, model[i].mapped);
        assert_int_equal(memory->permission[address_of(i) >> GUEST_PAGE_BITS],
                         model[i].permissions |
                             (model[i].permissions & PAGE_WRITE ? PAGE_STORE : 0));
        if (memory_read(memory, address_of(i), &byte, 1))
            assert_int_equal(byte, model[i].first_byte);
        if (channel)
            check_host(memory, channel, address_of(i), &model[i]);
        used += model[i].backed * GUEST_PAGE_SIZE;
        check_free_space(memory, model, (int)i, 1 + (int)i % 7);
    }
    assert_int_equal(memory->used, used);
    FOR_EACH_REGION (lower, memory) {
        const struct region *upper = memory_next_region(memory, lower->end);
        if (!upper)
            break;
        assert_true(lower->end <= upper->start);
        assert_true(lower->end < upper->start || lower->permissions != upper->permissions ||
                    lower->backed != upper->backed);
    }
}

static void move_some(struct memory *memory, struct page *model, uint64_t first, uint64_t count)
{
    const struct region *region = memory_region(memory, address_of(first));
    addr_t to = memory_find_free(memory, address_of(PAGES), (count + 1) * GUEST_PAGE_SIZE);
    if (!region || region->end < address_of(first + count) || to < START)
        return;
    assert_true(memory_move(memory, address_of(first), count * GUEST_PAGE_SIZE, to,
                            (count + 1) * GUEST_PAGE_SIZE));
    struct page *moved = &model[(to - START) / GUEST_PAGE_SIZE];
    memcpy(moved, &model[first], count * sizeof *model);
    moved[count] = (struct page){true, moved->backed, moved->permissions, 0};
    memset(&model[first], 0, count * sizeof *model);
}

static void change(struct memory *memory, struct page *model, struct random *random)
{
    static const unsigned choices[] = {0, PAGE_READ, READ_WRITE, READ_WRITE,
                                       PAGE_READ | PAGE_EXECUTE};
    unsigned permissions = choices[random_below(random, COUNT_OF(choices))];
    uint64_t first = random_below(random, PAGES);
    uint64_t count = 1 + random_below(random, min_u64(PAGES - first, 20));
    addr_t start = address_of(first);
    uint64_t length = count * GUEST_PAGE_SIZE;
    switch (random_below(random, 5)) {
    case 0:
        assert_true(memory_map(memory, start, length, permissions));
        for (uint64_t i = first; i < first + count; i++)
            model[i] = (struct page){true, permissions != 0, permissions, 0};
        break;
    case 1:
        assert_true(memory_unmap(memory, start, length));
        memset(&model[first], 0, count * sizeof *model);
        break;
    case 2:
        assert_true(memory_protect(memory, start, length, permissions));
        for (uint64_t i = first; i < first + count; i++) {
            model[i].permissions = model[i].mapped ? permissions : 0;
            model[i].backed |= model[i].permissions != 0;
        }
        break;
    case 3:
        memory_discard(memory, start, GUEST_PAGE_SIZE);
        model[first].first_byte = 0;
        break;
    default:
        move_some(memory, model, first, 1 + count / 4);
    }
}

static void follow_model(uint64_t host_page, bool reserve)
{
    struct memory *memory = memory_create_as(host_page, reserve);
    struct random random = random_stream(host_page + reserve, "memory test");
    struct page model[PAGES] = {0};
    int channel[2];
    assert_int_equal(pipe2(channel, O_NONBLOCK), 0);
    for (int step = 0; step < STEPS; step++) {
        change(memory, model, &random);
        check(memory, model, host_page == GUEST_PAGE_SIZE && step % 10 == 0 ? channel : NULL);
        for (uint64_t i = 0; i < PAGES; i++) {
            uint8_t byte = (uint8_t)random_next(&random);
            if (memory_write(memory, address_of(i), &byte, 1))
                model[i].first_byte = byte;
        }
    }
    close(channel[0]);
    close(channel[1]);
    memory_destroy(memory);
}

TEST(follows_the_model)
{
    follow_model((uint64_t)sysconf(_SC_PAGESIZE), true);
}

TEST(follows_the_model_without_a_reservation)
{
    follow_model((uint64_t)sysconf(_SC_PAGESIZE), false);
}

TEST(follows_the_model_on_large_host_pages)
{
    follow_model(LARGE_PAGE, true);
    follow_model(LARGE_PAGE, false);
}

TEST(address_spaces_are_apart)
{
    struct memory *memory[4];
    for (size_t i = 0; i < COUNT_OF(memory); i++) {
        memory[i] = memory_create_as((uint64_t)sysconf(_SC_PAGESIZE), i >= 2);
        assert_true(memory_map(memory[i], START, 1, PAGE_WRITE));
        assert_true(memory_write(memory[i], START, &(uint8_t){i}, 1));
    }
    for (size_t i = 0; i < COUNT_OF(memory); i++) {
        assert_int_equal(*(uint8_t *)memory_host(memory[i], START), i);
        memory_destroy(memory[i]);
    }
}

TEST(copies_stop_at_the_edge)
{
    struct memory *memory = memory_create();
    addr_t end = MEMORY_SIZE;
    char text[8];
    assert_true(memory_map(memory, end - GUEST_PAGE_SIZE, GUEST_PAGE_SIZE, PAGE_WRITE));
    assert_false(memory_map(memory, end, GUEST_PAGE_SIZE, PAGE_WRITE));
    assert_false(memory_map(memory, 0, GUEST_PAGE_SIZE, PAGE_WRITE));
    assert_int_equal(memory_span(memory, end - 5, UINT64_MAX, PAGE_READ), 5);
    assert_int_equal(memory_span(memory, UINT64_MAX, 2, PAGE_READ), 0);
    assert_false(memory_write(memory, end - 3, "abcd", 4));
    assert_int_equal(memory_read_string(memory, end - 3, text, sizeof text), 0);
    assert_true(memory_write(memory, end - 3, "abc", 3));
    assert_int_equal(memory_read_string(memory, end - 3, text, sizeof text), -EFAULT);
    assert_int_equal(memory_read_string(memory, end - 3, text, 3), -ENAMETOOLONG);
    memory_destroy(memory);
}

TEST(only_changes_to_code_move_the_epoch)
{
    struct memory *memory = memory_create();
    assert_true(memory_map(memory, START, GUEST_PAGE_SIZE, PAGE_EXECUTE));
    uint64_t epoch = memory->code_epoch;
    assert_true(memory_map(memory, address_of(1), GUEST_PAGE_SIZE, PAGE_WRITE));
    assert_true(memory_unmap(memory, address_of(1), GUEST_PAGE_SIZE));
    assert_int_equal(memory->code_epoch, epoch);
    assert_true(memory_map(memory, START, GUEST_PAGE_SIZE, PAGE_EXECUTE));
    assert_int_not_equal(memory->code_epoch, epoch);
    memory_destroy(memory);
}

TEST(a_refused_mapping_leaves_the_old_one)
{
    struct memory *memory = memory_create();
    memory->limit = 2 * GUEST_PAGE_SIZE;
    assert_true(memory_map(memory, START, 2 * GUEST_PAGE_SIZE, PAGE_WRITE));
    assert_false(memory_map(memory, START, 3 * GUEST_PAGE_SIZE, PAGE_READ));
    assert_true(memory_allows(memory, START, 8, PAGE_WRITE));
    assert_true(memory_map(memory, address_of(2), 100 * GUEST_PAGE_SIZE, 0));
    assert_false(memory_protect(memory, address_of(2), GUEST_PAGE_SIZE, PAGE_READ));
    memory_destroy(memory);
}

TEST(only_full_ranges_are_worth_a_huge_page_of_the_host)
{
    const addr_t full = 2 * HUGE_PAGE_SIZE, sparse = 3 * HUGE_PAGE_SIZE, read = 4 * HUGE_PAGE_SIZE;
    struct memory *memory = memory_create();
    assert_true(memory_map(memory, full - GUEST_PAGE_SIZE, 4 * HUGE_PAGE_SIZE, PAGE_WRITE));
    assert_int_equal(huge_pages_next_range(memory, 0), full);
    assert_int_equal(huge_pages_next_range(memory, sparse + 1), read);
    assert_int_equal(huge_pages_next_range(memory, read + 1), 0); /* the last lacks a page */

    uint8_t byte = 1;
    for (addr_t at = 0; at < HUGE_PAGE_SIZE; at += GUEST_PAGE_SIZE) {
        assert_true(memory_write(memory, full + at, &(uint8_t){7}, 1));
        assert_true(memory_write(memory, sparse + at / 2, &(uint8_t){7}, 1));
        assert_true(memory_read(memory, read + at, &byte, 1));
    }
    struct pagemap map = pagemap_open(memory);
    bool is_shown = map.table >= 0 && memory->host_page == GUEST_PAGE_SIZE;
    assert_int_equal(huge_pages_is_dense(&map, full), is_shown);
    assert_false(huge_pages_is_dense(&map, sparse));
    assert_false(huge_pages_is_dense(&map, read));
    pagemap_close(&map);

    /* As if the run had begun long ago, so that the sweep has all the time that it needs. */
    struct huge_page_sweep sweep = {.began = -1e6};
    huge_pages_sweep(&sweep, memory);
    assert_int_equal(sweep.at, 0);
    for (addr_t at = 0; at < HUGE_PAGE_SIZE; at += GUEST_PAGE_SIZE)
        assert_memory_equal(memory_host(memory, full + at), "\7", 2);
    memory_destroy(memory);
}

static size_t height(const struct region_tree *tree)
{
    return tree ? 1 + max_u64(height(tree->lower), height(tree->upper)) : 0;
}

/* A random search tree of n nodes is about 3 log2(n) high. The gaps are all of one page, but for a
 * wider one near the bottom, which a search of a list from the top would come to last. */
TEST(a_search_among_many_regions_looks_at_few)
{
    const unsigned bits = 14, count = 1u << bits;
    struct region_tree *tree = NULL;
    for (uint64_t i = count; i-- > 0;)
        region_tree_insert(
            &tree, (struct region){.start = address_of(2 * i), .end = address_of(2 * i + 1)});
    region_tree_remove(&tree, address_of(10));
    assert_in_range(height(tree), bits, 3 * bits);

    size_t visited = 0;
    struct address_range within = {START, address_of(2 * count - 100)};
    assert_int_equal(region_tree_find_free(tree, within, 2 * GUEST_PAGE_SIZE, &visited),
                     address_of(10));
    assert_int_equal(region_tree_find_free(tree, within, 4 * GUEST_PAGE_SIZE, &visited), 0);
    assert_in_range(visited, 1, 4 * height(tree));
    while (tree)
        region_tree_remove(&tree, tree->region.start);
}

/* The child must get pages that the parent has never touched, and the file no store. */
TEST(a_mapped_file_of_the_host_is_private_and_inherited)
{
    struct memory *parent = memory_create(), *child = memory_create_in(parent->pool);
    int file = memfd_create("test", 0);
    const uint64_t length = 2 * HUGE_PAGE_SIZE, last = length - 1;
    assert_int_equal(pwrite(file, "z", 1, GUEST_PAGE_SIZE + last), 1);
    assert_true(memory_map(parent, START, length, READ_WRITE));
    bool is_mapped = memory_map_host_file(parent, START, length, file, GUEST_PAGE_SIZE);
    assert_int_equal(is_mapped, parent->host_page == GUEST_PAGE_SIZE);
    assert_true(memory_write(parent, START, "a", 1));

    memory_inherit(child, parent);
    char first = 0;
    assert_memory_equal(memory_host(child, START), "a", 1);
    assert_memory_equal(memory_host(child, START + last), is_mapped ? "z" : "", 1);
    assert_int_equal(pread(file, &first, 1, GUEST_PAGE_SIZE), 1);
    assert_int_equal(first, 0);
    close(file);
    memory_destroy(child);
    memory_destroy(parent);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(follows_the_model),
        cmocka_unit_test(follows_the_model_without_a_reservation),
        cmocka_unit_test(follows_the_model_on_large_host_pages),
        cmocka_unit_test(address_spaces_are_apart),
        cmocka_unit_test(a_search_among_many_regions_looks_at_few),
        cmocka_unit_test(a_mapped_file_of_the_host_is_private_and_inherited),
        cmocka_unit_test(copies_stop_at_the_edge),
        cmocka_unit_test(only_changes_to_code_move_the_epoch),
        cmocka_unit_test(a_refused_mapping_leaves_the_old_one),
        cmocka_unit_test(only_full_ranges_are_worth_a_huge_page_of_the_host),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
