#include "branch/l0-btb.h"

#include <inttypes.h>

#include "options/needs.h"
#include "util/error.h"

enum {
    L0_ENTRIES_MAX = 255,
    L0_ENTRY_BITS = 2 * 20, /* it needs only the low bits of the PC and of the target */
};

const struct option l0_btb_options[] = {
    {"bpred:l0btb", OPTION_COUNT, "0 0 0",
     "L0 BTB: entries (0 for none), confirmations of a conditional branch, reach in bytes (0 is "
     "any)",
     .max = L0_ENTRIES_MAX, .words = 3},
    {"bpred:l0btb_for", OPTION_TEXT, "all",
     .help = "what it holds: direct branches, returns too, or all control transfers",
     .choices = "direct returns all", .needs = {NEEDS_OPTION("bpred:l0btb")}},
    {0},
};

struct l0_btb *l0_btb_create(const struct options *options, struct srams *srams)
{
    const char *option = "bpred:l0btb";
    uint64_t entries = option_count_at(options, option, 0);
    uint64_t reach = option_count_at(options, option, 2);
    if (entries == 0 || !option_takes_effect(options, option))
        return NULL;
    if (reach & (reach - 1))
        fatal("-%s: the reach must be 0 or a power of two, not %" PRIu64, option, reach);

    struct l0_btb *l0 = srams_allocate(srams, 1, sizeof *l0);
    struct sram_shape shape = {.entries = entries,
                               .bytes = sizeof(struct l0_entry),
                               .bits = L0_ENTRY_BITS,
                               .ways = (unsigned)entries};
    l0->table = sram_create(srams, "l0_btb", option, shape);
    l0->takes_returns = !option_is(options, "bpred:l0btb_for", "direct");
    l0->excluded_flags = option_is(options, "bpred:l0btb_for", "all") ? 0 : INSN_INDIRECT;
    l0->confirmations = option_u32_at(options, option, 1);
    l0->reach = reach;
    srams_keep(srams, &l0->state, sizeof l0->state);
    return l0;
}

struct l0_entry *l0_btb_search(struct l0_btb *l0, uint64_t key)
{
    struct l0_entry *entry = l0->table->data;
    struct l0_bucket *bucket = l0_btb_bucket(l0, key);
    uint64_t known = entry[bucket->place].key;
    if (bucket->count == 1 && known && known != key && l0_btb_bucket(l0, known) == bucket)
        return NULL; /* the bucket's only entry is another branch's */
    for (size_t place = 0; place < l0->table->shape.entries; place++)
        if (entry[place].key == key) {
            bucket->place = (uint8_t)place;
            return &entry[place];
        }
    return NULL;
}

static void evict(struct l0_btb *l0, struct l0_entry *entry)
{
    if (entry->key)
        l0_btb_bucket(l0, entry->key)->count--;
    entry->key = 0;
}

static struct l0_entry *allocate(struct l0_btb *l0, uint64_t key)
{
    uint32_t place = l0->state.victim;
    struct l0_entry *entry = (struct l0_entry *)l0->table->data + place;
    struct l0_bucket *bucket = l0_btb_bucket(l0, key);

    if (!sram_is_warm(l0->table, place))
        sram_count_cold(l0->table, true);
    sram_mark_warm(l0->table, place);
    l0->state.victim = place + 1 == l0->table->shape.entries ? 0 : place + 1;
    evict(l0, entry);
    entry->key = key;
    *bucket = (struct l0_bucket){bucket->count + 1, (uint8_t)place};
    return entry;
}

void l0_btb_learn(struct l0_btb *l0, uint64_t key, uint8_t flags, addr_t target)
{
    if (key == 0)
        return;
    struct l0_entry *entry = l0_btb_find(l0, key);
    if (entry) {
        entry->doubts -= entry->doubts > 0;
    } else {
        entry = allocate(l0, key);
        entry->doubts = flags & INSN_CONDITIONAL ? l0->confirmations : 0;
    }
    entry->target = l0_btb_stored_target(flags, target);
    l0->table->writes++;
}

/* The entry that is freed is the next to be filled. */
void l0_btb_forget(struct l0_btb *l0, uint64_t key)
{
    struct l0_entry *entry = l0_btb_find(l0, key);
    if (!entry)
        return;
    evict(l0, entry);
    l0->state.victim = (uint32_t)(entry - (struct l0_entry *)l0->table->data);
    l0->table->writes++;
}
