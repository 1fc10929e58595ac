/* Shared pages across the fork of a worker. Two address spaces map the same pages, and each page
 * starts with a number. */
#include "tests/support/unit.h"

#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/memory/snapshot.h"
#include "util/random.h"

enum {
    PAGES = 1027, /* over 4 MB, with a part of a chunk at the end */
    CHUNK_BYTES = 64 << 10,
};

static const addr_t START = 1 << 24, LENGTH = PAGES * GUEST_PAGE_SIZE;

static struct memory *space[2];
static struct shared_pages *pages;
static uint64_t expected[PAGES]; /* in private memory, so each process has its own */

static volatile uint64_t *word(size_t side, size_t page)
{
    return memory_host(space[side], START + page * GUEST_PAGE_SIZE);
}

static void store(size_t side, size_t page, uint64_t value)
{
    *word(side, page) = expected[page] = value;
}

static void map_pages(void)
{
    space[0] = memory_create();
    space[1] = memory_create_in(space[0]->pool);
    struct region region = {START, START + LENGTH, .permissions = PAGE_WRITE, .shared = true};
    assert_true(memory_map_region(space[0], region));
    assert_non_null(pages = memory_share(space[0], START, LENGTH, NULL, 0));
    memory_inherit(space[1], space[0]);
    for (size_t page = 0; page < PAGES; page++)
        store(0, page, page + 1);
}

static void unmap_pages(void)
{
    memory_destroy(space[1]);
    memory_destroy(space[0]);
}

static pid_t fork_worker(void)
{
    pid_t child = snapshots_before_fork(space[0]->pool) ? fork() : -1;
    snapshots_after_fork(space[0]->pool, child);
    snapshots_attach(space[0], child == 0);
    snapshots_attach(space[1], child == 0);
    return child;
}

static bool succeeds(pid_t worker)
{
    int status = -1;
    return worker > 0 && waitpid(worker, &status, 0) == worker && status == 0;
}

static bool all_are_as_expected(void)
{
    bool agree = true;
    for (size_t page = 0; page < PAGES; page++)
        agree &= *word(0, page) == expected[page] && *word(1, page) == expected[page];
    return agree;
}

static uint64_t bytes_held(void)
{
    struct stat status;
    return fstat(pages->file, &status) == 0 ? (uint64_t)status.st_blocks * S_BLKSIZE : UINT64_MAX;
}

TEST(a_worker_holds_only_the_chunks_that_it_touches)
{
    map_pages();
    int gate[2];
    assert_int_equal(pipe(gate), 0);
    pid_t worker = fork_worker();
    if (worker == 0) {
        bool is_right = read(gate[0], &(char){0}, 1) == 1 && *word(1, 500) == 501;
        store(0, 900, 7);
        _exit(!(is_right && *word(1, 900) == 7 && bytes_held() == (uint64_t)2 * CHUNK_BYTES));
    }
    store(0, 500, 9);
    assert_int_equal(write(gate[1], "", 1), 1);
    assert_true(succeeds(worker) && all_are_as_expected());
    close(gate[0]);
    close(gate[1]);
    unmap_pages();
}

/* Changes a page in each of the ways that a guest and its kernel can, and checks another. */
static bool work(uint64_t seed)
{
    bool is_right = true;
    for (uint64_t step = 0; step < 60; step++) {
        uint64_t bits = mix64(seed * 1000 + step);
        size_t page = (bits >> 8) % PAGES, other = (bits >> 32) % PAGES, side = bits & 1;
        addr_t address = START + page * GUEST_PAGE_SIZE;
        if ((bits & 6) == 0) {
            memory_discard(space[side], address, GUEST_PAGE_SIZE);
            expected[page] = 0;
        } else if ((bits & 6) == 2) {
            memory_protect(space[side], address, GUEST_PAGE_SIZE, PAGE_READ);
            memory_protect(space[side], address, GUEST_PAGE_SIZE, PAGE_WRITE);
            store(side, page, bits);
        } else {
            store(side, page, bits);
        }
        is_right &= *word(!side, other) == expected[other];
    }
    return is_right;
}

static bool work_with_a_worker(uint64_t seed)
{
    bool is_right = work(seed);
    pid_t worker = fork_worker();
    if (worker == 0)
        _exit(!(work(seed + 1) && all_are_as_expected()));
    return work(seed + 2) && succeeds(worker) && is_right;
}

TEST(workers_that_run_beside_their_parent_see_only_their_own_changes)
{
    map_pages();
    pid_t worker[6];
    for (uint64_t i = 0; i < COUNT_OF(worker); i++) {
        worker[i] = fork_worker();
        if (worker[i] == 0)
            _exit(!((i % 2 ? work : work_with_a_worker)(100 + 10 * i) && all_are_as_expected()));
        assert_true(work(i));
    }
    for (size_t i = 0; i < COUNT_OF(worker); i++)
        assert_true(succeeds(worker[i]));
    assert_true(work(50) && all_are_as_expected());
    unmap_pages();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_worker_holds_only_the_chunks_that_it_touches),
        cmocka_unit_test(workers_that_run_beside_their_parent_see_only_their_own_changes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
