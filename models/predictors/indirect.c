#include "models/predictors/indirect.h"

#include "util/alloc.h"
#include "util/error.h"
#include "util/random.h"

enum {
    BITS_A_TARGET = 8,
    TARGETS_MAX = 32 / BITS_A_TARGET,
    DIRECTIONS_MAX = 32,
    TAG_BITS = 16,
    TARGET_BITS = 47,
};

struct target_entry {
    addr_t target;
    uint16_t tag;
};

struct indirect {
    struct sram *table;
    uint64_t path_mask, direction_mask;
};

static char *needs_entries(const struct options *options, const struct need *need)
{
    (void)need;
    bool idle =
        option_changed(options, "bpred:indirect") && option_count(options, "bpred:indirect") == 0;
    return idle ? xstrdup("while its first number, the count of entries, is 0") : NULL;
}

const struct option indirect_options[] = {
    {"bpred:indirect", OPTION_BYTES, "0 2 4", .words = 3,
     .help = "indirect-target predictor: entries (0 for none), past targets, past directions",
     .needs = {{.unmet = needs_entries, .part = "the history"}}},
    {0},
};

struct indirect *indirect_create(const struct options *options, struct srams *srams)
{
    const char *option = "bpred:indirect";
    uint64_t entries = option_count_at(options, option, 0);
    uint64_t targets = option_count_at(options, option, 1);
    uint64_t directions = option_count_at(options, option, 2);
    if (entries == 0)
        return NULL;
    if (targets > TARGETS_MAX || directions > DIRECTIONS_MAX)
        fatal("-%s can look back over at most %d targets and %d directions", option, TARGETS_MAX,
              DIRECTIONS_MAX);

    struct indirect *indirect = srams_allocate(srams, 1, sizeof *indirect);
    struct sram_shape shape = {
        .entries = entries, .bytes = sizeof(struct target_entry), .bits = TAG_BITS + TARGET_BITS};
    indirect->table = sram_create(srams, "indirect_targets", option, shape);
    indirect->path_mask = (UINT64_C(1) << targets * BITS_A_TARGET) - 1;
    indirect->direction_mask = (UINT64_C(1) << directions) - 1;
    return indirect;
}

uint32_t indirect_extend_path(uint32_t path, addr_t target)
{
    return path << BITS_A_TARGET | (uint32_t)(mix64(target) >> (64 - BITS_A_TARGET));
}

/* The low bits are the tag, and the rest choose the entry. */
static uint64_t hash(const struct indirect *indirect, addr_t pc, uint64_t history, uint32_t path)
{
    uint64_t context = (path & indirect->path_mask) << 32 | (history & indirect->direction_mask);
    return mix64(mix64(pc) + context);
}

addr_t indirect_predict(struct indirect *indirect, addr_t pc, uint64_t history, uint32_t path)
{
    uint64_t key = hash(indirect, pc, history, path);
    const struct target_entry *entry = sram_read(indirect->table, key >> TAG_BITS);
    return entry->tag == (uint16_t)key ? entry->target : 0;
}

void indirect_update(struct indirect *indirect, addr_t pc, uint64_t history, uint32_t path,
                     addr_t target)
{
    uint64_t key = hash(indirect, pc, history, path);
    struct target_entry *entry = sram_write(indirect->table, key >> TAG_BITS);
    entry->target = target;
    entry->tag = (uint16_t)key;
}
