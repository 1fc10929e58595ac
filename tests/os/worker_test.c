/* A worker on several CPUs makes other calls than its parent. The test makes them for the guest. */
#include "tests/support/unit.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/memory/pages.h"
#include "os/replay/replay.h"
#include "os/syscall/syscall.h"
#include "util/alloc.h"

static char *buffer_of(const struct process *process)
{
    return memory_host(process->memory, process->space->image.stack_bottom);
}

/* The second argument is the buffer, which first gets the text. */
static int64_t call(struct process *process, uint64_t number, int64_t first, const char *text,
                    uint64_t third)
{
    memcpy(buffer_of(process), text, strlen(text) + 1);
    struct file_call file_call = {
        .number = number,
        .arg = {(uint64_t)first, process->space->image.stack_bottom, third},
    };
    files_call(process->files, &file_call);
    return file_call.result;
}

static bool reads(struct process *process, uint64_t number, int64_t fd, const char *expected)
{
    size_t size = strlen(expected);
    return call(process, number, fd, "", size) == (int64_t)size &&
           memcmp(buffer_of(process), expected, size) == 0;
}

static bool worker_keeps_to_itself(struct process *process, int64_t fd)
{
    return call(process, SYSCALL_write, fd, "w", 1) == 1 &&
           reads(process, SYSCALL_pread64, fd, "1wcd") && reads(process, SYSCALL_read, 0, "x") &&
           reads(process, SYSCALL_read, 0, "yz") && process_running(process) &&
           call(process, SYSCALL_read, 0, "", 1) == 0 && process->state == PROCESS_STOPPED;
}

/* Makes the folder, with the program `tiny` and the file `data` in it. */
static void lay_out(char *folder, const char *size_of_data)
{
    assert_non_null(mkdtemp(folder));
    assert_int_equal(
        system(SPRINTF("riscv64-linux-gnu-gcc -static -nostdlib -o %s/tiny "
                       "tests/fixtures/tiny.S && cd %s && printf abcd >data && truncate -s %s data",
                       folder, folder, size_of_data)),
        0);
}

static bool worker_reads_what_is_gone(struct process *process, const char *path, int gate)
{
    return read(gate, &(char){0}, 1) == 1 &&
           reads(process, SYSCALL_read, call(process, SYSCALL_openat, AT_FDCWD, path, O_RDONLY),
                 "abcd") &&
           process_running(process);
}

/* The file is too large for the journal, and its name has gone when the worker comes to open it. */
TEST(a_worker_copies_neither_its_parents_memory_nor_a_large_file)
{
    char folder[] = P_tmpdir "/worker-XXXXXX";
    lay_out(folder, "32M");
    struct options *options = options_create();
    process_declare_options(options);
    char *argv[] = {xprintf("%s/tiny", folder), NULL};
    struct process *process =
        process_create(options, &(struct launch){argv, {-1, -1, -1}, .replayable = true});
    const addr_t array = 64 * HUGE_PAGE_SIZE;
    assert_true(memory_map(process->memory, array, HUGE_PAGE_SIZE, PAGE_READ | PAGE_WRITE));
    memset(memory_host(process->memory, array), 1, HUGE_PAGE_SIZE);

    const char *path = SPRINTF("%s/data", folder);
    int gate[2], status = -1;
    assert_int_equal(pipe(gate), 0);
    if (process_fork(process) == 0) {
        struct pagemap map = pagemap_open(process->memory);
        bool shares = *(char *)memory_host(process->memory, array) == 1 &&
                      pagemap_count_own(&map, array) == 0;
        _exit(!(worker_reads_what_is_gone(process, path, gate[0]) && shares));
    }
    int64_t fd = call(process, SYSCALL_openat, AT_FDCWD, path, O_RDONLY);
    assert_true(reads(process, SYSCALL_read, fd, "abcd"));
    assert_int_equal(call(process, SYSCALL_close, fd, "", 0), 0);
    assert_int_equal(system(SPRINTF("rm -r %s", folder)), 0);
    assert_int_equal(write(gate[1], "", 1), 1);
    assert_true(wait(&status) > 0);
    assert_int_equal(status, 0);

    process_destroy(process);
    options_destroy(options);
    free(argv[0]);
    close(gate[0]);
    close(gate[1]);
}

