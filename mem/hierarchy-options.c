/* The options of the memory hierarchy. */

#include "mem/hierarchy.h"

#include "mem/dram/dram.h"
#include "models/prefetcher.h"
#include "models/replacement.h"
#include "options/needs.h"
#include "util/alloc.h"

enum {
    MSHRS_MAX = 1024,
    QUEUE_MAX = 1024,
};

/* The arguments after the help text, if any, are further fields of the option. */
#define TEXT(option, value, ...)                                                                   \
    {                                                                                              \
        .name = (option), .kind = OPTION_TEXT, .initial = (value), .help = __VA_ARGS__             \
    }
#define FLAG(option, value, ...)                                                                   \
    {                                                                                              \
        .name = (option), .kind = OPTION_FLAG, .initial = (value), .help = __VA_ARGS__             \
    }
#define NUMBER(option, value, least, most, ...)                                                    \
    {                                                                                              \
        .name = (option), .kind = OPTION_COUNT, .initial = (value), .min = (least), .max = (most), \
        .help = __VA_ARGS__                                                                        \
    }
#define CACHE(option, value, ...) TEXT(option, value, __VA_ARGS__, .amend = cache_resize)
#define LATENCY(option, value, ...) NUMBER(option, value, 1, LATENCY_MAX, __VA_ARGS__)

/* What the options need in order to have an effect */

#define NEEDS_CACHE(name) NEEDS_OTHER_VALUE(name, "none 0")

static bool is_none(const struct options *options, const char *name)
{
    return list_has("none", option_text(options, name));
}

#define ANY_CACHE NEEDS_EITHER("cache:il1", "cache:dl1", "every access then takes one cycle")

/* It does no harm to say that there is no third level. */
static char *needs_cache_above(const struct options *options, const struct need *need)
{
    return is_none(options, need->option) ? NULL : needs_either(options, &(struct need)ANY_CACHE);
}

static bool takes_degree(const char *option, const char *name)
{
    const struct prefetcher *model = cache_find_prefetcher(option, name);
    return model && !model->ignores_degree;
}

/* Some level must have the prefetcher that need->values names; for null, any that takes a degree.
 */
static char *needs_prefetcher(const struct options *options, const struct need *need)
{
    static const char *const choosers[] = {"prefetcher", "prefetcher:il1", "prefetcher:dl2",
                                           "prefetcher:dl3"};
    for (size_t i = 0; i < COUNT_OF(choosers); i++) {
        bool next_line = i == 0 && option_flag(options, "cache:nlp");
        const char *chosen = next_line ? "next_line" : option_text(options, choosers[i]);
        if (need->values ? list_has(need->values, chosen) : takes_degree(choosers[i], chosen))
            return NULL;
    }
    return need->values ? xprintf("without -prefetcher %s", need->values)
                        : xstrdup("without -prefetcher next_line, or another that takes a degree");
}

/* An instruction cache is described as NAME:SETS:BLOCK:WAYS:POLICY, or is none, or names a data
 * cache. */
static bool is_own_cache(const char *text)
{
    return strchr(text, ':') != NULL;
}

static int level_of(const char *name)
{
    return name[strlen(name) - 1] - '0';
}

/* The value of -cache:il1, -cache:dl2 and so on. `side` is i or d. */
static const char *cache_at(const struct options *options, char side, int level)
{
    return option_text(options, SPRINTF("cache:%cl%d", side, level));
}

static uint64_t latency_at(const struct options *options, char side, int level)
{
    return option_count(options, SPRINTF("cache:%cl%dlat", side, level));
}

/* The first level, up to `last`, at which the instruction side has no cache of its own. */
static int end_of_own_caches(const struct options *options, int last)
{
    int level = 1;
    while (level < last && is_own_cache(cache_at(options, 'i', level)))
        level++;
    return level;
}

/* Fetches must get as far as the level of need->option, which is -cache:il2 or -cache:il3. Below
 * the end of the instruction side, it does no harm to say what holds there anyway. */
static char *needs_fetches(const struct options *options, const struct need *need)
{
    int level = level_of(need->option), end = end_of_own_caches(options, level);
    const char *ending = cache_at(options, 'i', end);
    bool has_cache = !list_has("none", ending) && !list_has("none", cache_at(options, 'd', level));
    if (end == level || has_cache != is_none(options, need->option))
        return NULL;
    return xprintf("when -cache:il%d is %s", end, ending);
}

