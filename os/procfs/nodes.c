#include "os/procfs/nodes.h"

#include <inttypes.h>
#include <string.h>

#include "os/clock.h"
#include "os/cpus.h"
#include "os/process/cache-query.h"
#include "os/process/descriptors.h"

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
    KIB = 1024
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

int32_t subject_id(const struct request *r)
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

void subject_print_name(const struct request *r, FILE *out)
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
    fprintf(out, "Tgid:\t%d\nPid:\t%d\nPPid:\t%d\nTracerPid:\t0\n", group->id, subject_id(r),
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
    fprintf(out, "%d (%s) %c %d %d %d 0 -1 0 0 0 0 0 ", subject_id(r), name_of(r), *state_of(r),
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

struct file *subject_descriptor(const struct request *r, uint64_t number)
{
    return number < GUEST_OPEN_MAX && r->subject->fd_table ? r->subject->fd_table->slot[number].file
                                                           : NULL;
}

bool subject_has_descriptor(const struct request *r, uint64_t number)
{
    return subject_descriptor(r, number);
}

bool subject_has_thread(const struct request *r, uint64_t number)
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
const struct procfs_node procfs_nodes[] = {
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
    {SELF "/comm", TEXT, .print = subject_print_name},
    {SELF "/cwd", LINK, .print = print_cwd},
    {SELF "/environ", TEXT, .print = print_environ},
    {SELF "/exe", LINK, .print = print_exe},
    {SELF "/fd", FOLDER},
    {SELF "/fd/#", LINK, .has = subject_has_descriptor},
    {SELF "/maps", TEXT, .print = print_maps},
    {SELF "/root", LINK, .text = "/"},
    {SELF "/stat", TEXT, .print = print_stat},
    {SELF "/statm", TEXT, .print = print_statm},
    {SELF "/status", TEXT, .print = print_status},
    {SELF "/task", FOLDER},
    {SELF "/task/#", LINK, .text = "..", .has = subject_has_thread},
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
const size_t procfs_node_count = COUNT_OF(procfs_nodes);
