#include "jit/code-cache.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "util/alloc.h"

enum {
    MEGABYTE = 1 << 20,
    /* A return address for each instruction of a slice, and room for the host's signals. */
    CALL_STACK_BYTES = SLICE_MAX * sizeof(void *) + MEGABYTE / 4,
    DATA_BYTES = 3 * MEGABYTE,
    ROUTINE_BYTES = 4096,
    SECTION_BYTES = 8 * MEGABYTE,
    CODE_BYTES = ROUTINE_BYTES + SECTION_COUNT * SECTION_BYTES,
    EXITS_MAX = 400000,
    /* Upper bounds for one region. A node has two edges and an entry, and each of these can move
     * and check every register. */
    REGION_BYTES = REGION_INSNS * 256 + REGION_NODES * 3 * 2048,
    REGION_EXITS = REGION_INSNS * 2 + REGION_NODES * 16,
};

_Static_assert(sizeof(struct context) + CALL_STACK_BYTES <= DATA_BYTES, "the data must fit");

static uint8_t *section_start(const struct store *store, size_t section)
{
    return store->start + ROUTINE_BYTES + section * SECTION_BYTES;
}

/* A hint for mmap(). Translated code reaches a tally's counters in one instruction if they lie
 * within 2 GB of the context, and they are on the heap, which grows upwards. */
static void *below_the_heap(const struct store *store)
{
    uintptr_t heap = (uintptr_t)store & -(uintptr_t)MEGABYTE, distance = (uintptr_t)1280 * MEGABYTE;
    return heap > 2 * MEMORY_SIZE ? (void *)(heap - distance) : NULL;
}

bool store_init(struct store *store, const struct memory *memory, unsigned shrink)
{
    /* One private mapping, writable as well as executable, so that fork() just copies it. */
    uint8_t *mapping = mmap(below_the_heap(store), DATA_BYTES + CODE_BYTES, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return false;
    uint8_t *start = mapping + DATA_BYTES;
    if (mprotect(start, CODE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC)) {
        munmap(mapping, DATA_BYTES + CODE_BYTES);
        return false;
    }
    *store = (struct store){.context = (struct context *)mapping,
                            .start = start,
                            .end = start + CODE_BYTES,
                            .exit = xrealloc(NULL, EXITS_MAX, sizeof(struct exit)),
                            .shrink = shrink};
    /* A store close to code would look to the host like code modifying itself. */
    context_init(store->context, memory, start - ROUTINE_BYTES);
    context_emit_routines(&(struct code){start}, &store->routines);
    for (unsigned variant = 0; variant < VARIANT_COUNT; variant++) {
        store->global[variant] = regmap_global(variant);
        store_add_exit(store, (struct exit){.kind = EXIT_LOOKUP, .map = &store->global[variant]});
    }
    store_clear(store);
    return true;
}

void store_clear(struct store *store)
{
    while (store->newest) {
        struct translated_region *unit = store->newest;
        store->newest = unit->older;
        free(unit->maps);
        free(unit);
    }
    for (unsigned section = 0; section < SECTION_COUNT; section++)
        store->section[section].at = section_start(store, section);
    store->exit_count = VARIANT_COUNT;
    store->variants = 0;
}

void store_free(struct store *store)
{
    store_clear(store);
    free(store->exit);
    munmap(store->context, DATA_BYTES + CODE_BYTES);
}

bool store_has_room(const struct store *store)
{
    for (unsigned section = 0; section < SECTION_COUNT; section++) {
        size_t used = store->section[section].at - section_start(store, section);
        if (used > (SECTION_BYTES - REGION_BYTES) / store->shrink)
            return false;
    }
    return store->exit_count <= (EXITS_MAX - REGION_EXITS) / store->shrink;
}

struct translated_region *store_add_unit(struct store *store, const struct flowgraph *region,
                                         enum variant variant)
{
    if (!(store->variants & bit(variant)))
        targets_clear(&store->context->targets[variant], store->routines.lookup[variant]);
    store->variants |= bit(variant);

    struct translated_region *unit =
        xcalloc(1, sizeof *unit + region->count * sizeof unit->member[0]);
    unit->older = store->newest;
    unit->variant = variant;
    unit->count = region->count;
    for (unsigned n = 0; n < region->count; n++)
        unit->member[n].site = region->node[n].site;
    return store->newest = unit;
}

void store_retire(struct store *store, struct translated_region *unit)
{
    unit->retired = true;
    for (unsigned n = 0; n < unit->count; n++) {
        struct site *site = unit->member[n].site;
        if (!unit->member[n].entered)
            continue;
        struct code entry = {store->start + site->entry[unit->variant]};
        store_link_later(store, x86_jump(&entry, ALWAYS, entry.at), site->pc, unit);
        site->entry[unit->variant] = 0;
    }
}

uint32_t store_add_exit(struct store *store, struct exit exit)
{
    store->exit[store->exit_count] = exit;
    return store->exit_count++;
}

const uint8_t *store_emit_stub(struct store *store, uint32_t exit)
{
    struct code *code = &store->section[SECTION_STUBS];
    const uint8_t *stub = code->at;
    x86_constant(code, RDX, exit);
    x86_jump(code, ALWAYS, store->routines.leave);
    return stub;
}

void store_link_later(struct store *store, uint8_t *jump, addr_t pc, struct translated_region *unit)
{
    struct exit exit = {.kind = EXIT_LINK,
                        .at = jump - store->start,
                        .pc = pc,
                        .map = &store->global[unit->variant],
                        .unit = unit};
    x86_patch(jump, store_emit_stub(store, store_add_exit(store, exit)));
}

/* A plain search will do, beside what the host takes to deliver a signal. */
uint32_t store_exit_at(const struct store *store, const uint8_t *address)
{
    uint32_t at = address - store->start, best = 0;
    for (uint32_t i = 0; i < store->exit_count; i++) {
        const struct exit *exit = &store->exit[i];
        if (exit->kind == EXIT_INSN && exit->at <= at && exit->at >= store->exit[best].at)
            best = i;
    }
    return best;
}
