#include "models/predictors/comb.h"

static const struct option comb_options[] = {
    {"bpred:comb", OPTION_BYTES, "1024",
     .help = "counters in the chooser of the combining predictor"},
    {0},
};

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct comb *c = self;
    c->bimod = predictor_create(predictor_find("bimod"), options, srams);
    c->twolevel = predictor_create(predictor_find("2lev"), options, srams);
    c->chooser =
        counters_create(srams, "comb_chooser", "bpred:comb", option_count(options, "bpred:comb"));
}

static void register_stats(void *self, struct stats *stats)
{
    struct comb *c = self;
    stats_counter(stats, "used_bimod", "conditional branches left to the bimodal part",
                  &c->used_bimod);
    stats_counter(stats, "used_2lev", "conditional branches left to the two-level part",
                  &c->used_twolevel);
}

static const struct predictor comb = {
    .name = "comb",
    .options = comb_options,
    .parts = "bimod 2lev",
    .size = sizeof(struct comb),
    .init = init,
    .predict = comb_predict,
    .update = comb_update,
    .history_lags = true,
    .register_stats = register_stats,
};
PLUGIN(predictor, comb);
