/* The options of branch prediction, and those of its models. */
#include "bpred.h"
#include "branch/l0-btb.h"
#include "branch/return-stack.h"
#include "options/needs.h"
#include "util/alloc.h"

/* Their options come first, in this order. */
static const char *const simplescalar_models[] = {"bimod", "2lev", "comb"};

static const struct option kind_options[] = {
    {"bpred", OPTION_TEXT, "bimod",
     .help = "branch predictor: nottaken, taken, btfn, perfect, onebit, bimod, 2lev, gshare, comb, "
             "tage, tage-sc-l, perceptron, gag, bimode"},
    {0},
};

static const struct option target_options[] = {
    {"bpred:ras", OPTION_BYTES, "8", .help = "entries in the return address stack; 0 for none"},
    {"bpred:btb", OPTION_BYTES, "512 4", .words = 2, .help = "branch target buffer: sets, ways"},
    {0},
};

static const struct option further_target_options[] = {
    {"bpred:repair", OPTION_TEXT, "pointer",
     .help = "what a misprediction restores of the return stack: pointer, top, all or copy",
     .choices = STACK_REPAIRS, .needs = {NEEDS_OPTION("bpred:ras")}},
    {"bpred:btb_miss", OPTION_TEXT, "decode",
     .help = "a conditional branch that the BTB lacks gets its target at decode, or is nottaken",
     .choices = "decode nottaken"},
    {0},
};

static char *needs_target_cache(const struct options *options, const struct need *need)
{
    (void)need;
    const char *option = "bpred:indirect";
    if (option_count_at(options, option, 1) == 2 && option_count_at(options, option, 2) == 4)
        return NULL; /* the defaults */
    if (option_count(options, option) == 0)
        return xstrdup("while its first number, the count of entries, is 0");
    const char *kind = target_predictor_find(option_text(options, "bpred:targets"))->name;
    return strcmp(kind, "cache") == 0
               ? NULL
               : xprintf("under -bpred:targets %s; add -bpred:targets cache", kind);
}

static const struct option indirect_options[] = {
    {"bpred:indirect", OPTION_BYTES, "0 2 4", .words = 3,
     .help = "indirect-target predictor: entries (0 for none), past targets, past directions",
     .needs = {{.unmet = needs_target_cache, .part = "the history"}}},
    {"bpred:targets", OPTION_TEXT, "cache",
     .help = "kind of that predictor: cache, tagless, ittage",
     .needs = {NEEDS_OPTION("bpred:indirect")}},
    {0},
};

/* need->values names the predictor that owns the option. */
static char *needs_predictor(const struct options *options, const struct need *need)
{
    const char *parts = predictor_find(option_text(options, "bpred"))->parts;
    return parts && list_has(parts, need->values) ? NULL : needs_one_of(options, need);
}

char *needs_dynamic_predictor(const struct options *options, const struct need *need)
{
    (void)need;
    const struct predictor *model = predictor_find(option_text(options, "bpred"));
    return model->is_static ? xprintf("under -bpred %s, which has no tables", model->name) : NULL;
}

static void declare_model(struct options *options, const char *heading,
                          const struct predictor *model)
{
    struct need chosen = {.unmet = needs_predictor, .option = "bpred", .values = model->name};
    options_declare_with(options, heading, model->options,
                         (struct option){.about = ABOUT_MACHINE, .needs = {chosen}});
}

void bpred_declare_options(struct options *options)
{
    const char *heading = "Branch prediction";
    struct need dynamic = {.unmet = needs_dynamic_predictor};
    options_declare(options, heading, kind_options, ABOUT_MACHINE);
    for (size_t i = 0; i < COUNT_OF(simplescalar_models); i++)
        declare_model(options, heading, predictor_find(simplescalar_models[i]));
    options_declare_with(options, heading, target_options,
                         (struct option){.about = ABOUT_MACHINE, .needs = {dynamic}});

    const struct option *const tables[] = {further_target_options, l0_btb_options,
                                           indirect_options};
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        options_declare_with(options, heading, tables[i],
                             (struct option){.about = ABOUT_MACHINE, .needs = {dynamic}});
    FOR_EACH_PLUGIN (predictor, model)
        if ((*model)->options && !option_exists(options, (*model)->options->name) &&
            predictor_find((*model)->name) == *model)
            declare_model(options, heading, *model);
    FOR_EACH_PLUGIN (target_predictor, model)
        if ((*model)->options)
            options_declare_with(
                options, heading, (*model)->options,
                (struct option){.about = ABOUT_MACHINE,
                                .needs = {NEEDS_VALUE("bpred:targets", (*model)->name)}});
}
