/* The predictors that learn nothing. */
#include "models/predictor.h"

static bool never(void *self, struct branch *branch)
{
    (void)self, (void)branch;
    return false;
}

static bool always(void *self, struct branch *branch)
{
    (void)self, (void)branch;
    return true;
}

static bool if_backward(void *self, struct branch *branch)
{
    (void)self;
    return branch->offset <= 0;
}

static const struct predictor nottaken = {.name = "nottaken", .predict = never, .is_static = true};
PLUGIN(predictor, nottaken);

static const struct predictor taken = {.name = "taken", .predict = always, .is_static = true};
PLUGIN(predictor, taken);

/* Backward taken, forward not taken: a branch that goes back most likely closes a loop. */
static const struct predictor btfn = {
    .name = "btfn", .predict = if_backward, .is_static = true, .is_replaceable = true};
PLUGIN(predictor, btfn);

/* Only the pipeline knows the outcome in advance, so it does the predicting. */
static const struct predictor perfect = {.name = "perfect", .is_static = true, .is_perfect = true};
PLUGIN(predictor, perfect);
