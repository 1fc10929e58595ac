/* Builds a hierarchy as the options describe it. What it does with an access is in hierarchy.c. */
#include "mem/hierarchy.h"

#include <inttypes.h>
#include <math.h>

#include <strings.h>

#include "mem/cache/virtual-filter.h"
#include "mem/cache/warming-clock.h"
#include "mem/dram/dram.h"
#include "models/prefetcher.h"
#include "models/replacement.h"
#include "options/needs.h"
#include "util/alloc.h"
#include "util/error.h"

enum {
    LEVELS = 3,
    SHARED_LEVEL = LEVELS - 1, /* on a chip */
    /* The longest backlog, in latencies of an isolated miss: one being served, and one queued. */
    BACKLOG_MISSES = 2,
    USUAL_QUEUE = 8, /* entries, where no option gives them */
};

/* The options that describe one cache. */
struct cache_options {
    const char *cache, *latency, *mshrs, *prefetcher;
};

static const struct cache_options data_options[LEVELS] = {
    {"cache:dl1", "cache:dl1lat", "cache:dl1mshrs", "prefetcher"},
    {"cache:dl2", "cache:dl2lat", "cache:dl2mshrs", "prefetcher:dl2"},
    {"cache:dl3", "cache:dl3lat", "cache:dl3mshrs", "prefetcher:dl3"},
};

static const struct cache_options instruction_options[LEVELS] = {
    {"cache:il1", "cache:il1lat", "cache:il1mshrs", "prefetcher:il1"},
    {"cache:il2", "cache:il2lat", NULL, NULL},
    {"cache:il3", "cache:il3lat", NULL, NULL},
};

struct hierarchy_builder {
    const struct options *options;
    struct srams *srams;
    uint64_t seed;
    struct hierarchy *hierarchy;
    struct port *port; /* stands for the last level on a chip */
    struct cache *data[LEVELS], *instruction[LEVELS], *victims; /* null if absent or shared */
};

/* Without timing, the options that concern only time do not exist. */
static uint32_t number_or(const struct hierarchy_builder *b, const char *option, uint32_t otherwise)
{
    return option && option_exists(b->options, option) ? option_u32(b->options, option) : otherwise;
}

static double read_bandwidth(const struct hierarchy_builder *b, const char *option)
{
    const double least = 0.01;
    double bandwidth = option_real(b->options, option);
    if (bandwidth != 0 && bandwidth < least)
        fatal("-%s must be at least %g bytes a cycle, or 0 for no limit", option, least);
    return bandwidth;
}

static bool is_none(const struct hierarchy_builder *b, const char *option)
{
    return strcasecmp(option_text(b->options, option), "none") == 0;
}

/* The data level that an instruction cache's option names, or -1. */
static int shared_level(const struct hierarchy_builder *b, const char *option)
{
    static const char *const name[LEVELS] = {"dl1", "dl2", "dl3"};
    for (int level = 0; level < LEVELS; level++)
        if (strcasecmp(option_text(b->options, option), name[level]) == 0)
            return level;
    return -1;
}

static const struct prefetcher *prefetcher_of(const struct hierarchy_builder *b,
                                              const struct cache_options *names)
{
    if (!names->prefetcher)
        return NULL;
    const char *name = option_text(b->options, names->prefetcher);
    if (names == data_options && option_flag(b->options, "cache:nlp")) {
        if (!is_none(b, names->prefetcher) && strcasecmp(name, "next_line") != 0)
            fatal("-cache:nlp and -prefetcher %s both choose the prefetcher; give one", name);
        name = "next_line";
    }
    return cache_find_prefetcher(names->prefetcher, name);
}

static void check_no_prefetcher(const struct hierarchy_builder *b,
                                const struct cache_options *names)
{
    if (prefetcher_of(b, names))
        fatal("-%s has no cache of its own to fill, as -%s is %s", names->prefetcher, names->cache,
              option_text(b->options, names->cache));
}

/* The name of one of a cache's further options, such as -cache:dl2policy. */
#define OPTION_OF(names, suffix) SPRINTF("%s%s", (names)->cache, suffix)

static bool has_real_rules(const struct options *options)
{
    return option_is(options, "cache:rules", "real");
}

static bool may_fill_below(const struct prefetcher *prefetcher)
{
    return prefetcher && !prefetcher->observe && !prefetcher->fills_own_level;
}

