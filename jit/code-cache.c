#include "jit/code-cache.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "util/alloc.h"
#include "util/host/host.h"
#include "util/sort.h"

enum {
    MEGABYTE = 1 << 20,
    /* A return address for each instruction of a quantum, and room for the host's signals. */
    CALL_STACK_BYTES = QUANTUM_MAX * sizeof(void *) + MEGABYTE / 4,
    DATA_BYTES = 3 * MEGABYTE,
    ROUTINE_BYTES = 4096,
    SECTION_BYTES = 8 * MEGABYTE,
    EXITS_MAX = 400000,
    LARGE_FACTOR = 16, /* on those two, where memory that is never touched costs nothing */
    STUB_BYTES = 16,   /* an upper bound */
    /* Upper bounds for one region. A node has two edges and an entry, and each of these can move
     * and check every register. */
    REGION_BYTES = REGION_INSNS * 256 + REGION_NODES * (3 * 2048 + STUB_BYTES),
    REGION_EXITS = REGION_INSNS * 3 + REGION_NODES * 17,
    VECTOR_INSN_BYTES = 16 * 1024, /* an upper bound for one */
    VECTOR_RESERVE = MEGABYTE / 4, /* for those of the last region before a flush */
};

_Static_assert(sizeof(struct context) + CALL_STACK_BYTES <= DATA_BYTES, "the data must fit");

static uint8_t *section_start(const struct code_cache *cache, size_t section)
{
    return cache->start + ROUTINE_BYTES + section * cache->section_bytes;
}

/* A hint for mmap(). Translated code reaches the block counters in one instruction if they lie
 * within 2 GB of the context, and they are on the heap, which grows upwards. */
static void *below_the_heap(const struct code_cache *cache)
{
    uintptr_t heap = (uintptr_t)cache & -(uintptr_t)MEGABYTE, distance = (uintptr_t)1280 * MEGABYTE;
    return heap > 2 * MEMORY_SIZE ? (void *)(heap - distance) : NULL;
}

