#include "sim/smp/accelerator/accelerator.h"

#include <stdlib.h>

#include "core/chip/directory.h"
#include "mem/vm/mmu.h"
#include "options/needs.h"
#include "os/offload/offload.h"
#include "util/alloc.h"
#include "util/text.h"

#define USUAL_MACHINE "-pipeline in-order -cores 8"
#define USUAL_WAKE_LATENCY "100" /* hardware starts its threads, and not an operating system */

static const char HEADING[] = "Several cores: an accelerator";

static const struct option OPTIONS[] = {
    {"xpu:machine", OPTION_WORDS, NULL,
     .help = "'OPTIONS': run kernels on this second machine; if only -xpu:kernel or -sample xpu is "
             "given, it is '" USUAL_MACHINE "'",
     .rules_out = RUN_ONE_CORE | RUN_NO_ACCELERATOR},
    {0},
};

bool has_accelerator(const struct options *options)
{
    return option_ruling_out(options, RUN_NO_ACCELERATOR) != NULL;
}

void accelerator_declare_options(struct options *options)
{
    options_declare(options, HEADING, OPTIONS, ABOUT_MACHINE);
    offload_declare_options(options, HEADING);
}

/* The machine */

static bool is_about_machine(const struct options *options, const char *name)
{
    enum option_subject about = option_about(options, name);
    return about == ABOUT_MACHINE || about == ABOUT_PIPELINE || strcmp(name, "machine") == 0;
}

static bool may_describe_accelerator(const struct options *options, const char *name)
{
    if (strcmp(name, "config") == 0)
        return true;
    return is_about_machine(options, name) && !starts_with(name, "xpu:") &&
           !(option_refused_without(options, name) & RUN_NO_ACCELERATOR);
}

static void check_words(const struct options *options, const char *text)
{
    struct words words = words_split(text, "-xpu:machine");
    if (words.count > 0 && !after_dash(words.word[0]))
        fatal("-xpu:machine takes options, as in -xpu:machine '-machine c906 -cores 8'; '%.40s' is "
              "none",
              words.word[0]);
    for (size_t i = 0; i < words.count; i++) {
        const char *name = option_name(words.word[i]);
        if (name && option_exists(options, name) && !may_describe_accelerator(options, name))
            fatal("-xpu:machine cannot hold -%s, which is not about one machine; give it outside",
                  name);
    }
    words_free(&words);
}

/* They start from the defaults, and not from the host's, but for the clock and -wake:lat. */
static struct options *options_of_accelerator(const struct options *host)
{
    const char *text = option_text(host, "xpu:machine") ?: USUAL_MACHINE;
    check_words(host, text);
    struct options *options = options_copy(host);
    options_undo_preset(options);
    FOR_EACH_OPTION (option, options)
        if (is_about_machine(options, option->name))
            options_forget(options, option->name);
    options_set_default(options, "clock:ghz", option_text(host, "clock:ghz"));
    options_set_default(options, "wake:lat", USUAL_WAKE_LATENCY);
    options_parse_text(options, text, "-xpu:machine");
    uint64_t cores = option_count(host, "cores") + option_count(options, "cores");
    if (cores > CORES_MAX)
        fatal(
            "the host and the accelerator have %u cores together, and may have %d; lower a -cores",
            (unsigned)cores, CORES_MAX);
    return options;
}

void accelerator_check(const struct options *options)
{
    if (!has_accelerator(options))
        return;
    struct options *own = options_of_accelerator(options);
    chip_destroy(chip_create(own, 1));
    options_destroy(own);
}

void accelerator_create(struct smp *smp)
{
    struct sim *sim = &smp->sim;
    if (!has_accelerator(sim->options))
        return;
    struct options *options = options_of_accelerator(sim->options);
    struct chip *chip = chip_create(options, mix64(sim->launch.seed));
    smp->side[smp->sides++] = (struct chip_side){.chip = chip,
                                                 .first_core = sim->cores,
                                                 .clock = option_real(options, "clock:ghz") /
                                                          option_real(sim->options, "clock:ghz")};
    sim->cores += chip->cores;
    sim->launch.accelerator_cpus = chip->cores;
    sim->launch.tracks_pages |= mmu_needs_page_states(options);
    options_destroy(options);
}

/* Following the guest */

bool accelerator_intercepts(struct cpu_context *context, cycle_t now)
{
    struct process *process = context->program->process;
    cpus_enter(process, context->cpu, now);
    if (!offload_intercept(process->offload))
        return false;
    smp_interrupt_detail(context->program->smp);
    return true;
}

/* A copy writes to its destination's memory, so that side's caches lose the blocks. */
static void invalidate(const struct chip *chip, struct data_copy copy)
{
    uint32_t block = chip->directory->cache->config.block;
    for (addr_t at = copy.address / block * block; at < copy.address + copy.bytes; at += block)
        hierarchy_manage_block(chip->machine[0]->hierarchy, at, block, true, UNTIMED_CYCLE);
}

static void finish_copies(struct smp *smp, struct copy_list *copied)
{
    for (size_t i = 0; smp->sim.level != LEVEL_FAST && i < copied->count; i++) {
        bool to_host = copied->copy[i].direction == TO_HOST;
        invalidate(smp->side[to_host ? SIDE_HOST : SIDE_ACCELERATOR].chip, copied->copy[i]);
    }
    free(copied->copy);
    *copied = (struct copy_list){0};
}

void accelerator_count_insns(struct smp *smp)
{
    struct accelerator *accelerator = &smp->accelerator;
    accelerator->all_insns = *accelerator->insns[SIDE_HOST] + *accelerator->insns[SIDE_ACCELERATOR];
}

void accelerator_follow(struct smp *smp, cycle_t cycles, uint64_t awake)
{
    struct accelerator *accelerator = &smp->accelerator;
    struct offload_state *state = offload_state(smp->sim.process->offload);
    if (awake >> smp->side[SIDE_ACCELERATOR].first_core)
        accelerator->busy_cycles += cycles;
    accelerator_count_insns(smp);
    finish_copies(smp, &state->copied);
    uint64_t events = state->totals.launched + state->totals.finished;
    if (events != accelerator->events_seen && accelerator->observer.call)
        accelerator->observer.call(accelerator->observer.self);
    accelerator->events_seen = events;
}

/* For policies */

struct kernel_progress smp_kernels(const struct sim *sim)
{
    const struct offload_state *state = offload_state(sim->process->offload);
    return (struct kernel_progress){state->totals.finished, state->last_finished,
                                    state->running > 0,
                                    state->totals.launch_cycles + state->totals.transfer_cycles};
}

void smp_observe_kernels(struct sim *sim, struct callback observer)
{
    smp_of(sim)->accelerator.observer = observer;
}