static bool is_prefetched_into(const struct hierarchy_builder *b, int level)
{
    for (int above = 0; above < level; above++) {
        const struct prefetcher *data = prefetcher_of(b, &data_options[above]);
        const struct prefetcher *code = prefetcher_of(b, &instruction_options[above]);
        if (may_fill_below(data) || may_fill_below(code))
            return true;
    }
    return false;
}

/* Of the link from a cache to the data level below it. */
static double bandwidth_below(const struct hierarchy_builder *b, const struct cache *next)
{
    const struct cache *below = next ? next : b->port ? b->port->shared : NULL;
    const char *option = below ? SPRINTF("%sbandwidth", below->config.option) : NULL;
    if (!option || !option_exists(b->options, option))
        return 0;
    return read_bandwidth(b, option);
}

static void configure_real_rules(const struct hierarchy_builder *b,
                                 const struct cache_options *names, struct cache_config *config)
{
    const char *inclusion = OPTION_OF(names, "inclusion");
    config->real_rules = true;
    if (option_exists(b->options, inclusion))
        config->inclusion_policy = (enum inclusion_policy)option_choice(
            b->options, inclusion, "non-inclusive inclusive exclusive");
    config->prefetch_queue = number_or(b, OPTION_OF(names, "pq"), USUAL_QUEUE);
    config->write_back_queue = number_or(b, OPTION_OF(names, "wq"), USUAL_QUEUE);
    config->bandwidth = bandwidth_below(b, config->next);
    if (names != data_options)
        return;
    config->fill_cycles = number_or(b, "cache:dl1fill", 0);
    config->victim_cycles = number_or(b, "cache:dl1evict", 0);
    config->stream_bytes = option_u32_at(b->options, "cache:stream", 0);
    config->stream_breaks = option_u32_at(b->options, "cache:stream", 1);
    config->stream_cycles = number_or(b, "cache:streamlat", 0);
    config->stream_piece = number_or(b, "cache:streampiece", 0);
    config->stream_needs_miss = option_flag(b->options, "cache:streammiss");
}

static struct cache_config configure(const struct hierarchy_builder *b,
                                     const struct cache_options *names, int level,
                                     struct cache *next)
{
    const char *text = option_text(b->options, names->cache);
    struct cache_config config = cache_parse(names->cache, text);
    if (config.block > CACHE_BLOCK_MAX)
        fatal("-%s %s: a cache's blocks can be at most %d bytes", names->cache, text,
              CACHE_BLOCK_MAX);
    config.level = level;
    config.latency = number_or(b, names->latency, 1);
    config.mshrs = number_or(b, names->mshrs, 0);
    config.prefetcher = prefetcher_of(b, names);
    config.prefetch_degree = number_or(b, "prefetcher:degree", 1);
    config.classifies = option_flag(b->options, "cache:classify");
    config.next = next;
    config.backing = &b->hierarchy->memory;
    config.port = b->port;
    config.scattered_pages = option_is(b->options, "page:placement", "random");
    config.prefetched_into = is_prefetched_into(b, level);
    config.serves_fetches = names == &instruction_options[level];
    config.first_for_fetches =
        config.serves_fetches ? level == 0 : shared_level(b, instruction_options[0].cache) == level;
    const char *policy = OPTION_OF(names, "policy");
    if (option_exists(b->options, policy) && option_text(b->options, policy))
        config.replacement = cache_find_replacement(policy, option_text(b->options, policy));
    if (has_real_rules(b->options))
        configure_real_rules(b, names, &config);
    return config;
}

static void check_blocks(const struct cache_config *upper, const struct cache_config *lower)
{
    if (lower->inclusion_policy == EXCLUSIVE && upper->block != lower->block)
        fatal("-%s is exclusive, so its blocks must have the size of those of -%s, %" PRIu32
              " bytes",
              lower->option, upper->option, upper->block);
}

/* Makes the cache known to those that its misses lead to. */
static void connect(struct cache *cache)
{
    const struct cache_config *config = &cache->config;
    for (struct cache *below = config->next; below; below = below->config.next)
        below->above[below->above_count++] = cache;
    if (config->next || config->port)
        check_blocks(config, config->next ? &config->next->config : &config->port->shared->config);
}

static bool is_taken(const struct hierarchy_builder *b, const char *name)
{
    for (size_t i = 0; i < b->srams->count; i++)
        if (strcmp(b->srams->table[i]->name, name) == 0)
            return true;
    return false;
}

