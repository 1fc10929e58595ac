#include "core/lsu/store-sets.h"

void store_sets_init(struct store_sets *sets, const struct options *options, struct srams *srams)
{
    sets->sets = option_u32_at(options, "lsq:storesets", 1);
    sets->set_of = sram_create(srams, "store_sets", "lsq:storesets",
                               (struct sram_shape){
                                   .entries = option_count_at(options, "lsq:storesets", 0),
                                   .bytes = sizeof(uint16_t),
                                   .bits = log2_u64(power_of_two_above(sets->sets)),
                               });
    sets->last_store = srams_allocate(srams, sets->sets + 1, sizeof *sets->last_store);
    sets->period = option_count(options, "lsq:clear");
    srams_keep(srams, &sets->kept, sizeof sets->kept);
}

void store_sets_clear(struct store_sets *sets)
{
    memset(sets->set_of->data, 0, sets->set_of->shape.entries * sizeof(uint16_t));
    sets->kept.lookups = 0;
    sets->kept.was_cleared = true;
}

static uint16_t *entry_of(struct store_sets *sets, addr_t pc)
{
    sets->set_of->writes++;
    return (uint16_t *)sets->set_of->data + sram_index(sets->set_of, store_sets_key(pc));
}

/* If both have a set, the one with the lower number wins, so that sets converge. */
void store_sets_train(struct store_sets *sets, addr_t load_pc, addr_t store_pc)
{
    uint16_t *load = entry_of(sets, load_pc), *store = entry_of(sets, store_pc);
    uint64_t set = *load && *store ? min_u64(*load, *store) : max_u64(*load, *store);
    *load = *store = (uint16_t)(set ? set : 1 + store_sets_key(load_pc) % sets->sets);
}
