#include "os/fs/procfs.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "os/clock.h"
#include "os/cpus.h"
#include "os/process/cache-query.h"
#include "os/process/descriptors.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

/* Stands for the folder of any process, which is then the request's subject. */
#define SELF "/proc/1000"
#define CPU "/sys/devices/system/cpu"
#define NODE "/sys/devices/system/node"
_Static_assert(GUEST_PID == 1000, "the name of the process's directory");
_Static_assert(GUEST_UID == 1000 && GUEST_GID == 1000, "the numbers in /etc/passwd and /etc/group");

/* The home folders do not exist, or programs would read their settings from the host's. */
#define PASSWD                                                                                     \
    "root:x:0:0:root:/nonexistent:/bin/sh\n"                                                       \
    "user:x:1000:1000:user:/nonexistent:/bin/sh\n"                                                 \
    "nobody:x:65534:65534:nobody:/nonexistent:/bin/sh\n"
#define NSSWITCH "passwd: files\ngroup: files\nshadow: files\nhosts: files\nnetworks: files\n"
#define OS_RELEASE "NAME=Linux\nID=linux\nPRETTY_NAME=Linux\n"

enum {
    FIRST_NODE_NUMBER = 1 << 30, /* far above those given to host files */
    NUMBERS_PER_NODE = 1 << 16,
    KIB = 1024,
};

/* A '#' in the path stands for each number that `has` accepts, which is also what a file holds
 * if it has no other contents. */
struct procfs_node {
    const char *path;
    mode_t mode;
    const char *text;                                  /* fixed contents, or a link's target */
    void (*print)(const struct request *r, FILE *out); /* contents that vary */
    bool (*has)(const struct request *r, uint64_t number);
    const struct file_type *device;
    uint64_t revision; /* the first KERNEL_REVISION that has it */
};

/* A zombie has an empty one. */
static const struct address_space *space_of(const struct request *r)
{
    static struct memory no_memory;
    static const struct address_space no_space = {.memory = &no_memory};
    return r->subject->space ? r->subject->space : &no_space;
}

static const struct thread *thread_of(const struct request *r)
{
    return r->subject_thread ? r->subject_thread : group_first_thread(r->process, r->subject);
}

static const char *name_of(const struct request *r)
{
    const struct thread *thread = thread_of(r);
    return thread ? thread->name : r->subject->last_name;
}

static int32_t id_of(const struct request *r)
{
    return r->subject_thread ? r->subject_thread->id : r->subject->id;
}

static const char *state_of(const struct request *r)
{
    bool runs = false;
    FOR_EACH_THREAD (thread, r->process)
        runs |= thread->group == r->subject && thread_is_runnable(thread) &&
                (!r->subject_thread || thread == r->subject_thread);
    if (r->subject->state == GROUP_ZOMBIE)
        return "Z (zombie)";
    return r->subject->is_stopped ? "T (stopped)" : runs ? "R (running)" : "S (sleeping)";
}

static uint64_t mapped_bytes(const struct memory *memory)
{
    uint64_t total = 0;
    FOR_EACH_REGION (region, memory)
        total += region->end - region->start;
    return total;
}

static void print_meminfo(const struct request *r, FILE *out)
{
    uint64_t total = process_ram(r->process);
    uint64_t unused = total - min_u64(total, r->process->pool.used);
    fprintf(out, "MemTotal:       %8" PRIu64 " kB\n", total / KIB);
    fprintf(out, "MemFree:        %8" PRIu64 " kB\n", unused / KIB);
    fprintf(out, "MemAvailable:   %8" PRIu64 " kB\n", unused / KIB);
    fputs("Buffers:               0 kB\nCached:                0 kB\n"
          "SwapTotal:             0 kB\nSwapFree:              0 kB\n",
          out);
}

/* Nanoseconds, over all CPUs. */
static uint64_t time_idle(const struct request *r)
{
    uint64_t all = r->call->now * cpus_count(r->process);
    return all - min_u64(all, clock_read(r->process, CLOCK_ALL_PROCESSES));
}

