#include "tests/support/unit.h"

#include <sys/wait.h>
#include <unistd.h>

#include "os/replay/journal.h"
#include "util/random.h"

enum {
    NUMBERS = 600000, /* several times what the journal keeps in memory */
    CHILDREN = 6,
};

/* Of every length from 1 to 64 bits. */
static uint64_t number_at(uint64_t index)
{
    return mix64(index) >> (index % 64);
}

static bool reads_the_rest(struct journal *journal, uint64_t first)
{
    for (uint64_t i = first; i < NUMBERS; i++)
        if (journal_at_end(journal) || journal_get(journal) != number_at(i))
            return false;
    return journal_at_end(journal);
}

static void fork_follower(struct journal *journal, uint64_t first)
{
    pid_t child = journal_fork(journal);
    assert_true(child >= 0);
    if (child == 0)
        _exit(reads_the_rest(journal, first) ? 0 : 1);
}

static void expect_followers(int count)
{
    for (int i = 0; i < count; i++) {
        int status = -1;
        assert_true(wait(&status) > 0);
        assert_int_equal(status, 0);
    }
}

TEST(children_follow_the_writer_and_it_can_read_again)
{
    struct journal *journal = journal_create(true, NULL);
    for (uint64_t i = 0; i < NUMBERS; i++) {
        if (i % (NUMBERS / CHILDREN) == 0)
            fork_follower(journal, i);
        journal_put(journal, number_at(i));
        if (i % 100 == 0)
            journal_commit(journal);
    }
    journal_finish(journal, 0);
    expect_followers(CHILDREN);

    for (int pass = 0; pass < 2; pass++) {
        journal_rewind(journal);
        assert_int_equal(journal_get(journal), number_at(0));
        fork_follower(journal, 1);
        assert_true(reads_the_rest(journal, 1));
        expect_followers(1);
    }
    journal_destroy(journal);
}

TEST(a_child_sees_a_commit_while_the_writer_waits_for_it)
{
    struct journal *journal = journal_create(true, NULL);
    if (journal_fork(journal) == 0)
        _exit(journal_get(journal) == 42 ? 0 : 1);
    journal_put(journal, 42);
    journal_commit(journal);
    expect_followers(1);
    journal_destroy(journal);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(children_follow_the_writer_and_it_can_read_again),
        cmocka_unit_test(a_child_sees_a_commit_while_the_writer_waits_for_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
