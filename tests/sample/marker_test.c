/* Hand-written traces of small programs, with the markers that they must give. */
#include "sample/regions/marker.h"
#include "tests/support/unit.h"

/* The toy address space. */
enum {
    LIBRARY = 0x10000,
    SPIN = 0x20000,
    FORK = 0x30000,
    BARRIER = 0x40000,

    JUMP = INSN_CONTROL,
    CALL = INSN_CONTROL | INSN_CALL,
    RETURN = INSN_CONTROL | INSN_INDIRECT | INSN_RETURN,
};

struct rig {
    struct marker_tracker *markers;
    struct firing {
        addr_t pc;
        uint64_t count, work;
        enum rank rank;
    } fired[16];
    size_t firings;
};

static enum site_role role_by_address(void *self, unsigned core, const struct block *block)
{
    (void)self, (void)core;
    return (enum site_role)(block->last_pc / LIBRARY);
}

static void record_marker(void *self, struct marker marker, enum rank rank)
{
    struct rig *r = self;
    assert_true(r->firings < COUNT_OF(r->fired));
    r->fired[r->firings++] = (struct firing){marker.site->pc, marker.count, r->markers->work, rank};
}

static void open_rig(struct rig *r)
{
    *r =
        (struct rig){.markers = markers_create(4, (struct site_classifier){role_by_address, NULL})};
    r->markers->trigger.fire = record_marker;
    r->markers->trigger.self = r;
}

/* Runs the four-byte instructions from `pc` to `last`, which leads to `target`. */
static void run(struct rig *r, unsigned core, addr_t pc, addr_t last, int flags, addr_t target)
{
    struct insn insn[BLOCK_MAX] = {0};
    uint16_t count = (uint16_t)((last - pc) / 4 + 1);
    insn[count - 1] =
        (struct insn){.flags = (uint8_t)flags, .length = 4, .imm = (int32_t)(target - last)};
    const struct block block = {
        .pc = pc, .last_pc = last, .count = count, .flags = (uint8_t)flags, .insn = insn};
    const struct block *list = &block;
    markers_consume(r->markers, core, 0, &(struct trace){.block = &list, .block_count = 1});
}

/* A loop of five instructions. */
static void iterate(struct rig *r, unsigned core, addr_t head, unsigned times)
{
    while (times-- > 0)
        run(r, core, head, head + 16, INSN_BRANCH, head);
}

static void assert_fired(const struct rig *r, size_t i, addr_t pc, uint64_t count, enum rank rank)
{
    assert_true(i < r->firings);
    assert_int_equal(r->fired[i].pc, pc);
    assert_int_equal(r->fired[i].count, count);
    assert_int_equal(r->fired[i].rank, rank);
}

static enum rank rank_at(const struct rig *r, addr_t pc)
{
    for (size_t i = 0; i < r->markers->site_count; i++)
        if (r->markers->site[i]->pc == pc)
            return r->markers->site[i]->rank;
    return RANK_COUNT;
}

TEST(a_marker_counts_all_threads_and_ignores_spinning)
{
    for (unsigned spins = 0; spins < 100; spins += 33) {
        struct rig r;
        open_rig(&r);
        iterate(&r, 0, 0x100, 3);
        r.markers->site[0]->awaited = 7;
        iterate(&r, 2, SPIN, spins);
        iterate(&r, 1, 0x100, 10);
        assert_int_equal(r.firings, 1);
        assert_fired(&r, 0, 0x110, 7, RANK_LOOP);
        assert_int_equal(r.fired[0].work, 7 * 5);
        assert_int_equal(r.markers->work, 13 * 5);
        markers_destroy(r.markers);
    }
}

TEST(only_backward_branches_of_the_main_image_are_loops)
{
    struct rig r;
    open_rig(&r);
    markers_set_trigger(r.markers, RANK_LOOP, 0);
    iterate(&r, 0, LIBRARY, 2);
    iterate(&r, 0, SPIN, 2);
    run(&r, 0, 0x100, 0x100, INSN_BRANCH, 0x200);
    run(&r, 0, 0x200, 0x200, JUMP, 0x180);
    iterate(&r, 0, 0x180, 1);
    assert_int_equal(r.firings, 1);
    assert_fired(&r, 0, 0x190, 1, RANK_LOOP);
    assert_int_equal(r.fired[0].work, 10 + 1 + 1 + 5);
    markers_destroy(r.markers);
}