static void print_uptime(const struct request *r, FILE *out)
{
    uint64_t up = r->call->now / CLOCK_TICK;
    uint64_t idle = time_idle(r) / CLOCK_TICK;
    fprintf(out, "%" PRIu64 ".%02" PRIu64 " %" PRIu64 ".%02" PRIu64 "\n", up / 100, up % 100,
            idle / 100, idle % 100);
}

static void print_system_stat(const struct request *r, FILE *out)
{
    uint64_t busy = clock_read(r->process, CLOCK_ALL_PROCESSES) / CLOCK_TICK,
             idle = time_idle(r) / CLOCK_TICK;
    unsigned count = cpus_count(r->process);
    fprintf(out, "cpu  %" PRIu64 " 0 0 %" PRIu64 " 0 0 0 0 0 0\n", busy, idle);
    for (unsigned cpu = 0; cpu < count; cpu++) /* shared out evenly */
        fprintf(out, "cpu%u %" PRIu64 " 0 0 %" PRIu64 " 0 0 0 0 0 0\n", cpu, busy / count,
                idle / count);
    fprintf(out, "btime %" PRIu64 "\n", CLOCK_EPOCH / NANOSECONDS);
}

static void print_cpuinfo(const struct request *r, FILE *out)
{
    for (unsigned cpu = 0; cpu < cpus_count(r->process); cpu++) {
        fprintf(out, "processor\t: %u\nhart\t\t: %u\nisa\t\t: ", cpu, cpu);
        guest_isa_print(r->process, out);
        fputs("\nmmu\t\t: sv39\nmvendorid\t: 0x0\nmarchid\t\t: 0x0\nmimpid\t\t: 0x0\n\n", out);
    }
}

/* As in "0-3,6". */
static void print_cpu_set(uint64_t set, FILE *out)
{
    while (set) {
        unsigned first = (unsigned)__builtin_ctzll(set), last = first;
        while (last + 1 < CPUS_MAX && set & cpu_bit(last + 1))
            last++;
        fprintf(out, "%u", first);
        if (last > first)
            fprintf(out, "-%u", last);
        set &= ~(UINT64_MAX >> (CPUS_MAX - 1 - last));
        fputc(set ? ',' : '\n', out);
    }
}

static void print_all_cpus(const struct request *r, FILE *out)
{
    print_cpu_set(cpus_all(r->process), out);
}

/* In words of 32 bits, the highest first. */
static void print_cpu_mask(const struct request *r, FILE *out)
{
    uint64_t all = cpus_all(r->process);
    if (all > UINT32_MAX)
        fprintf(out, "%08" PRIx64 ",", all >> 32);
    fprintf(out, "%08" PRIx32 "\n", (uint32_t)all);
}

static void print_line_size(UNUSED const struct request *r, FILE *out)
{
    fprintf(out, "%d\n", ANNOUNCED_LINE_SIZE);
}

static void print_list(const struct words *list, FILE *out)
{
    for (size_t i = 0; i < list->count; i++)
        fwrite(list->word[i], 1, strlen(list->word[i]) + 1, out);
}

static void print_cmdline(const struct request *r, FILE *out)
{
    print_list(&space_of(r)->argv, out);
}

static void print_environ(const struct request *r, FILE *out)
{
    print_list(&space_of(r)->envp, out);
}

static void print_auxv(const struct request *r, FILE *out)
{
    const struct image *image = &space_of(r)->image;
    size_t size = min_u64(image->auxiliary_size, CHUNK_SIZE);
    if (size > 0 && memory_read(space_of(r)->memory, image->auxiliary, r->files->chunk, size))
        fwrite(r->files->chunk, 1, size, out);
}

static void print_comm(const struct request *r, FILE *out)
{
    fprintf(out, "%s\n", name_of(r));
}

static void print_maps(const struct request *r, FILE *out)
{
    const struct memory *memory = space_of(r)->memory;
    FOR_EACH_REGION (region, memory) {
        const char *name = region->kind == REGION_HEAP    ? "[heap]"
                           : region->kind == REGION_STACK ? "[stack]"
                                                          : "";
        fprintf(out, "%08" PRIx64 "-%08" PRIx64 " %c%c%c%c %08" PRIx64 " 00:00 0 %s\n",
                region->start, region->end, region->permissions & PAGE_READ ? 'r' : '-',
                region->permissions & PAGE_WRITE ? 'w' : '-',
                region->permissions & PAGE_EXECUTE ? 'x' : '-', region->shared ? 's' : 'p',
                region->kind == REGION_FILE ? region->offset : 0, name);
    }
}

