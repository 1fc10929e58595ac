#include "core/lsu/config.h"

#include "cache.h"
#include "options/needs.h"
#include "util/error.h"

/* Each list is in the order of its enum. */
#define FORWARDING "none exact single contained bytes"
#define SPECULATION "never always store-sets perfect"
#define DRAIN_RULES "always without-load without-access"
#define BLOCKING "none secondary all"

enum {
    BYTES_MAX = 64, /* a word has a bit for each byte */
    ENTRIES_MAX = 65536,
};

static const struct option unit_options[] = {
    {"lsq:bufforward", OPTION_TEXT, "bytes",
     "loads that the store buffer can serve: none, exact, contained or bytes",
     .choices = "none exact contained bytes"},
    {"lsq:bufhit", OPTION_FLAG, "false",
     .help = "the store buffer serves only loads that hit in the cache"},
    {"lsq:forwardlat", OPTION_COUNT, "0", "cycles that a forwarded load takes beyond a hit",
     .max = LATENCY_MAX},
    {"lsq:replay", OPTION_COUNT, "1", "cycles from the end of what blocked a load until its retry",
     .max = LATENCY_MAX},
    {"lsq:merge", OPTION_COUNT, "0", "bytes in which buffered stores merge; 0 is no merging",
     .max = BYTES_MAX},
    {"lsq:keep", OPTION_COUNT, "0", "entries that the store buffer keeps back for merging",
     .max = ENTRIES_MAX},
    {"lsq:drain", OPTION_TEXT, "always",
     "when the store buffer may write: always, without-load or without-access",
     .choices = DRAIN_RULES},
    {"lsq:fifo", OPTION_FLAG, "true", .help = "a buffered store that hits waits for older misses"},
    {"lsq:portbytes", OPTION_COUNT, "16", "aligned bytes that one access to the cache can reach",
     .min = 8, .max = BYTES_MAX},
    {"lsq:splitlat", OPTION_COUNT, "1", "further cycles for an access that needs two of those",
     .min = 1, .max = LATENCY_MAX},
    {"lsq:blocking", OPTION_TEXT, "none",
     "misses that hold up the next access: none, secondary or all", .choices = BLOCKING,
     .needs = {NEEDS_VALUE("pipeline", "in-order")}},
    {0},
};

static const struct option queue_options[] = {
    {"lsq:split", OPTION_COUNT, "0 0",
     "the ratio in which loads and stores divide -lsq:size; 0 0 shares it", .max = ENTRIES_MAX,
     .words = 2},
    {"lsq:allocate", OPTION_TEXT, "dispatch",
     "when a load or store takes its queue entry: dispatch or issue", .choices = "dispatch issue"},
    {"lsq:speculate", OPTION_TEXT, "store-sets",
     "when a load passes unknown store addresses: never, always, store-sets or perfect",
     .choices = SPECULATION},
    {"lsq:storesets", OPTION_COUNT, "1024 128", "entries in the table of store sets, and sets",
     .min = 1, .max = ENTRIES_MAX - 1, .words = 2,
     .needs = {NEEDS_VALUE("lsq:speculate", "store-sets")}},
    {"lsq:clear", OPTION_COUNT, "1000000", "loads and stores between clearings of the store sets",
     .min = 1, .max = 1e15, .needs = {NEEDS_VALUE("lsq:speculate", "store-sets")}},
    {"lsq:forward", OPTION_TEXT, "contained",
     "loads that the store queue can serve: none, exact, single, contained or bytes",
     .choices = FORWARDING},
    {"lsq:searchlat", OPTION_COUNT, "0", "cycles from a load's issue until it looks for stores",
     .max = LATENCY_MAX},
    {"lsq:leavelat", OPTION_COUNT, "1", "cycles from a store's commit until it leaves its queue",
     .min = 1, .max = LATENCY_MAX},
    {"lsq:pagelat", OPTION_COUNT, "0", "further cycles if an offset leads out of its base's page",
     .max = LATENCY_MAX},
    {"lsq:loadorder", OPTION_FLAG, "false",
     .help = "a load that passes an older one of the same bytes is squashed"},
    {"lsq:storewidth", OPTION_COUNT, "1", "stores a cycle that move from their queue to the buffer",
     .min = 1, .max = 1024},
    {"lsq:banks", OPTION_COUNT, "0", "banks of 8 bytes in the data cache; 0 is no conflicts",
     .max = BYTES_MAX},
    {0},
};

void lsu_declare_options(struct options *options)
{
    options_declare_with(options, "Loads and stores", unit_options,
                         (struct option){.about = ABOUT_PIPELINE,
                                         .needs = {NEEDS_VALUE("pipeline", "in-order modern")}});
    options_declare_with(
        options, "Loads and stores", queue_options,
        (struct option){.about = ABOUT_PIPELINE, .needs = {NEEDS_VALUE("pipeline", "modern")}});
}

static uint32_t power_of_two(const struct options *options, const char *name, uint32_t least)
{
    uint32_t value = option_u32(options, name);
    if (value != 0 && (!is_power_of_two(value) || value < least))
        fatal("-%s must be a power of two from %u to %d, not %u", name, least, BYTES_MAX, value);
    return value;
}

static void read_queues(struct lsu_config *config, const struct options *options)
{
    uint64_t size = option_count(options, "lsq:size");
    uint64_t loads = option_count_at(options, "lsq:split", 0),
             stores = option_count_at(options, "lsq:split", 1);
    if ((loads == 0) != (stores == 0))
        fatal("-lsq:split leaves one queue with nothing; give two shares above 0, or 0 0");
    config->loads = config->stores = (uint32_t)size;
    if (loads > 0) {
        config->stores = (uint32_t)max_u64(size * stores / (loads + stores), 1);
        config->loads = (uint32_t)max_u64(size - config->stores, 1);
    }
    config->allocates_at_issue = option_is(options, "lsq:allocate", "issue");
    config->speculation = (enum speculation)option_choice(options, "lsq:speculate", SPECULATION);
    config->queue_forwarding = (enum forwarding)option_choice(options, "lsq:forward", FORWARDING);
    config->search_latency = option_u32(options, "lsq:searchlat");
    config->leave_latency = option_u32(options, "lsq:leavelat");
    config->page_latency = option_u32(options, "lsq:pagelat");
    config->orders_loads = option_flag(options, "lsq:loadorder");
    config->store_width = option_u32(options, "lsq:storewidth");
    config->banks = power_of_two(options, "lsq:banks", 1);
}

struct lsu_config lsu_config_read(const struct options *options)
{
    struct lsu_config config = {
        .buffer_forwarding = (enum forwarding)option_choice(options, "lsq:bufforward", FORWARDING),
        .buffer_needs_hit = option_flag(options, "lsq:bufhit"),
        .forward_latency = option_u32(options, "lsq:forwardlat"),
        .replay_latency = option_u32(options, "lsq:replay"),
        .merge_bytes = power_of_two(options, "lsq:merge", 8),
        .kept_stores = option_u32(options, "lsq:keep"),
        .drain = (enum drain_rule)option_choice(options, "lsq:drain", DRAIN_RULES),
        .writes_in_order = option_flag(options, "lsq:fifo"),
        .port_bytes = power_of_two(options, "lsq:portbytes", 8),
        .split_latency = option_u32(options, "lsq:splitlat"),
        .blocking = (enum blocking)option_choice(options, "lsq:blocking", BLOCKING),
    };
    read_queues(&config, options);
    return config;
}
