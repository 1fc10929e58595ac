/* The part of a checkpoint that holds the guest's address spaces. */
#include <string.h>

#include "os/fs/file.h"
#include "os/memory/page-state.h"
#include "os/memory/pages.h"
#include "os/memory/shared.h"
#include "os/replay/checkpoint.h"
#include "os/replay/saved-run.h"

enum {
    PERMISSIONS_MAX = PAGE_READ | PAGE_WRITE | PAGE_EXECUTE,
    WORD_SIZE_MAX = 1 << 24, /* of an argument */
    SERIAL_MAX = INT32_MAX,
};

/* Regions */

/* They are stored as one more than their number. */
static void exchange_shared_pages(const struct codec *c, struct memory_pool *pool,
                                  struct region *region)
{
    unsigned stored = (unsigned)codec_number(c, region->pages ? region->pages->number + 1 : 0, 0,
                                             SHARED_PAGES_MAX);
    codec_require(c, stored == 0 || (region->shared && region->offset <= 2 * MEMORY_SIZE));
    if (c->reading && stored > 0)
        region->pages = pool->shared[stored - 1] ?: shared_pages_create(pool, stored - 1);
}

static void exchange_region(const struct codec *c, struct memory_pool *pool, struct region *region,
                            addr_t lowest)
{
    WORD(region->start);
    WORD(region->end);
    codec_require(c, lowest <= region->start && region->start < region->end &&
                         region->end <= MEMORY_SIZE &&
                         (region->start | region->end) % GUEST_PAGE_SIZE == 0);
    WORD(region->offset);
    FIELD(region->kind, REGION_ANONYMOUS, REGION_FILE);
    FIELD(region->permissions, 0, PERMISSIONS_MAX);
    FLAG(region->shared);
    FLAG(region->read_only);
    FLAG(region->backed);
    if (!has_version(c, CHECKPOINT_WITH_PROCESSES))
        return;
    codec_require(c, region->offset % GUEST_PAGE_SIZE == 0);
    FIELD(region->inheritance, INHERIT_COPY, INHERIT_ZEROS);
    exchange_shared_pages(c, pool, region);
}

/* Each page that is not all zeros follows the address of its end, or up to version 5 that of its
 * start. Zero ends the list. */
static void write_pages(const struct codec *c, const struct memory *memory,
                        const struct region *region)
{
    struct pagemap map = pagemap_open(memory);
    for (addr_t page = region->start; page < region->end; page += GUEST_PAGE_SIZE) {
        if (pagemap_holds_zeros(&map, region, page))
            continue;
        archive_put(c->archive, page + GUEST_PAGE_SIZE);
        archive_write(c->archive, memory_host(memory, page), GUEST_PAGE_SIZE);
    }
    archive_put(c->archive, 0);
    pagemap_close(&map);
}

static void read_pages(const struct codec *c, const struct memory *memory,
                       const struct region *region)
{
    for (addr_t page; (page = archive_get(c->archive)) != 0;) {
        page -= has_version(c, CHECKPOINT_WITH_RV32) ? GUEST_PAGE_SIZE : 0;
        codec_require(c, page >= region->start && page < region->end && page == page_floor(page));
        archive_read(c->archive, memory_host(memory, page), GUEST_PAGE_SIZE);
    }
}

/* Null unless the checkpoint is of a saved run. */
static const struct page_contents *contents_of(const struct codec *c)
{
    return ((const struct process *)c->context)->files->inputs->page_contents;
}

static void exchange_pages(const struct codec *c, struct memory *memory,
                           const struct region *region)
{
    if (c->reading)
        memory_note_write(memory, region->start, region->end - region->start);
    memory_unlock(memory, region->start, region->end - region->start);
    if (contents_of(c))
        contents_of(c)->exchange_region(contents_of(c)->self, c, memory, region);
    else
        (c->reading ? read_pages : write_pages)(c, memory, region);
    memory_lock(memory, region->start, region->end - region->start);
}