static void print_status(const struct request *r, FILE *out)
{
    const struct thread_group *group = r->subject;
    const struct memory *memory = space_of(r)->memory;
    uint64_t mapped = mapped_bytes(memory);
    fprintf(out, "Name:\t%s\nUmask:\t%04o\nState:\t%s\n", name_of(r),
            group->fs ? group->fs->umask : 0, state_of(r));
    fprintf(out, "Tgid:\t%d\nPid:\t%d\nPPid:\t%d\nTracerPid:\t0\n", group->id, id_of(r),
            group_parent_id(group));
    fprintf(out, "Uid:\t%d\t%d\t%d\t%d\n", GUEST_UID, GUEST_UID, GUEST_UID, GUEST_UID);
    fprintf(out, "Gid:\t%d\t%d\t%d\t%d\n", GUEST_GID, GUEST_GID, GUEST_GID, GUEST_GID);
    fprintf(out, "VmPeak:\t%8" PRIu64 " kB\nVmSize:\t%8" PRIu64 " kB\n",
            max_u64(mapped, memory->peak) / KIB, mapped / KIB);
    fprintf(out, "VmHWM:\t%8" PRIu64 " kB\nVmRSS:\t%8" PRIu64 " kB\n", memory->peak / KIB,
            memory->used / KIB);
    const struct thread *first = thread_of(r);
    uint64_t allowed = first ? cpus_allowed(r->process, first) : cpus_all(r->process);
    fprintf(out, "Threads:\t%zu\nCpus_allowed:\t%" PRIx64 "\nCpus_allowed_list:\t",
            max_u64(group->thread_count, 1), allowed);
    print_cpu_set(allowed, out);
}

static void print_statm(const struct request *r, FILE *out)
{
    const struct address_space *space = space_of(r);
    uint64_t resident = space->memory->used / GUEST_PAGE_SIZE;
    fprintf(out, "%" PRIu64 " %" PRIu64 " 0 %" PRIu64 " 0 %" PRIu64 " 0\n",
            mapped_bytes(space->memory) / GUEST_PAGE_SIZE, resident,
            space->image.text_size / GUEST_PAGE_SIZE, resident);
}

/* The 52 fields of proc_pid_stat(5). */
static void print_stat(const struct request *r, FILE *out)
{
    const struct thread_group *group = r->subject;
    const struct memory *memory = space_of(r)->memory;
    const struct image *image = &space_of(r)->image;
    fprintf(out, "%d (%s) %c %d %d %d 0 -1 0 0 0 0 0 ", id_of(r), name_of(r), *state_of(r),
            group_parent_id(group), group->process_group, group->session);
    fprintf(out,
            "%" PRIu64 " 0 %" PRIu64 " 0 20 0 %" PRIu64 " 0 0 %" PRIu64 " %" PRIu64 " %" PRIu64 " ",
            group_usage(r->process, group).time / CLOCK_TICK, group->children.time / CLOCK_TICK,
            max_u64(group->thread_count, 1), mapped_bytes(memory), memory->used / GUEST_PAGE_SIZE,
            GUEST_UNLIMITED);
    fprintf(out, "%" PRIu64 " %" PRIu64 " %" PRIu64, image->text_base,
            image->text_base + image->text_size, image->stack_top);
    fputs(" 0 0 0 0 0 0 0 0 0 17 0 0 0 0 0 0 0 0 0 0 0 0 0 0\n", out);
}

/* Static glibc reads this link before it touches any other file, and the length of the host's path
 * would then be in every program's count. A program that asks for itself gets the real path. */
static void print_exe(const struct request *r, FILE *out)
{
    const struct path_context *paths = &r->files->paths;
    if (space_of(r)->program)
        fputs(space_of(r)->program, out);
    else if (path_in_root(paths, paths->program))
        fputs(path_in_root(paths, paths->program), out);
    else if (r->files->call_count == 0)
        path_print_program_alias(paths, out);
    else
        fputs(paths->program, out);
}