/* One private mapping, writable as well as executable, so that fork() just copies it. */
static bool map_code(struct code_cache *cache, unsigned factor)
{
    size_t section_bytes = (size_t)factor * SECTION_BYTES;
    size_t code_bytes = ROUTINE_BYTES + SECTION_COUNT * section_bytes;
    uint8_t *mapping = mmap(below_the_heap(cache), DATA_BYTES + code_bytes, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return false;
    uint8_t *start = mapping + DATA_BYTES;
    if (mprotect(start, code_bytes, PROT_READ | PROT_WRITE | PROT_EXEC)) {
        munmap(mapping, DATA_BYTES + code_bytes);
        return false;
    }
    *cache = (struct code_cache){.context = (struct context *)mapping,
                                 .start = start,
                                 .end = start + code_bytes,
                                 .exits_max = factor * EXITS_MAX,
                                 .section_bytes = section_bytes};
    return true;
}

/* Much code misses the host's instruction TLB. Each section begins with small pages, so that a
 * program with little code takes little memory. */
static void ask_for_huge_pages(const struct code_cache *cache)
{
    for (unsigned section = 0; section < SECTION_COUNT; section++)
        madvise(section_start(cache, section) + HUGE_PAGE_SIZE,
                cache->section_bytes - HUGE_PAGE_SIZE, MADV_HUGEPAGE);
}

bool code_cache_init(struct code_cache *cache, const struct memory *memory, unsigned shrink)
{
    bool large = shrink == 1 && !host_limits_mappings();
    if (!(large && map_code(cache, LARGE_FACTOR)) && !map_code(cache, 1))
        return false;
    ask_for_huge_pages(cache);
    uint8_t *start = cache->start;
    cache->shrink = shrink;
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

static void free_region(struct translated_region *translated)
{
    while (translated->local_maps) {
        struct local_map *local = translated->local_maps;
        translated->local_maps = local->next;
        free(local);
    }
    free(translated->maps);
    free(translated);
}

void code_cache_clear(struct code_cache *cache)
{
    while (cache->newest) {
        struct translated_region *translated = cache->newest;
        cache->newest = translated->older;
        free_region(translated);
    }
    for (unsigned section = 0; section < SECTION_COUNT; section++) {
        cache->section[section].at = section_start(cache, section);
        cache->insn_exits[section].count = 0;
    }
    cache->active = NULL;
    cache->exit_count = VARIANT_COUNT;
    cache->live_blocks = cache->live_insns = 0;
    cache->variants = 0;
    cache->has_vector_code = false;
}

void code_cache_free(struct code_cache *cache)
{
    code_cache_clear(cache);
    free(cache->exit);
    for (unsigned section = 0; section < SECTION_COUNT; section++)
        free(cache->insn_exits[section].exit);
    munmap(cache->context, DATA_BYTES + (size_t)(cache->end - cache->start));
}

size_t code_cache_used(const struct code_cache *cache, enum section section)
{
    return cache->section[section].at - section_start(cache, section);
}

/* Retiring a region takes an exit and its stub for each entry, and these count as used. */
static size_t fullest_section(const struct code_cache *cache)
{
    size_t fullest = 0;
    for (unsigned section = 0; section < SECTION_COUNT; section++) {
        size_t kept = section == SECTION_STUBS ? cache->live_blocks * STUB_BYTES : 0;
        fullest = max_u64(fullest, code_cache_used(cache, section) + kept);
    }
    return fullest;
}

bool code_cache_has_room(const struct code_cache *cache)
{
    return fullest_section(cache) <=
               (cache->section_bytes - REGION_BYTES - VECTOR_RESERVE) / cache->shrink &&
           cache->exit_count + cache->live_blocks <=
               (cache->exits_max - REGION_EXITS) / cache->shrink;
}

bool code_cache_has_room_for_vector(const struct code_cache *cache)
{
    return fullest_section(cache) <= cache->section_bytes - REGION_BYTES - VECTOR_INSN_BYTES;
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
    translated->next_active = cache->active;
    translated->variant = variant;
    translated->count = region->count;
    for (unsigned n = 0; n < region->count; n++) {
        struct block_info *info = region->node[n].info;
        translated->block[n] = (struct region_block){info, translated, .next_use = info->uses};
        info->uses = &translated->block[n];
        translated->insns += info->block->count;
    }
    cache->live_blocks += translated->count;
    cache->live_insns += translated->insns;
    return cache->newest = cache->active = translated;
}

/* Other code still jumps to the entry. If each retired entry led to the next, a function that is
 * rewritten again and again would be reached by an ever longer chain of jumps. */
static void retire_entry(struct code_cache *cache, struct block_info *info,
                         struct translated_region *translated)
{
    uint32_t *entry = &info->entry[translated->variant];
    uint32_t *trampoline = &info->trampoline[translated->variant];
    if (*trampoline)
        x86_jump(&(struct code){cache->start + *entry}, ALWAYS, cache->start + *trampoline);
    else
        *trampoline = *entry;
    struct code code = {cache->start + *trampoline};
    code_cache_link_later(cache, x86_jump(&code, ALWAYS, code.at), info->pc, translated);
    *entry = 0;
}

void code_cache_retire(struct code_cache *cache, struct translated_region *translated)
{
    translated->retired = true;
    cache->live_blocks -= translated->count;
    cache->live_insns -= translated->insns;
    for (unsigned n = 0; n < translated->count; n++)
        if (translated->block[n].entry_check)
            retire_entry(cache, translated->block[n].info, translated);
}

static void set_suspended(struct code_cache *cache, struct translated_region *translated,
                          bool suspended)
{
    translated->suspended = suspended;
    for (unsigned n = 0; n < translated->count; n++)
        if (translated->block[n].entry_check)
            x86_set_condition(cache->start + translated->block[n].entry_check,
                              suspended ? ALWAYS : IF_BELOW);
}

void code_cache_suspend(struct code_cache *cache)
{
    for (; cache->active; cache->active = cache->active->next_active)
        if (!cache->active->retired)
            set_suspended(cache, cache->active, true);
}

void code_cache_resume(struct code_cache *cache, struct translated_region *translated)
{
    set_suspended(cache, translated, false);
    translated->next_active = cache->active;
    cache->active = translated;
}

static size_t section_at(const struct code_cache *cache, uint32_t at)
{
    return (at - ROUTINE_BYTES) / cache->section_bytes;
}

uint32_t code_cache_add_exit(struct code_cache *cache, struct exit exit)
{
    if (exit.kind == EXIT_INSN) {
        size_t section = section_at(cache, exit.at);
        *APPEND(cache->insn_exits[section].exit, cache->insn_exits[section].count) =
            cache->exit_count;
    }
    *APPEND(cache->exit, cache->exit_count) = exit;
    return cache->exit_count - 1;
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

uint32_t code_cache_exit_at(const struct code_cache *cache, const uint8_t *address)
{
    uint32_t at = address - cache->start;
    size_t section = section_at(cache, at);
    const uint32_t *number = cache->insn_exits[section].exit;
    size_t after = FIRST_WHERE(i, cache->insn_exits[section].count, cache->exit[number[i]].at > at);
    return number[after - 1];
}
