/* The address space, by the manual pages of brk, mmap, mremap, mprotect and madvise. */
#include "check.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#define PAGE 4096L
#define MIB (1L << 20)
#define RW (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

static char *map(size_t length, int protection)
{
    char *pages = mmap(NULL, length, protection, ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

static int is_mapped(void *page)
{
    unsigned char resident;
    return mincore(page, PAGE, &resident) == 0;
}

CASE(heap_regrows_as_zeros)
{
    char *start = sbrk(0);
    volatile char *page = start + (-(uintptr_t)start & (PAGE - 1));
    CHECK(sbrk(5 * PAGE) == start);
    page[0] = page[3 * PAGE] = 1;
    CHECK(brk(start) == 0 && sbrk(5 * PAGE) == start);
    CHECK(page[0] == 0 && page[3 * PAGE] == 0);
    CHECK(brk(start) == 0);
    CHECK_FAILS(sbrk(1L << 50), ENOMEM);
}

CASE(discarded_pages_are_zeros)
{
    char *pages = map(3 * PAGE, RW);
    memset(pages, 7, 3 * PAGE);
    CHECK(madvise(pages + PAGE, 1, MADV_DONTNEED) == 0);
    CHECK(pages[PAGE - 1] == 7 && pages[PAGE] == 0 && pages[2 * PAGE - 1] == 0);
    CHECK(pages[2 * PAGE] == 7);
    CHECK(mmap(pages, PAGE, RW, ANONYMOUS | MAP_FIXED, -1, 0) == pages && pages[0] == 0);
}

CASE(private_dev_zero_is_anonymous)
{
    char *pages = mmap(NULL, PAGE, RW, MAP_PRIVATE, open("/dev/zero", O_RDWR), 0);
    pages[7] = 1;
    CHECK(madvise(pages, PAGE, MADV_DONTNEED) == 0 && pages[7] == 0);
}

CASE(shared_pages_survive_discarding)
{
    char *page = mmap(NULL, PAGE, RW, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    page[0] = 7;
    CHECK(madvise(page, PAGE, MADV_DONTNEED) == 0 && page[0] == 7);
}

CASE(protection_keeps_contents)
{
    char *pages = map(3 * PAGE, PROT_NONE);
    CHECK(mprotect(pages + PAGE, PAGE, RW) == 0);
    pages[PAGE] = 7;
    CHECK(mprotect(pages, 3 * PAGE, PROT_NONE) == 0);
    CHECK_FAILS(syscall(SYS_uname, pages + PAGE), EFAULT);
    CHECK(mprotect(pages, 3 * PAGE, PROT_READ) == 0);
    CHECK(pages[0] == 0 && pages[PAGE] == 7);
    CHECK_FAILS(syscall(SYS_uname, pages + PAGE), EFAULT);
}

CASE(remapping_keeps_contents)
{
    char *old = map(8 * MIB + PAGE, RW);
    for (long i = 0; i < 8; i++)
        old[i * MIB] = (char)(i + 1);
    CHECK_FAILS(mremap(old, 8 * MIB, 16 * MIB, 0), ENOMEM);
    char *new = mremap(old, 8 * MIB, 16 * MIB, MREMAP_MAYMOVE);
    CHECK(new != MAP_FAILED &&new != old && !is_mapped(old) && is_mapped(old + 8 * MIB));
    CHECK(mremap(new, 16 * MIB, 12 * MIB, 0) == new && !is_mapped(new + 12 * MIB));
    CHECK(mremap(new, 12 * MIB, 14 * MIB, 0) == new);
    new[13 * MIB] = 14;
    char *target = map(20 * MIB, PROT_NONE);
    CHECK(mremap(new, 14 * MIB, 20 * MIB, MREMAP_MAYMOVE | MREMAP_FIXED, target) == target);
    for (long i = 0; i < 20; i++)
        CHECK(target[i * MIB] == (i < 8 || i == 13 ? i + 1 : 0));
    CHECK(munmap(target, 20 * MIB) == 0);
}

CASE(bad_arguments)
{
    char *pages = map(3 * PAGE, RW);
    CHECK(munmap(pages + PAGE, PAGE) == 0);
    CHECK_FAILS(mmap(NULL, 0, RW, ANONYMOUS, -1, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, RW, MAP_ANONYMOUS, -1, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, -PAGE, RW, ANONYMOUS, -1, 0), ENOMEM);
    CHECK_FAILS(mmap(pages + 1, PAGE, RW, ANONYMOUS | MAP_FIXED, -1, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, RW, MAP_PRIVATE, 99, 0), EBADF);
    CHECK_FAILS(munmap(pages + 1, PAGE), EINVAL);
    CHECK_FAILS(mprotect(pages, 3 * PAGE, RW), ENOMEM);
    CHECK_FAILS(mprotect(pages + 1, PAGE, RW), EINVAL);
    CHECK_FAILS(msync(pages, PAGE, MS_SYNC | MS_ASYNC), EINVAL);
    CHECK_FAILS(madvise(pages + 1, PAGE, MADV_DONTNEED), EINVAL);
    CHECK_FAILS(mremap(pages, PAGE, PAGE, MREMAP_FIXED, pages + PAGE), EINVAL);
}

CASE(holes_and_fixed_places)
{
    char *pages = map(3 * PAGE, RW);
    CHECK(munmap(pages + PAGE, PAGE) == 0);
    CHECK_FAILS(mmap(pages, PAGE, RW, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0), EEXIST);
    CHECK_FAILS(mmap(NULL, PAGE, RW, ANONYMOUS | MAP_FIXED, -1, 0), EPERM);
    CHECK_FAILS(mmap((void *)(1L << 38), PAGE, RW, ANONYMOUS | MAP_FIXED, -1, 0), ENOMEM);
    CHECK_FAILS(madvise(pages, 3 * PAGE, MADV_DONTNEED), ENOMEM);
    CHECK_FAILS(msync(pages, 3 * PAGE, MS_SYNC), ENOMEM);
    CHECK_FAILS(mremap(pages, 3 * PAGE, 4 * PAGE, MREMAP_MAYMOVE), EFAULT);
    CHECK(mmap(pages + PAGE, PAGE, RW, ANONYMOUS, -1, 0) == pages + PAGE);
}

CASE(file_pages)
{
    int fd = open("pages", O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK(pwrite(fd, "second", 6, PAGE) == 6);
    char *private = mmap(NULL, PAGE, RW, MAP_PRIVATE, fd, PAGE), text[7] = {0};
    CHECK(strcmp(private, "second") == 0);
    private[0] = 'X';
    char *shared = mmap(NULL, 2 * PAGE, RW, MAP_SHARED, fd, 0);
    shared[PAGE + 5] = 'D';
    CHECK(munmap(shared, 2 * PAGE) == 0);
    CHECK(pread(fd, text, 6, PAGE) == 6 && strcmp(text, "seconD") == 0);

    char *read_only = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, open("pages", O_RDONLY), 0);
    CHECK(read_only != MAP_FAILED);
    CHECK_FAILS(mprotect(read_only, PAGE, RW), EACCES);
}

/* Large mappings of one file share the simulator's memory, which none of them may notice. */
CASE(a_large_file_is_mapped_again_after_changes)
{
    int fd = open("large", O_RDWR | O_CREAT | O_TRUNC, 0600);
    for (long page = 0; page < 256; page++)
        CHECK(pwrite(fd, "a", 1, page * PAGE + PAGE - 1) == 1);
    char *first = mmap(NULL, MIB, RW, MAP_PRIVATE, fd, 0);
    first[0] = 'X';
    char *second = mmap(NULL, MIB, RW, MAP_PRIVATE, fd, 0);
    second[PAGE] = 'Y';
    CHECK(first[0] == 'X' && first[PAGE] == 0 && second[0] == 0 && second[MIB - 1] == 'a');
    CHECK(pwrite(fd, "b", 1, 2 * PAGE) == 1 && ftruncate(fd, MIB - 1) == 0);
    char *third = mmap(NULL, MIB, PROT_READ, MAP_SHARED, fd, 0);
    CHECK(munmap(first, MIB) == 0);
    CHECK(third[0] == 0 && third[PAGE] == 0 && third[PAGE - 1] == 'a' && third[2 * PAGE] == 'b');
    CHECK(third[MIB - 1] == 0 && second[PAGE] == 'Y');
    CHECK_FAILS(syscall(SYS_uname, third), EFAULT);
}

static int run_returning(uint32_t *code, int value, int by_call)
{
    code[0] = 0x00000513 | (uint32_t)value << 20; /* li a0, value */
    code[1] = 0x00008067;                         /* ret */
    if (by_call)
        CHECK(syscall(SYS_riscv_flush_icache, code, code + 2, 0) == 0);
    else
        __asm__ volatile("fence.i" ::: "memory");
    int sum = 0;
    for (int i = 0; i < 300; i++) /* often enough to be translated */
        sum += ((int (*)(void))code)();
    return sum / 300;
}

CASE(patched_code_runs)
{
    uint32_t *code = (uint32_t *)map(PAGE, RW | PROT_EXEC);
    for (int value = 1; value <= 4; value++)
        CHECK(run_returning(code, value, value % 2) == value);
}

/* GCC puts a trampoline on the stack for this, and marks the stack executable. */
CASE(nested_function)
{
    int calls = 0, pair[2] = {2, 1};
    int compare(const void *a, const void *b)
    {
        calls++;
        return *(const int *)a - *(const int *)b;
    }
    qsort(pair, 2, sizeof *pair, compare);
    CHECK(pair[0] == 1 && calls > 0);
}

CASE(own_limit)
{
    struct rlimit old, low;
    CHECK(getrlimit(RLIMIT_AS, &old) == 0);
    low = (struct rlimit){256 * MIB, old.rlim_max};
    CHECK(setrlimit(RLIMIT_AS, &low) == 0);
    CHECK_FAILS(mmap(NULL, 256 * MIB, RW, ANONYMOUS, -1, 0), ENOMEM);
    CHECK(setrlimit(RLIMIT_AS, &old) == 0);
    CHECK(munmap(map(256 * MIB, RW), 256 * MIB) == 0);
}

RUN_CASES