/* The latency of the level of need->option must be one that fetches wait for. */
static char *needs_fetch_latency(const struct options *options, const struct need *need)
{
    int level = level_of(need->option), end = end_of_own_caches(options, level);
    const char *ending = cache_at(options, 'i', end);
    uint64_t latency = latency_at(options, 'i', level);
    if (level == 1) /* that depends on the core; see core/frontend/setup.c */
        return NULL;
    if (is_own_cache(ending))
        return NULL;
    if (list_has("none", ending) || list_has("none", cache_at(options, 'd', level)))
        return xprintf("without an instruction cache at level %d", level);
    if (latency == latency_at(options, 'd', level))
        return NULL;
    return xprintf("when -cache:il%d is %s, as fetches then take -cache:dl%dlat", end, ending,
                   level);
}

static char *needs_own_cache(const struct options *options, const struct need *need)
{
    const char *cache = option_text(options, need->option);
    return is_own_cache(cache) ? NULL : xprintf("when -%s is %s", need->option, cache);
}

#define NEEDS_OWN_CACHE(name)                                                                      \
    {                                                                                              \
        .unmet = needs_own_cache, .option = (name)                                                 \
    }
#define NEEDS_REAL_RULES NEEDS_VALUE("cache:rules", "real")

static char *needs_wide_instructions(const struct options *options, const struct need *need)
{
    (void)options, (void)need;
    return xstrdup("on RISC-V, whose instructions are fetched at their real addresses");
}

/* The tables */

#define DL1(value)                                                                                 \
    CACHE("cache:dl1", value, "level 1 data cache: NAME:SETS:BLOCK:WAYS:POLICY, a size, or none")
#define DL2                                                                                        \
    CACHE("cache:dl2", "ul2:1024:64:4:l", "level 2 data cache; a size such as 512K; or none")
#define IL1(value)                                                                                 \
    CACHE("cache:il1", value, "level 1 instruction cache; dl1 or dl2 to share; or none")
#define IL2                                                                                        \
    CACHE("cache:il2", "dl2", "level 2 instruction cache; dl2 to share; or none",                  \
          .needs = {{needs_fetches, .option = "cache:il2"}})
#define ITLB                                                                                       \
    TEXT("tlb:itlb", "itlb:16:4096:4:l", "instruction TLB: NAME:SETS:PAGE:WAYS:POLICY or none")
#define DTLB TEXT("tlb:dtlb", "dtlb:32:4096:4:l", "data TLB, or none")
#define FLUSH(option)                                                                              \
    FLAG(option, "false", "empty the data caches and data TLB at each system call",                \
         .needs = {NEEDS_DATA_MISSES})
#define ICOMPRESS                                                                                  \
    FLAG("cache:icompress", "false", "accepted for old scripts; has no effect",                    \
         .needs = {{.unmet = needs_wide_instructions}})

#define POLICY(level, what)                                                                        \
    TEXT("cache:" level "policy", NULL, "replacement policy for " what ", in place of its own",    \
         .needs = {NEEDS_OWN_CACHE("cache:" level)})
#define INCLUSION(level, what)                                                                     \
    TEXT("cache:" level "inclusion", "non-inclusive",                                              \
         "what " what " holds of the levels above: non-inclusive, inclusive or exclusive",         \
         .choices = "non-inclusive inclusive exclusive",                                           \
         .needs = {NEEDS_REAL_RULES, NEEDS_CACHE("cache:" level)})
#define QUEUE(level, name, value, least, help)                                                     \
    NUMBER("cache:" level name, value, least, QUEUE_MAX, help,                                     \
           .needs = {NEEDS_REAL_RULES, NEEDS_OWN_CACHE("cache:" level)}, .about = ABOUT_PIPELINE)
#define QUEUES(level, what)                                                                        \
    QUEUE(level, "pq", "8", 0, "prefetches that can wait for an MSHR of " what),                   \
        QUEUE(level, "wq", "8", 1, "victims that can be on their way down from " what)
#define BANDWIDTH(level, what)                                                                     \
    {                                                                                              \
        "cache:" level "bandwidth", OPTION_REAL, "0",                                              \
            .max = CACHE_BLOCK_MAX,                                                                \
            .help = "bytes a cycle between " what " and each cache above it; 0 is no limit",       \
            .needs = {NEEDS_REAL_RULES, NEEDS_CACHE("cache:" level)}, .about = ABOUT_PIPELINE      \
    }

