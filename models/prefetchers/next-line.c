/* Tagged next-line prefetching (Gindele, 1977): a miss, or the first use of a prefetched block,
 * asks for the blocks that follow. */
#include "models/prefetcher.h"

static unsigned observe(void *self, const struct demand *demand, addr_t *wanted)
{
    (void)self;
    for (unsigned i = 0; i < demand->degree; i++)
        wanted[i] = demand->address + (addr_t)(i + 1) * demand->block;
    return demand->degree;
}

static const struct prefetcher next_line = {.name = "next_line", .observe = observe};
PLUGIN(prefetcher, next_line);