static struct cache *create(const struct hierarchy_builder *b, const struct cache_config *config)
{
    if (is_taken(b, config->name))
        fatal("-%s: another table is already named %s; give each its own name", config->option,
              config->name);
    struct cache *cache = cache_create(config, b->options, b->srams, b->seed);
    connect(cache);
    return cache;
}

static struct cache *create_victims(const struct hierarchy_builder *b,
                                    const struct cache_config *dl1)
{
    const char *option = "cache:victim";
    const char *text = option_text(b->options, option);
    if (is_none(b, option) || strcmp(text, "0") == 0)
        return NULL;

    const char *spelled_out = SPRINTF("victim:1:%" PRIu32 ":%.20s:l", dl1->block, text);
    if (strspn(text, "0123456789") == strlen(text))
        text = spelled_out;
    struct cache_config config = cache_parse(option, text);
    if (config.block != dl1->block)
        fatal("-%s %s: the blocks must be as large as those of -cache:dl1, %" PRIu32 " bytes",
              option, text, dl1->block);
    config.latency = number_or(b, "cache:victimlat", 1);
    config.next = dl1->next;
    config.backing = dl1->backing;
    config.port = dl1->port;
    config.real_rules = dl1->real_rules;
    config.write_back_queue = dl1->write_back_queue;
    config.bandwidth = dl1->bandwidth;
    return create(b, &config);
}

static void build_data_side(struct hierarchy_builder *b)
{
    struct cache *next = NULL;
    for (int level = (b->port ? SHARED_LEVEL : LEVELS) - 1; level >= 0; level--) {
        const struct cache_options *names = &data_options[level];
        if (is_none(b, names->cache)) {
            if (next)
                fatal("-%s none leaves nothing in front of the next level; add -%s none",
                      names->cache, next->config.option);
            check_no_prefetcher(b, names);
            continue;
        }
        struct cache_config config = configure(b, names, level, next);
        if (level == 0) {
            config.write_through = option_flag(b->options, "cache:writethrough");
            config.no_write_allocate = !option_flag(b->options, "cache:writealloc");
            config.victims = b->victims = create_victims(b, &config);
        }
        b->hierarchy->prefetches_data |= config.prefetcher != NULL;
        next = b->data[level] = create(b, &config);
    }
    if (!next && !is_none(b, "cache:victim"))
        fatal("-cache:victim needs a cache to evict from, but -cache:dl1 is none");
}

/* Where the instruction side ends or joins the data side, no cache of its own may follow. */
static void check_nothing_below(const struct hierarchy_builder *b, int level)
{
    const char *option = instruction_options[level].cache;
    for (int below = level + 1; below < LEVELS; below++) {
        const char *unused = instruction_options[below].cache;
        if (!is_none(b, unused) && shared_level(b, unused) < 0)
            fatal("-%s would never be reached, as -%s is %s; make it none", unused, option,
                  option_text(b->options, option));
    }
    check_no_prefetcher(b, &instruction_options[level]);
}

/* The cache that fetches reach at this level, or null. */
static struct cache *build_instruction_side(struct hierarchy_builder *b, int level)
{
    if (level == LEVELS)
        return NULL;
    const struct cache_options *names = &instruction_options[level];
    int shared = shared_level(b, names->cache);
    if (b->port && (level == SHARED_LEVEL || shared == SHARED_LEVEL)) {
        if (level == 0)
            fatal("-cache:il1 cannot be the cache that the cores share; give it one of its own");
        check_nothing_below(b, level);
        return NULL;
    }
    if (shared < 0 && !is_none(b, names->cache)) {
        struct cache_config config =
            configure(b, names, level, build_instruction_side(b, level + 1));
        return b->instruction[level] = create(b, &config);
    }

    check_nothing_below(b, level);
    if (shared < 0)
        return NULL;
    if (shared < level)
        fatal("-%s cannot share a higher level, dl%d; use dl%d", names->cache, shared + 1,
              level + 1);
    /* Most machines have no third level, and need not say so twice. */
    if (!b->data[shared] && level < LEVELS - 1)
        fatal("-%s is dl%d, but -%s is none; set -%s to none or to a cache of its own",
              names->cache, shared + 1, data_options[shared].cache, names->cache);
    return b->data[shared];
}

static struct cache *create_tlb(const struct hierarchy_builder *b, const char *option)
{
    if (is_none(b, option))
        return NULL;
    struct cache_config config = cache_parse(option, option_text(b->options, option));
    /* Presets name the MMU's tables, and a command that knows nothing of those must still run. */
    if (list_has("tlb:l2 tlb:pwc", option) && is_taken(b, config.name))
        snprintf(config.name, sizeof config.name, "mmu_%s", strchr(option, ':') + 1);
    config.is_tlb = true;
    config.latency = 1;
    config.backing = &b->hierarchy->page_walk;
    return create(b, &config);
}

