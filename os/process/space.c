#include "os/process/space.h"

#include <inttypes.h>
#include <stdlib.h>

#include "options/needs.h"
#include "os/memory/page-state.h"
#include "os/memory/shared.h"
#include "os/process.h"
#include "os/symbols.h"
#include "os/syscall/host-limits.h"
#include "util/alloc.h"

/* What a further space takes of `ulimit -v`: its table of permissions and its translated code. */
#define SPACE_OVERHEAD ((uint64_t)128 << 20)

enum {
    EPOCH_BITS = 32 /* a code_epoch has the serial number above these, so no two spaces share one */
};

/* Each space has a slot of physical addresses, after the slot of the first. */
#define SLOT_SIZE (2 * MEMORY_SIZE)

_Static_assert((1 + SPACES_MAX) * SLOT_SIZE <= SHARED_START, "the slots must fit");
_Static_assert(PROGRAMS_MAX *MEMORY_SIZE <= RELOCATED_END, "so must the programs");

/* The space whose private data has this relocated address, or null. */
static const struct memory *owner_of(const struct process *process, addr_t address)
{
    uint64_t index = max_u64(address / SLOT_SIZE, 1) - 1;
    const struct address_space *space = index < SPACES_MAX ? process->spaces[index] : NULL;
    return space && address - space->memory->physical_base < MEMORY_SIZE ? space->memory : NULL;
}

static struct page_info describe_page(const struct page_table *table, addr_t address,
                                      enum huge_pages huge_pages)
{
    const struct process *process =
        (const void *)((const char *)table - offsetof(struct process, pool.page_table));
    const struct memory *memory = owner_of(process, address);
    if (!memory)
        return (struct page_info){0};
    struct page_info page =
        page_state_describe(memory, address - memory->physical_base, huge_pages);
    page.huge_start += page.huge_start ? memory->physical_base : 0;
    return page;
}

/* A checkpoint may be resumed on any machine, so it holds the states of the pages. The programs of
 * -beside share the host's limit on mappings. */
void spaces_start(struct process *process)
{
    const struct options *options = process->options;
    struct memory_pool *pool = &process->pool;
    size_t beside = option_exists(options, "beside") ? option_length(options, "beside") : 0;
    pool->tracks_pages = process->launch.tracks_pages || option_in_use(options, "chkpt:write");
    pool->tracked_runs_max = (int)(TRACKED_RUNS_MAX / (1 + beside / 2));
    pool->warnings = process_warnings(process);
    pool->page_table = (struct page_table){describe_page, .seed = process->launch.seed};
}

static uint64_t host_room(const struct process *process, uint64_t spaces)
{
    uint64_t limit = process->kernel.host_limit,
             overhead = (max_u64(spaces, 1) - 1) * SPACE_OVERHEAD;
    return limit == GUEST_UNLIMITED ? limit : limit - min_u64(limit, overhead);
}

static void limit_pool(struct process *process)
{
    process->pool.limit =
        min_u64(process->startup.memory_limit, host_room(process, process->space_count));
}

struct address_space *space_create_at(struct process *process, unsigned index, uint64_t serial)
{
    struct address_space *space = xcalloc(1, sizeof *space);
    *space = (struct address_space){process, memory_create_in(&process->pool), index, serial,
                                    .references = 1};
    space->memory->code_epoch = serial << EPOCH_BITS;
    space->memory->is_relocated = serial > 0;
    space->memory->physical_base =
        serial > 0 ? (1 + index) * SLOT_SIZE + physical_scatter(serial, MEMORY_SIZE) : 0;
    process->spaces[index] = space;
    process->space_count++;
    limit_pool(process);
    return space;
}

struct address_space *space_create(struct process *process)
{
    unsigned index = 0;
    while (process->spaces[index])
        index++;
    return space_create_at(process, index, process->kernel.spaces_made++);
}

struct address_space *space_hold(struct address_space *space)
{
    space->references++;
    return space;
}

void space_release(struct address_space *space)
{
    if (!space || --space->references > 0)
        return;
    struct process *process = space->process;
    files_unmap_all(process->files, space->memory);
    memory_destroy(space->memory);
    process->spaces[space->index] = NULL;
    process->space_count--;
    limit_pool(process);
    words_free(&space->argv);
    words_free(&space->envp);
    free(space->program);
    free(space);
}

bool space_has_room(struct process *process, uint64_t bytes, size_t regions,
                    const struct address_space *replaced)
{
    const struct memory_pool *pool = &process->pool;
    uint64_t used = pool->used + bytes - (replaced ? replaced->memory->used : 0);
    size_t spaces = process->space_count + !replaced;
    if (used > process->startup.memory_limit || pool->region_count + regions > REGIONS_MAX ||
        spaces > SPACES_MAX)
        return false;
    if (used > host_room(process, spaces))
        host_limits_warn_of_memory(process);
    return used <= host_room(process, spaces);
}

