#include "sample/policy.h"

#include <strings.h>

#include "options/needs.h"
#include "sample/warmup.h"
#include "sim/smp/smp.h"
#include "util/alloc.h"

static char *needs_free_period(const struct options *options, const struct need *need)
{
    (void)need;
    bool fixed = list_has("smarts", option_text(options, "sample")) &&
                 option_count(options, "smarts:period") > 0;
    return fixed ? xstrdup("when -smarts:period is given") : NULL;
}

static char *needs_sampling(const struct options *options, const struct need *need)
{
    (void)need;
    return option_ruling_out(options, RUN_FULL_DETAIL | RUN_POLICY)
               ? NULL
               : xstrdup("under -sample none, except to repeat the same run");
}

static unsigned policy_rules_out(const struct options *options);

static const struct option OPTIONS[] = {
    {"sample", OPTION_TEXT, "auto",
     .help = "sampling policy: none measures everything; the others are listed below",
     .value_rules_out = policy_rules_out},
    {"sample:error", OPTION_PERCENT, "1",
     .help = "half-width of the interval wanted on CPI or speed-up, in percent", .min = 0.001,
     .max = 100, .tentative = true,
     .needs = {NEEDS_OTHER_VALUE(
                   "sample",
                   "none statistical simpoint simpoint-online trs looppoint viper pacsim xpu"),
               {.unmet = needs_free_period}},
     .about = ABOUT_STUDY},
    {"sample:seed", OPTION_COUNT, NULL,
     .help = "seeds the sample alone, on the same program and machine; unset, it follows -seed",
     .needs = {NEEDS_OTHER_VALUE("sample", "none")}, .about = ABOUT_STUDY},
    {"sample:confidence", OPTION_PERCENT, "95", .help = "confidence of every interval, in percent",
     .min = 50, .max = 99.9999, .needs = {NEEDS_OTHER_VALUE("sample", "none statistical simpoint")},
     .about = ABOUT_STUDY},
    {"validate", OPTION_FLAG, NULL,
     .help = "also simulate everything in detail, and print the real error and speed-up",
     .refused_without = RUN_PROGRAM, .rules_out = RUN_ONE_DESIGN,
     .needs = {{.unmet = needs_sampling}}, .about = ABOUT_STUDY},
    {"j", OPTION_COUNT, "0",
     .help = "host cores to use, which never changes a result; 0 takes all that it may run on",
     .max = 4096, .transient = true, .about = ABOUT_HOST},
    {0},
};

static bool suits(const struct policy *policy, bool on_chip)
{
    return policy->cores != (on_chip ? ONE_CORE : CHIP_ONLY);
}

/* Or null. */
static const struct policy *policy_named(const char *name)
{
    FOR_EACH_PLUGIN (policy, policy)
        if (strcasecmp((*policy)->name, name) == 0)
            return *policy;
    return NULL;
}

/* The policy that -sample names, or null. */
static const struct policy *find_policy(const struct options *options)
{
    return policy_named(option_text(options, "sample"));
}

/* The default is for machines without one, as the first design of a study may be. */
static const struct policy *policy_for_accelerator(const struct options *options)
{
    const struct policy *chosen = find_policy(options);
    if (chosen->takes_accelerator)
        return chosen;
    if (option_changed(options, "sample") || strcmp(chosen->name, "auto") != 0)
        fatal("-sample %s cannot follow an accelerator; use xpu or none", chosen->name);
    return policy_named("xpu");
}

static unsigned policy_rules_out(const struct options *options)
{
    const struct policy *policy = find_policy(options);
    if (!policy)
        return 0;
    return policy->rules_out | (suits(policy, false) ? 0 : RUN_ONE_CORE) |
           (strcmp(policy->name, "none") == 0 ? 0 : RUN_FULL_DETAIL);
}

const struct option *chip_reason(const struct options *options)
{
    return option_ruling_out(options, RUN_ONE_CORE);
}

const struct policy *policy_chosen(const struct options *options, bool on_chip)
{
    AUTO_FREE char *names = NULL;
    AUTO_FREE char *suitable = NULL;
    FOR_EACH_PLUGIN (policy, policy) {
        xappend(&names, " ", "%s", (*policy)->name);
        if (suits(*policy, on_chip))
            xappend(&suitable, ", ", "%s", (*policy)->name);
    }
    const struct policy *chosen = find_policy(options);
    if (chosen && has_accelerator(options))
        return policy_for_accelerator(options);
    if (chosen && suits(chosen, on_chip))
        return chosen;
    option_choice(options, "sample", names);
    fatal("-sample %s follows a single core, so it cannot go with -%s; use one of %s",
          option_text(options, "sample"),
          chip_reason(options) ? chip_reason(options)->name : "cores", suitable);
}

char *needs_single_core(const struct options *options, const struct need *need)
{
    (void)need;
    return chip_reason(options) ? xprintf("with -%s", chip_reason(options)->name) : NULL;
}

static char *needs_policy_of_regions(const struct options *options, const struct need *need)
{
    const struct policy *chosen = find_policy(options);
    return chosen && chosen->of_regions ? NULL : needs_one_of(options, need);
}

void policy_declare_options(struct options *options)
{
    options_declare(options, "Sampling", OPTIONS, ABOUT_SAMPLING);
    warmup_declare_options(options);
    FOR_EACH_PLUGIN (policy, policy) {
        struct need need = NEEDS_VALUE("sample", (*policy)->name);
        options_declare_with(options, (*policy)->heading, (*policy)->options,
                             (struct option){.about = ABOUT_SAMPLING, .needs = {need}});
        need.unmet = needs_policy_of_regions;
        for (const struct option *o = (*policy)->options; o && o->name; o++)
            if (starts_with(o->name, "regions:"))
                options_require(options, o->name, need);
    }
}

void sampler_check_options(const struct options *options, bool on_chip)
{
    policy_chosen(options, on_chip);
    warmup_chosen(options, (struct warmup_plan){0});
    engine_chosen(options);
}
