/* Writes the image, and takes over in the process that has loaded it. While the memory is copied,
 * nothing may change but the stack below image_save(), so this code allocates nothing. */
#include "util/resume/image.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include "util/error.h"
#include "util/file.h"

#if IMAGES_WORK
#include <cpuid.h>

enum {
    PIECE_PAGES = 32,
    ENTRIES_AT_ONCE = 2048, /* of /proc/self/pagemap */
    LINE_BYTES_MAX = 2 * PATH_MAX,
};

#define PAGE_PRESENT_OR_SWAPPED (UINT64_C(3) << 62)

uint64_t image_host_features(void)
{
    const unsigned basic = bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_FMA | bit_MOVBE |
                           bit_POPCNT | bit_OSXSAVE | bit_AVX | bit_F16C;
    const unsigned extended = bit_BMI | bit_AVX2 | bit_BMI2 | bit_RTM | bit_AVX512F | bit_AVX512DQ |
                              bit_AVX512CD | bit_AVX512BW | bit_AVX512VL;
    unsigned a, b = 0, c = 0, d, unused;
    __get_cpuid(1, &a, &unused, &c, &d);
    __get_cpuid_count(7, 0, &a, &b, &unused, &d);
    return (uint64_t)(b & extended) << 32 | (c & basic);
}

/* Copying the memory */

struct host_region {
    uint64_t start, end, offset, inode;
    unsigned protection, traits;
    bool shared;
    bool is_kernels; /* its pages cannot be read, and no later process needs them */
    bool has_source; /* a page that was never touched may hold more than zeros */
    bool touched;
};

struct copier {
    struct state_writer *writer;
    const struct hashmap *shared_files;
    int maps, memory, pagemap;
    char text[LINE_BYTES_MAX];
    size_t used, filled; /* of that text */
};

/* The next line of /proc/self/smaps, or null. */
static char *next_line(struct copier *c)
{
    for (;;) {
        char *line = c->text + c->used, *end = memchr(line, '\n', c->filled - c->used);
        if (end) {
            *end = '\0';
            c->used = (size_t)(end + 1 - c->text);
            return line;
        }
        c->filled -= c->used;
        c->used = 0;
        memmove(c->text, line, c->filled);
        ssize_t count = read(c->maps, c->text + c->filled, sizeof c->text - c->filled);
        if (count < 0 || (count == 0 && c->filled > 0))
            c->writer->error = EIO;
        if (count <= 0)
            return NULL;
        c->filled += (size_t)count;
    }
}

/* "START-END rwxp OFFSET MAJOR:MINOR INODE NAME" */
static struct host_region parse_heading(char *line)
{
    struct host_region region = {.start = strtoull(line, &line, 16)};
    region.end = strtoull(line + 1, &line, 16);
    region.protection = (line[1] == 'r' ? PROT_READ : 0) | (line[2] == 'w' ? PROT_WRITE : 0) |
                        (line[3] == 'x' ? PROT_EXEC : 0);
    region.shared = line[4] == 's';
    region.offset = strtoull(line + 5, &line, 16);
    region.inode = strtoull(strchr(line + 1, ' '), &line, 10);
    line += strspn(line, " ");
    region.has_source = region.inode || region.shared || starts_with(line, "[vdso]");
    region.is_kernels = starts_with(line, "[vvar") || starts_with(line, "[vsyscall]") ||
                        starts_with(line, "[uprobes");
    return region;
}

/* The flags are the last line about each region. */
static bool next_region(struct copier *c, struct host_region *region)
{
    char *line = next_line(c);
    if (!line)
        return false;
    *region = parse_heading(line);
    while ((line = next_line(c)) && !starts_with(line, "VmFlags:"))
        if (starts_with(line, "Rss:") || starts_with(line, "Swap:"))
            region->touched |= strtoull(strchr(line, ':') + 1, NULL, 10) > 0;
    if (!line) {
        c->writer->error = EIO;
        return false;
    }
    region->traits = (strstr(line, " gd") ? TRAIT_STACK : 0) |
                     (strstr(line, " hg") ? TRAIT_HUGE_PAGES : 0) |
                     (strstr(line, " nh") ? TRAIT_SMALL_PAGES : 0);
    return true;
}

/* Writes the pages that are not zero. /proc/self/mem reads them whatever their protection. The part
 * of a mapping beyond the end of its file cannot be read, and counts as zeros. */
