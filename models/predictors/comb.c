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

static const struct predictor comb;

/* The chooser learns only where the parts disagree. */
static ALWAYS_INLINE void run_chooser(struct comb *c, const struct transfer_batch *batch,
                                      const struct counter_accesses *by_pc,
                                      const struct counter_accesses *by_history,
                                      struct counter_accesses *chooser)
{
    const size_t count = batch->conditional.count;
    uint16_t agreed = 0;
    counters_by_pc(c->chooser, batch, chooser);
    FOR_EACH_LANE (k, count) {
        const uint8_t agrees = (by_pc->before[k] ^ by_history->before[k]) < 2;
        const uint8_t towards_twolevel =
            (by_history->before[k] & 2) * 2 ^ by_history->step[k] ^ STEP_UP;
        chooser->step[k] = agrees ? STEP_NONE : towards_twolevel;
        agreed += agrees & ((uint16_t)k < (uint16_t)count);
    }
    counters_run(c->chooser, chooser, count);
    c->chooser->writes -= agreed;
}

static ALWAYS_INLINE void warm_tables(struct comb *c, struct transfer_batch *batch,
                                      enum vector_unit unit)
{
    if (!can_warm_in_vectors(c->bimod->counters) || !can_warm_in_vectors(c->chooser) ||
        !twolevel_can_warm_in_vectors(c->twolevel)) {
        predictor_warm_conditionals(&comb, c, batch);
        return;
    }
    const size_t count = batch->conditional.count;
    struct counter_accesses by_pc, by_history, chooser;
    counters_by_pc(c->bimod->counters, batch, &by_pc);
    counters_run(c->bimod->counters, &by_pc, count);
    twolevel_run(c->twolevel, batch, &by_history);
    run_chooser(c, batch, &by_pc, &by_history, &chooser);

    uint8_t said[BATCH_BLOCKS];
    uint16_t used_twolevel = 0;
    FOR_EACH_LANE (k, count) {
        const uint8_t choice = chooser.before[k] >= 2, of_bimod = by_pc.before[k],
                      of_twolevel = by_history.before[k];
        said[k] = choice ? of_twolevel : of_bimod;
        used_twolevel += choice & ((uint16_t)k < (uint16_t)count);
    }
    c->used_bimod += count - used_twolevel;
    c->used_twolevel += used_twolevel;
    counters_note_cold(c->bimod->counters, &by_pc, batch, said);
    counters_note_cold(c->twolevel->counters, &by_history, batch, said);
    counters_note_cold(c->chooser, &chooser, batch, said);
    list_mispredictions(batch, said, unit);
}

DEFINE_VECTOR_WARM(warm_tables(self, batch, vector_unit))

static const struct predictor comb = {
    .name = "comb",
    .options = comb_options,
    .parts = "bimod 2lev",
    .size = sizeof(struct comb),
    .init = init,
    .predict = comb_predict,
    .update = comb_update,
    .warm = warm,
    .history_lags = true,
    .register_stats = register_stats,
};
PLUGIN(predictor, comb);