TEST(a_worker_has_its_own_writes_and_its_parents_input)
{
    char folder[] = P_tmpdir "/worker-XXXXXX";
    lay_out(folder, "4");
    int input[2];
    assert_int_equal(pipe(input), 0);
    assert_int_equal(write(input[1], "xyz!", 4), 4);
    struct options *options = options_create();
    process_declare_options(options);
    char *argv[] = {xprintf("%s/tiny", folder), NULL};
    struct launch launch = {argv, {input[0], -1, -1}, .replayable = true, .cpus = 2};
    struct process *process = process_create(options, &launch);

    int64_t fd = call(process, SYSCALL_openat, AT_FDCWD, SPRINTF("%s/data", folder), O_RDWR);
    assert_int_equal(call(process, SYSCALL_write, fd, "1", 1), 1);
    if (process_fork(process) == 0)
        _exit(!worker_keeps_to_itself(process, fd));
    assert_true(reads(process, SYSCALL_pread64, fd, "1bcd"));
    assert_int_equal(call(process, SYSCALL_write, fd, "234", 3), 3);
    assert_true(reads(process, SYSCALL_read, 0, "xyz"));
    process_publish(process);
    int status = -1;
    assert_true(wait(&status) > 0);
    assert_int_equal(status, 0);

    assert_true(reads(process, SYSCALL_read, 0, "!"));
    process_destroy(process);
    assert_int_equal(system(SPRINTF("grep -qx 1234 %s/data && rm -r %s", folder, folder)), 0);
    options_destroy(options);
    free(argv[0]);
    close(input[0]);
    close(input[1]);
}

/* A page that the host maps only once counts as the process's own. */
TEST(a_file_that_is_mapped_three_times_is_in_memory_once)
{
    char folder[] = P_tmpdir "/worker-XXXXXX";
    lay_out(folder, "4");
    assert_int_equal(system(SPRINTF("yes 2>/dev/null | head -c 2M >%s/data", folder)), 0);
    struct options *options = options_create();
    process_declare_options(options);
    char *argv[] = {xprintf("%s/tiny", folder), NULL};
    struct process *process =
        process_create(options, &(struct launch){argv, .stdio = {-1, -1, -1}});
    int64_t fd = call(process, SYSCALL_openat, AT_FDCWD, SPRINTF("%s/data", folder), O_RDONLY);
    const unsigned own_pages[] = {HUGE_PAGE_SIZE / GUEST_PAGE_SIZE, 0, 0};
    for (addr_t count = 1; count <= COUNT_OF(own_pages); count++) {
        addr_t start = 64 * count * HUGE_PAGE_SIZE;
        assert_true(memory_map_region(
            process->memory, (struct region){start, start + HUGE_PAGE_SIZE, .kind = REGION_FILE,
                                             .permissions = PAGE_WRITE}));
        files_map(process->files, start, HUGE_PAGE_SIZE, (int)fd, 0, false);
        assert_memory_equal(memory_host(process->memory, start),
                            memory_host(process->memory, 64 * HUGE_PAGE_SIZE), HUGE_PAGE_SIZE);
        struct pagemap map = pagemap_open(process->memory);
        assert_int_equal(pagemap_count_own(&map, 64 * HUGE_PAGE_SIZE), own_pages[count - 1]);
        assert_int_equal(pagemap_count_own(&map, start), own_pages[count - 1]);
        pagemap_close(&map);
    }
    process_destroy(process);
    assert_int_equal(system(SPRINTF("rm -r %s", folder)), 0);
    options_destroy(options);
    free(argv[0]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_worker_copies_neither_its_parents_memory_nor_a_large_file),
        cmocka_unit_test(a_file_that_is_mapped_three_times_is_in_memory_once),
        cmocka_unit_test(a_worker_has_its_own_writes_and_its_parents_input),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