static void copy_piece(struct copier *c, const struct host_region *region, uint64_t start,
                       size_t pages)
{
    uint8_t data[PIECE_PAGES * HOST_PAGE];
    ssize_t count = pread(c->memory, data, pages * HOST_PAGE, (off_t)start);
    bool may_be_short = region->inode && (region->protection & PROT_READ);
    if (count != (ssize_t)(pages * HOST_PAGE) && !may_be_short)
        c->writer->error = EFAULT;
    size_t size = count < 0 ? 0 : (size_t)count;
    for (size_t first = 0, end; first < size; first = end + HOST_PAGE) {
        for (end = first; end < size && !is_all_zero(data + end, HOST_PAGE);)
            end += HOST_PAGE;
        if (end == first)
            continue;
        state_put(c->writer, start + first - region->start + 1);
        state_put_bytes(c->writer, data + first, end - first);
    }
}

/* Most of the address space is reserved and never touched, which the page table tells. */
static void copy_pages(struct copier *c, const struct host_region *region)
{
    uint64_t entry[ENTRIES_AT_ONCE];
    for (uint64_t at = region->start; at < region->end && !c->writer->error;) {
        size_t count = min_u64(ENTRIES_AT_ONCE, (region->end - at) / HOST_PAGE);
        if (region->has_source ||
            !read_all_at(c->pagemap, entry, count * sizeof *entry, at / HOST_PAGE * sizeof *entry))
            memset(entry, 0xff, sizeof entry);
        for (size_t first = 0, pages; first < count; first += max_u64(pages, 1)) {
            for (pages = 0; pages < PIECE_PAGES && first + pages < count &&
                            entry[first + pages] & PAGE_PRESENT_OR_SWAPPED;)
                pages++;
            if (pages > 0)
                copy_piece(c, region, at + first * HOST_PAGE, pages);
        }
        at += count * HOST_PAGE;
    }
}

static void copy_region(struct copier *c, const struct host_region *region)
{
    const uint64_t *fd = region->shared ? hashmap_find(c->shared_files, region->inode) : NULL;
    state_put(c->writer, fd ? REGION_SHARED_FILE : region->shared ? REGION_SHARED : REGION_PRIVATE);
    state_put(c->writer, region->start);
    state_put(c->writer, region->end);
    state_put(c->writer, region->protection);
    state_put(c->writer, region->traits);
    if (fd) {
        state_put(c->writer, *fd);
        state_put(c->writer, region->offset);
        return;
    }
    if (region->touched || region->has_source)
        copy_pages(c, region);
    state_put(c->writer, 0);
}

static __attribute__((noinline)) void copy_memory(struct state_writer *writer,
                                                  const struct hashmap *shared_files)
{
    struct copier c = {writer, shared_files, .maps = open("/proc/self/smaps", O_RDONLY | O_CLOEXEC),
                       .memory = open("/proc/self/mem", O_RDONLY | O_CLOEXEC)};
    if (c.maps < 0 || c.memory < 0)
        writer->error = errno;
    c.pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    for (struct host_region region; !writer->error && next_region(&c, &region);)
        if (!region.is_kernels)
            copy_region(&c, &region);
    state_put(writer, REGION_END);
    close(c.maps);
    close(c.memory);
    close(c.pagemap);
}

/* What the kernel keeps for a process */

/* The functions of the vDSO, and the system call that can stand in for each. */
static const struct {
    const char *name;
    uint32_t call;
} VDSO_FUNCTIONS[] = {
    {"__vdso_clock_gettime", SYS_clock_gettime},
    {"__vdso_clock_getres", SYS_clock_getres},
    {"__vdso_gettimeofday", SYS_gettimeofday},
    {"__vdso_time", SYS_time},
    {"__vdso_getcpu", SYS_getcpu},
    {"__vdso_getrandom", SYS_getrandom},
};

/* This is part of the image, and so passes to the process that loads it. */
static struct {
    ucontext_t registers;
    struct sigaction action[NSIG];
    uint8_t *vdso_function[COUNT_OF(VDSO_FUNCTIONS)];
    const struct image_arrival *volatile arrival;
} kept;

