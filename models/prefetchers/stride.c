/* Stride prefetching, after Chen and Baer's reference prediction table (1995). Each instruction has
 * an entry with the last block that it missed on and the step that led there. The same step twice
 * running starts the prefetches. */

#include "models/prefetcher.h"
#include "util/alloc.h"

enum {
    ENTRY_BITS = 16 + 42 + 12 /* partial tag, block address, step */
};

struct stride_entry {
    addr_t pc, block;
    int64_t step;
};

struct stride {
    struct sram *table;
};

static const struct option stride_options[] = {
    {"prefetcher:stride", OPTION_BYTES, "256",
     .help = "instructions that the stride prefetcher tracks"},
    {0},
};

static void init(void *self, const struct cache_config *cache, const struct options *options,
                 struct srams *srams)
{
    struct stride *s = self;
    struct sram_shape shape = {.entries = option_count(options, "prefetcher:stride"),
                               .bytes = sizeof(struct stride_entry),
                               .bits = ENTRY_BITS};
    s->table = sram_create(srams, SPRINTF("%s_strides", cache->name), "prefetcher:stride", shape);
}

static unsigned observe(void *self, const struct demand *demand, addr_t *wanted)
{
    struct stride *s = self;
    addr_t block = demand->address & -(addr_t)demand->block;
    struct stride_entry *entry = sram_write(s->table, demand->pc >> 1);
    if (entry->pc != demand->pc) {
        *entry = (struct stride_entry){.pc = demand->pc, .block = block};
        return 0;
    }

    int64_t step = (int64_t)(block - entry->block);
    bool steady = step == entry->step && step != 0;
    entry->block = block;
    entry->step = step;
    if (!steady)
        return 0;
    for (unsigned i = 0; i < demand->degree; i++)
        wanted[i] = block + (addr_t)step * (i + 1);
    return demand->degree;
}

static const struct prefetcher stride = {
    .name = "stride",
    .options = stride_options,
    .size = sizeof(struct stride),
    .observe = observe,
    .init = init,
};
PLUGIN(prefetcher, stride);