static void print_cwd(const struct request *r, FILE *out)
{
    fputs(r->subject->fs ? path_shown(&r->files->paths, &r->subject->fs->cwd) : "/", out);
}

static void print_self(const struct request *r, FILE *out)
{
    fprintf(out, "%d", r->process->group->id);
}

static void print_thread_self(const struct request *r, FILE *out)
{
    print_self(r, out);
    if (r->process->kernel.revision >= REVISION_WITH_PROCESSES)
        fprintf(out, "/task/%d", r->process->thread->id);
}

static struct file *descriptor_of(const struct request *r, uint64_t number)
{
    return number < GUEST_OPEN_MAX && r->subject->fd_table ? r->subject->fd_table->slot[number].file
                                                           : NULL;
}

static bool has_descriptor(const struct request *r, uint64_t number)
{
    return descriptor_of(r, number);
}

static bool has_thread(const struct request *r, uint64_t number)
{
    return thread_find_in(r->process, r->subject, (int64_t)number);
}

static bool has_cpu(const struct request *r, uint64_t number)
{
    return number < cpus_count(r->process);
}

#define FOLDER .mode = (S_IFDIR | 0555)
#define TEXT .mode = (S_IFREG | 0444)
#define LINK .mode = (S_IFLNK | 0777)
#define DEVICE .mode = (S_IFCHR | 0666)
#define RECENT .revision = REVISION_WITH_PROCESSES

/* A cache that all CPUs share, or with null for the printer, a private one. See
 * os/process/cache-query.h. */
#define CACHE_FILE(index, name, ...)                                                               \
    {                                                                                              \
        CPU "/cpu#/cache/index" #index name, __VA_ARGS__, .has = has_cpu, RECENT                   \
    }