/* Runs of pages, each as its length and their state. */
static void exchange_page_states(const struct codec *c, struct memory *memory,
                                 const struct region *region)
{
    for (addr_t start = region->start, end; start < region->end; start = end) {
        end = c->reading ? start : page_state_run_end(memory, start, region->end, PAGE_STATE);
        end = start + GUEST_PAGE_SIZE * codec_number(c, (end - start) / GUEST_PAGE_SIZE, 1,
                                                     (region->end - start) / GUEST_PAGE_SIZE);
        unsigned state = (unsigned)codec_number(c, page_state(memory, start), 0, PAGE_STATE);
        codec_require(c, !(state & ~PAGE_STATE) &&
                             (!(state & PAGE_UNWRITTEN) ||
                              (region->backed && region_is_private_and_anonymous(region))));
        if (c->reading)
            page_state_set(memory, start, end, PAGE_STATE, state);
    }
}

void checkpoint_exchange_regions(const struct codec *c, struct memory *memory)
{
    size_t count = codec_number(c, memory->region_count, 0, REGIONS_MAX);
    addr_t lowest = memory->has_open_bottom ? 0 : MEMORY_LOWEST;
    for (size_t i = 0; i < count; i++) {
        struct region region =
            c->reading ? (struct region){0} : *memory_next_region(memory, lowest);
        exchange_region(c, memory->pool, &region, lowest);
        lowest = region.end;
        if (c->reading)
            codec_require(c, memory_map_region(memory, region));
        if (region.backed && !region.pages)
            exchange_pages(c, memory, &region);
        if (has_version(c, CHECKPOINT_WITH_PAGE_STATES))
            exchange_page_states(c, memory, &region);
    }
    FIELD(memory->peak, memory->used, MEMORY_SIZE);
}

/* Each page follows the offset of its end; zero ends the list. */
static void exchange_shared_contents(const struct codec *c, const struct shared_pages *pages)
{
    uint8_t page[GUEST_PAGE_SIZE];
    for (uint64_t end = 0;;) {
        bool has_more = !c->reading && shared_pages_read_next(pages, &end, page);
        end = codec_number(c, has_more ? end + GUEST_PAGE_SIZE : 0, 0, 4 * MEMORY_SIZE);
        if (end == 0)
            return;
        codec_require(c, end % GUEST_PAGE_SIZE == 0);
        codec_bytes(c, page, sizeof page);
        if (c->reading)
            shared_pages_write(pages, page, sizeof page, end - GUEST_PAGE_SIZE);
    }
}

/* Address spaces */

static void exchange_strings(const struct codec *c, struct words *list)
{
    if (c->reading)
        *list = words_copy((char *[]){NULL});
    for (size_t i = 0, count = codec_number(c, list->count, 0, UINT32_MAX); i < count; i++) {
        size_t size = codec_number(c, c->reading ? 0 : strlen(list->word[i]), 0, WORD_SIZE_MAX);
        if (c->reading)
            words_add(list, xcalloc(size + 1, 1));
        codec_bytes(c, list->word[i], size);
    }
}

static void exchange_image(const struct codec *c, struct image *image)
{
    addr_t *const addresses[] = {
        &image->entry,           &image->text_base,      &image->text_size,
        &image->data_base,       &image->data_size,      &image->environment,
        &image->auxiliary,       &image->auxiliary_size, &image->interpreter_start,
        &image->interpreter_end, &image->signal_return,  &image->stack_top,
        &image->stack_bottom,    &image->map_top,        &image->heap_start,
        &image->heap_end};
    for (size_t i = 0; i < COUNT_OF(addresses); i++)
        FIELD(*addresses[i], 0, MEMORY_SIZE);
    FIELD(image->stack_permissions, 0, PERMISSIONS_MAX);
    FLAG(image->is_rva23);
    codec_require(
        c, image->stack_bottom <= image->stack_top && image->heap_start <= image->heap_end &&
               (image->stack_top | image->stack_bottom | image->map_top) % GUEST_PAGE_SIZE == 0);
}

