#include "models/predictors/bimod.h"

#include "models/counter-warming.h"

static const struct option bimod_options[] = {
    {"bpred:bimod", OPTION_BYTES, "2048", .help = "counters in the bimodal predictor"},
    {0},
};

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct bimod *b = self;
    b->counters = counters_create(srams, "bimod_counters", "bpred:bimod",
                                  option_count(options, "bpred:bimod"));
}

static const struct predictor bimod;

static ALWAYS_INLINE void warm_counters(struct bimod *b, struct transfer_batch *batch,
                                        enum vector_unit unit)
{
    if (!can_warm_in_vectors(b->counters)) {
        predictor_warm_conditionals(&bimod, b, batch);
        return;
    }
    struct counter_accesses accesses;
    counters_by_pc(b->counters, batch, &accesses);
    counters_run(b->counters, &accesses, batch->conditional.count);
    counters_note_cold(b->counters, &accesses, batch, accesses.before);
    list_mispredictions(batch, accesses.before, unit);
}

DEFINE_VECTOR_WARM(warm_counters(self, batch, vector_unit))

static const struct predictor bimod = {
    .name = "bimod",
    .options = bimod_options,
    .size = sizeof(struct bimod),
    .init = init,
    .predict = bimod_predict,
    .update = bimod_update,
    .warm = warm,
    .ignores_history = true,
};
PLUGIN(predictor, bimod);
