/* /proc/self/cgroup names this process's group in each hierarchy, and /proc/self/mountinfo says
 * where that hierarchy's files are. The formats are in cgroups(7) and proc(5). */
#include "util/host/cgroup.h"

#include <ctype.h>
#include <stdlib.h>

#include "util/alloc.h"

static const uint64_t NONE = UINT64_MAX;

static FILE *open_in(const char *folder, const char *name)
{
    return fopen(SPRINTF("%s/%s", folder, name), "re");
}

uint64_t number_in_file(const char *folder, const char *name, const char *key, int skipped)
{
    FILE *file = open_in(folder, name);
    if (!file)
        return NONE;
    uint64_t number = NONE;
    bool found = !key;
    for (char word[64]; skipped >= 0 && fscanf(file, "%63s", word) == 1;) {
        if (!found)
            found = strcmp(word, key) == 0;
        else if (skipped-- == 0 && isdigit((unsigned char)*word))
            number = strtoull(word, NULL, 10);
    }
    fclose(file);
    return number;
}

static uint64_t or_zero(uint64_t number)
{
    return number == NONE ? 0 : number;
}

/* The names of the files, and of the keys in memory.stat, for each version. */
static const struct memory_files {
    const char *limit, *usage, *active_cache, *inactive_cache;
} MEMORY_FILES[] = {
    {"memory.max", "memory.current", "active_file", "inactive_file"},
    {"memory.high", "memory.current", "active_file", "inactive_file"},
    {"memory.limit_in_bytes", "memory.usage_in_bytes", "total_active_file", "total_inactive_file"},
};

static uint64_t memory_left(const char *group, const struct memory_files *files)
{
    uint64_t limit = number_in_file(group, files->limit, NULL, 0);
    if (limit > INT64_MAX / 2) /* version 1 writes no limit as nearly 2^63 */
        return NONE;
    uint64_t used = or_zero(number_in_file(group, files->usage, NULL, 0));
    uint64_t cache = or_zero(number_in_file(group, "memory.stat", files->active_cache, 0)) +
                     or_zero(number_in_file(group, "memory.stat", files->inactive_cache, 0));
    used -= min_u64(cache, used);
    return limit - min_u64(used, limit);
}

static uint64_t cores_in_quota(uint64_t quota, uint64_t period)
{
    return quota == NONE || or_zero(period) == 0 ? NONE : max_u64((quota + period - 1) / period, 1);
}

static void apply_group(struct cgroup_limits *limits, const char *group)
{
    for (size_t i = 0; i < COUNT_OF(MEMORY_FILES); i++)
        limits->memory = min_u64(limits->memory, memory_left(group, &MEMORY_FILES[i]));
    uint64_t version2 = cores_in_quota(number_in_file(group, "cpu.max", NULL, 0),
                                       number_in_file(group, "cpu.max", NULL, 1));
    uint64_t version1 = cores_in_quota(number_in_file(group, "cpu.cfs_quota_us", NULL, 0),
                                       number_in_file(group, "cpu.cfs_period_us", NULL, 0));
    limits->cores = min_u64(limits->cores, min_u64(version1, version2));
}

/* A container's mount may show only the part of the hierarchy from the group `top` down. */
static void apply_with_parents(struct cgroup_limits *limits, const char *mount, const char *top,
                               const char *group)
{
    size_t hidden = strcmp(top, "/") == 0 ? 0 : strlen(top);
    if (strncmp(group, top, hidden) != 0 || (group[hidden] != '/' && group[hidden] != '\0'))
        return;
    AUTO_FREE char *folder = xprintf("%s%s/", mount, group + hidden);
    for (char *slash; (slash = strrchr(folder + strlen(mount), '/'));) {
        *slash = '\0';
        apply_group(limits, folder);
    }
}

static bool is_listed(const char *list, const char *item)
{
    return strstr(SPRINTF(",%s,", list), SPRINTF(",%s,", item)) != NULL;
}

/* The one hierarchy of version 2 names no controllers. */
static bool holds_hierarchy(const char *type, const char *options, const char *controllers)
{
    if (!*controllers)
        return strcmp(type, "cgroup2") == 0;
    return strcmp(type, "cgroup") == 0 && is_listed(options, controllers);
}

static void apply_hierarchy(struct cgroup_limits *limits, const char *root, const char *controllers,
                            const char *group)
{
    FILE *mounts = open_in(root, "proc/self/mountinfo");
    if (!mounts)
        return;
    char *line = NULL, top[1024], mount_point[1024], type[16], options[256];
    for (size_t size = 0; getline(&line, &size, mounts) > 0;) {
        const char *separator = strstr(line, " - ");
        if (!separator || sscanf(separator, " - %15s %*s %255s", type, options) != 2 ||
            !holds_hierarchy(type, options, controllers) ||
            sscanf(line, "%*s %*s %*s %1023s %1023s", top, mount_point) != 2)
            continue;
        apply_with_parents(limits, SPRINTF("%s%s", root, mount_point), top, group);
    }
    free(line);
    fclose(mounts);
}

struct cgroup_limits cgroup_limits(const char *root)
{
    struct cgroup_limits limits = {NONE, NONE};
    FILE *groups = open_in(root, "proc/self/cgroup");
    if (!groups)
        return limits;
    AUTO_FREE char *line = NULL;
    for (size_t size = 0; getline(&line, &size, groups) > 0;) {
        char *rest = line; /* NUMBER:CONTROLLERS:GROUP */
        strsep(&rest, ":");
        const char *controllers = strsep(&rest, ":"), *group = strsep(&rest, "\n");
        if (group &&
            (!*controllers || is_listed(controllers, "cpu") || is_listed(controllers, "memory")))
            apply_hierarchy(&limits, root, controllers, group);
    }
    fclose(groups);
    return limits;
}