TEST(vectors_are_per_core_and_do_not_depend_on_where_turns_end)
{
    struct rig r;
    open_rig(&r);
    r.markers->keeps_vectors = true;
    run(&r, 1, 0x100, 0x104, 0, 0);
    iterate(&r, 3, 0x100, 2);
    iterate(&r, 2, SPIN, 9);
    run(&r, 1, 0x108, 0x110, INSN_BRANCH, 0x100);
    struct bbv vector = markers_collect(r.markers);
    assert_int_equal(vector.count, 2);
    assert_int_equal(vector.entry[0].id, entry_id(0x110, 3));
    assert_int_equal(vector.entry[0].count, 10);
    assert_int_equal(vector.entry[1].id, entry_id(0x110, 1));
    assert_int_equal(vector.entry[1].count, 5);
    assert_int_equal(markers_collect(r.markers).count, 0);
    markers_destroy(r.markers);
}

static void arrive(struct rig *r, unsigned core)
{
    run(r, core, 0x300, 0x304, CALL, BARRIER);
    run(r, core, BARRIER, BARRIER + 8, INSN_BRANCH, BARRIER);
}

static void leave(struct rig *r, unsigned core)
{
    run(r, core, BARRIER + 12, BARRIER + 12, RETURN, 0);
    run(r, core, 0x308, 0x310, JUMP, 0x300);
}

TEST(a_barrier_is_one_marker_even_if_a_thread_is_late_to_leave)
{
    struct rig r;
    open_rig(&r);
    markers_set_trigger(r.markers, RANK_BARRIER, 0);
    arrive(&r, 0);
    arrive(&r, 1);
    leave(&r, 1);
    arrive(&r, 1);
    leave(&r, 0);
    arrive(&r, 0);
    leave(&r, 0);
    leave(&r, 1);
    assert_int_equal(r.firings, 2);
    assert_fired(&r, 0, 0x310, 1, RANK_BARRIER);
    assert_fired(&r, 1, 0x310, 3, RANK_BARRIER);
    markers_destroy(r.markers);
}

/* main:  for (...) parallel(task);           at 0x100
 * task:  for (...) { for (...); helper(); }  at 0x200
 * helper: for (...);                         at 0x400 */
static void run_parallel_program(struct rig *r)
{
    run(r, 0, 0x100, 0x104, CALL, FORK);
    run(r, 0, FORK, FORK + 4, CALL | INSN_INDIRECT, 0);
    run(r, 0, 0x200, 0x204, INSN_BRANCH, 0x280);
    iterate(r, 0, 0x210, 2);
    run(r, 0, 0x224, 0x228, CALL, 0x400);
    iterate(r, 0, 0x400, 2);
    run(r, 0, 0x414, 0x414, RETURN, 0);
    run(r, 0, 0x22c, 0x230, INSN_BRANCH, 0x208);
    run(r, 0, 0x234, 0x234, RETURN, 0);
    run(r, 0, FORK + 8, FORK + 8, RETURN, 0);
    run(r, 0, 0x108, 0x10c, INSN_BRANCH, 0x100);
}

TEST(a_fork_and_its_join_are_barriers)
{
    struct rig r;
    open_rig(&r);
    markers_set_trigger(r.markers, RANK_BARRIER, 0);
    run_parallel_program(&r);
    run_parallel_program(&r);
    assert_int_equal(r.firings, 4);
    assert_fired(&r, 2, FORK + 4, 2, RANK_BARRIER);
    assert_fired(&r, 3, 0x10c, 2, RANK_BARRIER);
    markers_destroy(r.markers);
}

TEST(task_loops_are_outermost_in_their_thread)
{
    struct rig r;
    open_rig(&r);
    run_parallel_program(&r);
    markers_rank_loops(r.markers);
    assert_int_equal(rank_at(&r, 0x10c), RANK_TASK_LOOP);
    assert_int_equal(rank_at(&r, 0x230), RANK_TASK_LOOP);
    assert_int_equal(rank_at(&r, 0x220), RANK_LOOP);
    assert_int_equal(rank_at(&r, 0x410), RANK_LOOP);
    assert_int_equal(rank_at(&r, 0x204), RANK_NONE);
    markers_destroy(r.markers);
}

TEST(functions_are_known_by_name)
{
    assert_int_equal(function_role("GOMP_parallel_loop_dynamic", SITE_WAITING), SITE_FORK);
    assert_int_equal(function_role("___pthread_barrier_wait", SITE_WAITING), SITE_BARRIER);
    assert_int_equal(function_role("GOMP_loop_end_nowait", SITE_WAITING), SITE_WAITING);
    assert_int_equal(function_role(NULL, SITE_WAITING), SITE_WAITING);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_marker_counts_all_threads_and_ignores_spinning),
        cmocka_unit_test(only_backward_branches_of_the_main_image_are_loops),
        cmocka_unit_test(vectors_are_per_core_and_do_not_depend_on_where_turns_end),
        cmocka_unit_test(a_barrier_is_one_marker_even_if_a_thread_is_late_to_leave),
        cmocka_unit_test(a_fork_and_its_join_are_barriers),
        cmocka_unit_test(task_loops_are_outermost_in_their_thread),
        cmocka_unit_test(functions_are_known_by_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
