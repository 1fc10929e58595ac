#include "tests/support/unit.h"

#include <sys/mman.h>
#include <unistd.h>

#include "util/host/worker-pool.h"
#include "util/random.h"

enum {
    TASKS = 12,
    LONGEST = 20000, /* numbers in a result; more than a pipe holds */
};

/* Shared with the workers. */
struct trial {
    pid_t simulator;
    unsigned kills[TASKS], runs[TASKS];
};

static void run(void *self, size_t task, struct bytes *result)
{
    struct trial *trial = self;
    if (trial->runs[task]++ < trial->kills[task] && getpid() != trial->simulator)
        raise(SIGKILL);
    for (uint64_t i = 0; i < mix64(task) % LONGEST; i++)
        bytes_write(result, &(uint64_t){task + i}, sizeof(uint64_t));
}

static void expect_result(struct cursor *result, size_t task)
{
    assert_non_null(result);
    uint64_t count = 0;
    for (uint64_t number; cursor_read(result, &number, sizeof number); count++)
        assert_int_equal(number, task + count);
    assert_int_equal(count, mix64(task) % LONGEST);
}

TEST(every_task_gives_its_result_however_often_its_workers_are_killed)
{
    for (size_t workers = 0; workers <= 3; workers++) {
        struct trial *trial =
            mmap(NULL, sizeof *trial, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        trial->simulator = getpid();
        for (size_t task = 0; task < TASKS; task++)
            trial->kills[task] = (unsigned)(task + workers) % (WORKER_ATTEMPTS + 3);
        struct warnings warnings = {.held = true};
        struct worker_pool *pool = worker_pool_create(
            (struct worker_tasks){.run = run, .self = trial, .warnings = &warnings});
        for (size_t task = 0; task < TASKS; task++) {
            expect_result(worker_pool_await(pool, task, TASKS, workers), task);
            assert_in_range(worker_pool_busy(pool), 0, workers);
            assert_int_equal(trial->runs[task],
                             1 + (workers ? min_u64(trial->kills[task], WORKER_ATTEMPTS) : 0));
        }
        assert_int_equal(warnings.notes.count, workers > 0);
        worker_pool_destroy(pool);
        warnings_clear(&warnings);
        munmap(trial, sizeof *trial);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_task_gives_its_result_however_often_its_workers_are_killed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