#define CACHE(index, level, type, print_sharers)                                                   \
    CACHE_FILE(index, "", FOLDER),                                                                 \
        CACHE_FILE(index, "/coherency_line_size", TEXT, .print = print_line_size),                 \
        CACHE_FILE(index, "/level", TEXT, .text = #level "\n"),                                    \
        CACHE_FILE(index, "/shared_cpu_list", TEXT, .print = (print_sharers)),                     \
        CACHE_FILE(index, "/type", TEXT, .text = type "\n")

/* A node's place gives its inode number, so new ones go at the end. */
static const struct procfs_node nodes[] = {
    {"/dev", FOLDER},
    {"/dev/fd", LINK, .text = "/proc/self/fd"},
    {"/dev/full", DEVICE, .device = &full_type},
    {"/dev/null", DEVICE, .device = &null_type},
    {"/dev/random", DEVICE, .device = &random_type},
    {"/dev/stderr", LINK, .text = "/proc/self/fd/2"},
    {"/dev/stdin", LINK, .text = "/proc/self/fd/0"},
    {"/dev/stdout", LINK, .text = "/proc/self/fd/1"},
    {"/dev/tty", DEVICE},
    {"/dev/urandom", DEVICE, .device = &random_type},
    {"/dev/zero", DEVICE, .device = &zero_type},
    {"/proc", FOLDER},
    {"/proc/cpuinfo", TEXT, .print = print_cpuinfo},
    {"/proc/loadavg", TEXT, .text = "0.00 0.00 0.00 1/1 1000\n"},
    {"/proc/meminfo", TEXT, .print = print_meminfo},
    {"/proc/self", LINK, .print = print_self},
    {"/proc/stat", TEXT, .print = print_system_stat},
    {"/proc/sys", FOLDER},
    {"/proc/sys/vm", FOLDER},
    {"/proc/sys/vm/overcommit_memory", TEXT, .text = "0\n"},
    {"/proc/thread-self", LINK, .print = print_thread_self},
    {"/proc/uptime", TEXT, .print = print_uptime},
    {SELF, FOLDER},
    {SELF "/auxv", TEXT, .print = print_auxv},
    {SELF "/cmdline", TEXT, .print = print_cmdline},
    {SELF "/comm", TEXT, .print = print_comm},
    {SELF "/cwd", LINK, .print = print_cwd},
    {SELF "/environ", TEXT, .print = print_environ},
    {SELF "/exe", LINK, .print = print_exe},
    {SELF "/fd", FOLDER},
    {SELF "/fd/#", LINK, .has = has_descriptor},
    {SELF "/maps", TEXT, .print = print_maps},
    {SELF "/root", LINK, .text = "/"},
    {SELF "/stat", TEXT, .print = print_stat},
    {SELF "/statm", TEXT, .print = print_statm},
    {SELF "/status", TEXT, .print = print_status},
    {SELF "/task", FOLDER},
    {SELF "/task/#", LINK, .text = "..", .has = has_thread},
    {"/sys", FOLDER},
    {"/sys/devices", FOLDER},
    {"/sys/devices/system", FOLDER},
    {CPU, FOLDER},
    {CPU "/cpu#", FOLDER, .has = has_cpu},
    {CPU "/cpu#/topology", FOLDER, .has = has_cpu},
    {CPU "/cpu#/topology/core_id", TEXT, .has = has_cpu},
    {CPU "/cpu#/topology/core_siblings_list", TEXT, .print = print_all_cpus, .has = has_cpu},
    {CPU "/cpu#/topology/physical_package_id", TEXT, .text = "0\n", .has = has_cpu},
    {CPU "/cpu#/topology/thread_siblings_list", TEXT, .has = has_cpu},
    {CPU "/online", TEXT, .print = print_all_cpus},
    {CPU "/possible", TEXT, .print = print_all_cpus},
    {CPU "/present", TEXT, .print = print_all_cpus},
    {"/etc/group", TEXT, .text = "root:x:0:\nuser:x:1000:\nnogroup:x:65534:\n"},
    {"/etc/hostname", TEXT, .text = "sim-sample\n"},
    {"/etc/hosts", TEXT, .text = "127.0.0.1 localhost\n127.0.1.1 sim-sample\n::1 localhost\n"},
    {"/etc/machine-id", TEXT, .text = "00000000000000000000000000000001\n"},
    {"/etc/nsswitch.conf", TEXT, .text = NSSWITCH},
    {"/etc/os-release", TEXT, .text = OS_RELEASE},
    {"/etc/passwd", TEXT, .text = PASSWD},
    {"/etc/timezone", TEXT, .text = "Etc/UTC\n"},
    {"/proc/net", FOLDER, RECENT},
    {"/proc/net/if_inet6", TEXT, .text = "00000000000000000000000000000001 01 80 10 80       lo\n",
     RECENT},
    {"/proc/sys/net", FOLDER, RECENT},
    {"/proc/sys/net/core", FOLDER, RECENT},
    {"/proc/sys/net/core/somaxconn", TEXT, .text = "4096\n", RECENT},
    {CPU "/cpu#/cache", FOLDER, .has = has_cpu, RECENT},
    CACHE(0, 1, "Data", NULL),
    CACHE(1, 1, "Instruction", NULL),
    CACHE(2, 2, "Unified", print_all_cpus),
    {NODE, FOLDER, RECENT},
    {NODE "/node0", FOLDER, RECENT},
    {NODE "/node0/cpulist", TEXT, .print = print_all_cpus, RECENT},
    {NODE "/node0/cpumap", TEXT, .print = print_cpu_mask, RECENT},
    {NODE "/online", TEXT, .text = "0\n", RECENT},
    {NODE "/possible", TEXT, .text = "0\n", RECENT},
};

/* The C library reads these if they exist, and they differ from host to host. The guest has none.
 */
static const char *const absent_files[] = {
    "/etc/aliases",  "/etc/ethers",       "/etc/fstab",
    "/etc/gai.conf", "/etc/gshadow",      "/etc/host.conf",
    "/etc/hostid",   "/etc/locale.alias", "/etc/mtab",
    "/etc/netgroup", "/etc/networks",     "/etc/resolv.conf",
    "/etc/shadow",   "/etc/shells",       "/run/utmp",
    "/var/log/wtmp", "/var/run/utmp",     "/usr/share/locale/locale.alias",
    "/run/nscd",     "/var/run/nscd",
};

static const struct procfs_node *node_in_etc(const char *path)
{
    for (size_t i = 0; path_within(path, "/etc") && i < COUNT_OF(nodes); i++)
        if (strcmp(path, nodes[i].path) == 0)
            return &nodes[i];
    return NULL;
}

bool procfs_replaces(const char *path)
{
    for (size_t i = 0; i < COUNT_OF(absent_files); i++)
        if (strcmp(path, absent_files[i]) == 0)
            return true;
    return node_in_etc(path) != NULL;
}

int64_t procfs_size(const char *path)
{
    const struct procfs_node *node = path ? node_in_etc(path) : NULL;
    return node ? (int64_t)strlen(node->text) : 0;
}

/* /dev/shm is an ordinary folder, where users often keep their runs. */
bool procfs_covers(const char *path)
{
    return path_within(path, "/proc") || path_within(path, "/sys") ||
           (path_within(path, "/dev") && !path_within(path, "/dev/shm")) || procfs_replaces(path);
}

/* A path as the table of nodes has it, and the request with its subject. */
struct node_path {
    struct request request;
    char text[PATH_MAX + sizeof SELF];
};

/* A thread's folder is like its process's. Returns what follows that folder in the path. */
static const char *find_thread(struct request *r, const char *below_process)
{
    const char *name = path_within(below_process, "/task");
    if (!r->subject || !name || !*name || name[1] < '1' || name[1] > '9' ||
        r->process->kernel.revision < REVISION_WITH_PROCESSES)
        return below_process;
    char *end;
    r->subject_thread = thread_find_in(r->process, r->subject, strtoll(name + 1, &end, 10));
    return r->subject_thread ? end : below_process;
}

static void find_subject(struct node_path *found, const struct request *r, const char *path)
{
    const char *name = path_within(path, "/proc");
    size_t digits = name && *name ? strspn(name + 1, "0123456789") : 0;
    found->request = *r;
    found->request.subject = NULL;
    found->request.subject_thread = NULL;
    if (digits == 0 || name[1] == '0') {
        snprintf(found->text, sizeof found->text, "%s", path);
        return;
    }
    found->request.subject = group_find(r->process, strtoll(name + 1, NULL, 10));
    snprintf(found->text, sizeof found->text, "%s%s", found->request.subject ? SELF : "/proc/0",
             find_thread(&found->request, name + 1 + digits));
}

static uint64_t number_in(const struct procfs_node *node, const char *path)
{
    return strtoull(path + strcspn(node->path, "#"), NULL, 10);
}

/* What is left of the node's path once `path` has matched its start; null if it does not. */
static const char *match(const struct request *r, const struct procfs_node *node, const char *path)
{
    const char *pattern = node->path;
    if (node->revision > r->process->kernel.revision)
        return NULL;
    for (const char *rest = path; *rest; pattern++) {
        size_t digits = *pattern == '#' ? strspn(rest, "0123456789") : 0;
        if (digits ? !node->has(r, number_in(node, path)) : *pattern != *rest || *rest == '#')
            return NULL;
        rest += digits ? digits : 1;
    }
    return pattern;
}

const struct procfs_node *procfs_find(const struct request *r, const char *path, mode_t *mode,
                                      uint64_t *number)
{
    struct node_path at;
    find_subject(&at, r, path);
    uint64_t later_process = at.request.subject ? (uint64_t)(id_of(&at.request) - GUEST_PID) : 0;
    for (size_t i = 0; i < COUNT_OF(nodes); i++) {
        const char *left = match(&at.request, &nodes[i], at.text);
        if (!left || *left)
            continue;
        *mode = nodes[i].mode;
        *number = FIRST_NODE_NUMBER + i * NUMBERS_PER_NODE + (later_process << 32) +
                  (nodes[i].has ? number_in(&nodes[i], at.text) : 0);
        return &nodes[i];
    }
    return NULL;
}

void procfs_list(const struct request *request, const char *path, struct words *names)
{
    struct node_path at;
    find_subject(&at, request, path);
    const struct request *r = &at.request;
    for (size_t i = 0; i < COUNT_OF(nodes); i++) {
        const struct procfs_node *node = &nodes[i];
        const char *below = match(r, node, at.text);
        if (!below || *below != '/' || strchr(below + 1, '/'))
            continue;
        if (strcmp(node->path, SELF) == 0) {
            FOR_EACH_GROUP (group, r->process)
                words_add(names, xprintf("%d", group->id));
        } else if (!strchr(below, '#')) {
            words_add(names, xstrdup(below + 1));
        } else if (node->has == has_thread) {
            FOR_EACH_THREAD (thread, r->process)
                if (thread->group == r->subject)
                    words_add(names, xprintf("%d", thread->id));
        } else {
            int stem = (int)strcspn(below + 1, "#");
            for (unsigned number = 0; number < GUEST_OPEN_MAX; number++)
                if (node->has(r, number))
                    words_add(names, xprintf("%.*s%u", stem, below + 1, number));
        }
    }
}

struct file *procfs_linked_file(const struct request *r, const struct lookup *lookup)
{
    struct node_path at;
    find_subject(&at, r, lookup->path);
    return lookup->node->has == has_descriptor
               ? descriptor_of(&at.request, number_in(lookup->node, at.text))
               : NULL;
}

/* For the caller to free. */
static char *contents(const struct request *r, const struct lookup *lookup, size_t *size)
{
    struct node_path at;
    find_subject(&at, r, lookup->path);
    char *text = NULL;
    FILE *out = xmemstream(&text, size);
    const struct file *file = procfs_linked_file(r, lookup);
    if (file && file->location.path)
        fputs(path_shown(&r->files->paths, &file->location), out);
    else if (file)
        fprintf(out, "%s:[%" PRIu64 "]", file->stream >= 0 ? "pipe" : file->type->name,
                file->inode ? file->inode->number : file->number);
    else if (lookup->node->print)
        lookup->node->print(&at.request, out);
    else if (lookup->node->text)
        fputs(lookup->node->text, out);
    else
        fprintf(out, "%" PRIu64 "\n", number_in(lookup->node, lookup->path));
    fclose(out);
    return text;
}

int64_t procfs_read_link(const struct request *r, const struct lookup *lookup, char text[PATH_MAX])
{
    size_t size;
    char *target = contents(r, lookup, &size);
    size = min_u64(size, PATH_MAX);
    memcpy(text, target, size);
    free(target);
    return (int64_t)size;
}

/* A thread's "comm" that is open for writing. Its position is that thread's id. */

static int64_t thread_name_read(UNUSED struct request *r, UNUSED struct file *file,
                                UNUSED void *data, UNUSED size_t size, UNUSED int64_t offset)
{
    return -EINVAL; /* the name is read through a descriptor that is only for reading */
}

static int64_t thread_name_write(struct request *r, struct file *file, const void *data,
                                 size_t size, UNUSED int64_t offset)
{
    struct thread *thread = thread_find_in(r->process, r->process->group, (int64_t)file->position);
    if (!thread)
        return -EINVAL;
    memset(thread->name, 0, sizeof thread->name);
    memcpy(thread->name, data, min_u64(size, sizeof thread->name - 1));
    return (int64_t)size;
}

static void thread_name_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    FIELD(file->position, 0, LAST_THREAD_ID);
}