/* The cores of a chip reach the DRAM through the shared cache, and have none of their own. */
static void configure_dram(const struct hierarchy_builder *b)
{
    struct backing *memory = &b->hierarchy->memory;
    memory->dram = b->port ? NULL : dram_create(b->options, b->srams);
    if (!memory->dram)
        return;
    memory->first = (uint32_t)dram_idle_latency(memory->dram);
    memory->next = 0;
}

static void configure_memory(const struct hierarchy_builder *b)
{
    struct hierarchy *h = b->hierarchy;
    h->page_walk = (struct backing){.first = number_or(b, "tlb:lat", 1), .width = 1};
    h->memory = (struct backing){.first = 1, .width = number_or(b, "mem:width", 1)};
    h->page_walk.backlog_max = h->memory.backlog_max = UNLIMITED_BACKLOG;
    if (!option_exists(b->options, "mem:lat"))
        return;
    h->memory.first = option_u32_at(b->options, "mem:lat", 0);
    h->memory.next = option_u32_at(b->options, "mem:lat", 1);
    h->memory.bandwidth = read_bandwidth(b, "mem:bandwidth");
    h->memory.posts_writes = has_real_rules(b->options);
    if (has_real_rules(b->options)) {
        h->memory.channel = srams_allocate(b->srams, 1, sizeof *h->memory.channel);
        h->memory.channel->clock = 1;
    }
    configure_dram(b);
    h->limited = h->memory.bandwidth > 0 || has_real_rules(b->options) || !is_none(b, "dram");
    for (int level = 0; level < LEVELS; level++)
        h->limited |= !is_none(b, data_options[level].cache) &&
                      number_or(b, data_options[level].mshrs, 0) > 0;
}

/* The longest that a data access takes when nothing else is in flight, with the time for which its
 * block then keeps memory's channel busy. */
static double lone_miss_cycles(const struct hierarchy *h)
{
    cycle_t latency = max_u64(h->dl1->config.latency, cache_miss_latency(h->dl1));
    if (h->dtlb && h->mmu)
        latency += h->dtlb->sram->penalty;
    else if (h->dtlb)
        latency = max_u64(latency, h->page_walk.first);
    if (h->dl1->config.victims)
        latency = max_u64(latency, h->dl1->config.victims->config.latency);
    uint32_t block = 0;
    for (const struct cache *cache = h->dl1; cache; cache = cache->config.next)
        block = (uint32_t)max_u64(block, cache->config.block);
    double bandwidth = backing_bandwidth(&h->memory);
    return (double)latency + (bandwidth > 0 ? block / bandwidth : 0);
}

void hierarchy_set_clock(struct hierarchy *h, double ratio)
{
    if (!h->dl1)
        return;
    uint32_t cycles =
        (uint32_t)fmin(BACKLOG_MISSES * lone_miss_cycles(h) * fmax(ratio, 1), INT32_MAX);
    if (h->limited)
        h->memory.backlog_max = cycles;
    else
        h->dl1->usual_backlog = cycles;
}

static addr_t repeat_mask_of(const struct cache *cache)
{
    return !cache ? UINT32_MAX : cache->plain ? cache->offset_mask : 0;
}

static void list(struct hierarchy *h, struct cache *cache)
{
    if (cache)
        h->cache[h->count++] = cache;
}

/* Its tables come after all others. Walks are limited in number, like MSHRs. */
static void build_mmu(const struct hierarchy_builder *b)
{
    struct hierarchy *h = b->hierarchy;
    bool has_tlb = h->itlb || h->dtlb;
    bool walks = has_tlb && !is_none(b, "tlb:walker");
    struct mmu_tables tables = {.il1 = h->il1, .dl1 = h->dl1, .itlb = h->itlb, .dtlb = h->dtlb};
    list(h, tables.l2_tlb = has_tlb ? create_tlb(b, "tlb:l2") : NULL);
    list(h, tables.pwc = walks ? create_tlb(b, "tlb:pwc") : NULL);
    h->mmu = mmu_create(b->options, b->srams, b->seed, tables);
    h->limited |= walks;
    h->repeat_mask &= GUEST_PAGE_SIZE - 1;
    h->nearby_mask = 0;
}

