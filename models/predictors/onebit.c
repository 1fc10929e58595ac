/* The one-bit predictor: a branch goes the way that it went last time. It is wrong twice for each
 * run of a loop, where two-bit counters are wrong once. */
#include "models/predictor-warming.h"

struct onebit {
    struct sram *bits;
};

static const struct option onebit_options[] = {
    {"bpred:onebit", OPTION_BYTES, "2048", .help = "entries in the one-bit predictor"},
    {0},
};

/* The entries start as not taken. */
static void init(void *self, const struct options *options, struct srams *srams)
{
    struct onebit *p = self;
    struct sram_shape shape = {
        .entries = option_count(options, "bpred:onebit"), .bytes = 1, .bits = 1};
    p->bits = sram_create(srams, "onebit_bits", "bpred:onebit", shape);
}

static bool predict(void *self, struct branch *branch)
{
    struct onebit *p = self;
    return *(const uint8_t *)sram_read(p->bits, bimodal_number(branch->pc, p->bits));
}

static void update(void *self, const struct branch *branch, bool taken)
{
    struct onebit *p = self;
    *(uint8_t *)sram_write(p->bits, bimodal_number(branch->pc, p->bits)) = taken;
}

DEFINE_WARM(onebit)

static const struct predictor onebit = {
    .name = "onebit",
    .options = onebit_options,
    .size = sizeof(struct onebit),
    .init = init,
    .predict = predict,
    .update = update,
    .warm = warm,
    .is_replaceable = true,
};
PLUGIN(predictor, onebit);
