/* The files are laid out as in the kernel's cgroup-v2.rst and cgroup-v1/memory.rst. */
#include "tests/support/unit.h"

#include <ftw.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "util/alloc.h"
#include "util/host/cgroup.h"

static int remove_entry(const char *path, const struct stat *status, int kind,
                        struct FTW *mount_point)
{
    (void)status, (void)kind, (void)mount_point;
    return remove(path);
}

/* `files` holds a path and then the text of each, up to a null. */
static void expect(uint64_t cores, uint64_t memory, const char *const *files)
{
    char root[] = "/tmp/sim-sample-cgroup.XXXXXX";
    assert_non_null(mkdtemp(root));
    for (; *files; files += 2) {
        char *path = xprintf("%s/%s", root, files[0]);
        for (char *slash = path + strlen(root); (slash = strchr(slash + 1, '/')); *slash = '/') {
            *slash = '\0';
            mkdir(path, S_IRWXU);
        }
        FILE *file = fopen(path, "w");
        assert_non_null(file);
        fputs(files[1], file);
        fclose(file);
        free(path);
    }
    struct cgroup_limits limits = cgroup_limits(root);
    nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    assert_int_equal(limits.cores, cores);
    assert_int_equal(limits.memory, memory);
}

#define EXPECT(cores, memory, ...) expect(cores, memory, (const char *const[]){__VA_ARGS__, NULL})
#define FILE_OF(path, text) path, text
#define VERSION_2(top)                                                                             \
    FILE_OF("proc/self/mountinfo", "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"                         \
                                   "30 22 0:26 " top " /cg rw shared:4 - cgroup2 cgroup2 rw\n")

TEST(without_limits_there_are_none)
{
    EXPECT(UINT64_MAX, UINT64_MAX, FILE_OF("proc/version", ""));
    EXPECT(UINT64_MAX, UINT64_MAX, VERSION_2("/"), FILE_OF("proc/self/cgroup", "0::/a\nnonsense"),
           FILE_OF("cg/a/cpu.max", "max 100000\n"), FILE_OF("cg/a/memory.max", "max\n"),
           FILE_OF("cg/b/cpu.max", "100000 100000\n"));
}

/* 2.5 cores round up, and 9000 - (5000 - 1000 - 500) bytes are left in the parent. */
TEST(the_tightest_of_the_nested_groups_counts)
{
    EXPECT(3, 5500, VERSION_2("/"), FILE_OF("proc/self/cgroup", "0::/job/step/task\n"),
           FILE_OF("cg/job/step/task/cpu.max", "800000 100000\n"),
           FILE_OF("cg/job/step/task/memory.max", "8000\n"),
           FILE_OF("cg/job/step/task/memory.current", "1000\n"),
           FILE_OF("cg/job/step/cpu.max", "125000 50000\n"), FILE_OF("cg/job/memory.max", "9000\n"),
           FILE_OF("cg/job/memory.current", "5000\n"),
           FILE_OF("cg/job/memory.stat", "anon 3500\ninactive_file 1000\nactive_file 500\n"));
}

TEST(a_container_sees_its_own_group_at_the_mount_point)
{
    EXPECT(1, 0, VERSION_2("/"), FILE_OF("proc/self/cgroup", "0::/\n"),
           FILE_OF("cg/cpu.max", "1000 100000\n"), FILE_OF("cg/memory.max", "4096\n"),
           FILE_OF("cg/memory.current", "8192\n"));
    EXPECT(2, 700, VERSION_2("/docker/1"), FILE_OF("proc/self/cgroup", "0::/docker/1/in\n"),
           FILE_OF("cg/cpu.max", "200000 100000\n"), FILE_OF("cg/in/memory.high", "700\n"));
}

TEST(version_1_has_a_hierarchy_for_each_controller)
{
    EXPECT(4, 6000,
           FILE_OF("proc/self/mountinfo", "1 0 0:1 / /set rw - cgroup cgroup rw,cpuset\n"
                                          "2 0 0:2 / /cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
                                          "3 0 0:3 / /mem rw - cgroup cgroup rw,memory\n"),
           FILE_OF("proc/self/cgroup", "3:cpuset:/\n2:cpu,cpuacct:/a/b\n1:memory:/c/d\n"),
           FILE_OF("cpu/a/b/cpu.cfs_quota_us", "-1\n"),
           FILE_OF("cpu/a/b/cpu.cfs_period_us", "100000\n"),
           FILE_OF("cpu/a/cpu.cfs_quota_us", "400000\n"),
           FILE_OF("cpu/a/cpu.cfs_period_us", "100000\n"),
           FILE_OF("mem/c/d/memory.limit_in_bytes", "9223372036854771712\n"),
           FILE_OF("mem/c/memory.limit_in_bytes", "8000\n"),
           FILE_OF("mem/c/memory.usage_in_bytes", "3000\n"),
           FILE_OF("mem/c/memory.stat", "inactive_file 1\ntotal_inactive_file 1000\n"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(without_limits_there_are_none),
        cmocka_unit_test(the_tightest_of_the_nested_groups_counts),
        cmocka_unit_test(a_container_sees_its_own_group_at_the_mount_point),
        cmocka_unit_test(version_1_has_a_hierarchy_for_each_controller),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
