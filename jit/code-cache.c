#include "jit/code-cache.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "util/alloc.h"

enum {
    MEGABYTE = 1 << 20,
    /* A return address for each instruction of a quantum, and room for the host's signals. */
    CALL_STACK_BYTES = QUANTUM_MAX * sizeof(void *) + MEGABYTE / 4,
    DATA_BYTES = 3 * MEGABYTE,
    ROUTINE_BYTES = 4096,
    SECTION_BYTES = 8 * MEGABYTE,
    CODE_BYTES = ROUTINE_BYTES + SECTION_COUNT * SECTION_BYTES,
    EXITS_MAX = 400000,
    /* Upper bounds for one region. A node has two edges and an entry, and each of these can move
     * and check every register. */
    REGION_BYTES = REGION_INSNS * 256 + REGION_NODES * 3 * 2048,
    REGION_EXITS = REGION_INSNS * 3 + REGION_NODES * 16,
    VECTOR_INSN_BYTES = 16 * 1024, /* an upper bound for one */
    VECTOR_RESERVE = MEGABYTE / 4, /* for those of the last region before a flush */
};

_Static_assert(sizeof(struct context) + CALL_STACK_BYTES <= DATA_BYTES, "the data must fit");

static uint8_t *section_start(const struct code_cache *cache, size_t section)
{
    return cache->start + ROUTINE_BYTES + section * SECTION_BYTES;
}

/* A hint for mmap(). Translated code reaches the block counters in one instruction if they lie
 * within 2 GB of the context, and they are on the heap, which grows upwards. */
static void *below_the_heap(const struct code_cache *cache)
{
    uintptr_t heap = (uintptr_t)cache & -(uintptr_t)MEGABYTE, distance = (uintptr_t)1280 * MEGABYTE;
    return heap > 2 * MEMORY_SIZE ? (void *)(heap - distance) : NULL;
}

bool code_cache_init(struct code_cache *cache, const struct memory *memory, unsigned shrink)
{
    /* One private mapping, writable as well as executable, so that fork() just copies it. */
    uint8_t *mapping = mmap(below_the_heap(cache), DATA_BYTES + CODE_BYTES, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return false;
    uint8_t *start = mapping + DATA_BYTES;
    if (mprotect(start, CODE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC)) {
        munmap(mapping, DATA_BYTES + CODE_BYTES);
        return false;
    }
    *cache = (struct code_cache){.context = (struct context *)mapping,
                                 .start = start,
                                 .end = start + CODE_BYTES,
                                 .exit = xrealloc(NULL, EXITS_MAX, sizeof(struct exit)),
                                 .shrink = shrink};
    /* Writes to the call stack just below the code would look to the host like self-modifying code,
     * so a page lies between them. */
    context_init(cache->context, memory, start - ROUTINE_BYTES);
    context_emit_routines(&(struct code){start}, &cache->routines);
    for (unsigned variant = 0; variant < VARIANT_COUNT; variant++) {
        cache->global[variant] = regmap_global(variant);
        code_cache_add_exit(cache,
                            (struct exit){.kind = EXIT_LOOKUP, .map = &cache->global[variant]});
    }
    code_cache_clear(cache);
    return true;
}

void code_cache_clear(struct code_cache *cache)
{
    while (cache->newest) {
        struct translated_region *translated = cache->newest;
        cache->newest = translated->older;
        free(translated->maps);
        free(translated);
    }
    for (unsigned section = 0; section < SECTION_COUNT; section++)
        cache->section[section].at = section_start(cache, section);
    cache->exit_count = VARIANT_COUNT;
    cache->variants = 0;
    cache->has_vector_code = false;
}

void code_cache_free(struct code_cache *cache)
{
    code_cache_clear(cache);
    free(cache->exit);
    munmap(cache->context, DATA_BYTES + CODE_BYTES);
}

static size_t fullest_section(const struct code_cache *cache)
{
    size_t used = 0;
    for (unsigned section = 0; section < SECTION_COUNT; section++)
        used = max_u64(used, cache->section[section].at - section_start(cache, section));
    return used;
}

bool code_cache_has_room(const struct code_cache *cache)
{
    return fullest_section(cache) <=
               (SECTION_BYTES - REGION_BYTES - VECTOR_RESERVE) / cache->shrink &&
           cache->exit_count <= (EXITS_MAX - REGION_EXITS) / cache->shrink;
}

bool code_cache_has_room_for_vector(const struct code_cache *cache)
{
    return fullest_section(cache) <= SECTION_BYTES - REGION_BYTES - VECTOR_INSN_BYTES;
}

struct translated_region *code_cache_add_region(struct code_cache *cache,
                                                const struct flowgraph *region,
                                                enum variant variant)
{
    if (!(cache->variants & bit(variant)))
        targets_clear(&cache->context->targets[variant], cache->routines.lookup[variant]);
    cache->variants |= bit(variant);

    struct translated_region *translated =
        xcalloc(1, sizeof *translated + region->count * sizeof translated->block[0]);
    translated->older = cache->newest;
    translated->variant = variant;
    translated->count = region->count;
    for (unsigned n = 0; n < region->count; n++)
        translated->block[n].info = region->node[n].info;
    return cache->newest = translated;
}

void code_cache_retire(struct code_cache *cache, struct translated_region *translated)
{
    translated->retired = true;
    for (unsigned n = 0; n < translated->count; n++) {
        struct block_info *info = translated->block[n].info;
        if (!translated->block[n].entered)
            continue;
        struct code entry = {cache->start + info->entry[translated->variant]};
        code_cache_link_later(cache, x86_jump(&entry, ALWAYS, entry.at), info->pc, translated);
        info->entry[translated->variant] = 0;
    }
}

uint32_t code_cache_add_exit(struct code_cache *cache, struct exit exit)
{
    cache->exit[cache->exit_count] = exit;
    return cache->exit_count++;
}

const uint8_t *code_cache_emit_stub(struct code_cache *cache, uint32_t exit)
{
    struct code *code = &cache->section[SECTION_STUBS];
    const uint8_t *stub = code->at;
    x86_constant(code, RDX, exit);
    x86_jump(code, ALWAYS, cache->routines.leave);
    return stub;
}

void code_cache_link_later(struct code_cache *cache, uint8_t *jump, addr_t pc,
                           struct translated_region *translated)
{
    struct exit exit = {.kind = EXIT_LINK,
                        .at = jump - cache->start,
                        .pc = pc,
                        .map = &cache->global[translated->variant],
                        .translated = translated};
    x86_patch(jump, code_cache_emit_stub(cache, code_cache_add_exit(cache, exit)));
}

/* A linear search is cheap compared with the host's delivery of the signal. */
uint32_t code_cache_exit_at(const struct code_cache *cache, const uint8_t *address)
{
    uint32_t at = address - cache->start, best = 0;
    for (uint32_t i = 0; i < cache->exit_count; i++) {
        const struct exit *exit = &cache->exit[i];
        if (exit->kind == EXIT_INSN && exit->at <= at && exit->at >= cache->exit[best].at)
            best = i;
    }
    return best;
}
