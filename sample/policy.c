#include "sample/policy.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "options/needs.h"
#include "sample/warmup.h"
#include "util/alloc.h"

enum {
    POLICIES_MAX = 64,
};

static char *needs_free_period(const struct options *options, const struct need *need)
{
    (void)need;
    bool fixed = list_has("smarts", option_text(options, "sample")) &&
                 option_count(options, "smarts:period") > 0;
    return fixed ? xstrdup("when -smarts:period is given") : NULL;
}

static const struct option OPTIONS[] = {
    {.name = "sample",
     .kind = OPTION_TEXT,
     .initial = "auto",
     .help = "sampling policy: none measures everything; the others are listed below"},
    {.name = "sample:error",
     .kind = OPTION_PERCENT,
     .initial = "1",
     .help = "half-width of the interval wanted on CPI or speed-up, in percent",
     .min = 0.001,
     .max = 100,
     .tentative = true,
     .needs = {NEEDS_OTHER_VALUE(
                   "sample",
                   "none statistical simpoint simpoint-online trs looppoint viper pacsim"),
               {.unmet = needs_free_period}}},
    {.name = "sample:confidence",
     .kind = OPTION_PERCENT,
     .initial = "95",
     .help = "confidence of every interval, in percent",
     .min = 50,
     .max = 99.9999,
     .needs = {NEEDS_OTHER_VALUE("sample", "none statistical simpoint")}},
    {.name = "validate",
     .kind = OPTION_FLAG,
     .help = "also simulate everything in detail, and print the real error and speed-up"},
    {.name = "j",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "host cores to use, which never changes a result; 0 takes all that it may run on",
     .max = 4096,
     .transient = true},
    {0},
};

static bool suits(const struct policy *policy, bool on_chip)
{
    return policy->cores != (on_chip ? ONE_CORE : CHIP_ONLY);
}

/* The policy that -sample names, or null. Of two with one name, it is the one that suits. */
static const struct policy *find_policy(const struct options *options, bool on_chip)
{
    const struct policy *found = NULL;
    FOR_EACH_PLUGIN (policy, policy)
        if (strcasecmp((*policy)->name, option_text(options, "sample")) == 0 &&
            (!found || suits(*policy, on_chip)))
            found = *policy;
    return found;
}

const char *chip_reason(const struct options *options)
{
    if (!option_exists(options, "cores"))
        return NULL;
    const struct policy *policy = find_policy(options, false);
    return option_length(options, "beside")         ? "-beside"
           : option_count(options, "cores") > 1     ? "-cores"
           : option_text(options, "clock:schedule") ? "-clock:schedule"
           : policy && !suits(policy, false)        ? "a policy for threads"
                                                    : NULL;
}

const struct policy *policy_chosen(const struct options *options, bool on_chip)
{
    const struct policy *chosen = find_policy(options, on_chip);
    if (chosen && suits(chosen, on_chip))
        return chosen;
    const char *names[POLICIES_MAX + 1] = {0};
    size_t count = 0;
    char *suitable = NULL;
    FOR_EACH_PLUGIN (policy, policy) {
        if (count < POLICIES_MAX && (count == 0 || strcmp(names[count - 1], (*policy)->name) != 0))
            names[count++] = (*policy)->name;
        if (suits(*policy, on_chip))
            xappend(&suitable, ", ", "%s", (*policy)->name);
    }
    fatal("-sample %s follows one stream of instructions, so it cannot go with %s; use one of %s",
          names[option_choice(options, "sample", names)], chip_reason(options) ?: "-cores",
          suitable);
}

char *needs_chip(const struct options *options, const struct need *need)
{
    (void)need;
    return chip_reason(options) ? NULL : xstrdup("on one core; add -cores N");
}

char *needs_single_core(const struct options *options, const struct need *need)
{
    (void)need;
    return chip_reason(options) ? xprintf("with %s", chip_reason(options)) : NULL;
}

static char *needs_policy_of_regions(const struct options *options, const struct need *need)
{
    const struct policy *chosen = find_policy(options, true);
    return chosen && chosen->of_regions ? NULL : needs_one_of(options, need);
}

void policy_declare_options(struct options *options)
{
    options_declare(options, "Sampling", OPTIONS);
    warmup_declare_options(options);
    FOR_EACH_PLUGIN (policy, policy) {
        struct need need = NEEDS_VALUE("sample", (*policy)->name);
        options_declare_needing(options, (*policy)->heading, (*policy)->options, need);
        need.unmet = needs_policy_of_regions;
        for (const struct option *o = (*policy)->options; o && o->name; o++)
            if (starts_with(o->name, "regions:"))
                options_require(options, o->name, need);
    }
}

void refuse_chip_options(const struct options *options)
{
    if (!option_exists(options, "cores"))
        return;
    const char *name = option_changed(options, "turn:fast")   ? "turn:fast"
                       : option_changed(options, "turn:warm") ? "turn:warm"
                                                              : chip_changed_option(options);
    if (name)
        fatal("-%s is for several cores; add -cores N, or leave it out", name);
}

void smp_refuse_option(const struct options *options, const char *name)
{
    if (option_changed(options, name))
        fatal("-%s is for a single core, so it cannot go with %s; leave out one of the two", name,
              chip_reason(options) ?: "-cores");
}

void smp_sampler_check_options(const struct options *options)
{
    static const char *const single[] = {"eio:write", "chkpt", "chkpt:write", "chkpt:at"};
    policy_chosen(options, true);
    warmup_chosen(options, (struct warmup_plan){0});
    engine_chosen(options);
    for (size_t i = 0; i < COUNT_OF(single); i++)
        smp_refuse_option(options, single[i]);
    if (option_length(options, "beside") &&
        (option_flag(options, "roi") || option_text(options, "roi:function")))
        fatal("regions belong to one program, so -roi cannot go with -beside; choose the part with "
              "-fastfwd and -max:inst");
}

void sampler_check_options(const struct options *options)
{
    if (chip_reason(options)) {
        smp_sampler_check_options(options);
        return;
    }
    refuse_chip_options(options);
    policy_chosen(options, false);
    warmup_chosen(options, (struct warmup_plan){0});
    engine_chosen(options);
}
