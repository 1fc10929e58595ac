#include "os/memory/pages.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

/* Bits of an entry in /proc/self/pagemap. */
#define ENTRY_PRESENT (UINT64_C(1) << 63)
#define ENTRY_SWAPPED (UINT64_C(1) << 62)

#define WORTH_PREPARING ((size_t)32 << 10)

void pages_prepare(void *start, size_t length)
{
    uintptr_t first = page_floor((uintptr_t)start);
    if (length >= WORTH_PREPARING)
        madvise((void *)first, (uintptr_t)start + length - first, MADV_POPULATE_WRITE);
}

struct page_survey pages_survey(const struct memory *memory)
{
    bool comparable = memory->host_page == GUEST_PAGE_SIZE;
    int table = comparable ? open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC) : -1;
    return (struct page_survey){.memory = memory, .table = table, .first = MEMORY_SIZE};
}

void pages_end_survey(struct page_survey *survey)
{
    if (survey->table >= 0)
        close(survey->table);
    survey->table = -1;
}

/* Reads the entries round the address. False if the host does not show them. */
static bool look_at(struct page_survey *survey, addr_t address)
{
    addr_t first = address & -HUGE_PAGE_SIZE;
    if (survey->table >= 0 && first != survey->first) {
        uint64_t at = (survey->memory->base + first) / GUEST_PAGE_SIZE * sizeof *survey->entry;
        if (pread(survey->table, survey->entry, sizeof survey->entry, (off_t)at) !=
            sizeof survey->entry)
            pages_end_survey(survey);
        survey->first = first;
    }
    return survey->table >= 0;
}

bool pages_untouched(struct page_survey *survey, addr_t page)
{
    return look_at(survey, page) && !(survey->entry[(page - survey->first) / GUEST_PAGE_SIZE] &
                                      (ENTRY_PRESENT | ENTRY_SWAPPED));
}
