/* The combining predictor (McFarling, 1993): a table of counters chooses, branch by branch, between
 * the bimodal and the two-level predictor. */
#ifndef MODELS_PREDICTORS_COMB_H
#define MODELS_PREDICTORS_COMB_H

#include "models/predictors/bimod.h"
#include "models/predictors/twolevel.h"

struct comb {
    struct bimod *bimod;
    struct twolevel *twolevel;
    struct sram *chooser;
    uint64_t used_bimod, used_twolevel;
};

/* The bits of note[1]; the two-level part has note[0]. */
enum {
    BIMOD_SAID_TAKEN = 1,
    TWOLEVEL_SAID_TAKEN = 2,
    CHOSE_TWOLEVEL = 4,
};

static ALWAYS_INLINE bool comb_predict(void *self, struct branch *branch)
{
    struct comb *c = self;
    bool bimod = bimod_predict(c->bimod, branch);
    bool twolevel = twolevel_predict(c->twolevel, branch);
    bool choice = counter_read(c->chooser, bimodal_number(branch->pc, c->chooser));
    branch->note[1] =
        bimod * BIMOD_SAID_TAKEN | twolevel * TWOLEVEL_SAID_TAKEN | choice * CHOSE_TWOLEVEL;
    return (choice & twolevel) | (!choice & bimod);
}

static ALWAYS_INLINE void comb_update(void *self, const struct branch *branch, bool taken)
{
    struct comb *c = self;
    bool bimod = branch->note[1] & BIMOD_SAID_TAKEN;
    bool twolevel = branch->note[1] & TWOLEVEL_SAID_TAKEN;
    bool choice = branch->note[1] & CHOSE_TWOLEVEL;
    c->used_bimod += !choice;
    c->used_twolevel += choice;
    bimod_update(c->bimod, branch, taken);
    twolevel_update(c->twolevel, branch, taken);
    if (bimod != twolevel)
        counter_train(c->chooser, bimodal_number(branch->pc, c->chooser), twolevel == taken);
}

#endif