static void exchange_board(const struct codec *c, struct board *board)
{
    uint64_t *const words[] = {&board->fromhost,      &board->mstatus,  &board->mie,
                               &board->mtvec,         &board->mscratch, &board->mepc,
                               &board->mcause,        &board->mtval,    &board->cycle_offset,
                               &board->instret_offset};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        WORD(*words[i]);
    codec_require(c, board->mepc % 2 == 0);
    FLAG(board->omits_program_name);
    FLAG(board->in_user_mode);
    FLAG(board->in_handler);
    INT32(board->last_error);
}

/* It comes before the regions, as the address space must still be empty. */
static void exchange_system(const struct codec *c, struct address_space *space)
{
    struct memory *memory = space->memory;
    if (!has_version(c, CHECKPOINT_WITH_RV32)) {
        space->image.system = SYSTEM_LINUX;
        return;
    }
    FLAG(memory->is_rv32);
    FLAG(memory->halts_at_self_jump);
    FIELD(memory->doorbell, 0, RV32_MEMORY_SIZE);
    if (FLAG(memory->has_open_bottom) && c->reading)
        memory_open_bottom(memory);
    if (FIELD(space->image.system, SYSTEM_LINUX, SYSTEM_BARE) == SYSTEM_BARE)
        exchange_board(c, &space->board);
}

static void exchange_space(const struct codec *c, struct process *process, unsigned index)
{
    struct address_space *space = process->spaces[index];
    uint64_t serial =
        codec_number(c, c->reading ? 0 : space->serial, 0, process->kernel.spaces_made - 1);
    for (unsigned earlier = 0; earlier < index; earlier++)
        codec_require(c, !process->spaces[earlier] || process->spaces[earlier]->serial != serial);
    if (c->reading)
        space = space_create_at(process, index, serial);
    struct memory *memory = space->memory;
    memory->code_base =
        MEMORY_SIZE * codec_number(c, memory->code_base / MEMORY_SIZE, 0, PROGRAMS_MAX - 1);
    memory->is_relocated |= memory->code_base != 0;
    exchange_image(c, &space->image);
    exchange_system(c, space);
    exchange_strings(c, &space->argv);
    exchange_strings(c, &space->envp);
    codec_text(c, &space->program);
    UINT32(space->barriers);
    checkpoint_exchange_regions(c, memory);
}

void checkpoint_exchange_spaces(const struct codec *c, struct process *process)
{
    FIELD(process->kernel.spaces_made, 1, SERIAL_MAX);
    for (size_t i = 0; i < PROGRAMS_MAX; i++)
        WORD(process->program_key[i]);
    for (unsigned i = 0; i < SPACES_MAX; i++)
        if (codec_number(c, process->spaces[i] != NULL, false, true))
            exchange_space(c, process, i);
    for (size_t i = 0; i < SHARED_PAGES_MAX; i++)
        if (process->pool.shared[i] && contents_of(c))
            contents_of(c)->exchange_shared(contents_of(c)->self, c, process->pool.shared[i]);
        else if (process->pool.shared[i])
            exchange_shared_contents(c, process->pool.shared[i]);
    FIELD(process->pool.peak, process->pool.used, UINT64_MAX);
}

void checkpoint_exchange_space(const struct codec *c, struct process *process,
                               struct address_space **space)
{
    *space = process->spaces[codec_number(c, *space ? (*space)->index : 0, 0, SPACES_MAX - 1)];
    codec_require(c, *space != NULL);
}

void checkpoint_exchange_memory(const struct codec *c, struct process *process,
                                struct memory **memory)
{
    struct address_space *space = process->space;
    for (size_t i = 0; i < SPACES_MAX; i++)
        if (process->spaces[i] && process->spaces[i]->memory == *memory)
            space = process->spaces[i];
    if (has_version(c, CHECKPOINT_WITH_PROCESSES))
        checkpoint_exchange_space(c, process, &space);
    *memory = space->memory;
}
