#include "models/predictor.h"

#include <strings.h>

#include "util/alloc.h"
#include "util/error.h"

const struct predictor *predictor_find(const char *name)
{
    const struct predictor *found = NULL;
    FOR_EACH_PLUGIN (predictor, model)
        if (strcasecmp((*model)->name, name) == 0 && (!found || found->is_replaceable))
            found = *model;
    if (found)
        return found;
    char *known = NULL;
    FOR_EACH_PLUGIN (predictor, model)
        xappend(&known, ", ", "%s", (*model)->name);
    fatal("-bpred %s: no such predictor; choose from %s", name, known);
}

const struct target_predictor *target_predictor_find(const char *name)
{
    FOR_EACH_PLUGIN (target_predictor, model)
        if (strcasecmp((*model)->name, name) == 0)
            return *model;
    char *known = NULL;
    FOR_EACH_PLUGIN (target_predictor, model)
        xappend(&known, ", ", "%s", (*model)->name);
    fatal("-bpred:targets %s: no such predictor of targets; choose from %s", name, known);
}

void *predictor_create(const struct predictor *model, const struct options *options,
                       struct srams *srams)
{
    void *self = srams_allocate(srams, 1, model->size);
    if (model->init)
        model->init(self, options, srams);
    return self;
}

struct sram *counters_create(struct srams *srams, const char *name, const char *option,
                             uint64_t entries)
{
    struct sram_shape shape = {.entries = entries, .bytes = 1, .bits = 2};
    struct sram *counters = sram_create(srams, name, option, shape);
    uint8_t *counter = counters->data;
    for (uint64_t i = 0; i < entries; i++)
        counter[i] = 1 + i % 2;
    return counters;
}
