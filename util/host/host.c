#include "util/host/host.h"

#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "util/host/cgroup.h"

static double clock_offset;

double host_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9 + clock_offset;
}

void host_set_seconds(double seconds)
{
    clock_offset += seconds - host_seconds();
}

static unsigned cores_allowed(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : 1;
}

uint64_t host_cores_or(uint64_t asked)
{
    return min_u64(asked ? asked : cores_allowed(), cgroup_limits("").cores);
}

uint64_t host_memory_available(void)
{
    uint64_t kilobytes = number_in_file("/proc", "meminfo", "MemAvailable:", 0);
    return min_u64(min_u64(kilobytes, UINT64_MAX / 1024) * 1024, cgroup_limits("").memory);
}

uint64_t host_memory_peak(void)
{
    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);
    return (uint64_t)usage.ru_maxrss * 1024;
}

static bool is_limited(int resource)
{
    struct rlimit limit;
    return getrlimit(resource, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY;
}

bool host_limits_mappings(void)
{
    return is_limited(RLIMIT_AS) || is_limited(RLIMIT_DATA);
}

uint64_t host_room_for_workers(void)
{
    return host_memory_available() / 2 / max_u64(host_memory_peak(), 1);
}

size_t host_workers(uint64_t asked, size_t tasks)
{
    size_t workers = min_u64(min_u64(host_cores_or(asked), 1 + host_room_for_workers()), tasks);
    return workers > 1 ? workers : 0;
}

void host_end_with_parent(pid_t parent, int signal)
{
    prctl(PR_SET_PDEATHSIG, signal);
    if (getppid() != parent)
        _exit(1);
}
