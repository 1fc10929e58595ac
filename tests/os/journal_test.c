#include "tests/support/unit.h"

#include <sys/wait.h>
#include <unistd.h>

#include "os/replay/journal.h"
#include "util/random.h"

enum {
    RECORDS = 30000, /* several times what the journal keeps in memory */
    WORDS_MAX = 40,
    CHILDREN = 6,
    PATIENT = 120, /* seconds */
    TOPIC = 1,
    STREAM = 2,
};

/* Fills in the answer to a question, and returns its size. */
static size_t answer_to(uint64_t number, uint64_t word[WORDS_MAX])
{
    for (size_t i = 0; i < WORDS_MAX; i++)
        word[i] = mix64(number * WORDS_MAX + i);
    return word[0] % (WORDS_MAX * sizeof *word);
}

static bool holds_answer(struct journal *journal, struct journal_record record, uint64_t number)
{
    uint64_t expected[WORDS_MAX], found[WORDS_MAX];
    if (!record.position || record.size != answer_to(number, expected))
        return false;
    journal_read(journal, record.position, found, record.size);
    return memcmp(found, expected, record.size) == 0;
}

static bool follows_from(struct journal *journal, uint64_t first)
{
    for (uint64_t i = first; i < RECORDS; i++)
        if (journal_await(journal, i) <= i ||
            !holds_answer(journal, journal_find(journal, TOPIC, i), i))
            return false;
    return journal_await(journal, RECORDS) == RECORDS;
}

static void expect_children(int count)
{
    for (int i = 0; i < count; i++) {
        int status = -1;
        assert_true(wait(&status) > 0);
        assert_int_equal(status, 0);
    }
}

TEST(children_follow_the_writer_and_it_can_read_in_any_order)
{
    struct journal *journal = journal_create(NULL);
    uint64_t word[WORDS_MAX];
    for (uint64_t i = 0; i < RECORDS; i++) {
        if (i % (RECORDS / CHILDREN) == 0 && journal_fork(journal, PATIENT) == 0)
            _exit(!follows_from(journal, i));
        journal_add(journal, TOPIC, i, word, answer_to(i, word));
        if (i % 100 == 99)
            journal_commit(journal, i + 1);
    }
    journal_finish(journal, 0);
    expect_children(CHILDREN);

    for (uint64_t i = 0; i < RECORDS; i += 7) {
        uint64_t number = mix64(i) % RECORDS;
        assert_true(holds_answer(journal, journal_find(journal, TOPIC, number), number));
    }
    assert_int_equal(journal_find(journal, TOPIC, RECORDS).position, 0);
    assert_int_equal(journal_find(journal, STREAM, 0).position, 0);
    journal_destroy(journal);
}

TEST(the_pieces_of_a_stream_come_in_order_among_other_records)
{
    struct journal *journal = journal_create(NULL);
    uint64_t word[WORDS_MAX];
    for (uint64_t i = 0; i < RECORDS; i++)
        journal_add(journal, i % 3 ? TOPIC : STREAM, JOURNAL_PIECE, word, answer_to(i, word));
    struct journal_record piece = {0};
    for (uint64_t i = 0; i < RECORDS; i += 3) {
        piece = journal_next(journal, STREAM, piece.position + piece.size);
        assert_true(holds_answer(journal, piece, i));
    }
    assert_int_equal(journal_next(journal, STREAM, piece.position + piece.size).position, 0);
    journal_destroy(journal);
}

TEST(a_child_gives_up_on_a_writer_that_waits_for_it)
{
    struct journal *journal = journal_create(NULL);
    if (journal_fork(journal, 1) == 0)
        _exit(journal_await(journal, 0) != 1 || journal_await(journal, 1) != 1);
    journal_commit(journal, 1);
    journal_pause(journal);
    expect_children(1);
    journal_destroy(journal);
}

/* 64-bit FNV-1a of the bytes 'a', 0, 'b', 0, from its published offset basis and prime. */
TEST(topics_keep_the_hash_that_recordings_store)
{
    assert_true(journal_topic("a", "b") == UINT64_C(0xab40d7820d408076));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(children_follow_the_writer_and_it_can_read_in_any_order),
        cmocka_unit_test(the_pieces_of_a_stream_come_in_order_among_other_records),
        cmocka_unit_test(a_child_gives_up_on_a_writer_that_waits_for_it),
        cmocka_unit_test(topics_keep_the_hash_that_recordings_store),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
