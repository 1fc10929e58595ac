/* gshare (McFarling, 1993): two-bit counters indexed by the PC xor the global history. Unlike that
 * of -bpred 2lev, the history includes the branches in flight. */
#include <inttypes.h>

#include "models/predictor-warming.h"
#include "util/error.h"

struct gshare_predictor {
    struct sram *counters;
    uint64_t history_mask;
    unsigned shift; /* a short history goes into the upper bits of the index, as in the paper */
};

static const struct option gshare_options[] = {
    {"bpred:gshare", OPTION_BYTES, "4096 0", .words = 2,
     .help = "gshare: counters, and bits of history; 0 is as many as the index has"},
    {0},
};

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct gshare_predictor *g = self;
    const char *option = "bpred:gshare";
    uint64_t entries = option_count(options, option), bits = option_count_at(options, option, 1);

    g->counters = counters_create(srams, "gshare_counters", option, entries);
    unsigned index_bits = log2_u64(2 * entries - 1); /* rounded up */
    if (bits > index_bits)
        fatal("-%s: %" PRIu64 " counters have an index of %u bits, which cannot hold %" PRIu64
              " of history; give more counters or less history",
              option, entries, index_bits, bits);
    g->shift = bits ? index_bits - (unsigned)bits : 0;
    g->history_mask = (UINT64_C(1) << (index_bits - g->shift)) - 1;
}

static uint64_t number(const struct gshare_predictor *g, const struct branch *branch)
{
    return branch_number(branch->pc, g->counters->shape.entries) ^
           (branch->history.recent & g->history_mask) << g->shift;
}

static bool predict(void *self, struct branch *branch)
{
    struct gshare_predictor *g = self;
    return counter_read(g->counters, number(g, branch));
}

static void update(void *self, const struct branch *branch, bool taken)
{
    struct gshare_predictor *g = self;
    counter_train(g->counters, number(g, branch), taken);
}

DEFINE_WARM(gshare)

static const struct predictor gshare = {
    .name = "gshare",
    .options = gshare_options,
    .size = sizeof(struct gshare_predictor),
    .init = init,
    .predict = predict,
    .update = update,
    .warm = warm,
    .is_replaceable = true,
};
PLUGIN(predictor, gshare);
