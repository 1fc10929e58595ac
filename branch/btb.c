#include "branch/btb.h"

#include <inttypes.h>

#include "util/error.h"

enum {
    BTB_WAYS_MAX = 1 << 16
};

void btb_init(struct btb *btb, const struct options *options, struct srams *srams)
{
    uint64_t sets = option_count_at(options, "bpred:btb", 0);
    uint64_t ways = option_count_at(options, "bpred:btb", 1);
    if (sets == 0 && ways == 0)
        return;
    if (sets < 1 || sets > SRAM_ENTRIES_MAX || ways < 1 || ways > BTB_WAYS_MAX)
        fatal("-bpred:btb %" PRIu64 " %" PRIu64
              ": give from 1 to %d sets, and from 1 to %d ways, or 0 0 for none",
              sets, ways, SRAM_ENTRIES_MAX, BTB_WAYS_MAX);
    struct sram_shape shape = {.entries = sets * ways,
                               .bytes = sizeof(struct btb_entry),
                               .bits = 2 * BRANCH_ADDRESS_BITS - log2_u64(sets),
                               .ways = (unsigned)ways};
    btb->table = sram_create(srams, "btb", "bpred:btb", shape);
    btb->sets = (uint32_t)sets;
    srams_keep(srams, &btb->clock, sizeof btb->clock);
}

static size_t first_of_set(const struct btb *btb, addr_t pc)
{
    uint64_t number = branch_number(pc, btb->sets);
    return (is_power_of_two(btb->sets) ? number & (btb->sets - 1) : number % btb->sets) *
           btb->table->shape.ways;
}

const struct btb_entry *btb_search(struct btb *btb, addr_t pc)
{
    const struct btb_entry *table = btb->table->data;
    const struct btb_entry *entry = table + first_of_set(btb, pc);

    for (const struct btb_entry *end = entry + btb->table->shape.ways; entry != end; entry++)
        if (entry->pc == pc) {
            *btb_hint(btb, pc) = (uint32_t)(entry - table);
            return entry;
        }
    return NULL;
}

static size_t least_recently_used(const struct btb *btb, size_t set)
{
    const struct btb_entry *entry = btb->table->data;
    size_t best = set;
    uint64_t oldest = entry[set].last_use;

    for (size_t line = set + 1; line < set + btb->table->shape.ways; line++) {
        best = entry[line].last_use < oldest ? line : best;
        oldest = min_u64(oldest, entry[line].last_use);
    }
    return best;
}

size_t btb_allocate(struct btb *btb, addr_t pc, const struct btb_entry *found, bool *was_cold)
{
    struct sram *table = btb->table;
    struct btb_entry *entry = table->data;
    size_t set = first_of_set(btb, pc);
    size_t line = found ? (size_t)(found - entry) : least_recently_used(btb, set);

    *was_cold = table->cold_entries > 0 &&
                !(found ? sram_is_warm(table, line) : sram_set_is_warm(table, set));
    if (*was_cold)
        sram_mark_warm(table, line);
    entry[line].pc = pc;
    return *btb_hint(btb, pc) = (uint32_t)line;
}

size_t btb_line_to_update(struct btb *btb, addr_t pc, bool mistaken)
{
    bool was_cold;
    size_t line = btb_allocate(btb, pc, btb_search(btb, pc), &was_cold);
    if (was_cold)
        sram_count_cold(btb->table, mistaken);
    return line;
}
