#include "models/predictors/twolevel.h"

#include <inttypes.h>

#include "util/error.h"

enum {
    HISTORY_BITS_MAX = 30
};

static const struct option twolevel_options[] = {
    {"bpred:2lev", OPTION_BYTES, "1 1024 8 0", .words = 4,
     .help = "two-level predictor: history registers, counters, history bits, 1 to xor the PC in"},
    {"bpred:spec_history", OPTION_FLAG, "false",
     .help = "two-level predictor: shift a single history register at fetch, and repair it"},
    {0},
};

bool twolevel_is_speculative(const struct options *options)
{
    return option_flag(options, "bpred:spec_history") && option_count(options, "bpred:2lev") == 1;
}

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct twolevel *t = self;
    const char *option = "bpred:2lev";
    uint64_t counters = option_count_at(options, option, 1);
    uint64_t bits = option_count_at(options, option, 2);
    if (bits < 1 || bits > HISTORY_BITS_MAX)
        fatal("-%s: the third number is the history length, from 1 to %d bits, not %" PRIu64,
              option, HISTORY_BITS_MAX, bits);

    t->bits = (unsigned)bits;
    t->mask = (1U << bits) - 1;
    t->rows = counters >> bits;
    t->columns = min_u64(counters, t->mask + 1);
    t->xor_address = option_count_at(options, option, 3) != 0;
    t->is_speculative = twolevel_is_speculative(options);
    struct sram_shape shape = {
        .entries = option_count_at(options, option, 0), .bytes = sizeof(uint32_t), .bits = t->bits};
    t->histories = sram_create(srams, "2lev_histories", option, shape);
    t->counters = counters_create(srams, "2lev_counters", option, counters);
}

static const struct predictor twolevel;

static ALWAYS_INLINE void warm_tables(struct twolevel *t, struct transfer_batch *batch,
                                      enum vector_unit unit)
{
    if (!twolevel_can_warm_in_vectors(t)) {
        predictor_warm_conditionals(&twolevel, t, batch);
        return;
    }
    struct counter_accesses accesses;
    twolevel_run(t, batch, &accesses);
    counters_note_cold(t->counters, &accesses, batch, accesses.before);
    list_mispredictions(batch, accesses.before, unit);
}

DEFINE_VECTOR_WARM(warm_tables(self, batch, vector_unit))

static const struct predictor twolevel = {
    .name = "2lev",
    .options = twolevel_options,
    .size = sizeof(struct twolevel),
    .init = init,
    .predict = twolevel_predict,
    .update = twolevel_update,
    .warm = warm,
    .history_lags = true,
};
PLUGIN(predictor, twolevel);