static const struct option timed_options[] = {
    DL1("dl1:128:32:4:l"),
    LATENCY("cache:dl1lat", "1", "cycles for a level 1 data hit",
            .needs = {NEEDS_CACHE("cache:dl1")}, .about = ABOUT_PIPELINE),
    DL2,
    LATENCY("cache:dl2lat", "6", "cycles for a level 2 data hit",
            .needs = {NEEDS_CACHE("cache:dl2")}),
    IL1("il1:512:32:1:l"),
    LATENCY("cache:il1lat", "1", "cycles for a level 1 instruction hit",
            .needs = {{needs_fetch_latency, .option = "cache:il1"}}, .about = ABOUT_PIPELINE),
    IL2,
    LATENCY("cache:il2lat", "6", "cycles for a level 2 instruction hit",
            .needs = {{needs_fetch_latency, .option = "cache:il2"}}),
    FLUSH("cache:flush"),
    ICOMPRESS,
    {"mem:lat", OPTION_COUNT, "18 2", .words = 2, .min = 1, .max = LATENCY_MAX,
     .help = "cycles for memory's first transfer, and for each further one", .supersedes = "dram",
     .needs = {ANY_CACHE, NEEDS_VALUE("dram", "none")}},
    NUMBER("mem:width", "8", 1, CACHE_BLOCK_MAX, "bytes in one transfer from memory",
           .needs = {ANY_CACHE, NEEDS_VALUE("dram", "none")}, .about = ABOUT_PIPELINE),
    ITLB,
    DTLB,
    LATENCY("tlb:lat", "30", "cycles for a TLB miss",
            .supersedes = "tlb:walker tlb:pwc tlb:walkcache tlb:walks",
            .needs = {NEEDS_EITHER("tlb:itlb", "tlb:dtlb", "no translation then misses"),
                      NEEDS_VALUE("tlb:walker", "none")}),
    {0},
};

static const struct option untimed_options[] = {
    DL1("dl1:256:32:1:l"),
    DL2,
    IL1("il1:256:32:1:l"),
    IL2,
    ITLB,
    DTLB,
    FLUSH("flush"),
    ICOMPRESS,
    {0},
};

static const struct option extension_options[] = {
    CACHE("cache:dl3", "none", "level 3 data cache, or none",
          .needs = {{needs_cache_above, .option = "cache:dl3"}}),
    CACHE("cache:il3", "dl3", "level 3 instruction cache; dl3 to share, if there is one; or none",
          .needs = {{needs_fetches, .option = "cache:il3"}}),
    TEXT("cache:rules", "simplescalar",
         "simplescalar, or real: lines taken on fill, finite queues, whole-line write-backs",
         .choices = "simplescalar real", .needs = {ANY_CACHE}),
    POLICY("il1", "level 1 instructions"),
    POLICY("dl1", "level 1 data"),
    POLICY("dl2", "level 2 data"),
    POLICY("dl3", "level 3 data"),
    INCLUSION("dl2", "level 2"),
    INCLUSION("dl3", "level 3"),
    TEXT("cache:victim", "none",
         "victim cache behind level 1 data: a number of blocks, or as a cache"),
    FLAG("cache:writethrough", "false", "level 1 data passes every store on, and is never dirty",
         .needs = {NEEDS_CACHE("cache:dl1")}),
    FLAG("cache:writealloc", "true", "a store that misses level 1 data brings its block in",
         .needs = {NEEDS_CACHE("cache:dl1")}),
    {"cache:stream", OPTION_COUNT, "0 0", .words = 2, .max = CACHE_BLOCK_MAX,
     .help = "bytes of stores in a row after which they pass level 1 by, or 0; and breaks allowed",
     .needs = {NEEDS_REAL_RULES, NEEDS_CACHE("cache:dl1")}},
    FLAG("cache:streammiss", "false", "such a run of stores begins only at a miss",
         .needs = {NEEDS_REAL_RULES, NEEDS_OPTION("cache:stream")}),
    TEXT("prefetcher", "none",
         "prefetcher for level 1 data: none, next_line, stride, bop, spp, ipcp, berti"),
    TEXT("prefetcher:il1", "none", "prefetcher for level 1 instructions"),
    TEXT("prefetcher:dl2", "none", "prefetcher for level 2 data"),
    TEXT("prefetcher:dl3", "none", "prefetcher for level 3 data"),
    NUMBER("prefetcher:degree", "1", 1, PREFETCH_DEGREE_MAX, "blocks that a prefetcher runs ahead",
           .needs = {{.unmet = needs_prefetcher}}),
    FLAG("prefetcher:software", "false", "prefetch.r and prefetch.w bring a block into level 1",
         .needs = {NEEDS_CACHE("cache:dl1")}),
    FLAG("cache:nlp", "false", "another way to write -prefetcher next_line"),
    FLAG("cache:classify", "false", "count each cache's compulsory, capacity and conflict misses",
         .refused_without = RUN_PROGRAM | RUN_CONTINUOUS | RUN_FULL_DETAIL,
         .needs = {NEEDS_EITHER("cache:il1", "cache:dl1", "nothing then misses")}),
    {0},
};