static void note_needs_of_models(struct hierarchy *h, const struct cache *cache)
{
    const struct prefetcher *prefetcher = cache->config.prefetcher;
    h->needs_pcs |= !cache->config.is_tlb && !cache->config.serves_fetches &&
                    (prefetcher || !cache->config.replacement->ignores_pc);
    if (prefetcher && prefetcher->branch)
        h->branch_watcher = cache->prefetch;
    h->uses_time |= prefetcher && prefetcher->uses_time;
}

/* Behind an MMU, one block of the table must not span two pages. */
static void add_virtual_filter(const struct hierarchy_builder *b, struct cache *table)
{
    if (table && table->sram->hit_filter && !table->virtual_filter &&
        (!b->hierarchy->mmu || table->block_bits <= GUEST_PAGE_BITS))
        table->virtual_filter = virtual_filter_create(table, b->srams);
}

/* Works out what warming has to supply. */
static void prepare_warming(const struct hierarchy_builder *b)
{
    struct hierarchy *h = b->hierarchy;
    struct cache *const first_levels[] = {h->itlb, h->il1, h->dtlb, h->dl1};
    for (size_t i = 0; i < COUNT_OF(first_levels); i++)
        add_virtual_filter(b, first_levels[i]);
    for (size_t i = 0; i < h->count; i++)
        note_needs_of_models(h, h->cache[i]);
    if (h->port)
        note_needs_of_models(h, h->port->shared);
    if (!h->uses_time)
        return;
    struct warming_clock *clock = srams_allocate_kept(b->srams, 1, sizeof *clock);
    clock->rate = FIRST_RATE;
    clock->overlap = FIRST_OVERLAP;
    srams_power_on(b->srams);
    if (h->dl1)
        h->dl1->warming_clock = clock;
    if (b->instruction[0])
        b->instruction[0]->warming_clock = clock;
}

struct hierarchy *hierarchy_create_shared(const struct options *options, struct srams *srams,
                                          uint64_t seed, unsigned cores,
                                          struct inclusion *inclusion)
{
    struct hierarchy *h = srams_allocate(srams, 1, sizeof *h);
    struct hierarchy_builder b = {.options = options, .srams = srams, .seed = seed, .hierarchy = h};
    const char *instructions = instruction_options[SHARED_LEVEL].cache;
    if (shared_level(&b, instructions) != SHARED_LEVEL)
        fatal("-%s must be dl3 with several cores, which share one last level", instructions);

    configure_memory(&b);
    struct cache_config config = configure(&b, &data_options[SHARED_LEVEL], SHARED_LEVEL, NULL);
    config.inclusion = inclusion;
    config.cores = cores;
    if (!config.real_rules)
        config.inclusion_policy = INCLUSIVE;
    list(h, create(&b, &config));
    return h;
}

struct hierarchy *hierarchy_create(const struct options *options, struct srams *srams,
                                   uint64_t seed, struct port *port)
{
    struct hierarchy *h = srams_allocate(srams, 1, sizeof *h);
    struct hierarchy_builder b = {
        .options = options, .srams = srams, .seed = seed, .hierarchy = h, .port = port};
    configure_memory(&b);
    h->port = port;
    build_data_side(&b);
    h->dl1 = b.data[0];
    h->il1 = build_instruction_side(&b, 0);
    h->itlb = create_tlb(&b, "tlb:itlb");
    h->dtlb = create_tlb(&b, "tlb:dtlb");
    h->fetch_latency = h->il1 ? h->il1->config.latency : number_or(&b, "cache:il1lat", 1);
    h->unified = h->il1 && !b.instruction[0];
    h->repeat_mask = h->unified ? 0 : repeat_mask_of(h->il1) & repeat_mask_of(h->itlb);
    h->nearby_mask = h->il1 && h->repeat_mask ? repeat_mask_of(h->itlb) : 0;
    h->software_prefetch = option_flag(options, "prefetcher:software");
    h->prefetches_data |= h->software_prefetch && h->dl1;
    h->flushes = option_flag(options, option_exists(options, "flush") ? "flush" : "cache:flush");

    for (int level = 0; level < LEVELS; level++)
        list(h, b.instruction[level]);
    list(h, b.data[0]);
    list(h, b.victims);
    for (int level = 1; level < LEVELS; level++)
        list(h, b.data[level]);
    list(h, h->itlb);
    list(h, h->dtlb);
    if (mmu_is_wanted(options))
        build_mmu(&b);
    hierarchy_set_clock(h, 1);
    prepare_warming(&b);
    return h;
}