/* The kernel maps the whole ELF file. dlsym() would do, but not in a static build. */
static uint8_t *find_in_vdso(const char *name)
{
    uint8_t *vdso = (uint8_t *)getauxval(AT_SYSINFO_EHDR);
    if (!vdso)
        return NULL;
    const Elf64_Ehdr *header = (void *)vdso;
    const Elf64_Shdr *section = (void *)(vdso + header->e_shoff);
    for (size_t i = 0; i < header->e_shnum; i++) {
        if (section[i].sh_type != SHT_DYNSYM)
            continue;
        const Elf64_Sym *symbol = (void *)(vdso + section[i].sh_offset);
        const char *names = (char *)vdso + section[section[i].sh_link].sh_offset;
        for (size_t j = 0; j < section[i].sh_size / sizeof *symbol; j++) {
            if (strcmp(names + symbol[j].st_name, name) != 0)
                continue;
            const Elf64_Shdr *code = &section[symbol[j].st_shndx];
            return vdso + code->sh_offset + (symbol[j].st_value - code->sh_addr);
        }
    }
    return NULL;
}

static void keep_kernel_state(void)
{
    for (int number = 1; number < NSIG; number++)
        sigaction(number, NULL, &kept.action[number]);
    if (kept.vdso_function[0])
        return;
    for (size_t i = 0; i < COUNT_OF(VDSO_FUNCTIONS); i++)
        kept.vdso_function[i] = find_in_vdso(VDSO_FUNCTIONS[i].name);
}

/* The C library still calls the earlier kernel's vDSO. The image has its code but not the kernel's
 * data, so each function is overwritten with "mov $CALL, %eax; syscall; ret". */
static void replace_vdso(void)
{
    for (size_t i = 0; i < COUNT_OF(VDSO_FUNCTIONS); i++) {
        uint8_t *function = kept.vdso_function[i], code[] = {0xb8, 0, 0, 0, 0, 0x0f, 0x05, 0xc3};
        if (!function)
            continue;
        size_t offset = (uintptr_t)function % HOST_PAGE;
        memcpy(code + 1, &VDSO_FUNCTIONS[i].call, sizeof VDSO_FUNCTIONS[i].call);
        mprotect(function - offset, offset + sizeof code, PROT_READ | PROT_WRITE);
        memcpy(function, code, sizeof code);
        mprotect(function - offset, offset + sizeof code, PROT_READ | PROT_EXEC);
    }
}

/* The kernel's program break is not at the end of the image's heap. A page just above the break
 * makes sbrk() fail, and malloc() then takes its memory from mmap(). */
static void block_program_break(void)
{
    if (brk(NULL) != 0)
        return;
    uintptr_t end = ((uintptr_t)sbrk(0) + HOST_PAGE - 1) / HOST_PAGE * HOST_PAGE;
    (void)mmap((void *)end, HOST_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE,
               -1, 0);
}

/* The loader ends here, on its own stack and with all signals blocked. */
static void arrive(const struct image_arrival *arrival)
{
    block_program_break();
    replace_vdso();
    for (int number = 1; number < NSIG; number++) {
        struct sigaction inherited; /* under nohup, a hang-up is ignored and must stay so */
        if (sigaction(number, NULL, &inherited) == 0 &&
            !(number == SIGHUP && inherited.sa_handler == SIG_IGN))
            sigaction(number, &kept.action[number], NULL);
    }
    kept.arrival = arrival;
    setcontext(&kept.registers);
}

static __attribute__((noinline)) bool write_or_arrive(struct state_writer *writer,
                                                      const struct hashmap *shared_files)
{
    kept.arrival = NULL;
    getcontext(&kept.registers);
    if (kept.arrival)
        return true;
    copy_memory(writer, shared_files);
    return kept.arrival != NULL;
}

bool image_save(struct state_writer *writer, const struct hashmap *shared_files,
                struct bytes *message)
{
    uint64_t thread_pointer;
    __asm__("mov %%fs:0, %0" : "=r"(thread_pointer));
    state_put(writer, thread_pointer);
    state_put(writer, (uintptr_t)arrive);
    keep_kernel_state();
    if (!write_or_arrive(writer, shared_files))
        return false;
    bytes_write(message, kept.arrival->message, kept.arrival->message_size);
    munmap(kept.arrival->loader, kept.arrival->loader_size);
    return true;
}

#else

uint64_t image_host_features(void)
{
    return 0;
}

bool image_save(struct state_writer *writer, const struct hashmap *shared_files,
                struct bytes *message)
{
    (void)shared_files;
    (void)message;
    writer->error = ENOTSUP;
    return false;
}

#endif