static const struct option timed_extension_options[] = {
    LATENCY("cache:dl3lat", "12", "cycles for a level 3 data hit",
            .needs = {NEEDS_CACHE("cache:dl3"), ANY_CACHE}),
    LATENCY("cache:il3lat", "12", "cycles for a level 3 instruction hit",
            .needs = {{needs_fetch_latency, .option = "cache:il3"}}),
    LATENCY("cache:victimlat", "2", "cycles for a miss that the victim cache serves",
            .needs = {NEEDS_CACHE("cache:victim")}),
    NUMBER("cache:dl1mshrs", "0", 0, MSHRS_MAX,
           "blocks on their way to level 1 data; 0 is no limit",
           .needs = {NEEDS_CACHE("cache:dl1")}, .about = ABOUT_PIPELINE),
    NUMBER("cache:dl2mshrs", "0", 0, MSHRS_MAX,
           "blocks on their way to level 2 data; 0 is no limit",
           .needs = {NEEDS_CACHE("cache:dl2")}, .about = ABOUT_PIPELINE),
    NUMBER("cache:dl3mshrs", "0", 0, MSHRS_MAX,
           "blocks on their way to level 3 data; 0 is no limit",
           .needs = {NEEDS_CACHE("cache:dl3"), ANY_CACHE}, .about = ABOUT_PIPELINE),
    NUMBER("cache:il1mshrs", "0", 0, MSHRS_MAX,
           "blocks on their way to level 1 instructions; 0 is no limit",
           .needs = {NEEDS_OWN_CACHE("cache:il1")}, .about = ABOUT_PIPELINE),
    QUEUE("il1", "pq", "8", 0, "prefetches that can wait for an MSHR of level 1 instructions"),
    QUEUES("dl1", "level 1 data"),
    QUEUE("dl1", "fill", "0", 0, "cycles for which an arriving block keeps level 1 data busy"),
    QUEUE("dl1", "evict", "0", 0, "cycles that a dirty victim of level 1 data adds to a miss"),
    NUMBER("cache:streamlat", "0", 0, LATENCY_MAX,
           "cycles from one block of streaming stores to the next, at the least",
           .needs = {NEEDS_REAL_RULES, NEEDS_OPTION("cache:stream")}, .about = ABOUT_PIPELINE),
    NUMBER("cache:streampiece", "0", 0, CACHE_BLOCK_MAX,
           "bytes in each of the serial writes of a streamed block with gaps; 0 is all at once",
           .needs = {NEEDS_REAL_RULES, NEEDS_OPTION("cache:stream")}, .about = ABOUT_PIPELINE),
    QUEUES("dl2", "level 2 data"),
    QUEUES("dl3", "level 3 data"),
    BANDWIDTH("dl2", "level 2"),
    BANDWIDTH("dl3", "level 3"),
    {"mem:bandwidth", OPTION_REAL, "0", .max = CACHE_BLOCK_MAX,
     .help = "bytes a cycle to and from memory; 0 is no limit", .needs = {ANY_CACHE},
     .about = ABOUT_PIPELINE},
    {0},
};

static void declare_models(struct options *options)
{
    FOR_EACH_PLUGIN (replacement, model)
        options_declare(options, "Memory extensions", (*model)->options, ABOUT_MACHINE);
    FOR_EACH_PLUGIN (prefetcher, model) {
        struct need chosen = {needs_prefetcher, .values = (*model)->name};
        options_declare_with(options, "Memory extensions", (*model)->options,
                             (struct option){.about = ABOUT_MACHINE, .needs = {chosen}});
    }
}

void hierarchy_declare_options(struct options *options)
{
    options_declare(options, "Memory", timed_options, ABOUT_MACHINE);
    options_declare(options, "Memory extensions", extension_options, ABOUT_MACHINE);
    options_declare(options, "Memory extensions", timed_extension_options, ABOUT_MACHINE);
    declare_models(options);
    mmu_declare_options(options, true);
    dram_declare_options(options);
}

void hierarchy_declare_untimed_options(struct options *options)
{
    options_declare(options, "Memory", untimed_options, ABOUT_MACHINE);
    options_declare(options, "Memory extensions", extension_options, ABOUT_MACHINE);
    declare_models(options);
    mmu_declare_options(options, false);
}