/* fork() */

/* A stack is mapped whole but little used, so it does not count. */
static uint64_t bytes_in_use(const struct address_space *space)
{
    uint64_t used = space->memory->used;
    return used - min_u64(used, space->image.stack_top - space->image.stack_bottom);
}

/* A copy is made at once, so even without -guest:memory the copies must fit in the memory that the
 * guest is told it has. */
static bool fits_in_ram(const struct address_space *parent)
{
    struct process *process = parent->process;
    uint64_t bytes = bytes_in_use(parent);
    for (size_t i = 0; i < SPACES_MAX; i++)
        bytes += process->spaces[i] ? bytes_in_use(process->spaces[i]) : 0;
    if (bytes > process_ram(process))
        warn(process_warnings(process),
             "fork failed, as the processes would have mapped more than %" PRIu64
             " GiB in all; give -guest:memory to allow more",
             process_ram(process) >> 30);
    return bytes <= process_ram(process);
}

/* Until now nobody else could see these pages, so they were private memory of the host's. */
static bool share_anonymous_regions(struct memory *memory)
{
    FOR_EACH_REGION (region, memory) {
        if (region->shared && region->kind != REGION_FILE && !region->pages &&
            !memory_share(memory, region->start, region->end - region->start, NULL, 0))
            return false;
    }
    return true;
}

struct address_space *space_fork(struct address_space *parent)
{
    struct process *process = parent->process;
    struct memory *memory = parent->memory;
    if (!share_anonymous_regions(memory) || !files_share_mappings(process->files, memory) ||
        !space_has_room(process, memory->used, memory->region_count + 2, NULL) ||
        !fits_in_ram(parent))
        return NULL;
    struct address_space *child = space_create(process);
    child->image = parent->image;
    child->board = parent->board;
    child->argv = words_copy(parent->argv.word);
    child->envp = words_copy(parent->envp.word);
    child->program = parent->program ? xstrdup(parent->program) : NULL;
    child->barriers = parent->barriers;
    memory_inherit(child->memory, memory);
    child->memory->code_base = memory->code_base;
    child->memory->limit = memory->limit;
    files_inherit_mappings(process->files, child->memory, memory);
    return child;
}

/* Programs */

/* The table is searched by linear probing. Once it is full, programs come to share a number. */
bool space_set_program(struct address_space *space, uint64_t key)
{
    uint64_t *known = space->process->program_key;
    key |= 1; /* zero is a free number */
    unsigned number = 1 + (unsigned)(mix64(key) % (PROGRAMS_MAX - 1));
    for (unsigned tries = 1; tries < PROGRAMS_MAX && known[number] && known[number] != key; tries++)
        number = 1 + number % (PROGRAMS_MAX - 1);
    if (known[number] && known[number] != key)
        note(process_warnings(space->process),
             "the guest ran more than %d different programs, so a profile may confuse some of them",
             PROGRAMS_MAX);
    bool is_new = !known[number];
    known[number] = is_new ? key : known[number];
    space->memory->code_base = number * MEMORY_SIZE;
    space->memory->is_relocated = true;
    space->memory->code_epoch++;
    return is_new;
}

void spaces_invalidate_code(struct process *process)
{
    for (size_t i = 0; i < SPACES_MAX; i++)
        if (process->spaces[i])
            process->spaces[i]->memory->code_epoch++;
}

addr_t space_virtual(const struct address_space *space, addr_t physical)
{
    const struct memory *memory = space->memory;
    if (physical - memory->physical_base < MEMORY_SIZE)
        return physical - memory->physical_base;
    FOR_EACH_REGION (region, memory) {
        uint64_t within =
            region->pages ? physical - memory_physical_shared(memory, region->start) : UINT64_MAX;
        if (within < region->end - region->start)
            return region->start + within;
    }
    return physical;
}

bool space_symbol(const struct address_space *space, const char *name, addr_t *address)
{
    bool found = symbols_address(space->process->symbols, space->memory->code_base, name, address);
    *address -= space->memory->code_base;
    return found;
}

const char *space_function(const struct address_space *space, addr_t address)
{
    return address < MEMORY_SIZE
               ? symbols_function(space->process->symbols, address + space->memory->code_base)
               : NULL;
}

bool space_can_gain_code(const struct address_space *space)
{
    addr_t address;
    return space->image.interpreter_end || space_symbol(space, "execve", &address);
}
