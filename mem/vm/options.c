/* The options of address translation, and the unit that they describe. */
#include "mem/vm/mmu.h"

#include "options/needs.h"
#include "util/error.h"

enum {
    COLOURS_MAX = 512
};

#define HUGE_PAGES "none madvise always" /* as enum huge_pages */
#define NEEDS_TLB NEEDS_EITHER("tlb:itlb", "tlb:dtlb", "no translation then misses")
#define NEEDS_WALKER NEEDS_OTHER_VALUE("tlb:walker", "none")

static const struct option table_options[] = {
    {"page:placement", OPTION_TEXT, "virtual",
     "frames: virtual (at the page's own address) or random (by -seed)",
     .choices = "virtual random"},
    {"page:colours", OPTION_COUNT, "1", "a frame's number equals its page's, modulo this", .min = 1,
     .max = COLOURS_MAX, .needs = {NEEDS_VALUE("page:placement", "random")}},
    {"page:zero", OPTION_FLAG, "false",
     .help = "anonymous pages share one frame until they are written"},
    {"page:huge", OPTION_TEXT, "none", "transparent pages of 2 MiB: none, madvise or always",
     .choices = HUGE_PAGES},
    {"tlb:l2", OPTION_TEXT, "none", "second-level TLB, behind both of the others; or none",
     .needs = {NEEDS_TLB}},
    {"tlb:walker", OPTION_TEXT, "none",
     "page tables that a TLB miss reads: sv39, sv48, or none for a fixed time",
     .choices = "none sv39 sv48", .needs = {NEEDS_TLB}},
    {"tlb:pwc", OPTION_TEXT, "none",
     "page-walk cache: NAME:SETS:BYTES:WAYS:POLICY, with 8 bytes for each entry; or none",
     .needs = {NEEDS_WALKER}},
    {"tlb:walkcache", OPTION_TEXT, "dl1", "the cache that the walker reads through: dl1 or dl2",
     .choices = "dl1 dl2", .needs = {NEEDS_WALKER}},
    {"tlb:prefetch", OPTION_FLAG, "false",
     "a first level's prefetch may start a page walk; if false, it is dropped",
     .needs = {NEEDS_OTHER_VALUE("tlb:l2", "none")}},
    {0},
};

static const struct option timed_options[] = {
    {"tlb:l2lat", OPTION_COUNT, "7", "cycles that the second-level TLB adds", .min = 1,
     .max = LATENCY_MAX, .needs = {NEEDS_OTHER_VALUE("tlb:l2", "none")}},
    {"tlb:walks", OPTION_COUNT, "1", "page walks that may be under way at once", .min = 1,
     .max = WALKS_MAX, .needs = {NEEDS_WALKER}, .about = ABOUT_PIPELINE},
    {0},
};

void mmu_declare_options(struct options *options, bool timed)
{
    options_declare(options, "Address translation", table_options, ABOUT_MACHINE);
    if (timed)
        options_declare(options, "Address translation", timed_options, ABOUT_MACHINE);
}

bool mmu_needs_page_states(const struct options *options)
{
    return option_exists(options, "page:zero") &&
           (option_flag(options, "page:zero") || !option_is(options, "page:huge", "none"));
}

static bool is_chosen(const struct options *options, const char *name)
{
    return !list_has("none", option_text(options, name));
}

bool mmu_is_wanted(const struct options *options)
{
    bool has_tlb = is_chosen(options, "tlb:itlb") || is_chosen(options, "tlb:dtlb");
    return mmu_needs_page_states(options) || option_is(options, "page:placement", "random") ||
           (has_tlb && (is_chosen(options, "tlb:l2") || !option_is(options, "tlb:walker", "none")));
}

static uint32_t number_or_one(const struct options *options, const char *name)
{
    return option_exists(options, name) ? option_u32(options, name) : 1;
}

static struct frame_placement read_placement(const struct options *options)
{
    uint64_t colours = option_count(options, "page:colours");
    if (!is_power_of_two(colours))
        fatal("-page:colours must be a power of two");
    return (struct frame_placement){.random = option_is(options, "page:placement", "random"),
                                    .colour_bits = log2_u64(colours)};
}

static struct walker read_walker(const struct options *options, struct mmu_tables tables)
{
    return (struct walker){.levels = option_is(options, "tlb:walker", "sv39")   ? 3
                                     : option_is(options, "tlb:walker", "sv48") ? 4
                                                                                : 0,
                           .fixed_latency = number_or_one(options, "tlb:lat"),
                           .slots = number_or_one(options, "tlb:walks"),
                           .pwc = tables.pwc,
                           .dl1 = tables.dl1,
                           .skips_first_level = option_is(options, "tlb:walkcache", "dl2")};
}

static void connect_side(struct mmu *mmu, struct mmu_side *side, struct cache *tlb,
                         struct cache *cache)
{
    side->translator.translate = mmu_translate_prefetch;
    side->mmu = mmu;
    side->accessed_at = NO_EVENT;
    side->tlb = tlb;
    side->cache = cache;
    side->has_filters = cache && tlb && tlb->block_bits >= GUEST_PAGE_BITS;
    if (cache)
        cache->config.translator = &side->translator;
}

/* A cold entry can cost a walk. The other reads of that walk are charged to the page-walk cache, if
 * there is one, and each read to the caches as well. */
static void set_penalties(const struct mmu *mmu, struct mmu_tables tables)
{
    const struct walker *walker = &mmu->walker;
    cycle_t read = walker_read_latency(walker, FROM_MEMORY);
    cycle_t walk = !walker->levels ? walker->fixed_latency
                   : walker->pwc   ? read
                                   : walker->levels * read;
    struct cache *tlbs[] = {tables.itlb, tables.dtlb, tables.l2_tlb};
    for (size_t i = 0; i < COUNT_OF(tlbs); i++)
        if (tlbs[i])
            tlbs[i]->sram->penalty = mmu->l2_latency + walk;
    if (tables.pwc)
        tables.pwc->sram->penalty = read;
}

static struct page_info describe_as_written(const struct page_table *table, addr_t address,
                                            enum huge_pages huge_pages)
{
    (void)table, (void)address, (void)huge_pages;
    return (struct page_info){0};
}

struct mmu *mmu_create(const struct options *options, struct srams *srams, uint64_t seed,
                       struct mmu_tables tables)
{
    struct mmu *mmu = srams_allocate(srams, 1, sizeof *mmu);
    mmu->placement = read_placement(options);
    mmu->huge_pages = (enum huge_pages)option_choice(options, "page:huge", HUGE_PAGES);
    mmu->has_zero_page = option_flag(options, "page:zero");
    mmu->l2_tlb = tables.l2_tlb;
    mmu->l2_latency = tables.l2_tlb ? number_or_one(options, "tlb:l2lat") : 0;
    mmu->walker = read_walker(options, tables);
    mmu->walker.placement = &mmu->placement;
    mmu->prefetches_walk = option_flag(options, "tlb:prefetch") && tables.l2_tlb && tables.dl1 &&
                           tables.dl1->config.next && tables.il1 != tables.dl1->config.next;
    connect_side(mmu, &mmu->code, tables.itlb, tables.il1);
    connect_side(mmu, &mmu->data, tables.dtlb, tables.dl1);
    mmu->code.fetches = true;
    mmu->code.perfect_latency = number_or_one(options, "cache:il1lat");
    mmu->data.perfect_latency = 1;
    set_penalties(mmu, tables);

    struct page_table *blank = srams_allocate(srams, 1, sizeof *blank);
    *blank = (struct page_table){describe_as_written, .seed = seed};
    mmu_attach(mmu, blank);
    return mmu;
}
