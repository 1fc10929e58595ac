/* The perceptron predictor (Jimenez and Lin, 2001). Each branch has a bias, and a weight for each
 * bit of global history that says how that direction has gone with its own. The sign of the
 * weighted vote is the prediction. */
#include <stdlib.h>

#include "models/predictor.h"
#include "util/error.h"

enum {
    HISTORY_MAX = 64,
    WEIGHT_BITS_MAX = 15,
    GROUP = 8, /* weights taken together, which compilers turn into vector instructions */
};

struct perceptron {
    struct sram *weights; /* an entry is the bias, then a weight for each bit of history */
    size_t span;          /* the history length, rounded up to whole groups */
    int16_t input[1 << GROUP][GROUP]; /* for each pattern of history: +1 for taken, -1 for not */
    int16_t in_use[HISTORY_MAX];      /* 0 for the weights that only pad the last group */
    int16_t weight_min, weight_max;
    int threshold;
};

static const struct option perceptron_options[] = {
    {"bpred:perceptron", OPTION_BYTES, "256 8 24", .words = 3,
     .help = "perceptron predictor: perceptrons, bits in a weight, history length"},
    {0},
};

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct perceptron *p = self;
    const char *option = "bpred:perceptron";
    uint64_t bits = option_count_at(options, option, 1);
    uint64_t length = option_count_at(options, option, 2);
    if (bits < 2 || bits > WEIGHT_BITS_MAX || length < 1 || length > HISTORY_MAX)
        fatal("-%s takes a number of perceptrons, 2 to %d bits a weight, and a history of 1 to %d",
              option, WEIGHT_BITS_MAX, HISTORY_MAX);

    p->span = (length + GROUP - 1) / GROUP * GROUP;
    for (int pattern = 0; pattern < 1 << GROUP; pattern++)
        for (int i = 0; i < GROUP; i++)
            p->input[pattern][i] = pattern >> i & 1 ? 1 : -1;
    for (uint64_t age = 0; age < length; age++)
        p->in_use[age] = 1;
    p->weight_max = (int16_t)((1 << (bits - 1)) - 1);
    p->weight_min = (int16_t)(-p->weight_max - 1);
    p->threshold = (193 * (int)length + 1400) / 100; /* the paper's 1.93 h + 14 */
    struct sram_shape shape = {.entries = option_count_at(options, option, 0),
                               .bytes = (unsigned)((1 + p->span) * sizeof(int16_t)),
                               .bits = (unsigned)((length + 1) * bits)};
    p->weights = sram_create(srams, "perceptron_weights", option, shape);
}

static const int16_t *inputs(const struct perceptron *p, const struct branch *branch, size_t age)
{
    return p->input[(branch->history.recent >> age) % (1 << GROUP)];
}

static bool predict(void *self, struct branch *branch)
{
    struct perceptron *p = self;
    const int16_t *weight =
        sram_read(p->weights, branch_number(branch->pc, p->weights->shape.entries));
    int vote = *weight++;
    for (size_t age = 0; age < p->span; age += GROUP) {
        const int16_t *input = inputs(p, branch, age);
        for (size_t i = 0; i < GROUP; i++)
            vote += input[i] * weight[age + i];
    }
    branch->note[0] = (uint32_t)vote;
    return vote >= 0;
}

static int16_t saturate(int16_t weight, int16_t least, int16_t most)
{
    return (int16_t)(weight < least ? least : weight > most ? most : weight);
}

static void train_group(const struct perceptron *p, int16_t *restrict weight, const int16_t *input,
                        const int16_t *in_use, int outcome)
{
    for (size_t i = 0; i < GROUP; i++)
        weight[i] = saturate((int16_t)(weight[i] + outcome * input[i] * in_use[i]), p->weight_min,
                             p->weight_max);
}

static void update(void *self, const struct branch *branch, bool taken)
{
    struct perceptron *p = self;
    int16_t *weight = sram_write(p->weights, branch_number(branch->pc, p->weights->shape.entries));
    int vote = (int32_t)branch->note[0];
    if ((vote >= 0) == taken && abs(vote) > p->threshold)
        return;
    int outcome = taken ? 1 : -1;
    weight[0] = saturate((int16_t)(weight[0] + outcome), p->weight_min, p->weight_max);
    for (size_t age = 0; age < p->span; age += GROUP)
        train_group(p, weight + 1 + age, inputs(p, branch, age), p->in_use + age, outcome);
}

static const struct predictor perceptron = {
    .name = "perceptron",
    .options = perceptron_options,
    .size = sizeof(struct perceptron),
    .init = init,
    .predict = predict,
    .update = update,
};
PLUGIN(predictor, perceptron);