const struct file_type thread_name_type = {
    .name = "file",
    .read = thread_name_read,
    .write = thread_name_write,
    .exchange = thread_name_exchange,
};

int64_t procfs_open(struct request *r, const struct lookup *lookup, int flags, struct file **file)
{
    const struct procfs_node *node = lookup->node;
    const struct file_type *type = S_ISDIR(node->mode) ? &directory_type : node->device;
    struct bytes *text = NULL;
    if (flags & O_PATH) {
        type = type ? type : &null_type;
    } else if (node->print == print_comm && (flags & O_ACCMODE) != O_RDONLY &&
               r->process->kernel.revision >= REVISION_WITH_PROCESSES) {
        type = &thread_name_type;
    } else if (S_ISREG(node->mode)) {
        if ((flags & O_ACCMODE) != O_RDONLY)
            return -EACCES;
        type = &regular_type;
        text = xcalloc(1, sizeof *text); /* the contents are fixed now */
        text->data = (uint8_t *)contents(r, lookup, &text->size);
    } else if (!type) {
        return -ENXIO; /* there is no controlling terminal */
    }
    *file = file_create(type, flags);
    (*file)->state = text;
    (*file)->mode = node->mode;
    (*file)->number = lookup->node_number;
    if (type == &thread_name_type) {
        struct node_path at;
        find_subject(&at, r, lookup->path);
        (*file)->position = (uint64_t)id_of(&at.request);
    }
    return 0;
}
